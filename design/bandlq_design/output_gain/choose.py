"""From a state gain F to a checked, sparse output gain K."""

from collections.abc import Callable
from contextlib import suppress
from operator import itemgetter

import numpy as np
import scipy.sparse as sp

from bandlq_design.checks.hidden_modes import naming_hidden_modes
from bandlq_design.checks.stability import Stability, check_stability
from bandlq_design.costs.comparison import estimated_cost
from bandlq_design.costs.exact import ExactCosts, has_exact_costs
from bandlq_design.kernels import one_blas_thread, threads_for
from bandlq_design.kernels.products import masked_product
from bandlq_design.output_gain.descent import descend
from bandlq_design.output_gain.harmonic import harmonic_gain
from bandlq_design.output_gain.regression import FEW_SENSORS, regression_gain
from bandlq_design.riccati.solution import LqrSolution
from bandlq_design.sparsity.masks import product, union
from bandlq_design.sparsity.natural import Natural
from bandlq_model.arrays import Floats, as_count
from bandlq_model.errors import DesignError, InputError
from bandlq_model.lags import lag_states
from bandlq_model.plant.plant import Plant, require_plant
from bandlq_model.plant.second_order import displacement_pairs, is_second_order, node_of_states
from bandlq_model.plant.weights import as_weights
from bandlq_model.wording import count

# The variance of an initial displacement. At 1 it would hold the energy of an initial velocity if
# its neighbours were clamped. They give way, so this is nearer to equal shares.
_DISPLACED = 4.0
_SMALL_SHARES = 0.125 ** np.arange(1, 6)
_SHARES = (1.0, 0.6, 0.25, 0.0)
_TEMPERINGS = 0.6 ** np.arange(12)
_GOOD_ENOUGH = 1.5  # the harmonic gain's cost, over that of F


def output_feedback(plant: Plant, solution: LqrSolution, neighbours: int = 32) -> sp.csr_array:
    """Turn a state gain into a checked, sparse gain on the sensors, `u = −K y`.

    F needs states that carry no sensor. These are filled in with the values at which they would
    rest, given the readings (harmonic extension), and that map is folded into F. Each row then
    keeps its largest entries. With C = I, K is simply F cut to `neighbours` entries a row.

    That suits diffusion. Where actuators or sensors lag, K is the share of that gain which costs
    least. On a second-order plant, with very few sensors, or if the loop is not stable or costs
    much more than F's, several other gains are fitted too, and the cheapest stable one is taken.

    Parameters
    ----------
    plant : Plant
        The plant that `solution` is for.
    solution : LqrSolution
        What `lqr` returned for this plant.
    neighbours : int, default 32
        The most sensors that one actuator listens to.

    Returns
    -------
    scipy.sparse.csr_array
        K, with a row for each actuator and a column for each sensor.

    Raises
    ------
    InputError
        If `solution` does not fit the plant, or `neighbours` is not a positive whole number.
    DesignError
        If no K gives a stable loop in continuous time. Raise `neighbours`, or put sensors nearer to
        the actuators.

    Examples
    --------
    The sensor reads 2 x, so K is half of F = 3:

    >>> import bandlq
    >>> plant = bandlq.Plant(A=[[0.0]], B=[[1.0]], C=[[2.0]])
    >>> bandlq.output_feedback(plant, bandlq.lqr(plant, Q=2.25)).toarray().round(4)
    array([[1.5]])
    """
    require_plant(plant)
    if not isinstance(solution, LqrSolution) or solution.F.shape != plant.B.shape[::-1]:
        raise InputError("solution must be what lqr returned for this plant.")
    weights = solution.weights or as_weights(plant, 1.0, 1.0)
    natural, neighbours = Natural.of(plant, weights), as_count(neighbours, "neighbours")
    K, _ = checked_output_gain(natural, natural.state_gain(solution.F), neighbours)
    return natural.users_output_gain(K)


@one_blas_thread()
def checked_output_gain(
    natural: Natural, F: sp.csr_array, neighbours: int
) -> tuple[sp.csr_array, Stability]:
    """K from F, both in natural coordinates."""
    plant = natural.plant
    extends = not is_second_order(plant) and plant.sensors >= min(FEW_SENSORS, plant.states / 20)
    K = harmonic_gain(plant, F, neighbours)
    lags = np.add(*lag_states(plant.E, plant.A))
    variance = np.ones(plant.states) if lags.all() else 1 - lags
    variance[displacement_pairs(plant.E, plant.A)[0]] = _DISPLACED
    exact_fit = _reproduces(K @ plant.C, F)
    if tempered := extends and not exact_fit and not variance.all():
        K = _tempered(natural, K, variance)
    stability = check_stability(plant, K @ plant.C)
    if stability.stable and (
        exact_fit or tempered or (extends and _costs_little(natural, K, F, variance))
    ):
        return K, stability

    exact = ExactCosts(plant, natural.weights, variance) if has_exact_costs(plant) else None

    def cost(gain: sp.csr_array) -> float:
        if exact is None:
            return estimated_cost(plant, natural.weights, gain @ plant.C, variance)
        with suppress(DesignError):
            return exact.cost(gain)
        return np.inf

    with threads_for(plant.states):
        costed = _fitted(plant, F, K, neighbours, exact, cost)
        if stability.stable:
            costed.append((cost(K), K))
    for gain in (each.sorted_indices() for _, each in sorted(costed, key=itemgetter(0))):
        if (verdict := check_stability(plant, gain @ plant.C)).stable:
            return gain, verdict
    with naming_hidden_modes(natural.users_plant):
        advice = "Raise neighbours, or put sensors nearer to the actuators."
        if neighbours >= plant.sensors:
            advice = "No static gain on these sensors was found to steady it. Add sensors on the "
            advice += "actuators, and on a structure sensors of velocity."
        raise DesignError(
            f"With {count(min(neighbours, plant.sensors), 'sensor')} for each actuator the loop is "
            f"not stable, since {stability.evidence}. {advice}"
        )


def _fitted(
    plant: Plant,
    F: sp.csr_array,
    harmonic: sp.csr_array,
    neighbours: int,
    exact: ExactCosts | None,
    cost: Callable[[sp.csr_array], float],
) -> list[tuple[float, sp.csr_array]]:
    """Gains between the regression, which may be bold, and a safe damper, each after its cost."""
    node = node_of_states(plant.E, plant.A)
    states = sp.csr_array((np.ones(node.size), (node, np.arange(node.size))))
    own = product(plant.B.T.tocsr(), states.T.tocsr(), states, plant.C.T.tocsr())
    fitted = regression_gain(plant, F, own, neighbours, exact)
    damper = _damper(plant, F) * union(fitted)
    gains = [damper + share * (fitted - damper) for share in _SHARES]
    gains.append(damper / 5)  # on some of the nodes only, a full damper can pin them instead
    costed = [(cost(gain), gain) for gain in [*gains, fitted * own] if gain.nnz]
    # A sensor far from its actuator may allow only a little gain, and the regression can even get
    # its sign wrong. The harmonic extension is right about slow changes. A large structure is left
    # out, since its stable loops may have no cost either.
    for share in _SMALL_SHARES if exact or not is_second_order(plant) else ():
        if any(each < np.inf for each, _ in costed):
            break
        costed += [(cost(share * gain), share * gain) for gain in (harmonic, fitted) if gain.nnz]
    least, start = min(costed, key=itemgetter(0), default=(np.inf, fitted))
    if exact and least < np.inf:
        heard = start if (union(start) > union(fitted)).nnz else fitted
        return [(cost(best := descend(exact, plant.C, start, heard)), best)]
    return costed


def _damper(plant: Plant, F: sp.csr_array) -> sp.csr_array:
    """F where a sensor reads the very state that an actuator drives, if that takes energy out."""
    Ct, lengths = plant.C.T.tocsr(), (plant.C * plant.C).sum(axis=1)
    coupling = plant.B.T.tocsr() @ Ct
    gain = masked_product(F.copy(), Ct, coupling)
    gain.data *= (gain.data * coupling.data > 0) / lengths[gain.indices]
    return gain


def _tempered(natural: Natural, K: sp.csr_array, variance: Floats) -> sp.csr_array:
    """The share of K that costs least. It is right for slow changes, and too bold behind lags."""
    plant, best = natural.plant, (np.inf, 1.0)
    with threads_for(plant.states):
        for share in _TEMPERINGS:
            cost = estimated_cost(plant, natural.weights, share * K @ plant.C, variance)
            if cost > best[0]:
                break
            best = cost, share
    return best[1] * K if best[0] < np.inf else K


def _costs_little(natural: Natural, K: sp.csr_array, F: sp.csr_array, variance: Floats) -> bool:
    plant, weights = natural.plant, natural.weights
    with threads_for(plant.states):
        with_K, with_F = (estimated_cost(plant, weights, G, variance) for G in (K @ plant.C, F))
    return with_K <= _GOOD_ENOUGH * with_F


def _reproduces(KC: sp.csr_array, F: sp.csr_array) -> bool:
    return bool(np.linalg.norm((KC - F).data) <= 1e-9 * np.linalg.norm(F.data))
