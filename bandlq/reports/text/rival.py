"""The comparison with PI loops, as figures, as a table and as a verdict."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from bandlq.performance.channels import actuators_of
from bandlq.performance.rival.comparison import Comparison, Contender, comparison
from bandlq.performance.units import difference_unit
from bandlq.reports.text.performance import band_words, value_of
from bandlq.reports.words import amount, digits, elapsed
from bandlq_design.design import Design
from bandlq_model.wording import count, listed

LABEL = "Against PI"
_ALIKE = 1.1  # figures within this ratio are as good as each other
_LOUD = 0.05  # of the room to the far limit. Less noise is harmless beside the near one too.
_LASTING = 0.5  # of its peak: an error that has not been undone at the end


def contenders(found: Comparison) -> dict[str, Contender]:
    named = {
        "This law": found.law,
        "PI for the warm-up": found.for_warm_up,
        "PI for the load": found.for_load,
    }
    return {name: each for name, each in named.items() if each}


def rival_figures(design: Design) -> dict[str, Any]:
    if isinstance(found := comparison(design), str):
        return {"verdict": found, "law": None, "pi_for_warm_up": None, "pi_for_load": None}

    def figures(each: Contender | None) -> dict[str, Any] | None:
        if each is None:
            return None
        return {
            "gains": None if each.gains is None else each.gains.tolist(),
            "reset_s": each.reset_s,
            "warm_up": each.move and asdict(each.move),
            "load_error": each.load_error,
            "load_peak": float(each.load.max()),
            "command_noise": each.command_noise,
        }

    return {
        "verdict": verdict(design, found),
        "law": figures(found.law),
        "pi_for_warm_up": figures(found.for_warm_up),
        "pi_for_load": figures(found.for_load),
        "pi_is_as_good": pi_is_as_good(found),
        "partners": found.partners.tolist(),
        "load": {
            "size": found.load.size,
            "actuators": found.load.actuators.tolist(),
            "duration_s": found.step_s * found.law.load.size,
            "on_full_model": found.load_on_full_model,
        },
        "sensor_noise": found.sensor_noise,
        "step_s": found.step_s,
    }


def rival_paragraphs(design: Design) -> dict[str, list[str]]:
    if isinstance(found := comparison(design), str):
        return {LABEL: [found]}
    rows = rival_table(design, found)
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    ]
    return {LABEL: [verdict(design, found), *lines, trials(design, found)]}


def rival_table(design: Design, found: Comparison, with_tunings: bool = False) -> list[list[str]]:
    """The header, and a row for each contender."""
    command, error = design.plant.actuator_units[0], difference_unit(design.plant.sensor_units[0])
    header = ["Controller", "Load error", "Noise", *["Median gain", "Reset time"] * with_tunings]
    if found.law.move:
        header[1:1] = [f"Within {band_words(asdict(found.law.move))}", "Overshoot"]

    def row(name: str, each: Contender) -> list[str]:
        cells = [name, *(_warm_up_cells(each) if found.law.move else ())]
        cells.append(amount(each.load_error, f"{error} s" * bool(error)))
        cells.append(amount(each.command_noise, command, 2))
        if not with_tunings:
            return cells
        if each.gains is None or each.reset_s is None:
            return [*cells, "", ""]
        per_error = f"{command}/{error}" if command and error else ""
        return [*cells, amount(float(np.median(abs(each.gains))), per_error), elapsed(each.reset_s)]

    return [header, *(row(*pair) for pair in contenders(found).items())]


def pi_is_as_good(found: Comparison) -> bool:
    """Whether one tuning matches the law in the warm-up, under the load and in noise."""
    return _noise_to_match(found) <= _ALIKE * found.law.command_noise


def verdict(design: Design, found: Comparison) -> str:
    law, parts = found.law, []
    if warm := found.for_warm_up:
        how = _than(warm.settled_s, law.settled_s, "is quicker", "is as quick", "takes {} as long")
        parts.append(f"Tuned for the warm-up, a PI loop for each zone {how}.")
    if load := found.for_load:
        words = "does better", "does as well", "leaves {} the error"
        who = "the PI loop" if warm else "a PI loop for each zone"
        how = _than(load.load_error, law.load_error, *words)
        parts.append(f"Tuned for the load, with no more noise on its commands, {who} {how}.")
    else:
        parts.append("No stable PI loop was found whose commands are as quiet as this law's.")
    if pi_is_as_good(found):
        parts.append("PI loops serve this plant at least as well as this law.")
    elif law.command_noise and math.isfinite(noise := _noise_to_match(found)):
        times = digits(noise / law.command_noise)
        parts.append(f"One tuning does both at least as well, but with {times} times the noise.")
    elif warm and load:
        parts.append("Neither tuning matches this law at both.")
    if design.law.Ki is None:
        parts.append("This law leaves an offset under a load, unless you add integral = true.")
    return " ".join(parts)


def trials(design: Design, found: Comparison) -> str:
    plant, load, names = design.plant, found.load, actuators_of(design.plant)
    size = amount(abs(load.size), plant.actuator_units[0])
    noise = amount(found.sensor_noise, difference_unit(plant.sensor_units[0]))
    text = (
        f"The load {'draws' if load.size > 0 else 'adds'} {size} around "
        f"{listed(map(names.name, load.actuators.tolist()))}. Its error is the worst sensor's, "
        f"summed over {elapsed(found.step_s * found.law.load.size)}. Noise is that of a command, "
        f"for {noise} on the readings."
    )
    if design.integral and all(_lasts(each) for each in contenders(found).values()):
        text += (
            " No controller undoes this load at every sensor, so the sums are mostly what is left "
            "for good."
        )
    if not found.load_on_full_model:
        zones = count(found.tuned_zones, "zone")
        text += f" To save time, the load was run on a reduced model of {zones}."
    return text


def noise_doubts(design: Design) -> list[str]:
    """A limit that cuts the noise off on one side shifts the mean, and so leaves an offset."""
    if isinstance(found := comparison(design), str):
        return []
    plant, u, noise = design.plant, design.u_ss, found.law.command_noise
    near, far = np.sort([u - design.limits.low, design.limits.high - u], axis=0)
    if not noise > np.median(np.maximum(near, np.where(far < np.inf, _LOUD * far, 0))) > 0:
        return []
    return [
        f"Noise of {amount(found.sensor_noise, difference_unit(plant.sensor_units[0]))} on the "
        f"readings throws the commands against their limits, by "
        f"{amount(noise, plant.actuator_units[0], 2)} rms. Lengthen settling_time, or lower Q."
    ]


def _lasts(each: Contender) -> bool:
    return bool(each.load[-1] > _LASTING * each.load.max())


def _noise_to_match(found: Comparison) -> float:
    """The least noise of a tuning that matches the law in both trials. Infinite if none does."""
    law = found.law
    noises = (
        each.command_noise
        for each in (found.for_warm_up, found.for_load)
        if each
        and each.load_error <= _ALIKE * law.load_error
        and each.settled_s <= _ALIKE * law.settled_s
        and _overshoot(each) <= _ALIKE * _overshoot(law)
    )
    return min(noises, default=math.inf)


def _overshoot(each: Contender) -> float:
    """Any that stays within the band counts as the band."""
    if not (move := each.move):
        return 0.0
    return max(move.overshoot.value if move.overshoot else 0.0, min(move.bands.values()))


def _than(theirs: float, ours: float, better: str, alike: str, worse: str) -> str:
    if theirs <= _ALIKE * ours:
        return better if _ALIKE * theirs < ours else alike
    if not (ours and math.isfinite(theirs)):
        return "does not settle within the trial"
    return worse.format(f"{digits(theirs / ours)} times")


def _warm_up_cells(each: Contender) -> tuple[str, str]:
    if not (move := each.move):
        return "not run", "not run"
    time = elapsed(move.settled.value) if move.settled else f"over {elapsed(move.duration_s)}"
    if not move.overshoot or move.overshoot.value < 0.005 * min(move.bands.values()):
        return time, "none"
    return time, value_of(asdict(move.overshoot))
