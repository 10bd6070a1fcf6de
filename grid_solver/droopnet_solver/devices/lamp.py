"""Incandescent lamps, whose cold filaments draw a large inrush. Heat is temperature over the rated one."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from droopnet_core.timebase import Array
from droopnet_solver.circuit.buses import Buses
from droopnet_solver.circuit.circuit import Branch, Node, Step
from droopnet_solver.circuit.linear import State
from droopnet_solver.circuit.start import Start
from droopnet_solver.devices.one_port import (
    OnePort,
    OnePortRecord,
    current_beyond_matrix,
    draw_admittance,
    nominal_admittance,
)
from droopnet_solver.numerics.arithmetic import clip, integrate, squared
from droopnet_solver.numerics.kernels import compiled
from droopnet_solver.numerics.records import column, copy_keys, view

# A filament's resistance grows with this power of its temperature.
_EXPONENT = 1.2


class LampRecord(OnePortRecord):
    """Two banks of filaments: the lamps that were switched on last, and the older ones."""

    heat: float
    old_heat: float
    old_share: float  # of `power`
    cold: float  # the heat at room temperature
    heat_time: float  # s: stored heat over rated power


@compiled
def _conductance_pu(lamp: LampRecord) -> float:
    return lamp.old_share / lamp.old_heat**_EXPONENT + (1 - lamp.old_share) / lamp.heat**_EXPONENT


@compiled
def _admittance(lamp: LampRecord) -> complex:
    return nominal_admittance(lamp).real * _conductance_pu(lamp)


@compiled
def _heated(lamp: LampRecord, heat: float, v: complex, h: float) -> float:
    taken, radiated = squared(v) / (lamp.v_nom * lamp.v_nom) / heat**_EXPONENT, (heat * heat) ** 2
    return clip(integrate(heat, (taken - radiated) / lamp.heat_time, h), lamp.cold, math.inf)


def _steady_heat(lamps: Any, v: Array) -> Array:
    """Where the power taken equals the power radiated."""
    return np.maximum((v / lamps.v_nom) ** (2 / (4 + _EXPONENT)), lamps.cold)


@compiled
def _heat(lamp: LampRecord, v: complex, step: Step) -> None:
    lamp.heat, lamp.old_heat = _heated(lamp, lamp.heat, v, step.h), _heated(lamp, lamp.old_heat, v, step.h)
    lamp.admittance = _admittance(lamp)


@compiled
def _heat_and_draw(lamp: LampRecord, node: Node, branch: Branch, step: Step) -> None:
    _heat(lamp, node.v, step)
    draw_admittance(lamp, node, step)


class Lamps(OnePort):
    kind = "load"
    record = LampRecord
    states = {"heat": State("heat")}  # noqa: RUF012
    emt_step, phasor_step, phasor_current = _heat_and_draw, _heat, current_beyond_matrix

    @classmethod
    def takes(cls, element: Any) -> bool:
        return element.type == "lamp"

    def __init__(self, buses: Buses, elements: dict[int, Any]) -> None:
        super().__init__(buses, elements)
        copy_keys(self.elements, self.table, "heat_time")
        self.table.cold = column(self.elements, "cold_ratio") ** (-1 / _EXPONENT)

    def admittance_at(self, table: Any, v: Array, frequency_offset: Array) -> Any:
        heat = _steady_heat(table, v)
        return _admittance(view(table, heat=heat, old_heat=heat))

    def start_black(self) -> None:
        self._set_heat(self.table, self.table.cold)

    def start_steady(self, start: Start) -> None:
        self._set_heat(self.table, _steady_heat(self.table, np.abs(self.buses.v[self.table.bus])))

    def switched_on(self, row: int) -> None:
        self._set_heat(self.table[row], self.table[row].cold)

    def set_power(self, row: int, power: complex) -> None:
        lamp = self.table[row]
        if power.real > lamp.power.real:
            # The lamps that already burn become one bank of the same conductance.
            lamp.old_heat = _conductance_pu(lamp) ** (-1 / _EXPONENT)
            lamp.old_share, lamp.heat = lamp.power.real / power.real, lamp.cold
        super().set_power(row, power)
        lamp.admittance = _admittance(lamp)

    def _set_heat(self, lamps: Any, heat: Any) -> None:
        lamps.heat = lamps.old_heat = heat
        lamps.admittance = _admittance(lamps)
