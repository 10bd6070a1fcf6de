"""A sparse matrix that a kernel can multiply by."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from droopnet_core.timebase import Array
from droopnet_solver.numerics.kernels import compiled


class Rows(NamedTuple):
    values: Array
    columns: Array
    ends: Array


def rows_from(matrix: sparse.sparray, kind: Any) -> Rows:
    """`kind` is float or complex."""
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    return Rows(
        matrix.data.astype(kind), matrix.indices.astype(np.uint32), matrix.indptr[1:].astype(np.uint32)
    )


@compiled
def multiply(rows: Rows, vector: Array, product: Array, zero: Any) -> None:
    """`zero` is 0.0 or 0j."""
    values, columns, ends = rows
    at = np.uint64(0)
    for row in range(len(ends)):
        total, end = zero, np.uint64(ends[row])
        while at < end:
            total += values[at] * vector[columns[at]]
            at += np.uint64(1)
        product[row] = total
