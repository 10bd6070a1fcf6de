"""What a device may know of the network around it."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array, Timebase
from droopnet_solver.circuit.breaker import Remnant
from droopnet_solver.circuit.circuit import FAST_STEP, GROUND, Branch, Node, Step
from droopnet_solver.numerics.records import Table, column, new_table

Kind = TypeVar("Kind")
log = logging.getLogger("droopnet")
# Each current zero takes a solve for each of them.
_MOST_REMNANTS = 96


class Timeline(Protocol):
    """What a device may ask of the run."""

    tick: int

    def later(self, ticks: int, job: Callable[[], None]) -> None: ...

    def log(self, source: str, **fields: Any) -> None: ...

    def trip(self, converter: int, source: str, cause: str) -> None:
        """Open its breaker, and tell its controller."""


class Buses:
    """Numbered as in the result. `island`, `tied` (to true time) and `energised` have an element a bus."""

    island: Array
    tied: Array
    energised: Array
    timeline: Timeline
    nodes: Table[Node]
    branches: Table[Branch]
    wiring: Table[Any]
    """The branches as `emt` last stamped them."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.emt = scenario, scenario.model == "emt"
        self.timebase = Timebase(scenario.step, scenario.grid.frequency)
        self.omega = self.timebase.omega
        voltages = scenario.bus_voltages()
        self.bus_names, self.size = list(voltages), len(voltages)
        self.v_nom = np.array(list(voltages.values()))
        self.bus_numbers = {name: number for number, name in enumerate(voltages)}
        self.v = np.zeros(self.size, complex)
        """Each bus's voltage at the last tick, V."""
        self.base_power = float(column(scenario.converters, "rating").sum())
        self.devices: list[Any] = []
        self.branch_owners: list[str] = []

        self.steps = new_table(Step, 1)
        self.step = step = self.steps[0]
        step.count = math.ceil(scenario.step / FAST_STEP - 1e-9)
        step.omega, step.length, step.h = self.omega, scenario.step, scenario.step / step.count

        self.restamp = True
        """A device sets this when its stamp, or an argument of its kernels, has changed."""
        self.interrupted = False
        """A device sets this when it may have left an inductor's current with nowhere to go."""
        self.remnants: list[Remnant] = []
        self._chopped = False

    def open_breaker(
        self, owner: object, behind: Callable[[], list[Remnant]], *, is_arc: bool = False
    ) -> None:
        """Before an element goes off. In `emt`, what is `behind` its breaker conducts until the current's zeros."""
        self.restamp = self.interrupted = True
        if not self.emt or (self.scenario.breakers == "instant" and not is_arc):
            return
        if len(self.remnants) >= _MOST_REMNANTS:
            if not self._chopped:
                log.warning(
                    "more than %d breakers open at once, so the others chop their currents", _MOST_REMNANTS
                )
            self._chopped = True
            return
        v = self.nodes.v
        for remnant in behind():
            remnant.owner, remnant.v = owner, remnant.turns * v[remnant.start] - v[remnant.end]
            remnant.current = remnant.i + 1j * self.omega * remnant.c * remnant.v
            if remnant.current:
                self.remnants.append(remnant)

    def close_breaker(self, owner: object) -> None:
        """Before an element comes on, perhaps before all its poles have opened."""
        for remnant in [each for each in self.remnants if each.owner == owner]:
            if remnant.branch is not None:
                self.branches[remnant.branch].i = remnant.i
        self.remnants[:] = [each for each in self.remnants if each.owner != owner]
        self.restamp = True

    def branch_remnant(self, number: int) -> Remnant:
        wiring, branch = self.wiring[number], self.branches[number]
        if not wiring.on:
            return Remnant(GROUND, GROUND)
        return Remnant(
            wiring.start,
            wiring.end,
            wiring.r,
            wiring.l,
            0.0,
            wiring.turns,
            branch.source,
            branch.i,
            branch=number,
        )

    def number_buses(self, elements: list[Any], key: str = "bus") -> Array:
        return np.array([self.bus_numbers[getattr(element, key)] for element in elements], int)

    def claim_branches(self, owners: Array) -> Array:
        """The numbers of new branches, which follow one another."""
        first = len(self.branch_owners)
        self.branch_owners += owners.tolist()
        return np.arange(first, len(self.branch_owners))

    def device(self, kind: type[Kind]) -> Kind | None:
        return next((each for each in self.devices if type(each) is kind), None)

    def speed(self, frequency_offset: Array) -> Array:
        """What reactances are multiplied by. `phasor` takes them at the nominal frequency."""
        return 1 + self.emt * frequency_offset / self.omega

    def at_buses(self, buses: Array, values: Array) -> Array:
        total = np.zeros(self.size, complex)
        np.add.at(total, buses, values)
        return total

    def charging_current(self, buses: Array, capacitance: Array) -> Array:
        """Into a capacitance (F) at each of these buses, at the last tick, A."""
        slope = (self.nodes.v[buses] - self.nodes.v_before[buses]) / self.step.h if self.emt else 0.0
        return capacitance * (slope + 1j * self.omega * self.v[buses])
