"""A load whose current keeps its size and its angle to the voltage. In a deep sag it becomes an admittance."""

from __future__ import annotations

from typing import Any

from droopnet_core.load_limits import CONSTANT_POWER_FLOOR_PU
from droopnet_core.timebase import Array
from droopnet_solver.circuit.circuit import Branch, Node, Step
from droopnet_solver.devices.constant_power import ConstantPowerLoads, ConstantPowerRecord, see_voltage
from droopnet_solver.devices.one_port import current_beyond_matrix, draw_admittance
from droopnet_solver.numerics.arithmetic import magnitude, maximum
from droopnet_solver.numerics.kernels import compiled


@compiled
def _admittance(load: Any, v: Any) -> Any:
    return load.power.conjugate() * (1 / (3 * load.v_nom * maximum(v, CONSTANT_POWER_FLOOR_PU * load.v_nom)))


@compiled
def _current(load: ConstantPowerRecord, v: complex) -> complex:
    load.admittance = _admittance(load, magnitude(v))
    return current_beyond_matrix(load, v)


@compiled
def _follow_voltage(load: ConstantPowerRecord, node: Node, branch: Branch, step: Step) -> None:
    see_voltage(load, node, step)
    load.admittance = _admittance(load, load.voltage_seen)
    draw_admittance(load, node, step)


class ConstantCurrentLoads(ConstantPowerLoads):
    kind = "load"
    emt_step, phasor_current = _follow_voltage, _current

    @classmethod
    def takes(cls, element: Any) -> bool:
        return element.type == "constant_current"

    def admittance_at(self, table: Any, v: Array, frequency_offset: Array | float) -> Array:
        return _admittance(table, v)
