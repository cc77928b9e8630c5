"""Sparse rows as dense tables, which a gateway can multiply with numpy alone."""

import numpy as np
import scipy.sparse as sp

from bandlq_controller.frames import Floats, Indices


class Table:
    """The columns of some rows, in their stored order. Short rows are padded at their ends."""

    def __init__(self, pattern: sp.csr_array) -> None:
        lengths = np.diff(pattern.indptr)
        self.filled = np.arange(lengths.max(initial=0)) < lengths[:, None]
        self.numbers = np.zeros(self.filled.shape, np.int64)
        self.numbers[self.filled] = pattern.indices

    def places(self, among: Indices) -> Indices:
        """Of each column in the sorted numbers `among`, and 0 for the padding."""
        return among.searchsorted(self.numbers).astype(np.int64) * self.filled

    def entries(self, matrix: sp.csr_array, rows: Indices) -> Floats:
        """Those of one row of `matrix` for each row of the table."""
        entries = np.zeros(self.filled.shape)
        if self.filled.any():
            which = np.nonzero(self.filled)[0]
            entries[self.filled] = matrix[rows][which, self.numbers[self.filled]]
        return entries
