"""First-order lags between a body and its actuators and sensors, as states of the plant.

An actuator's state follows its command, τ a' = u − a, and drives the body. A sensor's state follows
the body, τ s' = c x − s, and is the reading. Each touches only the nodes of its own device.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import Floats, MatrixLike, as_vector
from bandlq_model.errors import InputError


class System(NamedTuple):
    A: sp.csr_array
    B: sp.csr_array
    C: sp.csr_array
    E: sp.csr_array


@dataclass(frozen=True, eq=False)
class Lags:
    """The time constant of each actuator and of each sensor. Zero is no lag, and has no state."""

    actuators_s: Floats
    sensors_s: Floats

    @property
    def states(self) -> int:
        return int(np.count_nonzero(self.actuators_s) + np.count_nonzero(self.sensors_s))

    def added_to(self, body: System) -> System:
        """The body's states come first, then those of the actuators, then those of the sensors."""
        (driven, direct), (reading, plain) = map(_split, (self.actuators_s, self.sensors_s))
        a, s = driven.shape[0], reading.shape[0]
        A = [
            [body.A, body.B @ driven.T, None],
            [None, -sp.eye_array(a), None],
            [reading @ body.C, None, -sp.eye_array(s)],
        ]
        times = np.append(driven @ self.actuators_s, reading @ self.sensors_s)
        return System(
            sp.block_array(A, format="csr"),
            sp.vstack([body.B @ direct, driven, sp.csr_array((s, direct.shape[0]))], format="csr"),
            sp.hstack([plain @ body.C, sp.csr_array((plain.shape[0], a)), reading.T], format="csr"),
            sp.block_diag([body.E, sp.diags_array(times)], format="csr"),
        )

    def removed_from(self, whole: System) -> System:
        """The body to which `added_to` gave these lags."""
        (driven, _), (reading, _) = map(_split, (self.actuators_s, self.sensors_s))
        n = whole.A.shape[0] - self.states
        sensed = n + driven.shape[0]
        return System(
            whole.A[:n, :n],
            sp.csr_array(whole.B[:n] + whole.A[:n, n:sensed] @ driven),
            sp.csr_array(whole.C[:, :n] + reading.T @ whole.A[sensed:, :n]),
            whole.E[:n, :n],
        )


def as_lags(lags: MatrixLike | None, actuators: int, sensors: int) -> Lags | None:
    """From a pair of seconds, each one value or one for each channel. None if nothing lags."""
    if isinstance(lags, Lags):
        lags = lags.actuators_s, lags.sensors_s
    try:
        given = dict(zip(("actuator", "sensor"), (0, 0) if lags is None else lags, strict=True))
    except (TypeError, ValueError):
        raise InputError(
            "lags must be a pair: those of the actuators and of the sensors."
        ) from None
    times = []
    for (kind, value), size in zip(given.items(), (actuators, sensors), strict=True):
        times.append(seconds := as_vector(value, size, f"The {kind}s' lag", kind))
        seconds.flags.writeable = False
        if seconds.min() < 0:
            raise InputError(f"The {kind}s' lag must not be negative, but is {seconds.min():g}.")
    return Lags(*times) if any(each.any() for each in times) else None


def lag_states(E: sp.csr_array, A: sp.csr_array) -> tuple[Floats, Floats]:
    """Ones at the states that decay by themselves and follow no other, and at those that none does.

    These are the lags of actuators and of sensors, in any order and units, and whoever made them.
    """

    def alone(matrix: sp.csr_array) -> Floats:
        return np.array([np.diff(matrix.indptr), np.bincount(matrix.indices, None, size)]) == 1

    size = A.shape[0]
    decaying = alone(E).all(axis=0) & (A.diagonal() * E.diagonal() < 0)
    follows_none, leads_none = alone(A) & decaying
    return 1.0 * (follows_none & ~leads_none), 1.0 * (leads_none & ~follows_none)


def uncoupled(E: sp.csr_array, A: sp.csr_array) -> sp.csr_array:
    """A with its lags cut loose. They are coupled one way only, so the poles stay as they are."""
    if not (lags := np.add(*lag_states(E, A))).any():
        return A
    body = sp.diags_array(1 - lags)
    return sp.csr_array(body @ A @ body + sp.diags_array(lags * A.diagonal()))


def settled_readings(E: sp.csr_array, A: sp.csr_array, C: sp.csr_array) -> sp.csr_array:
    """C for sensors that have caught up: it reads what their lags follow."""
    if not (lags := lag_states(E, A)[1]).any():
        return C
    per_input = sp.diags_array(lags / np.where(lags, A.diagonal(), 1.0))
    return sp.csr_array((C - C @ per_input @ A) @ sp.diags_array(1 - lags)).sorted_indices()


def _split(times: Floats) -> tuple[sp.csr_array, sp.csr_array]:
    """A row for each channel that lags, and a diagonal that keeps the others."""
    lagging = sp.eye_array(times.size, format="csr")[np.flatnonzero(times)]
    return lagging, sp.diags_array(1.0 * (times == 0), format="csr")
