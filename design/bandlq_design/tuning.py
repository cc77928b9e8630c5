"""Choose the common factor on Q so that a step of the set point settles in a given time.

State feedback on small dense windows gives the factor at little cost, and an observer answers a
step just as that does. A static gain does not. So a small plant is designed until its own step is
right, and for a large one the static gain is fitted on the slowest window.
"""

import copy
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Protocol, TypeVar

import numpy as np

from bandlq_design.kernels import one_blas_thread
from bandlq_design.law import Law
from bandlq_design.progress import Progress
from bandlq_design.settling.on_windows import WindowTrial, trial_windows
from bandlq_design.settling.search import nearest_factor
from bandlq_design.settling.step import (
    RUN,
    Response,
    Step,
    move_of,
    settling_seconds,
    users_step,
)
from bandlq_design.sparsity.natural import Natural
from bandlq_model.arrays import frozen
from bandlq_model.errors import DesignError
from bandlq_model.plant.weights import Weights
from bandlq_model.problem.problem import Problem

_MET = 1.2  # a time within this ratio of the wanted one needs no excuse
_CLOSE_ON_WINDOWS, _CLOSE = 1.03, 1.1  # where a search ends
_WINDOW_TRIES, _DESIGN_TRIES, _RETREATS = 14, 6, 3
_SOME_FEEDBACK = 0.9  # of the plant's own time: the slowest loop that is worth designing
_ZOOMS, _RESOLVED = 6, 0.1  # a plant that is much quicker than wanted needs shorter steps
_SMALL = 1500  # states
_MOST_STEPS = 10_000


class Designed(Protocol):
    @property
    def law(self) -> Law: ...
    @property
    def period(self) -> float: ...


_D = TypeVar("_D", bound=Designed)


def tuned_design(
    problem: Problem, wanted_s: float, design_for: Callable[[Problem], _D], progress: Progress
) -> tuple[_D, str]:
    """The design whose step settles nearest to that time, and a note on what was chosen."""
    progress("Choosing the weight for the settling time")
    try:
        return _tuned(problem, wanted_s, design_for)
    except DesignError as error:
        raise DesignError(
            f"{error} The weights were those for settling_time = {wanted_s:g}, so a longer time "
            "may help."
        ) from None


def _tuned(
    problem: Problem, wanted_s: float, design_for: Callable[[Problem], _D]
) -> tuple[_D, str]:
    natural, move = Natural.of(problem.plant, problem.weights), move_of(problem)
    with one_blas_thread(), np.errstate(all="ignore"):
        span_s = wanted_s
        for _ in range(_ZOOMS):
            trials = [
                WindowTrial(window, natural, move, span_s, problem.period)
                for window in trial_windows(natural, move, span_s)
            ]
            factor = trials[0].first_guess()
            trial = max(trials, key=lambda each: each.seconds(factor)) if trials[1:] else trials[0]
            if (own_s := trial.own_seconds()) > _RESOLVED * span_s:
                break
            span_s = own_s
        aim_s = min(wanted_s, _SOME_FEEDBACK * own_s)
        factor, seconds = nearest_factor(
            trial.seconds, factor, aim_s, _WINDOW_TRIES, _CLOSE_ON_WINDOWS
        )
    if problem.plant.states <= _SMALL:
        step = users_step(problem, natural, move)
        design, factor, seconds = _by_designs(problem, step, design_for, factor, aim_s, seconds)
        return design, _note(wanted_s, factor, seconds, own_s, problem.law)
    predicted = trial.seconds
    if problem.law == "static":
        with one_blas_thread(), np.errstate(all="ignore"):
            static = nearest_factor(trial.static_seconds, factor, aim_s, _DESIGN_TRIES, _CLOSE)
        if math.isfinite(static[1]):
            (factor, seconds), predicted = static, trial.static_seconds
    for _ in range(_RETREATS):  # from a weight that the windows bear and the plant does not
        with suppress(DesignError):
            design = design_for(_weighted(problem, factor))
            break
        factor /= 4
        seconds = predicted(factor)
    else:
        design = design_for(_weighted(problem, factor))
    return design, _note(wanted_s, factor, seconds, own_s, problem.law)


def _by_designs(
    problem: Problem,
    step: Step,
    design_for: Callable[[Problem], _D],
    factor: float,
    aim_s: float,
    expected_s: float,
) -> tuple[_D, float, float]:
    """The best of a few whole designs, with its factor and its time."""
    designed = cache(lambda factor: design_for(_weighted(problem, factor)))

    def seconds(factor: float) -> float:
        try:
            design = designed(factor)
        except DesignError:
            return math.inf
        if RUN * aim_s > _MOST_STEPS * design.period:
            return expected_s
        with np.errstate(all="ignore"):
            errors = Response(problem.plant, design.law, design.period, step).errors(
                design.law.approach_s
            )
            return settling_seconds(errors, step.band, design.period, aim_s)

    # No law is quicker than state feedback, so a search for that would be in vain.
    reachable_s = max(aim_s, expected_s) if math.isfinite(expected_s) else aim_s
    best, found_s = nearest_factor(seconds, factor, reachable_s, _DESIGN_TRIES, _CLOSE)
    best = best if math.isfinite(found_s) else factor  # whose design raises its error again
    return designed(best), best, found_s


def _weighted(problem: Problem, factor: float) -> Problem:
    chosen, weights = copy.copy(problem), problem.weights
    vars(chosen).update(weights=Weights(frozen(factor * weights.Q), weights.R), settling_time=None)
    return chosen


def _note(wanted_s: float, factor: float, seconds: float, own_s: float, law: str) -> str:
    text = f"For a settling time of {wanted_s:g} s, Q was multiplied by {_round(factor)}."
    if math.isinf(seconds):
        return f"{text} How soon a step settles could not be predicted."
    text += f" Away from the limits, a step then settles in about {_round(seconds)} s."
    if seconds < wanted_s / _MET and _SOME_FEEDBACK * own_s < wanted_s:
        return f"{text} The plant is that quick by itself, in {_round(own_s)} s."
    if seconds > wanted_s * _MET:
        text += " A shorter time is out of reach with these lags and this period"
        return text + (', for a static gain. Try law = "auto".' if law == "static" else ".")
    if seconds < wanted_s / _MET:
        return f"{text} No weight was found that comes nearer."
    return text


def _round(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"
