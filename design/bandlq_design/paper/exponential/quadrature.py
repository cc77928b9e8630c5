"""Method 2, step 2: a first guess of Z from its integral, ∫ exp(t 𝒜) 𝒲 exp(t 𝒜ᵀ) dt."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels.panels import panel_product
from bandlq_design.lyapunov.equation import Equation
from bandlq_design.paper.exponential.approximate_inverse import better_inverse
from bandlq_design.paper.exponential.faber import FaberPolynomials, coefficients, ellipse_around
from bandlq_design.paper.exponential.spectrum import estimate_spectrum
from bandlq_design.sparsity.masks import product, symmetric
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError
from bandlq_model.problem.solver_settings import Settings

_NEGLIGIBLE = 1e-7  # a singular value of the weighted coefficients; the guess goes with its square


@dataclass(frozen=True, eq=False)
class Quadrature:
    """A rule for an integral from 0 to ∞, as `quadrature` returns it.

        ∫ f(t) dt ≈ Σ weights[j] · f(times[j])

    Attributes
    ----------
    times : numpy.ndarray
        The 2q + 1 nodes in rising order, which the paper calls `ψ t_j`.
    weights : numpy.ndarray
        The weight of each node, which the paper calls `ψ ω_j`.

    Examples
    --------
    The middle node is at `ψ asinh(1)`, and here ψ is 1:

    >>> import bandlq
    >>> rule = bandlq.paper.quadrature(2, rate=1.5)
    >>> rule.times.size, round(float(rule.times[2]), 4), round(float(rule.weights[2]), 4)
    (5, 0.8814, 0.5)
    """

    times: Floats
    weights: Floats


def sinc_rule(q: int, rate: float) -> Quadrature:
    """2q + 1 nodes for an exponential whose slowest `rate` of decay is |λ_RL|."""
    psi, steps = 1.5 / rate, np.arange(-q, q + 1) / q**0.5
    return Quadrature(psi * np.arcsinh(np.exp(steps)), psi * (q + q * np.exp(-2 * steps)) ** -0.5)


def integral_guess(
    equation: Equation, settings: Settings, mask: sp.csr_array | None = None
) -> sp.csr_array:
    """𝒳₃ = Σ ψ ω_j K_j 𝒲 K_jᵀ, or its entries on a mask.

    With ℰ ≈ E⁻¹, 𝒲 is ℰᵀ W ℰ and K_j is the sparse exponential of t_j ℰᵀ Aᵀ.
    """
    inverse = better_inverse(equation.E, settings.k1).matrix
    inverse_t = inverse.T.tocsr()
    A = _times(inverse_t, equation.A.T.tocsr())
    spectrum = estimate_spectrum(A)
    if spectrum.right >= 0:
        raise DesignError(
            f"the integral needs a stable A, but a pole has real part {spectrum.right:.3g}/s"
        )
    ellipse, rule = ellipse_around(spectrum), sinc_rule(settings.q, -spectrum.right)
    series = [coefficients(ellipse, t, settings.p) for t in rule.times]
    # Where the ellipse reaches into the right half-plane, the late series diverge. A term that may
    # be wrong by more than the identity is better left out.
    a = np.array([each.a if each.tail < 1 else 0 * each.a for each in series])

    # The 2q + 1 exponentials span at most p + 1 polynomials, so that few terms give the same sum.
    _, sizes, bases = np.linalg.svd(rule.weights[:, None] ** 0.5 * a, full_matrices=False)
    polynomials = FaberPolynomials(A, ellipse, settings.p, settings.k2)
    W = _times(_times(inverse_t, equation.W), inverse)
    KW_mask = product(polynomials.mask, W)
    if mask is None:
        mask = symmetric(product(KW_mask, polynomials.mask.T.tocsr()))
    total = np.zeros(mask.nnz)
    for terms in (sizes[:, None] * bases)[sizes > _NEGLIGIBLE * sizes[0]]:
        K = polynomials.sum(terms)
        with np.errstate(over="ignore", invalid="ignore"):
            total += panel_product(panel_product(K, W, KW_mask), K.T.tocsr(), mask).data
    if not np.isfinite(total).all():
        raise DesignError("the sparse Faber series diverged")
    return sp.csr_array((total, mask.indices, mask.indptr), shape=mask.shape)


def _times(left: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
    return panel_product(left, right, product(left, right))
