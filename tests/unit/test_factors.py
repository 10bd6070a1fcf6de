"""The kernels' sparse solve against NumPy's dense one."""

import numpy as np
import pytest
from scipy import sparse

from droopnet_solver.numerics.compiler import Bound
from droopnet_solver.numerics.factors import factorise, solve
from droopnet_solver.numerics.kernels import Call


def solved(factors, currents):
    voltages = np.zeros_like(currents)
    Bound(Call(solve, factors, currents.copy(), voltages)).run()
    return voltages


@pytest.mark.parametrize("kind", ["reciprocal", "phase-shifting", "resonant"])
@pytest.mark.parametrize("seed", range(5))
def test_a_random_network_over_several_voltage_levels(kind, seed):
    stream, size = np.random.default_rng(seed), 40
    lines = np.triu(stream.random((size, size)) < 0.08, 1) * stream.uniform(1, 9, (size, size)) * (1 - 4j)
    shift = np.exp(1j * stream.uniform(-1, 1, (size, size))) if kind == "phase-shifting" else 1
    matrix = np.diag((lines + lines.T).sum(axis=1) + 1) - lines * shift - (lines / shift).T
    if kind == "resonant":
        # A bus whose own admittance cancels cannot be its own pivot.
        bus = np.argmax(np.count_nonzero(matrix, axis=1) == 2)
        matrix[bus, bus] = 0
    level = 2.0 ** stream.integers(0, 11, size)
    currents = stream.standard_normal(size) + 1j * stream.standard_normal(size)

    factors = _, pivots = factorise(sparse.csc_array(matrix / np.outer(level, level)))

    assert (pivots["equation"] != pivots["unknown"]).any() or kind != "resonant"
    per_unit = solved(factors, currents / level) / level
    assert per_unit == pytest.approx(np.linalg.solve(matrix, currents), abs=1e-10)
