"""A converter's fast loops, from the paper's appendix: they turn its phasor into a bridge voltage."""

from __future__ import annotations

import math
from typing import Any

from droopnet_solver.devices import squared
from droopnet_solver.numerics.jit import helper

# The rms phase voltage at full modulation, over V_dc.
FULL_MODULATION = 1 / (2 * math.sqrt(2))


@helper
def limited(z: complex, limit: float) -> complex:
    size = squared(z)
    return z if size <= limit * limit else z * (limit / math.sqrt(size))


@helper
def direct_voltage(
    stage: Any, bridge: Any, amplitude: float, v: complex, i: complex, l_over_h: float
) -> complex:
    """The phasor itself, held back only for a step that would end above the current limit."""
    wanted = amplitude * bridge.turn * bridge.half_spin
    flux = l_over_h * i + wanted - v - stage.filter_z * i
    wanted += limited(flux, l_over_h * bridge.current_limit) - flux
    return limited(wanted, FULL_MODULATION * stage.v_dc)


@helper
def indirect_voltage(
    stage: Any, bridge: Any, amplitude: float, v: complex, i: complex, i_out: complex, h: float
) -> complex:
    """Cascaded PI control of voltage and current, in the dq frame of the phasor."""
    to_dq = bridge.turn.conjugate()
    v, i, i_out = v * to_dq, i * to_dq, i_out * to_dq
    voltage_error = amplitude - stage.virtual_z * i_out - v
    wanted_i = stage.filter_y * v + i_out + bridge.voltage_kp * voltage_error + bridge.voltage_integral
    reference = limited(wanted_i, bridge.current_limit)
    wanted = stage.filter_z * i + v + bridge.current_kp * (reference - i) + bridge.current_integral
    voltage = limited(wanted, FULL_MODULATION * stage.v_dc)

    # Anti-windup: an integrator holds while it would push further into a limit.
    current_error = reference - i
    if not _pushes(current_error, wanted - voltage):
        bridge.current_integral += h * bridge.current_ki * current_error
    if not (_pushes(voltage_error, wanted - voltage) or _pushes(voltage_error, wanted_i - reference)):
        bridge.voltage_integral += h * bridge.voltage_ki * voltage_error
    return voltage * bridge.turn * bridge.half_spin


@helper
def _pushes(error: complex, excess: complex) -> bool:
    return error.real * excess.real + error.imag * excess.imag > 0
