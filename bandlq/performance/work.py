"""How long a prediction may run, and in what steps.

The work is counted and not timed, so that the result is the same on every machine.
"""

from bandlq_design.design import Design
from bandlq_design.settling.step import quick_integrator
from bandlq_model.plant.integrator import AnyIntegrator, DenseIntegrator, Integrator
from bandlq_model.plant.plant import Plant

# Work is in about microseconds. A design takes some 450 for each state of a sheet.
_LEAST_WORK, _WORK_A_STATE = 2.5e6, 80
_STEP_WORK, _SOLVE_WORK, _STATE_WORK, _DENSE_WORK = 80, 20, 0.08, 4e-4
_SHEET_ENTRIES = 7  # in a row of A. A solid has more, and both designs and solves more slowly.
_PADE_SOLVES = 18  # six, in complex numbers
# Several periods make one step only if that is this small a part of the delay margin.
_OF_THE_MARGIN = 1 / 30


def longest_stride(design: Design) -> int:
    """How many periods may make one step. An observer's matrices hold for its own period only."""
    if design.observer or not design.margins:
        return 1
    return max(int(_OF_THE_MARGIN * design.margins.delay_s / design.period), 1)


def bounded_integrator(plant: Plant, step_s: float, rings: bool) -> tuple[AnyIntegrator, int]:
    """An integrator, and the most steps that it may take."""
    integrator = quick_integrator(plant, step_s, rings)
    if isinstance(integrator, DenseIntegrator):
        return integrator, int(_LEAST_WORK / (_STEP_WORK + _DENSE_WORK * plant.states**2))
    solves = 3 if isinstance(integrator, Integrator) else _PADE_SOLVES
    return integrator, affordable_steps(plant, solves * integrator.substeps)


def affordable_steps(plant: Plant, solves: int) -> int:
    """How many steps of so many sparse solves."""
    states = plant.states * max(plant.A.nnz / plant.states / _SHEET_ENTRIES, 1)
    step = _STEP_WORK + solves * (_SOLVE_WORK + _STATE_WORK * states)
    return max(int(max(_LEAST_WORK, _WORK_A_STATE * states) / step), 1)
