"""What a breaker does to the currents of the inductors around it."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from droopnet_core.timebase import Array
from droopnet_solver.network import nodal_matrix

# A transient shorter than this share of a fast step counts as instant.
_INSTANT = 0.01
_LEAST_INDUCTANCE = 1e-12  # H
_NEGLIGIBLE_CURRENT = 1e-6  # A


def settle_currents(branches: Array, nodes: Array, conductance: Array, injected: Array, h: float) -> None:
    """Make the currents add up at each bus that has nothing to absorb a surplus, keeping each loop's flux.

    An ideal breaker does this with an impulse of voltage. Left to the integration rule, the impulse would
    show as kilovolts in one sample. `conductance` (S) and `injected` (A) have one element a bus.
    """
    size = len(conductance)
    start, end, turns = branches["start"].astype(int), branches["end"].astype(int), branches["turns"]
    ease = branches["on"] / np.maximum(branches["l"], _LEAST_INDUCTANCE)
    laplacian = nodal_matrix(start, end, turns, ease, np.zeros(size))
    own = laplacian.diagonal().real
    surplus = np.r_[injected - conductance * nodes["v"][:size], 0]
    np.add.at(surplus, end, branches["i"])
    np.subtract.at(surplus, start, np.conj(turns) * branches["i"])
    coils = nodal_matrix(start, end, turns, ease * (branches["l"] > 0), np.zeros(size)).diagonal().real
    bare = np.flatnonzero(
        (nodes["c"][:size] == 0) & (np.abs(conductance) <= _INSTANT * h * coils) & (own > 0)
    )
    if not np.any(np.abs(surplus[bare]) > _NEGLIGIBLE_CURRENT):
        return
    flux = np.zeros(size + 1, complex)
    # The small diagonal gives an island of bare buses a solution.
    matrix = laplacian[bare][:, bare] + sparse.diags_array(1e-14 * own[bare])
    flux[bare] = spsolve(matrix.tocsc(), surplus[bare])
    branches["i"] += ease * (turns * flux[start] - flux[end])
