"""Loads and DC sides at rest: the steady states of the dynamics in `devices`."""

from __future__ import annotations

import numpy as np

from droopnet_core.timebase import Array
from droopnet_solver.tables import (
    CONSTANT_POWER,
    CONSTANT_POWER_FLOOR_PU,
    FILAMENT_EXPONENT,
    FIXED,
    GENERATOR,
    LAMP,
    at_speed,
)


def nominal_admittance(sinks: Array) -> Array:
    return np.conj(sinks["power"]) / (3 * sinks["v_nom"] ** 2) * sinks["on"]


def filament_heat(sinks: Array, voltage: Array) -> Array:
    """Temperature over the rated one, where the power taken equals the power radiated."""
    return np.maximum((voltage / sinks["v_nom"]) ** (2 / (4 + FILAMENT_EXPONENT)), sinks["cold"])


def steady_admittance(sinks: Array, voltage: Array, speed: Array | float = 1.0) -> Array:
    """Each sink's admittance (S) at its bus's voltage (V rms) and `speed` times the nominal frequency."""
    admittance = nominal_admittance(sinks)
    kind = sinks["kind"]
    holds_power = (kind == CONSTANT_POWER) | (kind == GENERATOR)
    admittance[holds_power] /= np.maximum(voltage / sinks["v_nom"], CONSTANT_POWER_FLOOR_PU)[holds_power] ** 2
    lamps = kind == LAMP
    admittance[lamps] /= filament_heat(sinks[lamps], voltage[lamps]) ** FILAMENT_EXPONENT
    speed = np.broadcast_to(speed, len(sinks))
    # A fixed load is a series R-L if it lags, and a parallel R-C if it leads.
    lags, leads = (kind == FIXED) & (admittance.imag < 0), (kind == FIXED) & (admittance.imag > 0)
    admittance[lags] = 1 / at_speed(1 / admittance[lags], speed[lags])
    admittance[leads] = at_speed(admittance[leads], speed[leads])
    return admittance


def bridge_power(stages: Array, v: Array, current: Array) -> Array:
    """Output power plus the filter's loss, W."""
    inductor = current + stages["filter_y"] * v * stages["closed"]
    return 3 * ((v * np.conj(current)).real + stages["filter_z"].real * np.abs(inductor) ** 2)


def supply_current(sides: Array, link_voltage: Array, power: Array) -> Array:
    """The boost inductor's current (A) that delivers `power` (W) to the bridge."""
    demand = power + sides["g"] * link_voltage**2
    headroom = np.maximum(sides["supply"] ** 2 - 4 * sides["r"] * demand, 0.0)
    return 2 * demand / (sides["supply"] + np.sqrt(headroom))


def link_voltage(sides: Array, power: Array) -> Array:
    """The set point, unless the boost converter has no integral action and so droops, V."""
    voltage = sides["voltage"].copy()
    droops = sides["boost"] & (sides["voltage_ki"] == 0)
    if droops.any():
        side, power = sides[droops], power[droops]
        # V·(bias − kp·(V − V*)) = power + loss, where the small loss needs a few rounds.
        middle = (side["voltage"] + side["voltage_integral"] / side["voltage_kp"]) / 2
        for _ in range(6):
            loss = side["r"] * supply_current(side, voltage[droops], power) ** 2
            voltage[droops] = middle + np.sqrt(np.maximum(middle**2 - (power + loss) / side["voltage_kp"], 0))
    return voltage
