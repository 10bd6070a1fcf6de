"""What the two models of the physics have in common: their start, and how events change the circuit."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array
from droopnet_solver.network import Network
from droopnet_solver.steady_devices import (
    bridge_power,
    filament_heat,
    nominal_admittance,
    steady_admittance,
    supply_current,
)
from droopnet_solver.steady_devices import link_voltage as steady_link_voltage
from droopnet_solver.steady_state.power_flow import Flow
from droopnet_solver.tables import FAST_STEP, FILAMENT_EXPONENT, FIXED, LAMP


class Collapse(Exception):
    """The network has no solution."""


@dataclass
class Start:
    """A run's initial condition. A black start has no `flow`."""

    phasors: Array
    """A row a converter, with the columns PHASOR_*."""
    law_states: list[dict[str, float]]
    shared: Array
    """What each law last sent to its neighbours."""
    flow: Flow | None
    bus_slip: Array


class Plant(ABC):
    """After `measure`, `v` holds the bus voltages and the stage table each converter's p, q, v and v_dc."""

    def __init__(self, scenario: Scenario, start: Start) -> None:
        self.network = network = Network(scenario)
        self.stages = network.stages
        self.substeps = math.ceil(scenario.step / FAST_STEP - 1e-9)
        self.v = np.zeros(network.size, complex)
        self._stale = True
        self._speed = 1 + start.bus_slip / network.timebase.omega
        if start.flow is None:
            self._start_black()
        else:
            self._start_steady(start, start.flow)

    @abstractmethod
    def advance(self, phasors: Array, tick: int) -> None:
        """Follow the phasors for the step that ends at `tick`."""

    @abstractmethod
    def measure(self) -> None:
        """Bring the measurements up to date with this tick's events."""

    @abstractmethod
    def sensed_power(self, tick: int, measurements: Array) -> None:
        """Replace p, q and v by what imperfect sensors make of them."""

    def switch_converter(self, index: int, closed: bool) -> None:
        stage = self.stages[index]
        if closed:
            stage["ramp"] = float(abs(self.v[stage["bus"]]) > 0.1 * stage["v_nom"])
        else:
            stage["ramp"] = 1.0
            stage["p"] = stage["q"] = 0.0
        stage["closed"], stage["timer"] = closed, 0
        self._topology_changed()

    def switch_series(self, row: int, on: bool) -> None:
        self.network.series[row]["on"] = on
        self._topology_changed()

    def switch_sink(self, row: int, on: bool) -> None:
        sink = self.network.sinks[row]
        if on and not sink["on"]:
            sink["old_heat"] = sink["new_heat"] = sink["cold"]
            sink["v_seen"] = self.v[sink["bus"]]
        sink["on"] = on
        self._refresh_sink(row)
        self._stale = True

    def set_sink_power(self, row: int, power: complex) -> None:
        sink = self.network.sinks[row]
        if sink["kind"] == LAMP and power.real > sink["power"].real:
            # The lamps that already burn become one bank of the same conductance.
            sink["old_heat"] = _lamp_conductance_pu(sink) ** (-1 / FILAMENT_EXPONENT)
            sink["old_share"], sink["new_heat"] = sink["power"].real / power.real, sink["cold"]
        sink["power"] = power
        self._refresh_sink(row)

    def start_fault(self, bus: int, resistance: float) -> None:
        row = self.network.fault_row(bus)
        sink = self.network.sinks[row]
        sink["kind"], sink["power"] = FIXED, 3 * sink["v_nom"] ** 2 / resistance
        self.switch_sink(row, True)

    def clear_fault(self, bus: int) -> None:
        self.switch_sink(self.network.fault_row(bus), False)

    def set_dispatch(self, index: int, p_set: float) -> None:
        """A drooping DC supply is biased by its converter's set point."""
        side = self.network.dc_sides[index]
        if side["voltage_ki"] == 0:
            side["voltage_integral"] = p_set / side["voltage"]

    def _topology_changed(self) -> None:
        self._stale = True

    def _refresh_sink(self, row: int) -> None:
        sinks = self.network.sinks[row : row + 1]
        sink = sinks[0]
        if sink["kind"] == LAMP:
            sinks["admittance"] = nominal_admittance(sinks) * _lamp_conductance_pu(sink)
        else:
            sinks["admittance"] = steady_admittance(sinks, np.abs(sinks["v_seen"]))
        # The kernels follow the other kinds' admittances themselves.
        self._stale |= bool(sink["kind"] == FIXED)

    def _start_black(self) -> None:
        sinks, sides = self.network.sinks, self.network.dc_sides
        self.stages["ramp"] = ~self.stages["closed"]
        self.stages["v_dc"] = sides["set_point"] = np.where(sides["boost"], sides["supply"], sides["voltage"])
        sinks["old_heat"] = sinks["new_heat"] = sinks["cold"]
        sinks["admittance"] = steady_admittance(sinks, np.zeros(len(sinks)))

    def _start_steady(self, start: Start, flow: Flow) -> None:
        stages, sinks, sides = self.stages, self.network.sinks, self.network.dc_sides
        self.v[:] = flow.v
        sinks["v_seen"], sinks["slip"] = flow.v[sinks["bus"]], start.bus_slip[sinks["bus"]]
        voltage = np.abs(sinks["v_seen"])
        sinks["old_heat"] = sinks["new_heat"] = filament_heat(sinks, voltage)
        sinks["admittance"] = steady_admittance(sinks, voltage)

        terminal = flow.v[stages["bus"]]
        power = 3 * terminal * np.conj(flow.i)
        stages["p"], stages["q"], stages["v"] = power.real, power.imag, np.abs(terminal)
        drawn = bridge_power(stages, terminal, flow.i)
        stages["v_dc"] = v_dc = steady_link_voltage(sides, drawn)
        sides["current"] = supply_current(sides, v_dc, drawn) * sides["boost"]
        sides["duty"] = (1 - (sides["supply"] - sides["r"] * sides["current"]) / v_dc) * sides["boost"]
        integral = sides["current"] * sides["supply"] / v_dc - sides["g"] * v_dc
        sides["voltage_integral"] = np.where(sides["voltage_ki"] > 0, integral, sides["voltage_integral"])


def _lamp_conductance_pu(sink: np.void) -> float:
    old = sink["old_share"] / sink["old_heat"] ** FILAMENT_EXPONENT
    return float(old + (1 - sink["old_share"]) / sink["new_heat"] ** FILAMENT_EXPONENT)
