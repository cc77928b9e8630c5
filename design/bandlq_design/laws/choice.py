"""From the state gain to the law that runs, as the problem's `law` asks."""

import math
from dataclasses import dataclass, replace
from typing import Any

import scipy.sparse as sp

from bandlq_design.coarse.model import CoarseModels
from bandlq_design.coarse.yardstick import Effort, Gap, Yardstick, measurable
from bandlq_design.integral.gain import IntegralRecord
from bandlq_design.law import Observer
from bandlq_design.laws.static import Static, any_stable, best_static, rated, with_sums
from bandlq_design.linalg.parallel import Client, connected
from bandlq_design.linalg.repeated_solve import quick_solver
from bandlq_design.observer.design import Request, design_observer
from bandlq_design.observer.loads import loads_of
from bandlq_design.output_gain.choose import checked_output_gain
from bandlq_design.output_gain.on_its_loop import suits
from bandlq_design.progress import Progress
from bandlq_design.sampled.loop import Loop
from bandlq_design.sampled.period import SampledLoop, two_digits, within_lags
from bandlq_design.sparsity.natural import Natural
from bandlq_model.errors import DesignError
from bandlq_model.linalg import growth
from bandlq_model.problem.problem import Problem

# An observer is clearly better than a static gain with this gap, if it closes that much of it.
_CLEAR_GAP, _CLOSED = 0.007, 0.4
_RATE_TIMES_PERIOD, _AS_ASKED = 0.35, 1.3
_EFFORT, _CELLS = Effort(600, 520, 3), 8


@dataclass(frozen=True, eq=False)
class Chosen:
    """The natural loop that runs, with its check and its gap, and the static gain in any case."""

    static: Static
    loop: Loop
    sampling: SampledLoop
    gap: Gap | None
    exact: bool
    integral: IntegralRecord | None = None
    observer: Observer | None = None  # on the user's channels
    observer_is_better: bool = False
    notes: tuple[str, ...] = ()

    def gaps(self) -> dict[str, Any]:
        """The fields of `CostComparison` that rest on the best controller."""

        def known(gap: Gap | None) -> float | None:
            return gap.value if gap and math.isfinite(gap.value) else None

        return {
            "gap_to_best": known(self.gap),
            "gap_to_best_error": self.gap.error if self.gap else 0.0,
            "gap_to_best_exact": self.exact and known(self.gap) is not None,
            "static_gap_to_best": known(self.static.gap),
            "per_zone_gap_to_best": known(self.static.per_zone),
            "observer_is_better": self.observer_is_better,
        }


class Chooser:
    """F is natural. `stable_alone` says whether the plant is stable without control."""

    def __init__(
        self,
        problem: Problem,
        natural: Natural,
        F: sp.csr_array,
        stable_alone: bool,
        progress: Progress,
    ) -> None:
        self._problem, self._plant, self._F = problem, natural.plant, F
        self._stable_alone, self._progress = stable_alone, progress
        plant, solve = natural.plant, quick_solver(natural.plant.E, 1e-3)
        self._rate = growth(lambda x: solve(plant.B @ (F @ x)), plant.states) or 1.0
        self._models = CoarseModels(natural, self._rate)

    def chosen(self, neighbours: int, client: Client | str | None) -> Chosen:
        law, notes = self._problem.law, tuple[str, ...]()
        static, refusal = self._static(neighbours)
        room = bool(refusal) or bool(static.gap and static.gap.value > _CLEAR_GAP)
        # The gap knows no lasting load. Sums that see one through a model are far quicker there.
        room |= bool(self._problem.integral) and (
            suits(self._models) or self._models.body.lag_s > 0
        )
        if law == "static" or (law == "auto" and not room):
            return replace(self._running(static), observer_is_better=room)
        try:
            observed = self._observed(static, client)
        except DesignError as error:
            if law == "observer" or refusal:
                said = f"{refusal} " if refusal else ""
                period = f"the period of {self._period(static.timed.sampling.period_s):g} s"
                sums = "leave out integral, " * bool(self._problem.integral)
                advice = f' Shorten {period}, raise R, {sums}or use law = "static".' * (not refusal)
                raise DesignError(
                    f"{said}No observer passed its checks: {error}.{advice}"
                ) from None
            notes = (f"The law is static, since no observer passed its checks: {error}.",)
        else:
            gap, before = observed.gap, static.gap
            if law == "observer" or refusal or observed.integral or not (gap and before):
                return observed
            if gap.value < (1 - _CLOSED) * before.value:
                return observed
            notes = ("The law is static, since the observer was not clearly better.",)
        return replace(running := self._running(static), notes=notes + running.notes)

    def _static(self, neighbours: int) -> tuple[Static, DesignError | None]:
        """If no good static gain is stable, one that can stand by, and why it cannot run."""
        problem, plant, models = self._problem, self._plant, self._models
        K = sp.csr_array((plant.actuators, plant.sensors))
        try:
            self._progress("Folding the state gain onto the sensors")
            K, stability = checked_output_gain(models.natural, self._F, neighbours)
            self._progress("Choosing the period, and checking and rating the sampled loop")
            return best_static(models, K, stability, problem, neighbours), None
        except DesignError as error:
            if problem.law == "static" or not (K.nnz or self._stable_alone):
                raise
            timed = any_stable(plant, K, self._period(math.inf), self._stable_alone)
            return rated(models, timed), error

    def _running(self, static: Static) -> Chosen:
        timed, exact = static.timed, bool(static.yardstick and static.yardstick.exact)
        if not self._problem.integral:
            return Chosen(static, timed.loop, timed.sampling, static.gap, exact, notes=timed.notes)
        self._progress("Adding integral action")
        action, gap = with_sums(self._models, static, self._problem.integral)
        loop = Loop(self._plant, static.K, action.Ki)
        return Chosen(static, loop, action.sampling, gap, exact, action.record, notes=timed.notes)

    def _observed(self, static: Static, client: Client | str | None) -> Chosen:
        problem, models = self._problem, self._models
        period_s = self._period(static.timed.sampling.period_s)
        if period_s != static.timed.sampling.period_s:
            timed = any_stable(self._plant, static.K, period_s, self._stable_alone)
            static = rated(models, timed)
        self._progress("Coarsening the model for the observer")
        yardstick, loads = None, loads_of(models, bool(problem.integral))
        if problem.integral and not (loads[0].partners >= 0).any():
            raise DesignError(
                "integral action has nothing to hold, since no sensor has a steady value"
            )
        with measurable():
            windows = models.for_measuring(_CELLS, _EFFORT.whole)
            same = static.yardstick and static.yardstick.exact
            yardstick = static.yardstick if same else Yardstick(windows, period_s, _EFFORT)
        request = Request(period_s, problem.neighbours, problem.integral, self._stable_alone)
        with connected(client) as cluster:
            found = design_observer(models, loads, request, yardstick, cluster, self._progress)
        record, notes = None, tuple[str, ...]()
        if found.load_s:
            sums = int((found.loads.partners >= 0).sum())
            record = IntegralRecord(two_digits(found.load_s), sums, found.loads.exact)
            asked = problem.integral
            if asked is not True and not 1 / _AS_ASKED < found.load_s / asked < _AS_ASKED:
                notes = (f"The integral time of {asked:g} s is out of this observer's reach.",)
        exact = bool(yardstick and yardstick.exact)
        checked = found.loop, found.sampling, found.gap
        return Chosen(static, *checked, exact, record, found.observer, notes=notes)

    def _period(self, static_s: float) -> float:
        """The observer runs the state gain, which may be much quicker than the static one."""
        if self._problem.period is not None:
            return self._problem.period
        return min(static_s, two_digits(within_lags(self._plant, _RATE_TIMES_PERIOD / self._rate)))
