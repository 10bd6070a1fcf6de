"""A phase-resolved circuit about a steady state, as phasors in the frame that turns with each island.

Only the positive sequence of what has three phases is dynamic. The other two follow it at once, through the
impedances of the fundamental. That keeps the model time-invariant, and a balanced grid's modes what they were.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from droopnet_core.timebase import Array
from droopnet_solver.circuit.linear import LinearCircuit
from droopnet_solver.circuit.phase_circuit import PhaseCircuit, block_diagonal
from droopnet_solver.circuit.phases import POSITIVE, TO_PHASES, TO_SEQUENCES
from droopnet_solver.numerics.dual import Dual


def _in_sequences(used: Array) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
    """To the phases from what is used of each triple, back again, and which of that is a positive sequence."""
    full, kept = np.asarray(used.all(axis=1)), used.ravel()
    there, back = (np.where(full[:, None, None], each, np.eye(3)) for each in (TO_PHASES, TO_SEQUENCES))
    is_positive = (full[:, None] & (np.arange(3) == POSITIVE)).ravel()[kept]
    return block_diagonal(there)[:, kept], block_diagonal(back)[kept], is_positive


class PhaseLinearCircuit(LinearCircuit):
    circuit: PhaseCircuit

    def _unknown_voltages(self) -> Dual:
        buses, phases = self._buses, self.circuit.phases
        self._to_nodes, self._from_nodes, self._is_positive = _in_sequences(phases.present)
        self._bus = np.nonzero(phases.present)[0]
        steady = self._from_nodes @ phases.v.ravel()
        self._nodes = self.equations.unknown(np.array(buses.bus_names)[self._bus], "voltage", steady)
        return self._nodes.through(self.circuit.reads() @ self._to_nodes)

    def open(self, sources: Array) -> None:
        buses, circuit = self._buses, self.circuit
        for device in buses.devices:
            device.stamp_unbalanced(circuit, self._speed)
        circuit.wiring.on &= ~circuit.resolved
        super().open(sources)
        # The ports' conductance is among the nodes' shunts.
        self.inflow += (circuit.conductance + ~buses.energised) * self.v
        at_rest, conductors = circuit.at_rest(buses.energised, self._speed), circuit.conductors()
        used = conductors.on & circuit.in_groups(conductors, buses.energised, False)[:, None]
        to_phases, from_phases, is_positive = _in_sequences(used)
        steady = from_phases @ at_rest.currents(circuit.phases.v.ravel(), circuit.phases.emf)
        owners = np.array(buses.branch_owners)[np.nonzero(used)[0]]
        current = self.equations.unknown(owners, "current", steady)
        omega = circuit.in_groups(conductors, buses.omega * self._speed, buses.omega)[:, None, None]
        impedance, inductance = (
            from_phases @ block_diagonal(each) @ to_phases
            for each in (conductors.r + 1j * omega * conductors.l, conductors.l)
        )
        across = self._nodes.through(from_phases @ at_rest.incidence @ self._to_nodes)
        inertia = buses.emt * is_positive * inductance.diagonal().real
        self.equations.set(current, inertia, solved=across - current.through(impedance))

        self._feeds = self._from_nodes @ circuit.feeds()
        self._drawn = current.through(self._from_nodes @ at_rest.incidence.T @ to_phases)
        self._drawn += self._nodes.through(self._from_nodes @ at_rest.shunts @ self._to_nodes)
        on_ports = circuit.feeds() @ sparse.diags_array(circuit.capacitance) @ circuit.reads()
        stored = self._from_nodes @ (circuit.node_shunts()[1] + on_ports) @ self._to_nodes
        self._capacitance = self._is_positive * stored.diagonal().real

    def slope(self, bus: Array) -> Dual:
        rows = np.searchsorted(self._bus, bus)
        capacitance = np.where(self._capacitance > 0, self._capacitance, np.inf)[rows]
        charging = ((self.inflow + self.held_inflow).through(self._feeds) - self._drawn)[rows] / capacitance
        return charging + 1j * self._buses.omega * (self._speed[bus] - 1) * self.v[bus]

    def _close_buses(self) -> None:
        solved, held = self.inflow.through(self._feeds) - self._drawn, self.held_inflow.through(self._feeds)
        self.equations.set(self._nodes, self._buses.emt * self._capacitance, solved=solved, held=held)
