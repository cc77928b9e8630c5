"""Approximations to (M₁ᵀ M₁)⁻¹, which the paper leaves to future work."""

from collections.abc import Callable
from typing import TypeAlias

import scipy.sparse as sp

from bandlq_design.kernels.blocks import solve_blocks
from bandlq_design.kernels.panels import panel_product
from bandlq_design.kernels.thinning import keep_largest
from bandlq_design.lyapunov.equation import Equation
from bandlq_design.lyapunov.operator import LyapunovOperator
from bandlq_design.paper.reduced import ReducedProblem
from bandlq_design.sparsity.masks import identity, on_mask, product, symmetric
from bandlq_model.arrays import Floats

Preconditioner: TypeAlias = Callable[[Floats], Floats]
_SHIFT = 0.35  # of each row's rate |aᵢ| / |eᵢ|
_NEIGHBOURS = 7  # how many of the largest entries in a row of A shape T


def preconditioner(problem: ReducedProblem, name: str) -> Preconditioner:
    if name == "none":
        return lambda descent: descent
    # The Kronecker factor suits rates on the real axis, and a second-order model has few of those.
    if name == "diagonal" or (name == "auto" and not problem.equation.A.diagonal().all()):
        return lambda descent: descent * problem.inverse_diagonal
    T = _kronecker_factor(problem.equation)
    return LyapunovOperator(T, T, problem.pattern, problem.pattern)


def _kronecker_factor(equation: Equation) -> sp.csr_array:
    """A positive definite T for which T ⊗ T is near a multiple of (MᵀM)⁻¹.

    With S = (A − σE) / √σ, the product Sᵀ ⊗ Sᵀ is one step of the ADI iteration for M. T is a
    factored approximate inverse of S Sᵀ (Kolotilina and Yeremin, 1993).
    """
    E, A = equation.E, equation.A
    rate = _SHIFT * ((A * A).sum(axis=1) / (E * E).sum(axis=1)) ** 0.5
    S = sp.diags_array(rate**-0.5) @ A - sp.diags_array(rate**0.5) @ E
    neighbours = symmetric(E, keep_largest(A, _NEIGHBOURS))
    mask = sp.tril(neighbours, format="csr")
    St = S.T.tocsr()
    normal = panel_product(S, St, product(neighbours, neighbours))
    G = solve_blocks(normal, on_mask(identity(equation.states), mask))
    G = sp.diags_array(G.diagonal() ** -0.5) @ G
    return (G.T @ G).tocsr()
