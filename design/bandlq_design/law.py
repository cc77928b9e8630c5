"""The control law: a gain and sums on the innovation, and an observer that predicts the readings.

With `e = y − y_ss`, each period computes

    ν  = e − H z                      the innovation
    s⁺ = s + period · Ki ν            the sums
    u  = clip(u_ss − K ν − F z − s⁺)
    z⁺ = A z + L ν,  except that z⁺[commands] = u − u_ss + s⁺

A static law has no z, so that it predicts the set point and ν = e. Under an observer the sums
estimate a load beside each actuator. The model is driven by what was applied plus that load, so no
limit winds it up, and z rests only at zero however the matrices were cut. No offset is left then.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from bandlq_design.sparsity.masks import union
from bandlq_model.arrays import Floats, Indices, on_columns


@dataclass(frozen=True, eq=False)
class Controller:
    """The linear part of a law, in discrete time, as `Design.controller` returns it.

        z⁺ = A z + B e,    u = u_ss + C z + D e,    e = y − y_ss

    Attributes
    ----------
    A, B, C, D : scipy.sparse.csr_array
        The matrices. The observer's states come first, and then the sums of integral action. A
        static gain has no states, and `D = −K`.
    period : float
        The seconds from one sample to the next.

    Examples
    --------
    >>> import bandlq
    >>> plant = bandlq.Plant(A=[[-1.0]], B=[[1.0]], C=[[1.0]])
    >>> law = bandlq.make_design(bandlq.Problem(plant, Q=3.0, period=0.1)).controller()
    >>> law.A.shape, law.D.toarray().round(3), law.period
    ((0, 0), array([[-1.]]), 0.1)
    """

    A: sp.csr_array
    B: sp.csr_array
    C: sp.csr_array
    D: sp.csr_array
    period: float


@dataclass(frozen=True, eq=False)
class Observer:
    """A coarse model of the plant, and the gains that go with it.

    Each state belongs to the *zone* of one actuator. A zone's rows of A and F have the same
    columns, and so have its rows of L, K and Ki. The entries of A and L fit single precision.
    """

    K: sp.csr_array  # actuators × sensors
    F: sp.csr_array  # actuators × states
    H: sp.csr_array  # sensors × states, with a few entries in a row
    A: sp.csr_array  # its rows `commands` are empty, and so are those of L
    L: sp.csr_array
    commands: Indices  # the state that holds each actuator's last command
    zones: Indices  # the actuator of each state
    anchors: Indices  # the sensor nearest to each state
    means: sp.csr_array  # states × (the plant's states and then its inputs), for `at`
    Ki: sp.csr_array | None = None
    beside: sp.csr_array | None = None  # row i: the sums next to sum i, with factors to its unit

    @property
    def states(self) -> int:
        return self.zones.size

    def at(self, x: Floats, u: Floats) -> Floats:
        """The states for a plant that rests at x under u. `z` counts from those of x_ss, u_ss."""
        return np.asarray(self.means @ np.append(x, u))

    def part(self, actuators: Indices, sensors: Indices) -> "Observer":
        """To check the zones of those actuators, with nothing beyond them. Both are sorted."""
        states = np.flatnonzero(np.isin(self.zones, actuators))
        return replace(
            self,
            K=on_columns(self.K[actuators], sensors),
            F=on_columns(self.F[actuators], states),
            H=on_columns(self.H[sensors], states),
            A=on_columns(self.A[states], states),
            L=on_columns(self.L[states], sensors),
            commands=states.searchsorted(self.commands[actuators]),
            zones=actuators.searchsorted(self.zones[states]),
        )

    def arrays(self) -> dict[str, Any]:
        named = ((field.name, getattr(self, field.name)) for field in fields(self))
        return {name: array for name, array in named if array is not None}


@dataclass(frozen=True, eq=False)
class Law:
    """With an `observer`, K and Ki are its own.

    `approach_s` goes with sums. Those of a static law leave out the error of a move to a set point
    for as long as that falls at least with this time constant, since it is then no sign of a load.
    An observer eases into its start with it.
    """

    K: sp.csr_array
    Ki: sp.csr_array | None = None
    observer: Observer | None = None
    approach_s: float | None = None

    @staticmethod
    def of(observer: Observer) -> "Law":
        return Law(observer.K, observer.Ki, observer)

    @property
    def kind(self) -> str:
        return "observer" if self.observer else "static"

    def numbers(self) -> Iterator[Any]:
        """What it has besides K, for a digest."""
        observer = self.observer.arrays().values() if self.observer else ()
        for each in (self.Ki, self.approach_s, *observer):
            if isinstance(each, sp.csr_array):
                yield from (each.indptr, each.indices, each.data)
            elif each is not None:
                yield each

    def linear(self, period_s: float) -> Controller:
        (m, p), observer = self.K.shape, self.observer
        summed, applied = sum_factors(self.Ki, m, p)
        K = self.K if self.Ki is None else self.K + period_s * self.Ki
        if observer is None:
            H, F, A, L = (sp.csr_array(shape) for shape in ((p, 0), (m, 0), (0, 0), (0, p)))
        else:
            H, F, (A, L) = observer.H, observer.F, observer_step(observer)
        step, kept = period_s * summed, sp.eye_array(summed.shape[0])
        matrices = (
            sp.vstack(
                [
                    sp.hstack([A - L @ H, sp.csr_array((A.shape[0], kept.shape[0]))]),
                    sp.hstack([-step @ H, kept]),
                ]
            ),
            sp.vstack([L, step]),
            sp.hstack([K @ H - F, -applied]),
            -K,
        )
        A, B, C, D = (sp.csr_array(matrix).sorted_indices() for matrix in matrices)
        return Controller(A, B, C, D, period_s)

    def without_sums(self) -> "Law":
        observer = self.observer and replace(self.observer, Ki=None, beside=None)
        return Law(self.K, None, observer)

    def heard(self) -> sp.csr_array:
        """Actuators × sensors, with an entry for each reading that an actuator's zone needs."""
        if (observer := self.observer) is None:
            return self.K
        states, (m, p) = np.arange(observer.states), self.K.shape
        ones = np.ones(states.size)
        zone = sp.csr_array((ones, (observer.zones, states)), (m, states.size))
        anchor = sp.csr_array((ones, (states, observer.anchors)), (states.size, p))
        sensors = union(self.K) + zone @ union(observer.L)
        used = zone + union(observer.F) + zone @ union(observer.A) + sensors @ union(observer.H)
        faint = 1e-6 * abs(self.K).max()
        return sp.csr_array(abs(self.K) + faint * union(sp.csr_array(sensors + used @ anchor)))


def observer_step(observer: Observer) -> tuple[sp.csr_array, sp.csr_array]:
    """A and L with the rows of the commands filled in, as they are away from the limits."""
    m = observer.commands.size
    held = sp.csr_array((np.ones(m), (observer.commands, np.arange(m))), (observer.states, m))
    return sp.csr_array(observer.A - held @ observer.F), sp.csr_array(
        observer.L - held @ observer.K
    )


def sum_factors(Ki: sp.csr_array | None, m: int, p: int) -> tuple[sp.csr_array, sp.csr_array]:
    """`summed` and `applied`, whose product `applied @ summed` is Ki.

    The sums are kept by sensor or by actuator, whichever are fewer. The others would be redundant,
    and add poles at 1 that no reading excites.
    """
    Ki = sp.csr_array((m, p)) if Ki is None else Ki
    sensors, actuators = np.unique(Ki.indices), np.flatnonzero(np.diff(Ki.indptr))
    if sensors.size <= actuators.size:
        return sp.eye_array(p, format="csr")[sensors], Ki[:, sensors]
    return Ki[actuators], sp.csr_array(sp.eye_array(m, format="csr")[actuators].T)
