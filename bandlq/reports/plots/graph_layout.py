"""Coordinates for a plant that came without any."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from bandlq_model.arrays import Floats

_PIVOTS = 40


def graph_layout(graph: sp.csr_array) -> Floats:
    """Three coordinates for each node, widest first, whose distances follow the graph's hops.

    This is pivot MDS (Brandes and Pich, 2006). The largest separate parts lie side by side.
    """
    _, part = connected_components(graph, directed=False)
    sizes = np.bincount(part)
    points, left = np.full((graph.shape[0], 3), np.nan), 0.0
    for label in np.argsort(-sizes, kind="stable")[:20]:
        nodes = np.flatnonzero(part == label)
        points[nodes] = _connected_layout(graph[nodes][:, nodes])
        points[nodes, 0] += left - points[nodes, 0].min()
        left = points[nodes, 0].max() + 2
    points[np.isnan(points[:, 0])] = left, 0, 0
    return points


def _connected_layout(graph: sp.csr_array) -> Floats:
    n = graph.shape[0]
    hops = [dijkstra(graph, unweighted=True, indices=0)]
    nearest = hops[0]
    for _ in range(min(_PIVOTS, n) - 1):
        hops.append(dijkstra(graph, unweighted=True, indices=nearest.argmax()))
        nearest = np.minimum(nearest, hops[-1])
    squares = np.array(hops).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    axes, spreads, _ = np.linalg.svd(squares, full_matrices=False)
    points = np.zeros((n, 3))
    points[:, : min(3, spreads.size)] = (axes * spreads**0.5)[:, :3]
    return points * np.max(hops) / (np.ptp(points[:, 0]) or 1.0)
