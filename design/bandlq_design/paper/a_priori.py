"""Algorithm 2: where the large entries of Z will be."""

import scipy.sparse as sp

from bandlq_design.lyapunov.equation import Equation
from bandlq_design.sparsity.masks import identity, product, union
from bandlq_design.sparsity.pattern import Pattern, hop_pattern, pattern_of, require_affordable
from bandlq_model.problem.solver_settings import Settings


def a_priori_mask(equation: Equation, w: int) -> sp.csr_array:
    """The mask of I + G₁ + … + G_{w+1}, with vec(Gᵢ) = (MᵀM)ⁱ⁻¹ Mᵀ vec(W).

    M is Aᵀ ⊗ Eᵀ + Eᵀ ⊗ Aᵀ. Every Gᵢ is binary, which is the paper's safeguard.
    """

    def spread(left: sp.csr_array, G: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
        half = product(product(left, G), right)
        return union(half, half.T.tocsr())

    E, A, Et, At = equation.E, equation.A, equation.E.T.tocsr(), equation.A.T.tocsr()
    G = spread(E, equation.W, At)
    total = union(identity(equation.states), G)
    for _ in range(w):
        G, before = spread(E, spread(Et, G, A), At), G.nnz
        total = union(total, G)
        if G.nnz == before:  # Gᵢ₊₁ holds Gᵢ, since MᵀM has a full diagonal
            break
    return total


def chosen_pattern(equation: Equation, graph: sp.csr_array, settings: Settings) -> Pattern:
    """The pattern that `hops` asks for on the graph, or else `w` for the equation."""
    if settings.w is None:
        return checked_hop_pattern(graph, settings.hops or 1)
    require_affordable(graph, 2 * settings.w + 1, f"w = {settings.w}")
    return pattern_of(a_priori_mask(equation, settings.w), graph)


def checked_hop_pattern(graph: sp.csr_array, hops: int) -> Pattern:
    require_affordable(graph, hops, f"hops = {hops}")
    return hop_pattern(graph, hops)
