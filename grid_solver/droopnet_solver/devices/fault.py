"""Three-phase faults to ground, which events make."""

from __future__ import annotations

from typing import Any

import numpy as np

from droopnet_core.scenario.action import Action
from droopnet_core.scenario.grid_events import Fault
from droopnet_core.scenario.schema import Scenario
from droopnet_solver.circuit.circuit import Branch, Node, Step
from droopnet_solver.devices.device import Handlers
from droopnet_solver.devices.one_port import OnePort, OnePortRecord, draw_admittance, nominal_admittance
from droopnet_solver.numerics.kernels import compiled
from droopnet_solver.numerics.records import extended

# A clearing fault's conductance dies away like this, since chopping its current would ring the filters.
_ARC_TIME = 1e-3  # s
_ARC_OUT = 1e-4


class FaultRecord(OnePortRecord):
    ends_at: int  # tick
    clearing: bool


@compiled
def _burn(fault: FaultRecord, node: Node, branch: Branch, step: Step) -> None:
    if fault.clearing:
        fault.admittance *= 1 - step.h / _ARC_TIME
        if fault.admittance.real < _ARC_OUT * nominal_admittance(fault).real:
            fault.admittance, fault.on, fault.active = 0, False, False
        draw_admittance(fault, node, step)


class Faults(OnePort):
    kind = "fault"
    record = FaultRecord
    made_by_events = True
    emt_step = _burn

    @classmethod
    def select(cls, scenario: Scenario) -> dict[int, Any]:
        return {}

    def handlers(self) -> Handlers:
        return {Fault: self._start}

    def rows_for(self, event: Action) -> list[int]:
        return [len(self.table)]

    def _start(self, event: Fault, row: int) -> None:
        buses, bus = self.buses, self.buses.bus_numbers[event.bus]
        if bus not in self.table.bus:
            self.table = extended(self.table, 1)
            self.table[-1].bus = bus
        row = int(np.argmax(self.table.bus == bus))
        fault, ticks = self.table[row], buses.timebase.period(event.duration)
        fault.v_nom = buses.v_nom[bus]
        fault.power = 3 * fault.v_nom**2 / event.r
        fault.admittance, fault.on, fault.clearing = nominal_admittance(fault), True, False
        fault.ends_at, buses.restamp = buses.timeline.tick + ticks, True

        def clear() -> None:
            fault = self.table[row]
            if fault.ends_at == buses.timeline.tick:
                buses.timeline.log("solver", do="clear_fault", bus=event.bus)
                fault.clearing, fault.on = True, buses.emt
                buses.restamp |= not buses.emt

        buses.timeline.later(ticks, clear)
