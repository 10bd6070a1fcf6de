"""A six-pulse diode bridge behind a choke, with a capacitor and a resistor on its DC side.

Only `emt` resolves its pulses. `phasor`, the power flow and `analyze` take it as a resistor of its power.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from droopnet_core.timebase import Array
from droopnet_solver.circuit.breaker import Remnant
from droopnet_solver.circuit.buses import Buses
from droopnet_solver.circuit.circuit import GROUND, Branch, Circuit, Node, Step
from droopnet_solver.circuit.linear import LinearCircuit
from droopnet_solver.circuit.start import Start
from droopnet_solver.devices.one_port import OnePort, OnePortRecord, nominal_admittance
from droopnet_solver.numerics.arithmetic import power, turn
from droopnet_solver.numerics.kernels import compiled
from droopnet_solver.numerics.records import column

_SQRT2, _SQRT3 = math.sqrt(2), math.sqrt(3)
# The bridge's mean DC voltage over the rms phase voltage.
_RECTIFIED = 3 * math.sqrt(6) / math.pi
# What an empty capacitor is left with, so that P/V stays finite.
_EMPTY_PU = 0.01
# The choke's X/R.
_CHOKE_QUALITY = 10


class RectifierRecord(OnePortRecord):
    v_dc: float  # V
    c: float  # F, on the DC side
    r: float  # Ω, of the choke
    l: float  # H


@compiled
def _rectify(bridge: RectifierRecord, node: Node, choke: Branch, step: Step) -> None:
    """Charge the capacitor, and set the voltage behind the choke.

    The bridge can make any voltage inside a hexagon. Ideal diodes pick the point nearest to the one that
    would stop the current, which gives blocking, conduction and overlap without tracking a single diode.
    """
    # The last step's energy, which is known exactly. The resistor is implicit, so any load is stable.
    h, drawn = step.h, -power(choke.source, choke.i_mean).real
    conductance = bridge.power.real / (_RECTIFIED * bridge.v_nom) ** 2
    charged = (bridge.c * bridge.v_dc + h * drawn / bridge.v_dc) / (bridge.c + h * conductance)
    bridge.v_dc = max(charged, _EMPTY_PU * bridge.v_nom)

    # A capacitor's voltage is smooth enough to be carried on to the middle of the step.
    v = node.v + (node.v - node.v_mean) * (node.capacitance > 0)
    middle = step.frame * turn(step.omega * h / 2)
    stopping = v * middle + (bridge.l / h - bridge.r / 2) * choke.i * step.frame
    choke.source = -_nearest_in_hexagon(stopping, bridge.v_dc / (_SQRT2 * _SQRT3)) * middle.conjugate()


@compiled
def _nearest_in_hexagon(z: complex, apothem: float) -> complex:
    """Phase a is the imaginary part, so the sides face 0°, 60°, ..."""
    side = turn(round(math.atan2(z.imag, z.real) / (math.pi / 3)) * (math.pi / 3))
    local = z * side.conjugate()
    if local.real <= apothem:
        return z
    half_side = apothem / _SQRT3
    return complex(apothem, min(max(local.imag, -half_side), half_side)) * side


class Rectifiers(OnePort):
    kind = "load"
    record = RectifierRecord
    is_switched_in_parts = False
    three_wire = True
    emt_step = _rectify

    @classmethod
    def takes(cls, element: Any) -> bool:
        return element.type == "rectifier"

    def __init__(self, buses: Buses, elements: dict[int, Any]) -> None:
        super().__init__(buses, elements)
        table = self.table
        table.branch, table.admittance = buses.claim_branches(self.names), nominal_admittance(table)
        reactance = column(self.elements, "choke_pu") * 3 * table.v_nom**2 / table.power.real
        table.r, table.l = reactance / _CHOKE_QUALITY, reactance / buses.omega
        table.c = column(self.elements, "hold_up_time") * table.power.real / (_RECTIFIED * table.v_nom) ** 2
        table.v_dc = _EMPTY_PU * table.v_nom

    def stamp_emt(self, circuit: Circuit) -> None:
        table = self.table
        self.stamp_admittance(circuit, 0.0)
        circuit.add_branches(table.branch, table.bus, GROUND, table.on, r=table.r, l=table.l, driven=True)

    def admittance_at(self, table: Any, v: Array, frequency_offset: Array) -> Any:
        return nominal_admittance(table)

    def negative_admittance(self, frequency_offset: Array) -> Any:
        return nominal_admittance(self.table)

    def start_steady(self, start: Start) -> None:
        self.start_negative_sequence(start)
        table, buses = self.table, self.buses
        v, speed = buses.v[table.bus], buses.speed(start.frequency_offset[table.bus])
        table.v_dc = np.maximum(_RECTIFIED * np.abs(v) * table.on, _EMPTY_PU * table.v_nom)
        buses.branches.source[table.branch] = (
            (table.r + 1j * buses.omega * speed * table.l) * table.admittance - 1
        ) * v

    def declare(self, linear: LinearCircuit) -> None:
        self.stamp_phasor(linear.circuit)

    def linearise(self, linear: LinearCircuit) -> None:
        """A resistor, which `declare` has stamped."""

    def switched_on(self, row: int) -> None:
        # Its capacitor has run down meanwhile.
        self.table[row].v_dc = _EMPTY_PU * self.table[row].v_nom

    def set_power(self, row: int, power: complex) -> None:
        restamp = self.buses.restamp
        super().set_power(row, power)
        self.table[row].admittance = nominal_admittance(self.table[row])
        self.buses.restamp = restamp or not self.buses.emt

    def remnant(self, row: int) -> Remnant:
        return self.buses.branch_remnant(self.table[row].branch)

    def current(self) -> Array:
        return self.buses.branches.i[self.table.branch] if self.buses.emt else super().current()
