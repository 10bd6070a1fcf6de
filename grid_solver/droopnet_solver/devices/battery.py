"""The battery behind a converter. It counts the energy, and opens the breaker when it is empty or full."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array
from droopnet_solver.circuit.buses import Buses
from droopnet_solver.devices.converter import ConverterPart, ConverterRecord, measured_bridge_power
from droopnet_solver.numerics.kernels import Call, compiled
from droopnet_solver.numerics.records import Record, Table, copy_keys, new_table

# Less than this share of the rating is rounding noise, which neither empties nor fills it.
_IDLE_PU = 1e-6


class BatteryRecord(Record):
    soc: float
    drawn: float  # W, by the bridge since the last tick
    capacity: float  # J
    efficiency: float
    min_soc: float
    max_soc: float
    converter: int
    exhausted: bool


class Batteries(ConverterPart):
    kind = "converter"
    table: Table[BatteryRecord]

    @classmethod
    def takes(cls, element: Any) -> bool:
        return element.battery is not None

    def __init__(self, buses: Buses, elements: dict[int, Any]) -> None:
        super().__init__(buses, elements)
        self.table = new_table(BatteryRecord, len(elements))
        copy_keys(
            [each.battery for each in self.elements], self.table, "soc capacity efficiency min_soc max_soc"
        )
        self.table.converter = self.places

    def tick_kernel(self) -> Call:
        return Call(_count_charge, self.table, self.converters.table, self.buses.timebase.step)

    def attend(self) -> None:
        timeline = self.buses.timeline
        for row in np.flatnonzero(self.table.exhausted).tolist():
            battery = self.table[row]
            cause = f"its battery is {'empty' if battery.drawn > 0 else 'full'}, at {abs(battery.soc):.0%}"
            timeline.later(1, partial(timeline.trip, int(battery.converter), "battery", cause))

    @classmethod
    def quantities(cls, scenario: Scenario) -> dict[str, str]:
        return {"soc": ""}

    def sample(self) -> Mapping[str, Array]:
        return {"soc": self.table.soc}


@compiled
def _count_charge(batteries: Table[BatteryRecord], converters: Table[ConverterRecord], step: float) -> int:
    exhausted = 0
    for row in range(len(batteries)):
        battery = batteries[row]
        stored = (
            battery.drawn / battery.efficiency if battery.drawn > 0 else battery.drawn * battery.efficiency
        )
        battery.soc -= step * stored / battery.capacity
        converter = converters[battery.converter]
        battery.drawn, idle = measured_bridge_power(converter), _IDLE_PU * converter.rating
        empty = battery.soc <= battery.min_soc and battery.drawn > idle
        battery.exhausted = empty or (battery.soc >= battery.max_soc and battery.drawn < -idle)
        exhausted |= battery.exhausted
    return exhausted
