"""The power method, for rates that need to be known only roughly."""

import math

import numpy as np

from bandlq_design.spectra.arnoldi import Map


def growth(apply: Map, size: int, products: int = 60) -> float:
    """The spectral radius of a linear map, to a few percent."""
    x, logs = np.random.default_rng(0).standard_normal(size), []
    for _ in range(products):
        x = apply(x)
        length = np.linalg.norm(x)
        if length == 0:
            return 0.0
        x /= length
        logs.append(math.log(length))
    return math.exp(np.mean(logs[products // 2 :]))
