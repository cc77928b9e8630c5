"""Algorithm 3, steps 4 to 7: a sparse matrix exponential by Faber polynomials."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels.panels import panel_product
from bandlq_design.paper.exponential.spectrum import Spectrum
from bandlq_design.sparsity.masks import MOST_ENTRIES, identity, on_mask, powers
from bandlq_model.arrays import Floats

_MOST_SAMPLES = 2**18
_LARGEST_EXPONENT = 600.0


class Ellipse(NamedTuple):
    """The curve centre + capacity · (u + flatness / u) for |u| = 1.

    In the paper's constants these are c₄, c₂ and c₃ / (4 c₂²). The flatness is 1 for a real
    spectrum, 0 for a circle, and negative for a tall one.
    """

    centre: float
    capacity: float
    flatness: float


@dataclass(frozen=True, eq=False)
class FaberCoefficients:
    """The Faber series of `exp(t z)` on an ellipse, as `faber_coefficients` returns it.

    Attributes
    ----------
    a : numpy.ndarray
        The coefficients a₀ to a_p.
    tail : float
        A bound on what the rest of the series adds, anywhere in the ellipse.

    Examples
    --------
    >>> import bandlq
    >>> series = bandlq.paper.faber_coefficients(bandlq.paper.Spectrum(-4.0, -1.0, 0.0), p=10)
    >>> series.a.size, series.tail < 1e-9
    (11, True)
    """

    a: Floats
    tail: float


def ellipse_around(spectrum: Spectrum) -> Ellipse:
    """The ellipse of least capacity through the corners of the spectrum's rectangle."""
    centre = (spectrum.right + spectrum.left) / 2
    # A spectrum of one point still needs a curve around it, and one that rounding does not swamp.
    x = max((spectrum.right - spectrum.left) / 2, 1e-3 * abs(centre)) ** (2 / 3)
    y = spectrum.height ** (2 / 3)
    if not x + y:
        return Ellipse(0.0, 1.0, 0.0)
    return Ellipse(centre, (x + y) ** 1.5 / 2, (x - y) / (x + y))


def coefficients(ellipse: Ellipse, t: float, p: int) -> FaberCoefficients:
    """The series of exp(t z), by the FFT of its values on the ellipse."""
    centre, capacity, flatness = ellipse
    if t * (centre + capacity * (1 + flatness)) > _LARGEST_EXPONENT:
        return FaberCoefficients(np.zeros(p + 1), np.inf)
    samples = 2 ** (4 * p + 32).bit_length()
    while True:
        u = np.exp(2j * np.pi * np.arange(samples) / samples)
        values = np.exp(t * (centre + capacity * (u + flatness / u)))
        a = np.fft.fft(values).real / samples
        aliased = abs(a[samples // 4 : -samples // 4]).max() > 1e-14 * abs(values).max()
        if not aliased or samples >= _MOST_SAMPLES:
            return FaberCoefficients(a[: p + 1], 2 * float(abs(a[p + 1 : samples // 2]).sum()))
        samples *= 4


class FaberPolynomials:
    """F₀ to F_p of a matrix, each cut to the pattern of I + A + … + A^k2 as it is made.

    The paper's 2 (√c₃ / 2c₂)ˡ Tₗ(A₂) is complex for a tall spectrum and 0 / 0 for a circle.
    Multiplying its recurrence through by that factor gives the same matrices in real numbers.
    They do not depend on t, so one set serves every exponential of the matrix.
    """

    def __init__(self, A: sp.csr_array, ellipse: Ellipse, p: int, k2: int) -> None:
        self.mask, one = powers(A, k2), identity(A.shape[0])
        if (p + 1) * self.mask.nnz > MOST_ENTRIES:
            raise MemoryError(f"the Faber polynomials would have over {MOST_ENTRIES:.0e} entries")
        S = (A - ellipse.centre * one) / ellipse.capacity
        self._values = F = np.empty((p + 1, self.mask.nnz))
        F[0], F[1] = on_mask(one, self.mask).data, on_mask(S, self.mask).data
        with np.errstate(over="ignore", invalid="ignore"):
            for k in range(1, p):
                F[k + 1] = panel_product(S, self._matrix(F[k]), self.mask).data
                F[k + 1] -= (2 if k == 1 else 1) * ellipse.flatness * F[k - 1]

    def sum(self, a: Floats) -> sp.csr_array:
        """Σ aₗ Fₗ."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self._matrix(a @ self._values)

    def _matrix(self, values: Floats) -> sp.csr_array:
        return sp.csr_array((values, self.mask.indices, self.mask.indptr), shape=self.mask.shape)
