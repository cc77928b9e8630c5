"""Random small plants of each family. A builder gives the plant and the keywords of `Problem`."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import skfem
from skfem.models.poisson import laplace, mass

from bandlq import Plant
from bandlq_model.plant.second_order import second_order_plant
from tests.support.plants import square_membrane, square_plate


def steel_sheet(ticks, fraction=0.25, seed=0):
    """A square of 4 mm steel in SI units, with point heaters and thermometers on random nodes."""
    basis = skfem.Basis(skfem.MeshTri.init_tensor(ticks, ticks), skfem.ElementTriP1())
    area, flow, rng = mass.assemble(basis), laplace.assemble(basis), np.random.default_rng(seed)
    nodes = sp.eye_array(basis.N, format="csr")
    B, C = (nodes[rng.permutation(basis.N)[: round(fraction * basis.N)]] for _ in "BC")
    return Plant(-50 * 0.004 * flow - 16 * area, B.T, C, 3.7e6 * 0.004 * area)


def graded_ticks(cells, ratio):
    widths = np.geomspace(1, ratio, cells)
    return np.append(0, widths.cumsum()) * 0.25 / widths.sum()


def padded_sheet(zones, per_zone, shift=0.0):
    """The same steel, with a heater pad in each zone of 30 mm, and a thermometer `shift` off it."""
    n = zones * per_zone + 1
    line = skfem.Basis(skfem.MeshLine(np.linspace(0, 0.03 * zones, n)), skfem.ElementLineP1())
    M, K = mass.assemble(line), laplace.assemble(line)
    away = np.arange(n)[:, None] / per_zone - np.arange(zones) - 0.5
    pads = M @ (abs(away) <= 0.26)
    pads, points = (
        sp.csr_array(pads / pads.sum(0)),
        sp.eye_array(n, format="csr")[abs(away - shift).argmin(0)],
    )
    area, flow = sp.kron(M, M), sp.kron(M, K) + sp.kron(K, M)
    return Plant(
        -0.05 * flow - 20 * area, sp.kron(pads, pads), sp.kron(points, points), 1.2e4 * area
    )


def modal(frequencies, ratios, shapes):
    """Modes with these damping ratios, and a sensor of velocity on each actuator."""
    M, D, K = map(sp.diags_array, (0 * frequencies + 1, 2 * ratios * frequencies, frequencies**2))
    return second_order_plant(M, D, K, shapes, np.hstack([0 * shapes.T, shapes.T]))


def heat(rng):
    side, seed, reaction = rng.integers(5, 14), rng.integers(99), rng.choice([0, 0, 30])
    plant = square_plate(side, seed, rng.uniform(0.2, 0.6), reaction=reaction)
    return plant, {"Q": 10 ** rng.uniform(1 if reaction else -2, 2), "neighbours": 12}


def flow(rng):
    plant = square_plate(rng.integers(5, 14), rng.integers(99), wind=rng.uniform(5, 80))
    return plant, {"Q": 10 ** rng.uniform(-1, 2), "neighbours": 12}


def graded(rng):
    ticks = graded_ticks(rng.integers(8, 15), 10 ** rng.uniform(1, 2.7))
    return steel_sheet(ticks, seed=rng.integers(99)), {"Q": 10 ** rng.uniform(-1, 1)}


def pads(rng):
    plant = padded_sheet(rng.integers(2, 4), 4, rng.choice([0, 0.25, 0.5]))
    return plant, {"Q": 10 ** rng.uniform(-1, 1.5)}


def ringing(rng):
    count = rng.integers(2, 8)
    frequencies = np.append(1, 10 ** rng.uniform(0, 3, count - 1))
    ratios = 10 ** rng.uniform(-5, -2, count)
    return modal(frequencies, ratios, rng.normal(size=(count, rng.integers(1, 3)))), {}


def waves(rng):
    return square_membrane(rng.integers(4, 8), 10 ** rng.uniform(-2, 0)), {"neighbours": 8}


def drifting(rng):
    """An insulated rod, whose pole at zero no sensor on the heater sees first."""
    n = rng.integers(3, 30)
    links = np.diag(10 ** rng.uniform(-0.5, 0.5, n - 1), 1)
    A = links + links.T - np.diag((links + links.T).sum(axis=1))
    return Plant(A, np.eye(n)[:, :1], np.eye(n)[-1:]), {"Q": 10 ** rng.uniform(-3, 0)}


def shared(rng):
    """Separate lags, several to an actuator."""
    m, each = rng.integers(1, 30), rng.integers(2, 5)
    B = sp.kron(sp.eye_array(m), np.ones((each, 1)))
    A = sp.diags_array(-(10 ** rng.uniform(-1, 1, m * each)))
    return Plant(A, B, sp.eye_array(m * each)), {"Q": 10 ** rng.uniform(0, 2)}


def full(rng):
    """Dense matrices with no structure. Every state is measured, so some static gain is stable."""
    n = rng.integers(2, 9)
    E = np.eye(n) + 0.2 * rng.normal(size=(n, n))
    C = la.qr(rng.normal(size=(n, n)))[0]
    return Plant(rng.normal(size=(n, n)), rng.normal(size=(n, 2)), C, E), {}


FAMILIES = heat, flow, graded, pads, ringing, waves, drifting, shared, full
