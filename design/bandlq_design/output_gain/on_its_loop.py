"""Fit the static gain to the sampled loop that it closes, on a mesh finer than the devices.

A sensor under a heater reads a local peak there, which harmonic extension takes for the whole zone.
Here the best command is regressed on the heard readings, under the covariance of the gain's own
loop, and that is repeated while the cost falls (Anderson and Moore's method).
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.coarse.lqg import noise_of
from bandlq_design.coarse.model import CoarseModels
from bandlq_design.coarse.window import Sampled, Window
from bandlq_design.coarse.yardstick import Gap, Sample, Yardstick
from bandlq_design.dense.discrete import stationary
from bandlq_design.law import Law
from bandlq_design.linalg.parallel import mapped
from bandlq_design.linalg.patch_cover import stacked, submatrix, widened
from bandlq_design.sparsity.masks import on_mask
from bandlq_model.arrays import Floats

_NEAR_ENOUGH, _WORTHWHILE = 3e-3, 1e-3  # of the best cost
_MOST_TRIALS, _CORE, _HOPS = 10, 16, 1
_FINE_MESH = 3  # nodes for each actuator or sensor


@dataclass(frozen=True, eq=False)
class Rated:
    K: sp.csr_array
    gap: Gap


def suits(models: CoarseModels) -> bool:
    plant, body = models.natural.plant, models.body
    devices = max(plant.actuators, plant.sensors)
    return body.nodes.sum() >= _FINE_MESH * devices and body.smooth is not None


def fitted_gain(models: CoarseModels, yardstick: Yardstick, start: Rated) -> Rated | None:
    """On the pattern of `start`. None if little is to be gained."""
    if start.gap.value < _NEAR_ENOUGH:
        return None
    K, first = start.K, yardstick.samples[0]
    rows, gained = descended(first.lqg.plant, first.window, K)
    if gained < _WORTHWHILE:
        return None
    if first.window.core.size < K.shape[0]:
        windows = models.for_fitting()
        cores = windows.cores(_CORE)

        def rows_of(window: Window) -> sp.csr_array:
            return descended(window.sampled(yardstick.period_s), window, K)[0]

        tasks = ((None, windows.around(core, _HOPS)) for core in cores)
        rows = stacked([each for _, each in mapped(rows_of, tasks, None)], cores)
    fitted = on_mask(rows.sorted_indices(), K)
    return Rated(fitted, yardstick.gap(Law(fitted)))


def per_zone_gain(models: CoarseModels, yardstick: Yardstick, K: sp.csr_array) -> Rated | None:
    """One P loop for each actuator, on a sensor of its own, at the best common gain.

    The search starts from what K does about a common error.
    """
    partners = models.partners()
    if not (paired := np.flatnonzero(partners >= 0)).size:
        return None
    body, places = models.body, (paired, partners[paired])
    signs = np.sign(body.pads.sum(axis=1))[paired] * np.sign(body.probes.sum(axis=1))[places[1]]
    unit = sp.csr_array((signs, places), K.shape)

    def losses(gain: float, samples: list[Sample]) -> list[float]:
        return [sample.static_loss(gain * sample.gain(unit)) for sample in samples]

    def cost(steps: float) -> float:
        return losses(start * 2**steps, yardstick.samples[:1])[0]

    start, costs = float(np.clip(np.median(abs(K.sum(axis=1))), 0.01, 1.0)), dict[float, float]()
    best = 0.0
    for _ in range(_MOST_TRIALS):
        costs |= {at: cost(at) for at in (best - 0.5, best, best + 0.5) if at not in costs}
        lowest = min(sorted(costs), key=costs.__getitem__)
        if lowest == best:
            below, here, above = (costs[best + step] for step in (-0.5, 0, 0.5))
            if here < below + above - here < math.inf:
                best += (below - above) / (below - 2 * here + above) / 4
            break
        best = lowest
    gain = start * 2**best
    return Rated(gain * unit, yardstick.gap_of(losses(gain, yardstick.samples)))


def descended(plant: Sampled, window: Window, whole: sp.csr_array) -> tuple[sp.csr_array, float]:
    """The rows of the core, and the share of the window's cost that was saved."""
    start = submatrix(whole, window.actuators, window.sensors)
    heard = np.split(start.indices, start.indptr[1:-1])
    K, step = start.toarray(), 1.0
    cost, target = _cost_and_target(plant, K, heard)
    first = cost
    for _ in range(_MOST_TRIALS):
        trial = K + step * (target - K)
        found, further = _cost_and_target(plant, trial, heard)
        if found < cost:
            gained, K, cost, target = 1 - found / cost, trial, found, further
            if gained < _WORTHWHILE / 5 * step:
                break
        else:
            step /= 2
    rows = widened(sp.csr_array(K[window.core]), window.sensors, whole.shape[1])
    return rows, 1 - cost / first if cost < math.inf else 0.0


def _cost_and_target(plant: Sampled, K: Floats, heard: list[np.ndarray]) -> tuple[float, Floats]:
    """A loop that is not stable is sent towards no gain."""
    B, C, BK, target = plant.B, plant.C, plant.B @ K, np.zeros(K.shape)
    closed, effort = plant.A - BK @ C, K.T @ plant.R @ K
    if (found := stationary(closed, plant.W, C.T @ (plant.Q + effort) @ C)) is None:
        return math.inf, target
    X, P = found
    greedy = np.linalg.solve(plant.R + B.T @ P @ B, B.T @ P @ plant.A)
    readings, wanted = C @ X @ C.T, greedy @ X @ C.T
    noise = noise_of(readings.diagonal())
    readings += np.diag(noise)
    for row, sensors in enumerate(heard):
        target[row, sensors] = np.linalg.solve(
            readings[np.ix_(sensors, sensors)], wanted[row, sensors]
        )
    return float(
        np.vdot(P, plant.W) + (np.vecdot(BK.T @ P, BK.T) + effort.diagonal()) @ noise
    ), target
