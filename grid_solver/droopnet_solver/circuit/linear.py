"""The circuit about a steady state, as `Dual`s that the devices' own equations can work on."""

from __future__ import annotations

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from droopnet_core.timebase import Array
from droopnet_solver.circuit.buses import Buses
from droopnet_solver.circuit.circuit import Circuit
from droopnet_solver.numerics.dual import Dual
from droopnet_solver.numerics.linear_system import Equations, Unknown
from droopnet_solver.numerics.records import Table, view


class State(NamedTuple):
    """A field of a device's record that its equations `integrate`."""

    name: str
    """What a mode's drivers call it, after the element's name."""
    rotates: bool = False
    """Whether it is a space vector, which turns with its island."""


class LinearCircuit:
    """Each island is seen from the frame that turns with it. `step.h` is the fast step, or 0 in continuous time.

    Devices add to `inflow` what a step solves for, to `held_inflow` what it holds, and to `source` the voltages
    that drive their branches. None of these counts the capacitance of a bus.
    """

    def __init__(self, buses: Buses, circuit: Circuit, equations: Equations, offset: Array, h: float) -> None:
        self.circuit, self.equations, self.frequency_offset = circuit, equations, offset
        self.step: Any = SimpleNamespace(h=h, omega=buses.omega, outdated=False)
        self._buses, self._speed = buses, buses.speed(offset)
        self.v = self._unknown_voltages()
        self.held_inflow = equations.constant(np.zeros(buses.size))
        self.source = equations.constant(np.zeros(len(circuit.wiring)))
        self._followed: list[tuple[Any, str, Unknown, Array]] = []

    def _unknown_voltages(self) -> Dual:
        self._voltages = self.equations.unknown(self._buses.bus_names, "voltage", self._buses.v.copy())
        return self._voltages

    def open(self, sources: Array) -> None:
        """Once all is stamped. `sources` are the branches' at the steady state."""
        buses, circuit, wiring = self._buses, self.circuit, self.circuit.wiring
        self._used = used = np.flatnonzero(wiring.on & buses.energised[np.maximum(wiring.start, wiring.end)])
        steady = circuit.steady_currents(buses.v, sources, self._speed)[used]
        self._current = self.equations.unknown(np.array(buses.branch_owners)[used], "current", steady)
        self.i = self._current.summed_at(used, len(wiring))
        rows, ends = np.arange(len(used)), np.r_[wiring.start[used], wiring.end[used]] % (buses.size + 1)
        entries = (np.r_[wiring.turns[used], -np.ones(len(used))], (np.r_[rows, rows], ends))
        self._incidence = sparse.csr_array(entries, (len(used), buses.size + 1))[:, :-1]
        self.inflow: Dual = -(circuit.conductance + ~buses.energised) * self.v
        self.inflow -= self._current.through(self._incidence.conj().T)

    def follow(self, table: Table[Any], owners: Array, bus: Array, states: Mapping[str, State]) -> Any:
        """The table's columns, with unknowns for its states. What the equations make of those is their rate."""
        columns = view(table)
        for field, state in states.items():
            unknown = self.equations.unknown(owners, state.name, getattr(columns, field).copy())
            setattr(columns, field, unknown)
            self._followed.append((columns, field, unknown, self.frequency_offset[bus] * state.rotates))
        return columns

    def slope(self, bus: Array) -> Dual:
        """dv/dt at buses that have a capacitance, once every device has added its current, V/s."""
        capacitance = self.circuit.capacitance[bus]
        charging = (self.inflow + self.held_inflow)[bus] / np.where(capacitance > 0, capacitance, np.inf)
        return charging - 1j * self._buses.omega * self.v[bus]

    def close(self) -> None:
        """Write the equations of the states, the branches and the buses."""
        buses, circuit, equations, used = self._buses, self.circuit, self.equations, self._used
        for columns, field, unknown, offset in self._followed:
            rate = getattr(columns, field).rate
            equations.set(unknown, 1.0, held=rate - 1j * offset * unknown if offset.any() else rate)
        across = self.v.through(self._incidence) - circuit.impedance(self._speed)[used] * self._current
        equations.set(
            self._current, buses.emt * circuit.wiring.l[used], solved=across, held=self.source[used]
        )
        self._close_buses()

    def _close_buses(self) -> None:
        buses, capacitance = self._buses, self.circuit.capacitance
        solved = self.inflow - 1j * buses.omega * self._speed * capacitance * self.v
        self.equations.set(self._voltages, buses.emt * capacitance, solved=solved, held=self.held_inflow)
