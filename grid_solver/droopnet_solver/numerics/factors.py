"""SciPy's sparse LU factors, laid out so that a kernel can solve with them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from droopnet_core.timebase import Array
from droopnet_solver.numerics.kernels import compiled

_PLACES = ("equation", "unknown", "lower_start", "lower_end", "upper_start", "upper_end")


class Factors(NamedTuple):
    entries: Array
    """Of both triangles."""
    pivots: Array
    """For each, where its column of L and its row of U lie among the entries."""


def factorise(matrix: sparse.csc_array) -> Factors:
    """Real or complex, as the matrix is. Raises RuntimeError if it is singular."""
    # Equilibrated, so that buses at 400 kV and at 230 V compete for the pivot on equal terms.
    scale = 1 / np.sqrt(np.maximum(abs(matrix).max(axis=1).toarray().ravel(), 1e-300))
    scaled = (sparse.diags_array(scale) @ matrix @ sparse.diags_array(scale)).tocsc()
    lu = splu(scaled, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    equation, unknown, diagonal = np.argsort(lu.perm_r), np.argsort(lu.perm_c), lu.U.diagonal()
    pivots = np.zeros(len(scale), _pivot_layout(matrix.dtype))
    pivots["equation"], pivots["unknown"] = equation, unknown
    pivots["inverse"] = scale[equation] * scale[unknown] / diagonal

    entries, lower = _columns(lu.L, equation, scale)
    upper = lower
    # Without phase shifters or a change of pivot, U is L transposed, and need not be stored.
    if (matrix != matrix.T).nnz or (equation != unknown).any():
        more, upper = _columns(lu.U.T @ sparse.diags_array(1 / diagonal), unknown, scale)
        entries, upper = np.concatenate([entries, more]), upper + len(entries)
    pivots["lower_start"], pivots["lower_end"] = lower[:-1], lower[1:]
    pivots["upper_start"], pivots["upper_end"] = upper[:-1], upper[1:]
    return Factors(entries, pivots)


def _pivot_layout(number: Any) -> np.dtype[Any]:
    return np.dtype([("inverse", number), *((name, "u4") for name in _PLACES)], align=True)


def _columns(triangle: sparse.sparray, order: Array, scale: Array) -> tuple[Array, Array]:
    """What is below a unit diagonal, in the matrix's own numbering and scale, and where each column starts."""
    below = sparse.tril(triangle, -1, "csc")
    # Packed, since on a large mesh a solve takes as long as it takes to read these from memory.
    entries = np.zeros(below.nnz, [("factor", triangle.dtype), ("index", "u4")])
    entries["index"] = order[below.indices]
    entries["factor"] = below.data * np.repeat(scale[order], np.diff(below.indptr)) / scale[entries["index"]]
    return entries, below.indptr


@compiled
def solve(factors: Factors, currents: Array, voltages: Array) -> None:
    """Overwrites `currents`."""
    entries, pivots = factors
    for step in range(len(pivots)):
        pivot = pivots[step]
        current = currents[pivot.equation]
        for at in range(pivot.lower_start, pivot.lower_end):
            currents[entries[at].index] -= entries[at].factor * current
    for step in range(len(pivots) - 1, -1, -1):
        pivot = pivots[step]
        voltage = pivot.inverse * currents[pivot.equation]
        # Backwards within a row too, so that memory is read in one direction.
        back = np.uint64(pivot.upper_end)
        while back > pivot.upper_start:
            back -= np.uint64(1)
            voltage -= entries[back].factor * voltages[entries[back].index]
        voltages[pivot.unknown] = voltage
