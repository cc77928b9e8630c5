"""Whether a law still works in single precision."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from bandlq.codegen.text import rounded
from bandlq.codegen.unit import ABSURD_SINGLE
from bandlq.fleet.status import label
from bandlq_deploy.fleet.cut import plant_names
from bandlq_design.design import Design, loop_under
from bandlq_design.law import Law
from bandlq_design.sampled.period import instability
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError

ACCURACY = 1e-4  # of an actuator's range
_ROUNDING = 2.0**-24
_LEAST_FADING = 8 * _ROUNDING  # in a period. Rounding then changes its rate by at most a quarter.
_ADVICE = "Leave out --single"


@dataclass(frozen=True)
class SingleCheck:
    """`stall` and `resolution` are shares of an actuator's range, for the worst actuator."""

    radius: float  # of the sampled loop with the rounded coefficients
    delayed_radius: float
    stall: float  # how far off a command can stay, while its sum no longer moves
    resolution: float  # how far the rounding of the readings moves a command

    @property
    def doubts(self) -> list[str]:
        said = (
            f"A float holds the readings so coarsely that this alone moves a command by "
            f"{self.resolution:.2g} of its range. {_ADVICE}, or measure from a zero that is nearer "
            "the set point."
        )
        return [said] * (self.resolution > ACCURACY)


def check_single(design: Design, period_s: float) -> SingleCheck:
    """Raises DesignError unless it does."""
    _check_sizes(design)
    stall, law = _stall(design, period_s), design.law
    loop = loop_under(design, _rounded_law(law), period_s)
    if not loop.stable:
        raise DesignError(
            f"With its coefficients rounded to single precision, {instability(loop)}. {_ADVICE}."
        )
    resolution = (rounding_of_commands(design) / ranges(design)).max()
    return SingleCheck(loop.radius, loop.delayed_radius, stall, float(resolution))


def ranges(design: Design) -> Floats:
    """Of the actuators. Without limits the largest steady command stands in, unless that is 0."""
    spans = design.limits.high - design.limits.low
    return np.where(np.isfinite(spans), spans, abs(design.u_ss).max() or np.inf)


def rounding_of_commands(design: Design) -> Floats:
    """The most by which readings near the set point move each command, by being rounded."""
    return np.asarray(abs(design.controller().D) @ (_ROUNDING * abs(design.y_ss)))


def _check_sizes(design: Design) -> None:
    law, observer = design.law, design.observer
    numbers = {"set point": design.y_ss, "steady command": design.u_ss, "gain": law.K.data}
    if law.Ki is not None:
        numbers["integral gain"] = law.Ki.data
    if observer:
        states = observer.at(design.x_ss, design.u_ss)
        numbers["observer"] = np.concatenate([states, observer.F.data, observer.H.data])
    for name, values in numbers.items():
        largest = abs(values).max(initial=0)
        most = ABSURD_SINGLE if name in ("set point", "steady command") else ABSURD_SINGLE**1.5
        if largest and not ABSURD_SINGLE**-2 < largest < most:
            raise DesignError(
                f"The law's {name} is of the size {largest:.3g}, which single precision cannot "
                f"work with. {_ADVICE}, or choose units that bring it nearer to 1."
            )


def _stall(design: Design, period_s: float) -> float:
    """A sum takes a share of a command's error in each period, and loses a step that is too small.

    The C carries what rounding drops, so a step counts down to the square of a float's rounding.
    """
    law = design.law
    if law.Ki is None:
        return 0.0
    if law.approach_s is not None and period_s / law.approach_s < _LEAST_FADING:
        raise DesignError(
            f"In single precision the sums would stall: a move to a set point fades over "
            f"{law.approach_s / period_s:.3g} periods, and a float loses so small a step. "
            f"{_ADVICE}, or design with a longer period."
        )
    summed, whole = (abs(each).sum(axis=1) for each in (period_s * law.Ki, law.K))
    stalls = _ROUNDING**2 * (whole + summed) / np.where(summed > 0, summed, np.inf)
    if (stall := float(stalls.max())) > ACCURACY:
        name = label(int(stalls.argmax()), plant_names(design)[0])
        raise DesignError(
            f"In single precision the sum of the actuator {name!r} would stall, with its command "
            f"up to {stall:.2%} of its range off. {_ADVICE}, or design with a longer period or a "
            "shorter integral time."
        )
    return stall


def _rounded_law(law: Law) -> Law:
    def single(matrix: sp.csr_array) -> sp.csr_array:
        return sp.csr_array((rounded(matrix.data), matrix.indices, matrix.indptr), matrix.shape)

    K, Ki = single(law.K), None if law.Ki is None else single(law.Ki)
    if (observer := law.observer) is None:
        return Law(K, Ki)
    return Law.of(replace(observer, K=K, Ki=Ki, F=single(observer.F), H=single(observer.H)))
