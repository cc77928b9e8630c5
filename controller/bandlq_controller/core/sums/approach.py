"""Keep the error of a move to a set point out of the sums, since it is no sign of a load."""

from typing import Self

import numpy as np

from bandlq_controller.frames import Floats, Mask

BAND_WIDTH = 2.0  # of a band, as a multiple of the error that it covers
NEGLIGIBLE_BAND = 1e-3


class Approach:
    """Each row has a *band* of error that the move explains, and sums only what lies beyond it.

    The band shrinks as the loop without sums would make the error shrink, and never grows with the
    error. So it is soon gone, and a load is then summed in full. Errors are weighted by `|Ki|`.
    """

    def __init__(self, gains: Floats, way: Floats, time_s: Floats, period_s: float) -> None:
        """`way` is each row's error at rest."""
        self._weights, self._decay = abs(gains), np.exp(-period_s / time_s)
        self._band = BAND_WIDTH * way
        self.over = False  # whether every band is gone, so that all steps count in full

    def take_over(self, earlier: Self, moves: Floats) -> None:
        """`moves` has how far the target of each gain's sensor has moved."""
        self._band = earlier._band
        self.widen(moves)

    def widen(self, moves: Floats) -> None:
        self._band, self.over = (
            self._band + BAND_WIDTH * np.vecdot(self._weights, abs(moves)),
            False,
        )

    def start_anew(self, rows: Mask | bool) -> None:
        """These rows have left the plant to itself, so a move from anywhere follows."""
        if np.any(rows):
            self._band, self.over = np.where(rows, np.inf, self._band), False

    def share(self, errors: Floats, held_back: Mask) -> Floats:
        """Of each row's step. A row that a limit holds back is not expected to make headway."""
        size = np.vecdot(self._weights, abs(errors))
        band = np.minimum(
            np.where(held_back, self._band, self._band * self._decay), BAND_WIDTH * size
        )
        self._band = band = band * (band > NEGLIGIBLE_BAND * size)
        self.over = not band.any()
        return np.maximum(size - band, 0) / np.where(size > 0, size, 1.0)
