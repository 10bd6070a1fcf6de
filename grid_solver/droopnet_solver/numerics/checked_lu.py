"""Sparse LU factors that can be relied on for any shape of grid."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from droopnet_core.errors import RunError
from droopnet_core.timebase import Array

_PIVOTING = (("COLAMD", 1.0), ("COLAMD", 0.01), ("COLAMD", 1e-6), ("MMD_AT_PLUS_A", 0.1))
_BACKWARD_ERROR = 1e-11
_LONG_ROW = 32


class CheckedLu:
    """Plain partial pivoting fails twice: around a long ring its entries grow exponentially, and on a star
    it picks the hub's row and fills in. So rows are weighted, and a trial solution checks the result."""

    def __init__(self, matrix: sparse.sparray) -> None:
        scaled = sparse.csc_array(matrix, copy=True)
        size, rows = scaled.shape[0], scaled.indices
        columns = np.repeat(np.arange(size), np.diff(scaled.indptr))
        self._columns = 1 / np.bincount(columns, np.abs(scaled.data), size)
        scaled.data *= self._columns[columns]
        weight = np.where(np.bincount(rows, minlength=size) > _LONG_ROW, 1e-6, 1.0)
        self._rows = weight / np.bincount(rows, np.abs(scaled.data), size)
        scaled.data *= self._rows[rows]

        trial = np.random.default_rng(0).standard_normal(size) * weight
        for ordering, threshold in _PIVOTING:
            try:
                self._lu = splu(scaled, permc_spec=ordering, diag_pivot_thresh=threshold)
            except RuntimeError:
                continue
            solution = self._lu.solve(trial)
            if np.abs((scaled @ solution - trial) / weight).max() < _BACKWARD_ERROR * np.abs(solution).max():
                return
        raise RunError(
            "the linearised grid is singular; look for a lossless resonance or two ideal sources on a bus"
        )

    def solve(self, known: Array) -> Array:
        return (self._columns * self._lu.solve((self._rows * known.T).T).T).T

    def solve_transposed(self, known: Array) -> Array:
        return self._rows * self._lu.solve(self._columns * known, trans="T")
