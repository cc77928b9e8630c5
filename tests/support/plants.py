"""Plants for tests and benchmarks."""

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.spatial import Delaunay
from skfem.models.poisson import laplace, mass

from bandlq import Plant
from bandlq_model.builders.random_placement import selector
from bandlq_model.plant.second_order import second_order_plant


def square_plate(side, seed=0, fraction=0.5, wind=0.0, reaction=0.0):
    """P1 heat on a shaken grid of side² free nodes in the unit square, with its edges held at 0.

    Actuators and sensors each sit on `fraction` of the nodes. `wind` blows along x, and a
    `reaction` above 2π² makes the plant unstable.
    """
    rng = np.random.default_rng(seed)
    row, column = np.divmod(np.arange((side + 2) ** 2), side + 2)
    free = np.flatnonzero((row % (side + 1) > 0) & (column % (side + 1) > 0))
    points = np.column_stack([column, row]).astype(float)
    points[free] += rng.uniform(-0.3, 0.3, (free.size, 2))
    points /= side + 1
    mesh = skfem.MeshTri(points.T.copy(), Delaunay(points).simplices.T.copy())
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    convection = skfem.BilinearForm(lambda u, v, _: u.grad[0] * v)
    M, K, V = (form.assemble(basis)[free][:, free] for form in (mass, laplace, convection))
    n = free.size
    B, C = (selector(np.sort(rng.choice(n, int(n * fraction), replace=False)), n) for _ in "BC")
    return Plant(reaction * M - K - wind * V, B.T, C, M)


def square_membrane(side, damping):
    """Waves on the same mesh, with a mean mass of one a node. Each sensed node gives q and q'."""
    heat = square_plate(side)
    M = heat.E / heat.E.diagonal().mean()
    return second_order_plant(M, damping * M, -heat.A, heat.B, sp.block_diag([heat.C, heat.C]))


def drum(side):
    """A membrane that is hardly damped, with only its displacements sensed."""
    plant = square_membrane(side, 0.02)
    return changed(plant, C=plant.C[: plant.sensors // 2])


def rod(n, every=1):
    """Heat along a rod by finite differences, with an actuator and a sensor on some nodes."""
    A = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    C = selector(np.arange(0, n, every), n)
    return Plant(A, C.T, C)


def padded_strip(zones, per_zone):
    """Steel with a heater pad in each zone of 30 mm, and a thermometer between the pads."""
    n, h = zones * per_zone, 0.03 / per_zone
    steps = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    area, pad = 0.03 * h * sp.eye_array(n), np.arange(per_zone) < per_zone // 2
    B = sp.kron(sp.eye_array(zones), (pad / pad.sum())[:, None])
    C = sp.eye_array(n, format="csr")[per_zone * np.arange(zones) + 3 * per_zone // 4]
    return Plant(-0.05 * 0.03 / h * steps.T @ steps - 20 * area, B, C, 1.2e4 * area)


def with_names(plant, **names):
    return Plant(plant.A, plant.B, plant.C, plant.E, mesh=plant.mesh, **names)


def changed(plant, **matrices):
    """`plant` with some matrices replaced."""
    return Plant(**{name: getattr(plant, name) for name in "ABCE"} | matrices)


def with_sensor_lags(plant, lag_s):
    """Each sensor reads a state of its own, which follows what it read before."""
    each = sp.eye_array(plant.sensors)
    return Plant(
        sp.block_array([[plant.A, None], [plant.C, -each]]),
        sp.vstack([plant.B, sp.csr_array((plant.sensors, plant.actuators))]),
        sp.hstack([sp.csr_array(plant.C.shape), each]),
        sp.block_diag([plant.E, lag_s * each]),
    )
