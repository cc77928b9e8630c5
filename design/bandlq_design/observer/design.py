"""Design the observer: solve windows, cut their rows, and widen until the plant's checks pass."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bandlq_design.coarse.lqg import Lqg
from bandlq_design.coarse.model import CoarseModels
from bandlq_design.coarse.window import Window, Windows
from bandlq_design.coarse.yardstick import Gap, Yardstick
from bandlq_design.kernels import threads_for
from bandlq_design.law import Law, Observer
from bandlq_design.linalg.parallel import Client, mapped
from bandlq_design.observer.assembly import assembled, natural_dynamics, users_observer
from bandlq_design.observer.cut import Cut, Rows, core_rows, cut_rows
from bandlq_design.observer.gains import Task, Tuning, window_gains
from bandlq_design.observer.loads import Loads
from bandlq_design.observer.noise import tuned
from bandlq_design.progress import Progress
from bandlq_design.sampled.loop import Loop
from bandlq_design.sampled.period import SampledLoop, instability, radii
from bandlq_design.sampled.radius import is_stable
from bandlq_model.arrays import Indices
from bandlq_model.errors import DesignError
from bandlq_model.wording import count

_WHOLE, _WINDOW, _LARGEST = 700, 900, 2500  # coarse states
# For heat, and for a structure: the share of the gains on a window's rim, and a gap that will do.
_FAINT_RIM, _GOOD_GAP = (0.15, 0.05), (0.01, 0.02)
_INNER = 2.5  # the work on a window far from the edge, over that on the average one
_TOLERANCE, _MOST_STATES = 1e-3, 230
_LINGERS = 1e-3  # of the usual sum's rate: a mode that hardly fades or grows
_LATE_AND_STRONGER = 1.3
_STRONGER, _WEAKER, _WEAKER_IF_UNSTABLE = 1.5, 0.5, 0.75


@dataclass(frozen=True, eq=False)
class Observed:
    """An observer on the user's channels, its natural loop, and what is known of that."""

    observer: Observer
    loop: Loop
    sampling: SampledLoop
    gap: Gap | None
    load_s: float | None  # the time constant of the sums
    loads: Loads


@dataclass(frozen=True)
class Request:
    """`integral` is as in `Problem`."""

    period_s: float
    neighbours: int
    integral: bool | float
    open_loop_stable: bool


@dataclass(frozen=True)
class _Attempt:
    wider: int = 0
    calmer: int = 0


def design_observer(
    models: CoarseModels,
    choices: list[Loads],
    request: Request,
    yardstick: Yardstick | None,
    client: Client | None,
    progress: Progress,
) -> Observed:
    """Raises DesignError with a clause that says why there is none."""
    attempt, found, failure = _Attempt(), list[Observed](), ""
    good_gap = _GOOD_GAP[models.body.rings]
    loads, *fewer = choices
    # Sums take a mode that the coarse model lacks for a load, which costs a structure its margins.
    touchy, thin = bool(request.integral and models.body.rings), list[Observed]()
    while attempt.wider < 3 and attempt.calmer < 3:
        observer, load_s = _solved(models, loads, request, attempt, client, progress)
        progress("Checking the observer on the full model")
        users = users_observer(observer, models.natural)
        law = Law.of(natural_dynamics(users, models.natural))
        loop = Loop(models.natural.plant, law.K, law.Ki, law.observer)
        sampling, failure = _checked(loop, request)
        if fewer and load_s and (_lingers(sampling, load_s) or (failure and attempt.wider)):
            progress("Trying again with fewer sums, since the readings cannot tell all loads apart")
            loads, *fewer = fewer
            continue
        if failure:
            progress(f"Trying again, since {failure}")
        else:
            gap = yardstick.gap(law, loads.partners) if yardstick else None
            observed = Observed(users, loop, sampling, gap, load_s, loads)
            if touchy and not attempt.wider and _is_thin(loop, request.period_s):
                progress("Trying again, since a margin is thin")
                thin.append(observed)
            else:
                found.append(observed)
                if gap is None or request.integral or gap.value <= good_gap or attempt.wider:
                    break
        if failure and found:
            break
        # A loop that fails even on time was cut too narrow. One that only lacks room is too bold.
        bold = bool(failure) and sampling.radius < 1 and not (touchy and not attempt.wider)
        attempt = _Attempt(attempt.wider + (not bold), attempt.calmer + bold)
    if not (found := found or thin):
        raise DesignError(failure)
    first, last = found[0], found[-1]
    worth_its_size = first.gap and last.gap and last.gap.value < first.gap.value - good_gap / 2
    return last if worth_its_size else first


def _lingers(sampling: SampledLoop, load_s: float) -> bool:
    """Whether a pole lies at 1, or too near to tell on which side."""
    rate = abs(sampling.decay) / sampling.period_s
    return math.isinf(rate) or rate * load_s < _LINGERS


def _solved(
    models: CoarseModels,
    loads: Loads,
    request: Request,
    attempt: _Attempt,
    client: Client | None,
    progress: Progress,
) -> tuple[Observer, float | None]:
    windows = models.for_observer(attempt.wider)
    cut = Cut(_TOLERANCE / 10**attempt.wider, _MOST_STATES * 2**attempt.wider, request.neighbours)
    coarse, zones = windows.means.zones.size, windows.zones.count

    def task(window: Window, tuning: Tuning) -> Task:
        return Task(window, tuning, loads.partners[window.actuators], loads.heard[window.sensors])

    tuning = None
    for hops, window in _trial_windows(windows, attempt.wider):  # noqa: B007, as the last counts
        lqg = Lqg(window.sampled(request.period_s))
        if tuning is None:
            plain = task(window, Tuning(request.period_s))
            tuning = tuned(lqg, plain, request.integral, models.body.lag_s, attempt.calmer)
        gains = window_gains(lqg, task(window, tuning))
        parts: list[Rows] = [cut_rows(gains, task(window, tuning), cut, coarse)]
        if parts[0].rim < _FAINT_RIM[models.body.rings] / 10**attempt.wider:
            break
    assert tuning
    if window.core.size < zones:
        cores = windows.cores((hops + 1) ** 2)
        progress(f"Solving the observer on {count(len(cores), 'window')}")
        pieces = (_fitting(windows, core, hops) for core in cores)
        work = ((None, (task(each, tuning), cut, coarse)) for each in pieces)
        parts = [rows for _, rows in mapped(core_rows, work, client)]
    load_s = request.period_s * gains.load_periods() if gains.loaded.size else None
    return assembled(parts, windows, loads.partners, request.period_s), load_s


def _trial_windows(windows: Windows, wider: int) -> Iterator[tuple[int, Window]]:
    """Ever wider ones around a zone far from the plant's edge, and then all of a small plant."""
    zones, coarse = windows.zones, windows.means.zones.size
    if coarse > _WHOLE * (1 + wider / 2):
        middle = np.array([zones.innermost()])
        most = windows.hops_within(zones.around(middle, 1), _WINDOW * (1 + wider // 2))
        for hops in range(min(2 + wider, most), most + 1):
            if coarse <= _LARGEST and _costs_more_than_the_whole(windows, middle, hops):
                break
            yield hops, _fitting(windows, middle, hops)
        else:
            return
    yield 0, _fitting(windows, np.arange(zones.count), 0)


def _costs_more_than_the_whole(windows: Windows, middle: Indices, hops: int) -> bool:
    """Cores are `hops` wide, and the work on a window grows with the cube of its states."""
    zones = windows.zones
    share = zones.around(middle, hops + (hops + 1) // 2).size / zones.count
    return share**3 * zones.count / (hops + 1) ** 2 > _INNER


def _fitting(windows: Windows, core: Indices, hops: int) -> Window:
    if (size := windows.size(windows.zones.around(core, hops))) > _LARGEST:
        raise DesignError(
            f"one part of the coarse model would have {size:,} states, since the devices reach "
            "too far or the sensors are too many"
        )
    return windows.around(core, hops)


def _checked(loop: Loop, request: Request) -> tuple[SampledLoop, str]:
    """The radii, and what is wrong if anything is."""
    period_s, sampling = request.period_s, radii(loop, request.period_s)
    if not sampling.stable:
        return sampling, instability(sampling)
    with threads_for(loop.plant.states), np.errstate(all="ignore"):
        for gain in (_STRONGER, _WEAKER if request.open_loop_stable else _WEAKER_IF_UNSTABLE):
            if not is_stable(loop, period_s, 0, gain):
                return sampling, f"the loop is not stable with actuators {gain:g} times as strong"
    return sampling, ""


def _is_thin(loop: Loop, period_s: float) -> bool:
    with threads_for(loop.plant.states), np.errstate(all="ignore"):
        return not is_stable(loop, period_s, 1, _LATE_AND_STRONGER)
