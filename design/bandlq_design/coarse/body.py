"""The parts of a natural plant: the nodes of its body, their displacements, and the lags."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bandlq_design.linalg.repeated_solve import quick_solver
from bandlq_model.arrays import Floats
from bandlq_model.lags import lag_states, settled_readings, uncoupled
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import displacement_pairs

_SLOW = 0.02  # of the rate at which the basis is made: what a smooth field may decay at


class Body:
    """`nodes` marks the states that can be coarsened. On a structure those are the velocities.

    `twin` takes a field of velocities to the displacements that it causes in a second. `pads` has a
    row for each actuator and `probes` one for each sensor, with their weights on the nodes.
    """

    def __init__(self, plant: Plant, rate: float) -> None:
        self.plant, self.rate = plant, rate
        E, A, n = plant.E, plant.A, plant.states
        q, v = displacement_pairs(E, A)
        driven, sensed = lag_states(E, A)
        if (driven + sensed).all():  # then they are all that there is
            driven = sensed = np.zeros(n)
        paired = np.isin(np.arange(n), v) | np.isin(np.arange(n), q)
        # The equation of a displacement must be its own, and have no other state or input.
        own = (E.diagonal()[q] != 0) & (np.diff(plant.B.indptr)[q] == 0) & ~np.isin(v, q)
        own &= (np.bincount(v, minlength=n)[v] == 1) & (np.diff(A.indptr)[q] == 1)
        q, v = q[own], v[own]
        speed = A.data[A.indptr[q]] / E.diagonal()[q]
        self.twin = sp.csr_array((speed, (q, v)), (n, n))
        self.lags, self.driven = (driven + sensed > 0) & ~paired, (driven > 0) & ~paired
        self.nodes = ~self.lags
        self.nodes[q] = False
        self.loose = uncoupled(E, A) if self.lags.any() else A
        on_nodes = sp.diags_array(1.0 * self.nodes)
        # What each lag holds once it has caught up with a command.
        self.behind = sp.diags_array(-1.0 * self.driven / np.where(self.driven, A.diagonal(), 1))
        self.behind = sp.csr_array(self.behind @ plant.B)
        self.pads = _tidy((on_nodes @ (plant.B + A @ self.behind)).T)
        C = settled_readings(E, A, plant.C) if self.lags.any() else plant.C
        self.probes = _tidy(C @ on_nodes + C @ self.twin)
        self.steady_probes = _tidy(C @ self.twin if q.size else self.probes)

    @property
    def rings(self) -> bool:
        return bool(self.twin.nnz)

    @property
    def lag_s(self) -> float:
        """The usual lag of an actuator, plus that of a sensor."""
        plant, total = self.plant, 0.0
        for kind in (self.driven, self.lags & ~self.driven):
            if kind.any():
                total -= np.median(plant.E.diagonal()[kind] / plant.A.diagonal()[kind])
        return float(total)

    def units(self) -> Floats:
        """A factor on each state that makes a lag about as large as the nodes that it touches."""
        A, on_nodes = self.plant.A, sp.diags_array(1.0 * ~self.lags)
        into, out_of = (np.sqrt((M * M).sum(axis=0)) for M in (on_nodes @ A, (A @ on_nodes).T))
        factors = np.where(self.driven, into / self.rate, abs(A.diagonal()) / (out_of + 1e-300))
        return np.where(self.lags & (into + out_of > 0), factors, 1.0)

    @cached_property
    def load(self) -> sp.csr_array:
        """The covariance of the white load on the equations: the capacity, or the mass."""
        E, on_nodes = self.plant.E, sp.diags_array(1.0 * self.nodes)
        if self.plant.E_is_definite:
            return _tidy(on_nodes @ E @ on_nodes)
        return _tidy(E @ on_nodes @ E.T)

    @cached_property
    def energy(self) -> sp.csr_array:
        """Of a field on the nodes that changes at `rate`. The other states have a unit diagonal."""
        on_nodes, rate = sp.diags_array(1.0 * self.nodes), self.rate
        whole = rate * self.plant.E - self.loose - self.loose @ self.twin / rate
        return _tidy(on_nodes @ whole @ on_nodes / rate + sp.diags_array(1.0 * ~self.nodes))

    @cached_property
    def smooth(self) -> Floats | None:
        """A positive field that decays slowly, as a uniform temperature does. None without one.

        A warm-up is far larger along it than any load, so windows and cuts keep its rate.
        """
        plant = self.plant
        if self.rings or not plant.E_is_definite:
            return None
        field = abs(self.pads).sum(axis=0) + abs(self.probes).sum(axis=0)
        try:
            solve = quick_solver(_SLOW * self.rate * plant.E - self.loose)
        except RuntimeError:
            return None
        for _ in range(2):
            field = solve(plant.E @ field) * self.nodes
            field /= abs(field).max(initial=1e-300)
        if not (field[self.nodes] > 0).all():
            return None
        following = self.lags & ~self.driven
        return field - following * (plant.A @ field) / np.where(following, plant.A.diagonal(), 1)


def _tidy(matrix: sp.sparray) -> sp.csr_array:
    tidy = sp.csr_array(matrix)
    tidy.eliminate_zeros()
    return tidy.sorted_indices()
