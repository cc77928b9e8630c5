"""The two benches of a design: its full model, and a miniature that is quick to tune on."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from bandlq.performance.nominal import start_of
from bandlq.performance.rival.bench import Bench
from bandlq.performance.rival.window import Layout, Window, with_lags
from bandlq.performance.rival.zones import Zones
from bandlq_design.design import Design
from bandlq_design.linalg.factors import Factors
from bandlq_model.arrays import Floats, Indices
from bandlq_model.lags import System
from bandlq_model.plant.integrator import AnyIntegrator, DenseIntegrator
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Limits

_WHOLE_UP_TO, _WINDOW = 36, 25  # actuators
_UNREDUCED_UP_TO = 60  # states
_REDUNDANT = 1e-5  # of the largest singular value


def full_bench(design: Design, zones: Zones, load: Floats, integrator: AnyIntegrator) -> Bench:
    """`load` is on the body."""
    plant = design.plant
    column = np.pad(load, (0, plant.states - load.size))[:, None]
    actuators, sensors = (np.arange(n, dtype=np.int32) for n in (plant.actuators, plant.sensors))
    return Bench(
        lambda x, u, loaded: integrator.advance(x, u, column if loaded else None),
        plant.C,
        start_of(design) - design.x_ss,
        integrator.period_s,
        actuators,
        sensors,
        zones,
        *_room(design, actuators),
    )


def miniature(
    design: Design, layout: Layout, zones: Zones, load: Floats, step_s: float, steps: int
) -> Bench:
    """The zones about the middle of the plant, reduced to what shows within so many steps."""
    window, plant = _window(design.plant, layout, zones), design.plant
    actuators, sensors, body = window.actuators, window.sensors, window.plant.body
    partners = sensors.searchsorted(zones.partners[actuators]).astype(np.int32)
    start, load = start_of(design) - design.x_ss, load[window.nodes]
    lagging = start[:0]
    if plant.lags:
        has_state = np.append(plant.lags.actuators_s, plant.lags.sensors_s) > 0
        by_device = np.zeros(has_state.size)
        by_device[has_state] = start[plant.body.states :]
        kept = np.append(actuators, plant.actuators + sensors)
        lagging = by_device[kept[has_state[kept]]]
    small, start = window.plant, start[window.nodes]
    if body.states > _UNREDUCED_UP_TO and body.E_is_definite:
        drives = [body.B.toarray(), body.C[np.unique(partners)].T.toarray(), load, body.E @ start]
        V = _basis(body, np.column_stack(drives), start, (1 / (steps * step_s), 1 / (4 * step_s)))
        reduced = V.T @ (body.A @ V), (body.B.T @ V).T, body.C @ V, V.T @ (body.E @ V)
        small = with_lags(System(*map(sp.csr_array, reduced)), small.lags, True)
        start, load = V.T @ start, V.T @ load
    n, m, step = small.states, actuators.size, DenseIntegrator(small, step_s).advance
    Phi, Gamma = step(np.eye(n), np.zeros((m, n))), step(np.zeros((n, m)), np.eye(m))
    drawn = step(np.zeros(n), np.zeros(m), np.pad(load, (0, lagging.size)))[:, None]
    return Bench(
        lambda x, u, loaded: Phi @ x + Gamma @ u + loaded * drawn,
        small.C.toarray(),
        np.append(start, lagging),
        step_s,
        actuators,
        sensors,
        Zones(partners, zones.scale[actuators]),
        *_room(design, actuators),
    )


def _window(plant: Plant, layout: Layout, zones: Zones) -> Window:
    if plant.actuators <= _WHOLE_UP_TO:
        actuators, sensors = np.arange(plant.actuators), np.arange(plant.sensors)
    else:
        actuators = np.sort(layout.from_the_middle[:_WINDOW])
        unpaired = np.setdiff1d(layout.sensors_among(actuators), zones.partners)
        sensors = np.union1d(zones.partners[actuators], unpaired)
    return layout.window(actuators.astype(np.int32), sensors.astype(np.int32))


def _basis(body: Plant, drives: Floats, start: Floats, rates: tuple[float, ...]) -> Floats:
    """Orthonormal columns that span the start, and the body's answers at these rates."""
    answers = [Factors(rate * body.E - body.A).solve(drives) for rate in rates]
    columns = np.column_stack([start, *answers])
    sizes = la.norm(columns, axis=0)
    V, values, _ = la.svd(columns[:, sizes > 0] / sizes[sizes > 0], full_matrices=False)
    return np.asarray(V[:, values > _REDUNDANT * values[0]])


def _room(design: Design, actuators: Indices) -> tuple[Limits, Floats]:
    u, low, high = (v[actuators] for v in (design.u_ss, design.limits.low, design.limits.high))
    return Limits(low - u, high - u), np.clip(0, low, high) - u
