"""Sparse plants that ring, with their modes in closed form."""

import numpy as np
import scipy.sparse as sp

from bandlq import Plant
from bandlq_model.plant.second_order import second_order_plant


def oscillators(poles):
    """A pair of states for each pole, whose x₀ + i x₁ goes with exp(pole · t), under one input."""
    turn, poles = [[0, -1], [1, 0]], np.asarray(poles, complex)
    A = sp.kron(sp.diags_array(poles.real), np.eye(2)) + sp.kron(sp.diags_array(poles.imag), turn)
    first = np.tile([1.0, 0], poles.size)
    return Plant(A, first, first)


def bar(nodes, rayleigh):
    """Waves of unit speed along a unit bar with fixed ends, by linear elements."""
    h = 1 / (nodes + 1)
    M, K = (
        sp.diags_array(stencil, offsets=[-1, 0, 1], shape=(nodes, nodes))
        for stencil in ([h / 6, 4 * h / 6, h / 6], [-1 / h, 2 / h, -1 / h])
    )
    force = np.eye(1, nodes, nodes // 3).ravel()
    return second_order_plant(M, None, K, force, force, rayleigh=rayleigh)


def bar_modes(nodes, rayleigh, numbers):
    """A pole of the bar for each mode number, and its mode in a column."""
    angles = np.pi * np.asarray(numbers) / (nodes + 1)
    squares = 12 * (nodes + 1) ** 2 * np.sin(angles / 2) ** 2 / (2 + np.cos(angles))
    half = (rayleigh[0] + rayleigh[1] * squares) / 2
    poles = -squares / (half + np.sqrt(half**2 - squares + 0j))
    shapes = np.sin(np.outer(np.arange(1, nodes + 1), angles))
    return poles, np.vstack([shapes, shapes * poles])
