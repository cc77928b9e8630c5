"""Lower the exact cost of a stable output gain (Anderson and Moore's method)."""

import numpy as np
import scipy.sparse as sp

from bandlq_design.costs.exact import ExactCosts
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError

_MOST_TRIALS = 30  # each is one Lyapunov equation
_WORTHWHILE = 2e-3  # of the cost, in one step


def descend(
    costs: ExactCosts, C: sp.csr_array, K: sp.csr_array, mask: sp.csr_array
) -> sp.csr_array:
    """A gain on the mask, which holds K's entries, that costs no more than K.

    Each step moves towards the regression of the greedy input for the present loop's cost to go.
    Only a stable loop has a cost, so every step is stable.
    """

    def evaluate(gain: sp.csr_array) -> tuple[float, Floats]:
        try:
            return costs.cost_and_greedy_gain(gain)
        except DesignError:
            return np.inf, np.empty(0)

    (cost, greedy), step, trials = evaluate(K), 0.25, 0
    while trials < _MOST_TRIALS and np.isfinite(cost):
        try:
            yy, uy = costs.correlations(K @ C, greedy)
        except DesignError:  # on the edge of stability
            break
        target = mask.astype(float)
        for i, row in enumerate(uy):
            span = slice(*target.indptr[i : i + 2])
            heard = target.indices[span]
            target.data[span] = np.linalg.solve(yy[np.ix_(heard, heard)], row[heard])
        before, step = cost, min(2 * step, 1.0)
        while trials < _MOST_TRIALS:
            trial, trials = K + step * (target - K), trials + 1
            found = evaluate(trial)
            if found[0] < cost:
                K, (cost, greedy) = trial, found
                break
            step /= 4
        if cost > (1 - _WORTHWHILE) * before and step > 0.1:
            break
    return K
