"""Search for the gain and the reset time that serve a warm-up best, or a load."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bandlq.performance.rival.bench import Bench
from bandlq_model.arrays import Floats

# A stage has so many gains, and for each gain some rounds of so many reset times. Each stage and
# each round spans the neighbours of the best point before it. The quickest warm-up lies on a narrow
# ridge, between overshooting the band and creeping into it, so each gain finds its own reset time.
_WARM_UP_STAGES = ((11, (10, 7, 7, 5)), (7, (7, 7, 5)))
_LOAD_STAGES = ((6, (10,)), (5, (7,)), (5, (5,)))
_GAIN_RANGE, _HALVINGS = 300.0, 24
_SHORTEST_RESET, _LONGEST_RESET = 1.5, 30.0  # in steps, and in whole runs
_MOST_CHECKS = 16
# The quickest loop only just stays in the band, and the full model differs a little.
_OF_THE_BAND = 0.9
_STAYED = 0.25  # of the run
_NOISE_PASSES, _AS_NOISY = 3, 1.01

# Of gains and resets: the gains that were tried in their place, and what each cost.
_Judge = Callable[[Floats, Floats], tuple[Floats, Floats]]
_Stages = tuple[tuple[int, tuple[int, ...]], ...]


@dataclass(frozen=True)
class Tuning:
    gain: float  # the common factor on the zones' scales
    reset_s: float
    even: float | None = None  # the size of every zone's scale, in place of its own


def highest_gain(bench: Bench) -> float | None:
    """At most twice that of the stiffest P loops that are stable. None if there are none."""
    m, zones = bench.actuators.size, bench.zones
    x = np.zeros((bench.start.size, m))
    for _ in range(2):
        x = bench.advance(x, np.diag(zones.scale), False)
    # Loops that undo an error several times over before they can see the effect are unstable.
    answer = abs((bench.C @ x)[zones.partners]).sum(axis=1).max()
    gain = 4 / answer if answer else 0.0
    for _ in range(_HALVINGS if gain else 0):
        if bench.is_stable(gain / 2, np.inf):
            return float(gain)
        gain /= 2
    return None


def best_for_warm_up(bench: Bench, highest: float, band: Floats, steps: int) -> Tuning | None:
    """The loops that are soonest in the band to stay. Between equals, the error's sum decides."""

    def judge(gains: Floats, resets_s: Floats) -> tuple[Floats, Floats]:
        run = bench.warm_up(bench.pi_loops(gains, resets_s, from_off=True), gains.size, steps)
        worst = np.array([(abs(errors) / band[:, None]).max(axis=0) for errors in run])
        outside = ~(worst <= _OF_THE_BAND)
        # A loop that swings through the band just as the run ends has not settled.
        last = worst[-max(int(_STAYED * steps), 1) :].max(axis=0)
        late = steps * ~(last <= _OF_THE_BAND) * np.log1p(last)
        settled = np.where(late, steps, steps - outside[::-1].argmax(axis=0))
        return gains, settled + late + worst.mean(axis=0) / worst[0]

    return _best(bench, judge, _WARM_UP_STAGES, highest, steps)


def best_for_load(
    bench: Bench, highest: float, noise: Floats, most_noise: float, steps: int
) -> Tuning | None:
    """The loops with the least load error, of those whose commands are no noisier than that."""

    def judge(asked: Floats, resets_s: Floats) -> tuple[Floats, Floats]:
        gains = asked
        for left in reversed(range(_NOISE_PASSES)):
            found = bench.command_noise(bench.pi_loops(gains, resets_s), gains.size, noise)
            if (found <= _AS_NOISY * most_noise).all() and gains is asked:
                break
            if left:
                gains = np.fmin(asked, gains * np.fmax(most_noise / found, 1 / _GAIN_RANGE))
        run = bench.under_load(bench.pi_loops(gains, resets_s), gains.size, steps)
        cost = np.sum([abs(errors).max(axis=0) for errors in run], axis=0)
        return gains, np.where(found <= _AS_NOISY * most_noise, cost, np.inf)

    # A loop passes at least its gain times the noise on, unless a limit cuts that off.
    passed = abs(bench.zones.scale).mean() * noise.std()
    highest = min(highest, 2 * most_noise / passed)
    return _best(bench, judge, _LOAD_STAGES, highest, steps) if most_noise else None


def _best(
    bench: Bench, judge: _Judge, stages: _Stages, highest: float, steps: int
) -> Tuning | None:
    gains = highest / _GAIN_RANGE, highest
    resets_s = _SHORTEST_RESET * bench.step_s, _LONGEST_RESET * steps * bench.step_s
    best, least = None, np.inf
    for count, rounds in stages:
        tried = _stage(judge, np.geomspace(*gains, count), resets_s, rounds)
        if found := _first_stable(bench, *tried[:, tried[2] < least]):
            best, least = found
        if best is None:
            return None
        wider = (gains[1] / gains[0]) ** (1 / (count - 1))
        longer = (resets_s[1] / resets_s[0]) ** (1 / (rounds[0] - 1))
        gains = best.gain / wider, best.gain * wider
        resets_s = best.reset_s / longer, best.reset_s * longer
    return best


def _stage(
    judge: _Judge, gains: Floats, resets_s: tuple[float, float], rounds: tuple[int, ...]
) -> Floats:
    """A column for each candidate, with its gain, its reset time and its cost."""
    low, high, tried = np.full(gains.size, resets_s[0]), np.full(gains.size, resets_s[1]), []
    for count in rounds:
        resets = np.geomspace(low, high, count, axis=1)
        used, costs = judge(gains.repeat(count), resets.ravel())
        costs = np.nan_to_num(costs, nan=np.inf, posinf=np.inf)
        tried.append([used, resets.ravel(), costs])
        middle = resets[np.arange(gains.size), costs.reshape(-1, count).argmin(axis=1)]
        spacing = (high / low) ** (1 / (count - 1))
        low, high = middle / spacing, middle * spacing
    return np.hstack(tried)


def _first_stable(
    bench: Bench, gains: Floats, resets_s: Floats, costs: Floats
) -> tuple[Tuning, float] | None:
    """An unstable candidate rules out all that are stiffer."""
    left = np.argsort(costs, kind="stable")
    for _ in range(_MOST_CHECKS):
        if not left.size:
            break
        gain, reset_s = float(gains[left[0]]), float(resets_s[left[0]])
        if bench.is_stable(gain, reset_s):
            return Tuning(gain, reset_s), float(costs[left[0]])
        left = left[(gains[left] < gain) | (resets_s[left] > reset_s)]
    return None
