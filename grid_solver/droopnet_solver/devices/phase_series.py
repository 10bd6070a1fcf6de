"""Lines, transformers and external grids in a phase-resolved network: their conductors, and their breakers' poles."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from droopnet_core.timebase import Array
from droopnet_solver.circuit.buses import Buses
from droopnet_solver.circuit.phase_circuit import PhaseCircuit
from droopnet_solver.circuit.phases import Breaker, among, nodes_of


@dataclass
class End:
    """Where elements meet their buses. Each matrix is 3 × 3, and there is one for each element."""

    bus: Array
    taps: Array
    """How the bus's phases drive the conductors."""
    g: Any = 0.0  # S
    c: Any = 0.0  # F
    switches_single_poles: bool = True


@dataclass
class Wires:
    """Events name poles by their phases at the first of the `ends`, where the columns are measured too."""

    used: Array
    r: Array  # Ω
    l: Array  # H
    ends: list[End]


class PhaseSeries:
    def __init__(self, buses: Buses, branches: Array, wires: Wires) -> None:
        assert buses.phases
        self.wires, self._buses, self._phases, self._branches = wires, buses, buses.phases, branches
        self._parted: set[int] = set()
        """The rows whose poles are not all alike."""

    def stamp(self, circuit: PhaseCircuit, on: Array) -> Array:
        """Returns which elements conduct: those that are `on`, and those whose poles are still opening."""
        wires, phases, conducts = self.wires, self._phases, on.copy()
        terminals = [nodes_of(end.bus) for end in wires.ends]
        for row in sorted(self._parted):
            conducts[row] |= any(phases.conducts((self, row, side)) for side in range(len(terminals)))
            if not conducts[row]:
                self.forget(row)
            for side, nodes in enumerate(terminals):
                if (self, row, side) in phases.breakers:
                    nodes[row] = circuit.terminals((self, row, side))
        taps = [(nodes, end.taps) for nodes, end in zip(terminals, wires.ends, strict=True)]
        circuit.add_conductors(self._branches, wires.used & conducts[:, None], wires.r, wires.l, *taps)
        for nodes, end in zip(terminals, wires.ends, strict=True):
            circuit.add_node_shunts(nodes, end.g * conducts[:, None, None], end.c * conducts[:, None, None])
        circuit.resolved[self._branches] = True
        return conducts

    def switch(self, row: int, was_on: bool, closing: bool, phases: str) -> bool:
        """Returns whether the element is on now, which it is while any pole is meant to be closed."""
        buses, wired, poles = self._buses, self._wired(row, 0), among(phases)
        breaker = self._phases.breakers.get((self, row, 0))
        closed = breaker.closed & ~breaker.opening if breaker else wired & was_on
        closed = closed | (poles & wired) if closing else closed & ~poles
        buses.restamp = True
        if (closed == wired).all():
            self.forget(row)
        elif closed.any() or was_on:
            self._parted.add(row)
            for side in range(len(self.wires.ends)):
                self._set_poles(row, side, closed, was_on)
            buses.interrupted |= not closing
        return bool(closed.any())

    def sample(self, on: Array) -> Mapping[str, Array]:
        """The power into its first end, and the current of the phase that has most."""
        end, phases = self.wires.ends[0], self._phases
        v, shunt = phases.v[end.bus], (end.g + 1j * self._buses.omega * end.c) * on[:, None, None]
        i = np.einsum("ekn,ek->en", end.taps, phases.i[self._branches]) + (shunt * v[:, None, :]).sum(axis=2)
        for row in self._parted:
            if breaker := phases.breakers.get((self, row, 0)):
                i[row] *= breaker.closed
        flow = (v * i.conj()).sum(axis=1)
        return {"p": flow.real, "q": flow.imag, "i": np.abs(i).max(axis=1)}

    def _set_poles(self, row: int, side: int, closed: Array, was_on: bool) -> None:
        end, key, wired = self.wires.ends[side], (self, row, side), self._wired(row, side)
        if side and closed.any():
            closed = np.abs(end.taps[row]).T @ closed > 0 if end.switches_single_poles else wired
        breaker = self._phases.breakers.setdefault(key, Breaker(end.bus[row], wired & was_on))
        breaker.closed, breaker.opening = breaker.closed | closed, breaker.opening & ~closed
        at_once = not self._buses.emt or self._buses.scenario.breakers == "instant"
        self._phases.open_poles(key, end.bus[row], wired, ~closed, at_once=at_once)

    def _wired(self, row: int, side: int) -> Array:
        return (self.wires.ends[side].taps[row] * self.wires.used[row, :, None]).any(axis=0)

    def forget(self, row: int) -> None:
        """Its poles are all alike from now on."""
        self._parted.discard(row)
        for side in range(len(self.wires.ends)):
            self._phases.breakers.pop((self, row, side), None)
