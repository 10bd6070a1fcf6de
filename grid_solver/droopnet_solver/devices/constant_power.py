"""A load that holds its power, as a regulated supply does. In a deep sag it becomes a constant admittance."""

from __future__ import annotations

from typing import Any

import numpy as np

from droopnet_core.load_limits import CONSTANT_POWER_FLOOR_PU
from droopnet_core.timebase import Array
from droopnet_solver.circuit.buses import Buses
from droopnet_solver.circuit.circuit import Branch, Node, Step
from droopnet_solver.circuit.linear import State
from droopnet_solver.circuit.start import Start
from droopnet_solver.devices.one_port import OnePort, OnePortRecord, current_beyond_matrix, draw_admittance
from droopnet_solver.numerics.arithmetic import integrate, magnitude, maximum, squared
from droopnet_solver.numerics.kernels import compiled
from droopnet_solver.numerics.records import copy_keys


class ConstantPowerRecord(OnePortRecord):
    voltage_seen: float  # V rms, behind `emt`'s lag
    response_time: float  # s


@compiled
def constant_power_admittance(element: Any, v_squared: Any) -> Any:
    floor = CONSTANT_POWER_FLOOR_PU * element.v_nom
    return element.power.conjugate() * (1 / (3 * maximum(v_squared, floor * floor)))


@compiled
def constant_power_current(element: OnePortRecord, v: complex) -> complex:
    element.admittance = constant_power_admittance(element, squared(v))
    return current_beyond_matrix(element, v)


@compiled
def see_voltage(load: ConstantPowerRecord, node: Node, step: Step) -> None:
    rate = (magnitude(node.v) - load.voltage_seen) / maximum(load.response_time, step.h)
    load.voltage_seen = integrate(load.voltage_seen, rate, step.h)


@compiled
def _follow_voltage(load: ConstantPowerRecord, node: Node, branch: Branch, step: Step) -> None:
    see_voltage(load, node, step)
    load.admittance = constant_power_admittance(load, load.voltage_seen * load.voltage_seen)
    draw_admittance(load, node, step)


class ConstantPowerLoads(OnePort):
    kind = "load"
    record = ConstantPowerRecord
    emt_states = {"voltage_seen": State("voltage_seen")}  # noqa: RUF012
    emt_step, phasor_current = _follow_voltage, constant_power_current

    @classmethod
    def takes(cls, element: Any) -> bool:
        return element.type == "constant_power"

    def __init__(self, buses: Buses, elements: dict[int, Any]) -> None:
        super().__init__(buses, elements)
        copy_keys(self.elements, self.table, "response_time")

    def admittance_at(self, table: Any, v: Array, frequency_offset: Array | float) -> Array:
        return constant_power_admittance(table, v * v)

    def start_black(self) -> None:
        self._see(self.table, 0.0)

    def start_steady(self, start: Start) -> None:
        self._see(self.table, np.abs(self.buses.v[self.table.bus]))

    def switched_on(self, row: int) -> None:
        self._see(self.table[row], abs(self.buses.v[self.table[row].bus]))

    def set_power(self, row: int, power: complex) -> None:
        restamp, load = self.buses.restamp, self.table[row]
        super().set_power(row, power)
        self._see(load, load.voltage_seen if self.buses.emt else abs(self.buses.v[load.bus]))
        # `phasor` iterates the change away, which is much cheaper under a profile.
        self.buses.restamp = restamp or self.buses.emt

    def _see(self, loads: Any, voltage: Any) -> None:
        loads.voltage_seen, loads.admittance = voltage, self.admittance_at(loads, voltage, 0.0)
