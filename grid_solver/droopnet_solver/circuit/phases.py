"""The nodes and ports of a phase-resolved network.

Nodes come in triples, one for each phase: first the buses', then those behind open poles. Conductors come in
groups of three: first one for each branch, then the poles' own. A device sees the nodes only through ports, which
are numbered like buses. Port b is the positive sequence of bus b, and the others are claimed.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import numpy as np

from droopnet_core.scenario.phases import ABC
from droopnet_core.timebase import TURN, Array

POSITIVE, NEGATIVE, ZERO = range(3)
TO_PHASES = np.exp(-1j * TURN / 3 * np.outer(np.arange(3), [1, -1, 0]))
TO_SEQUENCES = TO_PHASES.conj().T / 3
# Phase a is a sine, so a value is √2·Im(phasor·exp(jω*t)). This undoes that for a set with no negative sequence.
ANALYTIC = (np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]]) / math.sqrt(3) + 1j * np.eye(3)) / math.sqrt(2)


def instant(phasors: Array) -> Array:
    """The values of phasors that are in the fixed frame."""
    return math.sqrt(2) * phasors.imag


def among(phases: str) -> Array:
    return np.array([phase in phases for phase in ABC])


def across(winding: str) -> Array:
    """What gives the voltage across a winding such as `ag` or `bc` from those of the phases."""
    return 1.0 * among(winding[0]) - among(winding[1])


def between_phases(positive: Array, zero: Array) -> Array:
    """The 3 × 3 matrix of each transposed element, from its sequence values."""
    return positive[:, None, None] * np.eye(3) + ((zero - positive) / 3)[:, None, None]


def nodes_of(triples: Array | int) -> Array:
    return 3 * np.asarray(triples, int)[..., None] + np.arange(3)


@dataclass
class Breaker:
    """One whose poles are not all alike. Those that are `opening` are still `closed`, until their current's zero."""

    bus: int
    closed: Array
    opening: Array = field(default_factory=lambda: np.zeros(3, bool))
    current: Array = field(default_factory=lambda: np.full(3, np.nan))
    """A, a fast step ago."""
    waited: float = 0.0  # s


class Phases:
    """A port's voltage is `reads`·(its bus's), and a current into it enters the phases as `feeds` times that."""

    def __init__(self, bus_phases: Iterable[str], symmetric: bool) -> None:
        self.present = np.array([among(each) for each in bus_phases])
        self.full: Array = np.asarray(self.present.all(axis=1))
        self.symmetric = symmetric
        """Whether the three phases have been alike so far, so that there is no negative sequence to estimate."""
        self.buses = self.triples = len(self.present)
        self.home = np.arange(self.buses)
        self.feeds = TO_PHASES[:, POSITIVE] * self.present
        self.reads = self.feeds.conj() / self.present.sum(axis=1)[:, None]
        self.is_leg = np.zeros(self.buses, bool)
        """Whether a port lies between two phases, or one and ground."""
        self.is_zero = np.zeros(self.buses, bool)
        self._ports: dict[tuple[str, int, int | str], int] = {}
        self._triples: dict[Hashable, int] = {}
        self._groups: dict[Hashable, int] = {}
        self.breakers: dict[Hashable, Breaker] = {}
        self.emf = np.zeros((0, 3), complex)
        """V, in each conductor."""
        self.v = np.zeros((self.buses, 3), complex)
        """The phasors of the buses' phases, V. An engine's `update_currents` brings these three up to date."""
        self.i = np.zeros((0, 3), complex)
        """Those of the branches' conductors, A."""
        self.port_currents = np.zeros(0, complex)
        """Those of the branches that lie between a port and ground, A."""
        self.recorded = np.zeros(self.buses, complex)
        """`emt`: each bus's positive sequence for the result, as large as its fundamental, V."""
        self.sequences = np.zeros((0, 3), complex)
        """`emt`: the fundamental sequence components of each bus's voltage, then of each branch's current."""

    def claim_ports(self, owner: str, wanted: Iterable[tuple[int, int | str]]) -> Array:
        """Each is a bus with NEGATIVE, ZERO or a winding. Elements of one owner share them."""
        known = len(self._ports)
        numbers = [self._ports.setdefault((owner, *key), self.buses + len(self._ports)) for key in wanted]
        if new := [key[1:] for key in self._ports][known:]:
            is_leg = np.array([isinstance(what, str) for _, what in new])
            feeds = np.array(
                [across(what) if isinstance(what, str) else TO_PHASES[:, what] for _, what in new]
            )
            self.home, self.is_leg = np.r_[self.home, [bus for bus, _ in new]], np.r_[self.is_leg, is_leg]
            self.is_zero = np.r_[self.is_zero, [what == ZERO for _, what in new]]
            self.feeds = np.vstack([self.feeds, feeds])
            self.reads = np.vstack([self.reads, feeds.conj() / np.where(is_leg, 1, 3)[:, None]])
        return np.array(numbers, int)

    def close(self, branches: int) -> None:
        """Once every device has claimed its branches."""
        self.emf, self.i = np.zeros((2, branches, 3), complex)
        self.port_currents = np.zeros(branches, complex)
        self.sequences = np.zeros((self.buses + branches, 3), complex)

    def triple(self, key: Hashable) -> int:
        """The number of three nodes that belong to no bus."""
        number = self._triples.setdefault(key, self.buses + len(self._triples))
        self.triples = self.buses + len(self._triples)
        return number

    def group(self, key: Hashable) -> int:
        """The number of three conductors that belong to no branch."""
        if key not in self._groups:
            self._groups[key], self.emf = len(self.emf), np.vstack([self.emf, np.zeros(3)])
        return self._groups[key]

    def open_poles(self, key: Hashable, bus: int, wired: Array, poles: Array, *, at_once: bool) -> None:
        """`wired` are all that the breaker has."""
        self.symmetric = False
        breaker = self.breakers.setdefault(key, Breaker(bus, wired.copy()))
        if at_once:
            breaker.closed &= ~poles
        else:
            breaker.opening, breaker.waited = breaker.opening | (poles & breaker.closed), 0.0

    def conducts(self, key: Hashable) -> bool:
        """Whether a breaker that was told to open still has a pole closed."""
        return key in self.breakers and bool(self.breakers[key].closed.any())
