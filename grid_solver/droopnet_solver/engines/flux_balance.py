"""What a sudden change of the circuit does to the currents of the inductors around it."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from droopnet_core.timebase import Array
from droopnet_solver.circuit.circuit import Branch, Circuit, Node
from droopnet_solver.numerics.records import Table

# A transient shorter than this share of a fast step counts as instant.
_INSTANT = 0.01
_LEAST_INDUCTANCE = 1e-12  # H
_NEGLIGIBLE_CURRENT = 1e-6  # A


def balance_currents(
    circuit: Circuit, nodes: Table[Node], branches: Table[Branch], injected: Array | float, h: float
) -> None:
    """Make the currents add up at each bus that has nothing to absorb a surplus, keeping each loop's flux.

    An ideal switch does this with an impulse of voltage. Left to the integration rule, the impulse would
    show as kilovolts in one sample. `injected` (A) has one element a bus.
    """
    wiring, nothing = circuit.wiring, np.zeros(circuit.size)
    inverse_l = wiring.on / np.maximum(wiring.l, _LEAST_INDUCTANCE)
    laplacian = circuit.nodal_matrix(inverse_l, nothing)
    own = laplacian.diagonal().real
    surplus = injected - circuit.conductance * nodes.v[:-1] + circuit.inflow(branches.i)
    coils = circuit.nodal_matrix(inverse_l * (wiring.l > 0), nothing).diagonal().real
    is_bare = (circuit.capacitance == 0) & (np.abs(circuit.conductance) <= _INSTANT * h * coils) & (own > 0)
    bare = np.flatnonzero(is_bare)
    if not np.any(np.abs(surplus[bare]) > _NEGLIGIBLE_CURRENT):
        return
    flux = np.zeros(circuit.size + 1, complex)
    # The small diagonal gives an island of bare buses a solution.
    matrix = laplacian[bare][:, bare] + sparse.diags_array(1e-14 * own[bare])
    flux[bare] = spsolve(matrix.tocsc(), surplus[bare])
    branches.i += inverse_l * (wiring.turns * flux[wiring.start] - flux[wiring.end])
