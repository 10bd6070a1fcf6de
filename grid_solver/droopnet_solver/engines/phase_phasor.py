"""The `phasor` model on a phase-resolved network. Devices iterate on ports, and the solve is on nodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from droopnet_core.timebase import Array
from droopnet_solver.circuit.circuit import Circuit
from droopnet_solver.circuit.phase_circuit import PhaseCircuit
from droopnet_solver.engines.engine import factors_of
from droopnet_solver.engines.phasor import PhasorEngine
from droopnet_solver.numerics.factors import Factors, solve
from droopnet_solver.numerics.kernels import compiled
from droopnet_solver.numerics.rows import Rows, multiply, rows_from


class _Nodes(NamedTuple):
    factors: Factors
    from_ports: Rows
    from_emf: Rows
    to_ports: Rows
    emf: Array
    currents: Array
    v: Array


class PhasePhasorEngine(PhasorEngine):
    # A switch of a microohm beside a load leaves more rounding than a balanced network has.
    tolerance_pu = 1e-11

    def update_currents(self) -> None:
        super().update_currents()
        phases, v = self.network.phases, self._nodes.v
        assert phases
        phases.v[:] = v.reshape(-1, 3)[: phases.buses]
        phases.i[:] = self._at_rest.currents(v, phases.emf).reshape(-1, 3)[: len(phases.i)]

    def _linear_part(self, circuit: Circuit) -> tuple[Callable[..., None], Any, Array]:
        assert isinstance(circuit, PhaseCircuit)
        network = self.network
        self._at_rest = at_rest = network.at_rest(circuit, np.ones(network.size))
        self._nodes = _Nodes(
            factors_of(at_rest.matrix()),
            rows_from(circuit.feeds(), complex),
            rows_from(-at_rest.incidence.T @ at_rest.admittance, complex),
            rows_from(circuit.reads(), complex),
            circuit.phases.emf.reshape(-1),
            *np.zeros((2, circuit.nodes), complex),
        )
        return _solve_nodes, self._nodes, np.zeros(network.size, complex)


@compiled
def _solve_nodes(nodes: _Nodes, injected: Array, v: Array) -> None:
    multiply(nodes.from_ports, injected, nodes.currents, 0j)
    multiply(nodes.from_emf, nodes.emf, nodes.v, 0j)
    for node in range(len(nodes.v)):
        nodes.currents[node] += nodes.v[node]
    solve(nodes.factors, nodes.currents, nodes.v)
    multiply(nodes.to_ports, nodes.v, v, 0j)
