"""Three-phase faults to ground, which events make. Each is a resistance of its own, until it clears."""

from __future__ import annotations

from functools import partial
from typing import Any

from droopnet_core.scenario.action import Action
from droopnet_core.scenario.grid_events import Fault
from droopnet_core.scenario.schema import Scenario
from droopnet_solver.circuit.breaker import Remnant
from droopnet_solver.circuit.buses import Buses
from droopnet_solver.circuit.circuit import GROUND, Circuit
from droopnet_solver.devices.device import Device, Handlers
from droopnet_solver.numerics.records import Record, Table, extended, new_table


class FaultRecord(Record):
    r: float  # Ω
    bus: int
    on: bool


class Faults(Device):
    kind = "fault"
    made_by_events = True
    table: Table[FaultRecord]

    @classmethod
    def select(cls, scenario: Scenario) -> dict[int, Any]:
        return {}

    def __init__(self, buses: Buses, elements: dict[int, Any]) -> None:
        super().__init__(buses, elements)
        self.table = new_table(FaultRecord, 0)

    def stamp(self, circuit: Circuit) -> None:
        circuit.add_shunts(self.table.bus, self.table.on / self.table.r)

    def handlers(self) -> Handlers:
        return {Fault: self._start}

    def rows_for(self, event: Action) -> list[int]:
        """It gets its row when it starts."""
        return [-1]

    def _start(self, event: Fault, row: int) -> None:
        if self.table.on.all():
            self.table = extended(self.table, 1)
        buses, row = self.buses, int(self.table.on.argmin())
        fault = self.table[row]
        fault.r, fault.bus, fault.on, buses.restamp = event.r, buses.bus_numbers[event.bus], True, True
        buses.timeline.later(buses.timebase.period(event.duration), partial(self._clear, row))

    def _clear(self, row: int) -> None:
        fault, buses = self.table[row], self.buses
        buses.timeline.log("solver", do="clear_fault", bus=buses.bus_names[fault.bus])
        buses.open_breaker(
            None, lambda: [Remnant(fault.bus, GROUND, fault.r, i=buses.v[fault.bus] / fault.r)], is_arc=True
        )
        fault.on = False
