"""Loads that are not linear, for one fast step of `emt`."""

from __future__ import annotations

import math
from typing import Any

from droopnet_solver.devices import constant_power_admittance, heat_lamps, squared
from droopnet_solver.numerics.jit import helper
from droopnet_solver.tables import ARC, CONSTANT_POWER, CONSTANT_POWER_FLOOR_PU, LAMP

# A clearing fault's conductance dies away like this, since chopping its current would ring the filters.
ARC_TIME = 1e-3  # s
_ARC_OUT = 1e-4
_SQRT2, _SQRT3 = math.sqrt(2), math.sqrt(3)
# A six-pulse bridge's mean DC voltage over the rms phase voltage.
RECTIFIED = 3 * math.sqrt(6) / math.pi
# What an empty capacitor is left with, so that P/V stays finite.
EMPTY_PU = 0.01


@helper
def follow_admittance(sink: Any, v: complex, h: float) -> None:
    if sink.kind == LAMP:
        heat_lamps(sink, squared(v), h)
    elif sink.kind == CONSTANT_POWER:
        seen = math.sqrt(squared(sink.v_seen))
        seen += (math.sqrt(squared(v)) - seen) * min(1.0, h / sink.response_time)
        sink.v_seen = seen
        sink.admittance = constant_power_admittance(sink, seen * seen)
    elif sink.kind == ARC:
        sink.admittance *= 1 - h / ARC_TIME
        if sink.admittance.real * 3 * sink.v_nom**2 < _ARC_OUT * sink.power.real:
            sink.admittance, sink.on = 0, False


@helper
def generator_current(sink: Any, v: complex, h: float) -> complex:
    """A current source that follows the voltage through a PLL, which lets go in a deep sag."""
    rate = 1 / sink.response_time
    if squared(sink.v_seen) > (CONSTANT_POWER_FLOOR_PU * sink.v_nom) ** 2:
        sink.slip += h * rate * rate / 4 * (v * sink.v_seen.conjugate()).imag / squared(sink.v_seen)
    half_spin = complex(math.cos(sink.slip * h / 2), math.sin(sink.slip * h / 2))
    middle = (sink.v_seen + h * rate * (v - sink.v_seen)) * half_spin
    sink.v_seen = middle * half_spin
    return -constant_power_admittance(sink, squared(middle)) * middle


@helper
def rectify(sink: Any, choke: Any, v: complex, frame: complex, half_turn: complex, h: float) -> None:
    """Set the voltage of a diode bridge behind its choke, and charge its capacitor.

    The bridge can make any voltage inside a hexagon. Ideal diodes pick the point nearest to the one that
    would stop the current, which gives blocking, conduction and overlap without tracking a single diode.
    `frame` turns to the fixed frame at the step's start, and `half_turn` on to its middle.
    """
    # The last step's energy, which is known exactly. The resistor is implicit, so any load is stable.
    drawn = -3 * (choke.source * choke.mean.conjugate()).real
    conductance = sink.power.real / (RECTIFIED * sink.v_nom) ** 2
    charged = (sink.dc_c * sink.v_dc + h * drawn / sink.v_dc) / (sink.dc_c + h * conductance)
    sink.v_dc = max(charged, EMPTY_PU * sink.v_nom)

    middle = frame * half_turn
    stopping = v * middle + (choke.l / h - choke.r / 2) * choke.i * frame
    choke.source = -_nearest_in_hexagon(stopping, sink.v_dc / (_SQRT2 * _SQRT3)) * middle.conjugate()


@helper
def _nearest_in_hexagon(z: complex, apothem: float) -> complex:
    """Phase a is the imaginary part, so the sides face 0°, 60°, ..."""
    facing = round(math.atan2(z.imag, z.real) / (math.pi / 3)) * (math.pi / 3)
    side = complex(math.cos(facing), math.sin(facing))
    local = z * side.conjugate()
    if local.real <= apothem:
        return z
    half_side = apothem / _SQRT3
    return complex(apothem, min(max(local.imag, -half_side), half_side)) * side
