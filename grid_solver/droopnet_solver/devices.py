"""Device dynamics that both models run at the fast step: lamps, constant power and the boost converter."""

from __future__ import annotations

import math
from typing import Any

from droopnet_solver.numerics.jit import helper
from droopnet_solver.tables import CONSTANT_POWER_FLOOR_PU, FILAMENT_EXPONENT

MAX_BOOST_DUTY = 0.95
# Keeps P/V finite when a link has collapsed.
_LOWEST_LINK_PU = 0.01
# Past this a link's voltage becomes infinite, which ends the run as diverged.
_WILD_LINK_PU = 20.0


@helper
def squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@helper
def constant_power_admittance(sink: Any, v_squared: float) -> complex:
    floor = CONSTANT_POWER_FLOOR_PU * sink.v_nom
    return sink.power.conjugate() * (1 / (3 * max(v_squared, floor * floor)))


@helper
def heat_lamps(sink: Any, v_squared: float, h: float) -> None:
    """Two banks of filaments: the lamps switched on last, and the rest. Heat is temperature over rated."""
    v_pu_squared = v_squared / (sink.v_nom * sink.v_nom)
    sink.old_heat = _heated(sink, sink.old_heat, v_pu_squared, h)
    sink.new_heat = _heated(sink, sink.new_heat, v_pu_squared, h)
    banks = sink.old_share / sink.old_heat**FILAMENT_EXPONENT
    banks += (1 - sink.old_share) / sink.new_heat**FILAMENT_EXPONENT
    sink.admittance = sink.power.real * banks / (3 * sink.v_nom * sink.v_nom)


@helper
def _heated(sink: Any, heat: float, v_pu_squared: float, h: float) -> float:
    taken, radiated = v_pu_squared / heat**FILAMENT_EXPONENT, (heat * heat) ** 2
    return max(sink.cold, heat + h * (taken - radiated) / sink.heat_time)


@helper
def step_boost(side: Any, v_dc: float, bridge_power: float, h: float) -> float:
    """The paper's cascaded control of the boost converter, then its circuit. Returns the new link voltage."""
    side.set_point = min(side.voltage, side.set_point + h * side.rise)
    voltage_error = side.set_point - v_dc
    wanted = v_dc / side.supply * (side.g * v_dc + side.voltage_kp * voltage_error + side.voltage_integral)
    reference = min(max(wanted, -side.limit), side.limit)
    current_error = reference - side.current
    across = side.r * side.current + side.current_kp * current_error + side.current_integral
    duty = 1 - (side.supply - across) / v_dc
    side.duty = min(max(duty, 0.0), MAX_BOOST_DUTY)

    # Anti-windup: an integrator holds while it would push further into a limit.
    if (duty - side.duty) * current_error <= 0:
        side.current_integral += h * side.current_ki * current_error
    if (wanted - reference) * voltage_error <= 0 and (duty - side.duty) * voltage_error <= 0:
        side.voltage_integral += h * side.voltage_ki * voltage_error

    side.current += h / side.l * (side.supply - side.r * side.current - (1 - side.duty) * v_dc)
    charging = (1 - side.duty) * side.current - side.g * v_dc - bridge_power / v_dc
    v_dc += h / side.c * charging
    return max(v_dc, _LOWEST_LINK_PU * side.voltage) if v_dc < _WILD_LINK_PU * side.voltage else math.inf
