"""Lightly damped structures in SI units, with forces for inputs and displacements for readings."""

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import dd, ddot

from bandlq_model.builders.random_placement import selector
from bandlq_model.plant.second_order import second_order_plant


def beam(elements, driven, read, clamped=True):
    """An aluminium bar of 800 × 20 × 4 mm. The devices' numbers count its nodes that can move."""
    mesh = skfem.MeshLine(np.linspace(0, 0.8, elements + 1))
    basis = skfem.Basis(mesh, skfem.ElementLineHermite())
    free = slice(2 if clamped else 0, None)
    M, K = (
        skfem.BilinearForm(form).assemble(basis)[free, free]
        for form in (lambda u, v, _: 0.216 * u * v, lambda u, v, _: 7.5 * ddot(dd(u), dd(v)))
    )
    B, C = (selector(2 * np.array(nodes), M.shape[0]) for nodes in (driven, read))
    return second_order_plant(M, 0.5 * M + 1e-5 * K, K, B.T, C)


def mirror(side):
    """A supported sheet of glass on a 12 mm grid, with a force and a gauge on every other node."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    curvature, n = sp.kronsum(line, 1.1 * line), side**2
    M, K = 1.1e-3 * sp.eye_array(n), 1.4e6 * curvature @ curvature
    row, column = np.divmod(np.arange(n), side)
    devices = selector(np.flatnonzero(row % 2 * (column % 2)), n)
    return second_order_plant(M, 40 * M + 1e-6 * K, K, devices.T, devices)
