"""Search for the gain and the reset time that serve a warm-up best, or a load."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bandlq.performance.rival.bench import Bench
from bandlq_model.arrays import Floats

_SIDES = (10, 7, 5)  # of each round's grid. The next spans the neighbours of its best point.
_GAIN_RANGE, _HALVINGS = 1000.0, 24
_SHORTEST_RESET, _LONGEST_RESET = 1.5, 30.0  # in steps, and in whole runs
_MOST_CHECKS = 16
# The quickest loop only just stays in the band, and the full model differs a little.
_OF_THE_BAND = 0.9
_NOISE_PASSES, _AS_NOISY = 3, 1.01

# Of gains and resets: the gains that were tried in their place, and what each cost.
_Judge = Callable[[Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Tuning:
    gain: float  # the common factor on the zones' scales
    reset_s: float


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
        late = steps * outside[-1] * np.log1p(worst[-1])
        return gains, steps - outside[::-1].argmax(axis=0) + late + worst.mean(axis=0) / worst[0]

    return _best(bench, judge, highest, steps)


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
    return _best(bench, judge, min(highest, 2 * most_noise / passed), steps) if most_noise else None


def _best(bench: Bench, judge: _Judge, highest: float, steps: int) -> Tuning | None:
    low = np.array([highest / _GAIN_RANGE, _SHORTEST_RESET * bench.step_s])
    high = np.array([highest, _LONGEST_RESET * steps * bench.step_s])
    best, least = None, np.inf
    for side in _SIDES:
        asked, resets_s = (each.ravel() for each in np.meshgrid(*np.geomspace(low, high, side).T))
        gains, costs = judge(asked, resets_s)
        costs = np.where(costs < least, costs, np.inf)
        for _ in range(_MOST_CHECKS):
            if np.isinf(costs[at := costs.argmin()]):
                break
            if bench.is_stable(gains[at], resets_s[at]):
                best, least = Tuning(float(gains[at]), float(resets_s[at])), costs[at]
                break
            costs[(gains >= gains[at]) & (resets_s <= resets_s[at])] = np.inf
        if best is None:
            return None
        middle, spacing = np.array([best.gain, best.reset_s]), (high / low) ** (1 / (side - 1))
        low, high = middle / spacing, middle * spacing
    return best
