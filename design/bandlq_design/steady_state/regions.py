"""The programme of a large plant, by overlapping regions (restricted additive Schwarz).

Where actuators and sensors are spread over the plant, an error in a region's border values fades
exponentially inwards (Shin, Zavala and Anitescu, 2020). So a few passes reach the global minimum.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bandlq_design.linalg.parallel import mapped
from bandlq_design.linalg.patch_cover import Cover, submatrix
from bandlq_design.sparsity.pattern import widths
from bandlq_design.steady_state.qp import Programme, solve_whole
from bandlq_model.arrays import Floats, Indices, distinct
from bandlq_model.errors import DesignError
from bandlq_model.plant.plant import Plant

CORE_NODES = 6000
_FIRST_REACH, _LAST_REACH = 800, 20_000  # nodes within the overlap's distance of a node
_TOLERANCE, _ENOUGH = 1e-8, 2e-6  # the second is as far as regions solved from inside can get
_WORTH_A_PASS = 0.3  # of the error before it


class Regions:
    """The unknowns are x, u and a multiplier for each state.

    Actuators that are `far_apart` would all go to a limit to make up for a border held at zero. So
    for them the first guess comes from a pass without limits.
    """

    def __init__(self, plant: Plant, far_apart: bool) -> None:
        self._far_apart = far_apart
        self._plant, self._cover = plant, Cover(plant.E, plant.A, plant.B, CORE_NODES)
        self._overlaps = widths(self._cover.graph, _FIRST_REACH, _LAST_REACH)
        self._hops = next(self._overlaps, 0)

    def solve(self, programme: Programme, start: Floats | None) -> Floats | None:
        """None if the passes stall. An overlap that proved too narrow is not tried again."""
        solution = programme.clipped(self._first_guess(programme) if start is None else start)
        error = programme.error(solution)
        while self._hops:
            pieces, before = list(_pieces(self._cover, self._plant, self._hops)), np.inf
            while math.isinf(before) or _TOLERANCE < error < _WORTH_A_PASS * before:
                try:
                    solution = _improved(programme, solution, pieces)
                except DesignError:
                    return None
                error, before = programme.error(solution), error
            if not _TOLERANCE < error < before:
                break
            self._hops = next(self._overlaps, 0)
        return solution if error <= _ENOUGH else None

    def _first_guess(self, programme: Programme) -> Floats:
        zero, endless = np.zeros(programme.right.size), np.full(programme.low.size, np.inf)
        with suppress(DesignError):
            if self._far_apart and self._hops:
                pieces = list(_pieces(self._cover, self._plant, self._hops))
                return _improved(replace(programme, low=-endless, high=endless), zero, pieces)
        return zero


def _pieces(cover: Cover, plant: Plant, hops: int) -> Iterator[tuple[Indices, Indices]]:
    """Each region's sorted unknowns, and the places among them of those that it keeps."""
    n, m = plant.B.shape

    def unknowns(states: Indices, actuators: Indices) -> Indices:
        return np.concatenate([states, n + actuators, n + m + states])

    for region in cover.regions(hops):
        actuators = np.union1d(distinct(plant.B[region.states].indices), region.actuators)
        inside = unknowns(region.states, actuators)
        yield inside, inside.searchsorted(unknowns(region.states[region.core], region.actuators))


def _improved(
    programme: Programme, solution: Floats, pieces: list[tuple[Indices, Indices]]
) -> Floats:
    residual, improved = programme.right - programme.kkt @ solution, solution.copy()
    first = not solution[programme.low.size :].any()

    def local(inside: Indices) -> tuple[Programme, Floats | None]:
        kkt = submatrix(programme.kkt, inside, inside)
        bounded = inside[inside < programme.low.size]
        right = residual[inside] + kkt @ solution[inside]
        start = None if first else solution[inside]
        return Programme(kkt, right, programme.low[bounded], programme.high[bounded]), start

    tasks = (((inside, kept), local(inside)) for inside, kept in pieces)
    for (inside, kept), found in mapped(lambda task: solve_whole(*task), tasks, None):
        improved[inside[kept]] = found[kept]
    return improved
