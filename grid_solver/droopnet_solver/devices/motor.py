"""A squirrel-cage induction motor of third order: its rotor's flux, as a voltage behind X′, and its speed.

    v = (r + jX′)·i + e
    de/dt = −jω*·(1 − speed)·e − (e − j(X − X′)·i)/T₀′
    2H·d(speed)/dt = torque − load·speed^exponent

In `emt` the stator is a branch like any other, so its flux is dynamic too.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array
from droopnet_solver.circuit.breaker import Remnant
from droopnet_solver.circuit.buses import Buses
from droopnet_solver.circuit.circuit import GROUND, Branch, Circuit, Node, Step
from droopnet_solver.circuit.linear import State
from droopnet_solver.circuit.start import Start
from droopnet_solver.devices.one_port import OnePort, OnePortRecord
from droopnet_solver.numerics.arithmetic import clip, integrate, maximum, power, rotate, turn, where
from droopnet_solver.numerics.kernels import compiled
from droopnet_solver.numerics.records import column, copy_keys, view

# The steady slip is bracketed between two of these, and then refined.
_SLIPS = np.r_[0.0, np.geomspace(1e-4, 1, 64)]
_REFINEMENTS = 8
# Below this speed a power of it has no finite slope.
_CREEPING = 1e-9


class MotorRecord(OnePortRecord):
    """`power` is what its shaft takes at synchronous speed."""

    e: complex  # V, behind the transient reactance
    transient_z: complex  # Ω: r + jX′
    speed: float  # over the synchronous one at the nominal frequency
    rotor_x: float  # Ω: X − X′
    rotor_time: float  # s: T₀′
    rating: float  # VA
    inertia: float  # s: H
    torque_exponent: float


@compiled
def _flux_rate(motor: MotorRecord, i: complex, omega: float) -> complex:
    return -1j * omega * (1 - motor.speed) * motor.e - (motor.e - 1j * motor.rotor_x * i) / motor.rotor_time


@compiled
def _torque(motor: MotorRecord, i: complex) -> float:
    """Per unit, which is the air gap's power over the rating."""
    return power(motor.e, i).real / motor.rating


@compiled
def _acceleration(motor: MotorRecord, i: complex) -> float:
    load = motor.power.real / motor.rating * maximum(motor.speed, _CREEPING) ** motor.torque_exponent
    return (_torque(motor, i) - load) / (2 * motor.inertia)


@compiled
def _spin(motor: MotorRecord, i: complex, h: float) -> None:
    """Its load holds a stalled shaft, but cannot turn it backwards."""
    acceleration = _acceleration(motor, i)
    held = (motor.speed <= 0) & (acceleration < 0)
    motor.speed = clip(integrate(motor.speed, where(held, 0.0, acceleration), h), 0.0, math.inf)


@compiled
def _advance(motor: MotorRecord, i: complex, step: Step) -> complex:
    """Returns de/dt."""
    rate = _flux_rate(motor, i, step.omega)
    _spin(motor, i, step.h)
    motor.e = integrate(motor.e, rate, step.h)
    return rate


@compiled
def _drive_stator(motor: MotorRecord, node: Node, stator: Branch, step: Step) -> None:
    rate = _advance(motor, stator.i, step)
    # At the middle of the step, and with the voltage that the rotor's changing flux induces.
    stator.source = -(motor.e - step.h / 2 * rate - 1j * rate / step.omega)


@compiled
def _follow_voltage(motor: MotorRecord, v: complex, step: Step) -> None:
    _advance(motor, (v - motor.e) / motor.transient_z, step)


@compiled
def _norton_current(motor: MotorRecord, v: complex) -> complex:
    return motor.e / motor.transient_z


@compiled
def _coast(motor: MotorRecord, step: Step) -> None:
    _spin(motor, 0j, step.h)
    motor.e = rotate(motor.e * math.exp(-step.h / motor.rotor_time), -step.omega * (1 - motor.speed), step.h)


class Motors(OnePort):
    kind = "load"
    record = MotorRecord
    is_switched_in_parts = False
    three_wire = needs_supply = depends_on_frequency = True
    states = {"e": State("rotor_flux", rotates=True), "speed": State("speed")}  # noqa: RUF012
    emt_step, phasor_step, phasor_current, idle_step = _drive_stator, _follow_voltage, _norton_current, _coast

    @classmethod
    def takes(cls, element: Any) -> bool:
        return element.type == "motor"

    def __init__(self, buses: Buses, elements: dict[int, Any]) -> None:
        super().__init__(buses, elements)
        table, motors = self.table, [load.motor for load in self.elements]
        table.branch = buses.claim_branches(self.names)
        copy_keys(motors, table, "rating inertia torque_exponent")
        keys = ("r_stator_pu", "x_stator_pu", "x_magnetising_pu", "r_rotor_pu", "x_rotor_pu")
        r, x, x_m, r_rotor, x_rotor = (
            column(motors, key) * 3 * table.v_nom**2 / table.rating for key in keys
        )
        table.transient_z = r + 1j * (x + x_m * x_rotor / (x_m + x_rotor))
        table.rotor_x, table.rotor_time = x_m**2 / (x_m + x_rotor), (x_m + x_rotor) / (buses.omega * r_rotor)

    def stamp_phasor(self, circuit: Circuit) -> None:
        self.stamp_admittance(circuit, 1 / self.table.transient_z)

    def stamp_emt(self, circuit: Circuit) -> None:
        table, z = self.table, self.table.transient_z
        self.stamp_admittance(circuit, 0.0)
        circuit.add_branches(
            table.branch, table.bus, GROUND, table.active, r=z.real, l=z.imag / self.buses.omega, driven=True
        )

    def admittance_at(self, table: Any, v: Array, frequency_offset: Array) -> Array:
        return self._steady(v, frequency_offset)[1]

    def negative_admittance(self, frequency_offset: Array) -> Array:
        """As at full speed, where its slip against that field is 2."""
        return self._at_slip(np.array(2.0), self.table.v_nom, frequency_offset)[1]

    def start_steady(self, start: Start) -> None:
        self.start_negative_sequence(start)
        table, buses = self.table, self.buses
        v, offset = buses.v[table.bus], start.frequency_offset[table.bus]
        motors, _ = self._steady(np.abs(v), offset)
        running = table.on & buses.energised[table.bus]
        table.e, table.speed = running * motors.e * turn(np.angle(v)), running * motors.speed
        table.v_last = v * turn(-offset * buses.step.length)
        buses.branches.source[table.branch] = -table.e * buses.speed(offset)

    def _steady(self, v: Array, offset: Array) -> tuple[Any, Array]:
        """The motors at the highest speed at which their torques balance, or else stalled, and their admittances."""
        gaps = self._at_slip(_SLIPS[:, None], v, offset)[2]
        first = np.argmax(gaps >= 0, axis=0)
        low, high, each = _SLIPS[np.maximum(first - 1, 0)], _SLIPS[first], np.arange(len(v))
        slip, before, gap_before = high, low, gaps[np.maximum(first - 1, 0), each]
        for _ in range(_REFINEMENTS):
            gap = self._at_slip(slip, v, offset)[2]
            change = gap * (slip - before) / np.where(gap == gap_before, np.inf, gap - gap_before)
            slip, before, gap_before = np.clip(slip - change, low, high), slip, gap
        return self._at_slip(np.where((gaps >= 0).any(axis=0), slip, 1.0), v, offset)[:2]

    def _at_slip(self, slip: Array, v: Array, offset: Array) -> tuple[Any, Array, Array]:
        """The motors with their flux at rest, their admittances, and their accelerations."""
        omega, scale = self.buses.omega, self.buses.speed(offset)
        motors = view(self.table, speed=(1 - slip) * (1 + offset / omega), e=0.0)
        # The rate is linear in e and i. In a steady state it is j·offset·e.
        by_i = _flux_rate(motors, 1.0, omega)
        motors.e = 1.0
        e_over_i = by_i / (1j * offset - _flux_rate(motors, 0.0, omega))
        admittance = 1 / (motors.transient_z.real + (1j * motors.transient_z.imag + e_over_i) * scale)
        motors.e = e_over_i * admittance * v
        return motors, admittance, _acceleration(motors, admittance * v)

    def remnant(self, row: int) -> Remnant:
        return self.buses.branch_remnant(self.table[row].branch)

    def current(self) -> Array:
        table = self.table
        if self.buses.emt:
            return self.buses.branches.i[table.branch]
        return table.active * (self.buses.v[table.bus] - table.e) / table.transient_z

    @classmethod
    def quantities(cls, scenario: Scenario) -> dict[str, str]:
        return super().quantities(scenario) | {"i": "A", "speed": "pu", "torque": "pu"}

    def sample(self) -> Mapping[str, Array]:
        i = self.current()
        return {
            **super().sample(),
            "i": np.abs(i),
            "speed": self.table.speed,
            "torque": _torque(self.table, i),
        }
