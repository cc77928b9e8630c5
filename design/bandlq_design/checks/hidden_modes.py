"""Name the mode that leaves a plant without a stabilising gain."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.typing import NDArray

from bandlq_design.linalg.dense import SMALL
from bandlq_model.arrays import largest_in_rows
from bandlq_model.errors import DesignError
from bandlq_model.linalg import factorise
from bandlq_model.plant.plant import Plant

_Complex = NDArray[np.complex128]
_UNSEEN = 1e-8  # of a unit mode, by a unit row
_ON_THE_AXIS, _REPEATED = 1e-12, 1e-9  # of the fastest rate
_MODES = 24  # how many of a large plant's are examined


@contextmanager
def naming_hidden_modes(plant: Plant, Q: sp.csr_array | None = None) -> Iterator[None]:
    """Replace a DesignError by its cause, if the plant is not stabilisable or not detectable."""
    try:
        yield
    except DesignError:
        seen = plant.C if Q is None else Q @ plant.C
        for E, A, rows, what, fault, thing in (
            (plant.E.T, plant.A.T, plant.B.T, "stabilisable", "is out of reach of", "actuator"),
            (plant.E, plant.A, seen, "detectable", "is unseen by", "sensor"),
        ):
            if found := _hidden(E.tocsr(), A.tocsr(), rows.tocsr()):
                pole, state = found
                text = f"{pole.real:.3g}" + (f" ± {abs(pole.imag):.3g}j" if pole.imag else "")
                weighted = "weighted " if thing == "sensor" and Q is not None else ""
                raise DesignError(
                    f"The plant is not {what}, so there is no stabilising solution: a mode with "
                    f"its pole at {text}/s is not stable, and {fault} every {weighted}{thing}. "
                    f"It is largest at {plant.state(state)}, so put one there."
                ) from None
        raise


def _hidden(E: sp.csr_array, A: sp.csr_array, rows: sp.csr_array) -> tuple[complex, int] | None:
    """A pole that does not decay and whose mode `rows` miss, and that mode's largest state."""
    rows = sp.diags_array(1 / largest_in_rows(rows)) @ rows
    poles, modes, fastest = _rightmost(E, A)
    for pole in np.unique(poles[(poles.real > -_ON_THE_AXIS * fastest) & (poles.imag >= 0)])[::-1]:
        # Any mix of the modes of a repeated pole is a mode too.
        space = la.orth(modes[:, abs(poles - pole) <= _REPEATED * fastest], rcond=1e-6)
        _, sizes, mixes = la.svd(np.vstack([rows @ space, 0 * np.eye(space.shape[1])]), False)
        if sizes[-1] < _UNSEEN:
            real = pole.real if abs(pole.real) > _ON_THE_AXIS * fastest else 0.0
            return complex(real, pole.imag), int(abs(space @ mixes[-1].conj()).argmax())
    return None


def _rightmost(E: sp.csr_array, A: sp.csr_array) -> tuple[_Complex, _Complex, float]:
    """All poles and modes of a small plant, or some of a large one's, and its fastest rate."""
    if A.shape[0] <= SMALL:
        poles, modes = la.eig(factorise(E)(A.toarray()))
        return poles, modes, float(abs(poles).max()) or 1.0
    rates = abs(A).sum(axis=1) / largest_in_rows(E)
    fastest = float(rates.max()) or 1.0
    with suppress(RuntimeError):  # singular at the shift, or ARPACK failed
        shift = 1e-4 * float(np.median(rates))
        solve = factorise(A - shift * E)
        inverse = sla.LinearOperator(A.shape, lambda x: solve(E @ x), dtype=float)
        start = np.random.default_rng(0).standard_normal(A.shape[0])
        values, modes = sla.eigs(inverse, _MODES, v0=start, maxiter=30, tol=1e-12)
        return shift + 1 / values, modes, fastest
    return np.empty(0, complex), np.empty((A.shape[0], 0), complex), fastest
