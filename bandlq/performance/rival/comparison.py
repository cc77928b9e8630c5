"""Run a design's law and well-tuned PI loops through the same warm-up, load and noise."""

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from bandlq.performance.channels import sensors_of
from bandlq.performance.nominal import running_law, start_of
from bandlq.performance.response import Aim, Move, goal_of, moves
from bandlq.performance.rival.bench import Bench, Laws
from bandlq.performance.rival.load import Load, step_load
from bandlq.performance.rival.models import full_bench, miniature
from bandlq.performance.rival.search import Tuning, best_for_load, best_for_warm_up, highest_gain
from bandlq.performance.rival.window import Layout
from bandlq.performance.rival.zones import paired_zones
from bandlq.performance.units import TEMPERATURES
from bandlq.performance.warm_up import WarmUp, warm_up
from bandlq.performance.work import bounded_integrator, longest_stride
from bandlq_design.design import Design
from bandlq_design.kernels import one_blas_thread
from bandlq_design.settling.step import DENSE_UP_TO
from bandlq_model.arrays import Floats, Indices
from bandlq_model.plant.integrator import may_ring
from bandlq_model.plant.second_order import is_second_order

_FEWEST_STEPS, _ENOUGH_STEPS, _MOST_STEPS, _NOISY_STEPS = 60, 600, 4000, 120
_UNEVEN = 0.01
_PATIENCE = 2.5  # how many times as long as the law the loops may take to warm up
_PAIRING_RATE = 20  # over the length of the load's trial
_GENTLER = 1.15
_MOST_STATES = 300_000
_NOISE_K, _OF_THE_PEAK = 0.1, 0.05
_TOO_LONG = "Not compared with PI loops, since that would take long for this plant."
_UNSTABLE = (
    "No PI loop for each zone was found that is stable a period late, as this law is. The zones "
    "act too much on each other's sensors, or the plant needs more than PI."
)


@dataclass(frozen=True, eq=False)
class Contender:
    """How one controller did. Only PI loops have `gains` and `reset_s`."""

    load: Floats  # the worst sensor's distance from its steady value, at each step
    load_error: float  # the integral of that
    command_noise: float  # rms
    move: Move | None = None  # None if no warm-up was run
    warm_up: Floats | None = None  # a row for each step: the time, the lowest and highest error
    gains: Floats | None = None  # of each actuator
    reset_s: float | None = None

    @property
    def settled_s(self) -> float:
        """Infinite if it did not settle, or was not run."""
        return self.move.settled.value if self.move and self.move.settled else math.inf


@dataclass(frozen=True, eq=False)
class Comparison:
    """`for_load` has commands no noisier than the law's. One of the two rivals may be missing."""

    law: Contender
    for_warm_up: Contender | None
    for_load: Contender | None
    partners: Indices  # the sensor of each actuator's loop
    load: Load
    sensor_noise: float  # rms
    step_s: float
    tuned_zones: int  # how many actuators the miniature has
    load_on_full_model: bool


_known: WeakKeyDictionary[Design, Comparison | str] = WeakKeyDictionary()


def comparison(design: Design) -> Comparison | str:
    """The comparison in bounded work, or a sentence on why there is none. It is made once."""
    if design not in _known:
        _known[design] = compare_with_pi(design)
    return _known[design]


def compare_with_pi(design: Design, thorough: bool = False) -> Comparison | str:
    """If `thorough`, every warm-up and load is run on the full model, however long that takes."""
    plant = design.plant
    if is_second_order(plant.body):
        return "Not compared with PI loops, since those cannot damp a structure."
    if len({*plant.sensor_units}) > 1 or len({*plant.actuator_units}) > 1:
        return "Not compared with PI loops, since the zones' errors or commands differ in unit."
    rings = may_ring(plant, design.period)
    if plant.states > (DENSE_UP_TO if rings else math.inf if thorough else _MOST_STATES):
        return _TOO_LONG
    with one_blas_thread(), np.errstate(all="ignore"):  # some candidates are unstable
        return _compared(design, rings, thorough)


def _compared(design: Design, rings: bool, thorough: bool) -> Comparison | str:
    plant, start = design.plant, _settled_start(design)
    step_s, warm_steps, steps = _lengths(design, start)
    if not thorough and steps > _MOST_STEPS:
        return _TOO_LONG
    if not thorough and warm_steps > _MOST_STEPS:
        start = None
    if not (zones := paired_zones(plant, design.weights, _PAIRING_RATE / (steps * step_s))):
        return "Not compared with PI loops, since most actuators have no sensor near them."
    load = step_load(design, layout := Layout(plant))
    small = miniature(design, layout, zones, load.on_body, step_s, steps)
    if not (highest := highest_gain(small)):
        return _UNSTABLE

    sensor_noise = _sensor_noise(design, small, steps)
    noise = sensor_noise * np.random.default_rng(0).standard_normal((_NOISY_STEPS, plant.sensors))
    heard = noise[:, small.sensors]
    law_noise = float(small.command_noise(_law_on(small, design, noise), 1, heard)[0])
    quick = _for_warm_up(design, small, highest, warm_steps) if start else []
    stiff = best_for_load(small, highest, heard, law_noise, steps)
    if not (quick or stiff):
        return _UNSTABLE

    integrator, most = bounded_integrator(plant, step_s, rings)
    full = full_bench(design, zones, load.on_body, integrator)
    bench = full if thorough or 3 * steps <= most else small

    def loaded(laws: Laws, noise: float) -> Contender:
        worst = _worst(bench, laws, steps)
        return Contender(worst, step_s * float(worst.sum()), noise)

    def rival(tuning: Tuning, warms_up: bool) -> Contender:
        noise = float(small.command_noise(_loops(small, tuning), 1, heard)[0])
        gains = tuning.gain * full.evened(tuning.even).zones.scale
        found = replace(loaded(_loops(bench, tuning), noise), gains=gains, reset_s=tuning.reset_s)
        if not warms_up:
            return found
        count = warm_steps if thorough else min(warm_steps, most)
        errors = np.hstack(list(full.warm_up(_loops(full, tuning, from_off=True), 1, count)))
        t = step_s * np.arange(count, dtype=np.float64)
        return _with_warm_up(found, design, t, design.y_ss + errors.T)

    quickest = []
    for tuning in quick:
        quickest.append(found := rival(tuning, warms_up=True))
        # The whole plant may overshoot a little more than the zones that the loops were tuned on.
        if small.actuators.size < plant.actuators and _leaves(found):
            gentler = replace(tuning, reset_s=_GENTLER * tuning.reset_s)
            quickest.append(rival(gentler, warms_up=True))
    for_warm_up = min(quickest, key=lambda each: each.settled_s, default=None)
    law = loaded(_law_on(bench, design), law_noise)
    return Comparison(
        law=_with_warm_up(law, design, start.t, start.y) if start else law,
        for_warm_up=for_warm_up,
        for_load=rival(stiff, warms_up=bool(start) and bench is full) if stiff else None,
        partners=zones.partners,
        load=load,
        sensor_noise=sensor_noise,
        step_s=step_s,
        tuned_zones=small.actuators.size,
        load_on_full_model=bench is full,
    )


def _for_warm_up(design: Design, small: Bench, highest: float, steps: int) -> list[Tuning]:
    """With each zone's own scale, and with one for all, which keeps a uniform plate uniform."""
    sizes, band = abs(small.zones.scale[small.zones.scale != 0]), _band(design)[small.sensors]
    evens = [None, float(np.median(sizes))] if np.ptp(sizes) > _UNEVEN * sizes.max() else [None]
    found = ((best_for_warm_up(small.evened(even), highest, band, steps), even) for even in evens)
    return [replace(tuning, even=even) for tuning, even in found if tuning]


def _leaves(contender: Contender) -> bool:
    """Whether it overshoots the band."""
    move = contender.move
    return bool(move and move.overshoot and move.overshoot.value > min(move.bands.values()))


def _lengths(design: Design, start: WarmUp | None) -> tuple[float, int, int]:
    """The seconds of a step, and the steps of a warm-up and of a load."""
    warm_s = _PATIENCE * start.move.settled.value if start and start.move.settled else 0.0
    load_s = 2 * design.settling_steps * design.period
    if warm_s:  # a mode may be far slower than anything that the readings show
        load_s = min(load_s, 1.2 * warm_s)
    wanted = math.ceil(max(warm_s, load_s) / design.period / _ENOUGH_STEPS)
    step_s = min(wanted, longest_stride(design)) * design.period
    warm_steps, load_steps = (max(round(s / step_s), _FEWEST_STEPS) for s in (warm_s, load_s))
    return step_s, warm_steps, load_steps


def _sensor_noise(design: Design, bench: Bench, steps: int) -> float:
    if design.plant.sensor_units[0] in TEMPERATURES:
        return _NOISE_K
    return float(f"{_OF_THE_PEAK * _worst(bench, _law_on(bench, design), steps).max():.1g}")


def _settled_start(design: Design) -> WarmUp | None:
    if not (start_of(design) != design.x_ss).any() or not (found := warm_up(design)):
        return None
    return found if found.ending == "settled" and found.move.size and found.move.settled else None


def _band(design: Design) -> Floats:
    first = (design.plant.C @ start_of(design))[None]
    return goal_of(Aim(0, design.setpoint, design.y_ss), first, sensors_of(design.plant))[1]


def _law_on(bench: Bench, design: Design, noise: Floats | None = None) -> Laws:
    """The whole law. A sensor that the bench lacks reads its steady value, plus any noise."""
    law, rows = running_law(design, bench.step_s), iter(() if noise is None else noise)

    def command(errors: Floats) -> Floats:
        y = design.y_ss + next(rows, 0.0)
        y[bench.sensors] = design.y_ss[bench.sensors] + errors[:, 0]
        return np.asarray(law(y) - design.u_ss)[bench.actuators, None]

    return command


def _loops(bench: Bench, tuning: Tuning, from_off: bool = False) -> Laws:
    return bench.evened(tuning.even).pi_loops(
        np.array([tuning.gain]), np.array([tuning.reset_s]), from_off
    )


def _worst(bench: Bench, laws: Laws, steps: int) -> Floats:
    return np.array([abs(errors).max() for errors in bench.under_load(laws, 1, steps)])


def _with_warm_up(contender: Contender, design: Design, t: Floats, y: Floats) -> Contender:
    aim, sensors = Aim(0, design.setpoint, design.y_ss), sensors_of(design.plant)
    errors = y - goal_of(aim, y, sensors)[0]
    course = np.column_stack([t, errors.min(axis=1), errors.max(axis=1)])
    return replace(contender, move=moves(t, y, [aim], sensors)[0], warm_up=course)
