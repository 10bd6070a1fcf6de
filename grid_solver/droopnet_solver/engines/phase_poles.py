"""Opens each pole of a phase-resolved network's breakers at the fast step nearest to its current's zero."""

from __future__ import annotations

import itertools
from collections.abc import Hashable

import numpy as np

from droopnet_core.timebase import TURN, Array
from droopnet_solver.circuit.breaker import PATIENCE, Remnant
from droopnet_solver.circuit.circuit import GROUND
from droopnet_solver.circuit.phase_circuit import PhaseCircuit
from droopnet_solver.circuit.phases import ANALYTIC, instant, nodes_of
from droopnet_solver.network import Network

# No current at all: the nodes' leaks draw a tenth of this, per unit.
_NEGLIGIBLE_PU = 1e-5


class PhasePoles:
    """It also puts each `Remnant` behind a breaker of its own, or of its owner's."""

    def __init__(self, network: Network) -> None:
        assert network.phases
        self._network, self._phases = network, network.phases
        self._held: dict[int, tuple[Remnant, Hashable]] = {}
        self._new: list[int] = []

    def stamp(self, circuit: PhaseCircuit) -> None:
        self._circuit, phases = circuit, self._phases
        self._follow_remnants()
        keys = dict.fromkeys(key for _, key in self._held.values())
        terminals = {key: circuit.terminals(key)[None] for key in keys}
        for number, (remnant, key) in self._held.items():
            group, port = phases.group((self, number)), np.array([max(remnant.start, remnant.end)])
            r, l, sign, on = np.array([[remnant.r], [remnant.l], [-1 if remnant.start == GROUND else 1], [1]])
            circuit.add_port_branches(np.array([group]), port, terminals[key], sign, r=r, l=l, on=on > 0)
            circuit.add_node_shunts(terminals[key], capacitance=remnant.c * circuit.spread(port))
            phases.emf[group] = remnant.source * phases.feeds[port[0]] / circuit.share(port)
            circuit.sourced.append(group)

    def carry_over(self, v: Array, i: Array, frame: complex) -> None:
        """Give what has just come to lie behind a breaker its voltages and currents. Both have a row a triple."""
        phases = self._phases
        for key in self._circuit.poles:
            breaker = phases.breakers[key]
            v[phases.triple(key), breaker.opening] = v[breaker.bus, breaker.opening]
        for number in self._new:
            remnant = self._held[number][0]
            feeds = phases.feeds[max(remnant.start, remnant.end)]
            i[phases.group((self, number))] = instant(feeds * remnant.i * frame)

    def watch(self, currents: Array, frame: complex) -> bool:
        """After a fast step, given the conductors' currents and exp(jω*t). Returns whether a pole has opened."""
        network, phases, opened = self._network, self._phases, False
        for key, group in self._circuit.poles.items():
            breaker, now = phases.breakers[key], currents[nodes_of(group)]
            negligible = _NEGLIGIBLE_PU * network.v_nom[breaker.bus] / network.base_impedance[breaker.bus]
            half_a_step_on = now + (now - breaker.current) / 2
            at_zero = (half_a_step_on * breaker.current <= 0) | (np.abs(now) < negligible)
            breaker.current, breaker.waited = now, breaker.waited + network.step.h
            at_zero = breaker.opening & (at_zero | (breaker.waited * network.omega > PATIENCE * TURN))
            breaker.closed, breaker.opening = breaker.closed & ~at_zero, breaker.opening & ~at_zero
            opened |= at_zero.any()
        for remnant, key in self._held.values():
            if remnant.meter:
                reads = phases.reads[max(remnant.start, remnant.end)] @ ANALYTIC
                breaker = phases.breakers[key]
                remnant.meter(-reads @ (breaker.current * breaker.closed) / frame)
        if opened:
            done = {id(remnant) for remnant, key in self._held.values() if not phases.conducts(key)}
            network.remnants[:] = [remnant for remnant in network.remnants if id(remnant) not in done]
        return opened

    def _follow_remnants(self) -> None:
        phases, present = self._phases, {id(remnant): remnant for remnant in self._network.remnants}
        keys = {key for _, key in self._held.values()}
        self._held = {n: held for n, held in self._held.items() if present.pop(id(held[0]), None)}
        for key in keys - {key for _, key in self._held.values()}:
            del phases.breakers[key]
        free = (number for number in itertools.count() if number not in self._held)
        self._new = list(itertools.islice(free, len(present)))
        for number, remnant in zip(self._new, present.values(), strict=True):
            port = max(remnant.start, remnant.end)
            key, wired = (self, "breaker", remnant.owner or number), phases.feeds[port] != 0
            phases.open_poles(key, phases.home[port], wired, wired, at_once=False)
            self._held[number] = remnant, key
