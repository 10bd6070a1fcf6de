"""The record tables that Python fills and the kernels work on.

Voltages and currents are space vectors in the frame that turns at ω* in true time, scaled so that their
magnitude is the rms value of a phase. Three-phase power is 3·v·conj(i).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array, Timebase

FAST_STEP = 50e-6  # s: the power stage's sample period
# An ideal source is given this impedance (per unit), so that every source has a Norton form.
IDEAL_SOURCE_PU = 1e-6
# Below this voltage (per unit) a constant-power element becomes a constant admittance.
CONSTANT_POWER_FLOOR_PU = 0.7
# A filament's resistance grows with this power of its temperature.
FILAMENT_EXPONENT = 1.2
FIXED, CONSTANT_POWER, GENERATOR, LAMP, RECTIFIER, ARC = range(6)
# Columns of the phasors that the power stages follow: V rms, rad less ω*·t, rad/s above ω*.
PHASOR_AMPLITUDE, PHASOR_ANGLE, PHASOR_SLIP = range(3)
_LOAD_KINDS = {"constant_power": CONSTANT_POWER, "lamp": LAMP, "rectifier": RECTIFIER}


def record_type(**names_by_format: str) -> np.dtype[Any]:
    fields = [(name, form) for form, names in names_by_format.items() for name in names.split()]
    return np.dtype(fields, align=True)


# A converter as the network sees it: i_o = admittance·(gain·phasor − v).
STAGE = record_type(
    c16="gain admittance filter_z filter_y virtual_z",
    f8="rating v_nom ramp ramp_rate p q v v_dc trip_loading trip_ticks timer",
    i8="bus",
    bool="closed indirect",
)
DC_SIDE = record_type(
    f8="voltage set_point rise supply l r c g current duty limit voltage_kp voltage_ki current_kp current_ki "
    "voltage_integral current_integral",
    bool="boost compensate",
)
# Anything from a bus to ground. `power` is drawn at nominal voltage; `factored` is its share of the matrix.
SINK = record_type(
    c16="power admittance factored v_seen",
    f8="v_nom response_time slip cold heat_time old_share old_heat new_heat v_dc dc_c",
    i8="bus kind branch",
    bool="on dark",
)


def column(items: list[Any], path: str) -> Array:
    """One key of each item, such as "filter.r"."""
    for name in path.split("."):
        items = [getattr(item, name) for item in items]
    return np.array(items)


def stage_table(scenario: Scenario, bus_index: dict[str, int], v_nom: Array, timebase: Timebase) -> Array:
    converters = scenario.converters
    stages = np.zeros(len(converters), STAGE)
    stages["bus"] = [bus_index[converter.bus] for converter in converters]
    stages["v_nom"] = v_nom[stages["bus"]]
    stages["rating"] = column(converters, "rating")
    stages["closed"] = column(converters, "connected")
    stages["indirect"] = column(converters, "scheme") == "indirect"
    stages["ramp"] = 1.0
    stages["ramp_rate"] = 1 / column(converters, "soft_start")
    stages["v_dc"] = column(converters, "dc.voltage")
    enabled = column(converters, "protection.enabled")
    stages["trip_loading"] = np.where(enabled, column(converters, "protection.limit"), np.inf)
    stages["trip_ticks"] = np.rint(column(converters, "protection.delay") / timebase.step)
    omega = timebase.omega
    stages["filter_z"] = column(converters, "filter.r") + 1j * omega * column(converters, "filter.l")
    stages["filter_y"] = 1j * omega * column(converters, "filter.c")
    virtual = [converter.virtual_impedance for converter in converters]
    stages["virtual_z"] = column(virtual, "r") + 1j * omega * column(virtual, "l")
    stages["gain"], impedance = thevenin(stages, 1.0)
    stages["admittance"] = 1 / impedance
    return stages


def at_speed(immittance: Array, speed: Array | float) -> Array:
    """R + jωL or G + jωC at `speed` times the nominal frequency."""
    return immittance.real + 1j * immittance.imag * speed


def thevenin(stages: Array, speed: Array | float) -> tuple[Array, Array]:
    """Each converter's open-circuit voltage over its phasor, and its impedance (Ω)."""
    filter_z = at_speed(stages["filter_z"], speed)
    gain = 1 / (1 + filter_z * stages["filter_y"] * speed)
    ideal = 1j * IDEAL_SOURCE_PU * 3 * stages["v_nom"] ** 2 / stages["rating"]
    behind_terminal = np.where(stages["virtual_z"] == 0, ideal, stages["virtual_z"])
    indirect = stages["indirect"]
    return np.where(indirect, 1.0, gain), np.where(indirect, behind_terminal, gain * filter_z)


def dc_table(scenario: Scenario) -> Array:
    sides = [converter.dc for converter in scenario.converters]
    table = np.zeros(len(sides), DC_SIDE)
    for name in ("voltage", "supply", "l", "r", "c", "g", "compensate"):
        table[name] = column(sides, name)
    for name in ("voltage_kp", "voltage_ki", "current_kp", "current_ki"):
        table[name] = column(sides, name)
    table["boost"] = column(sides, "type") == "boost"
    table["set_point"] = table["voltage"]
    table["rise"] = (table["voltage"] - table["supply"]) / column(sides, "soft_start")
    most_power = column(scenario.converters, "current_limit") * column(scenario.converters, "rating")
    table["limit"] = most_power / table["supply"]
    p_set = np.array([converter.control.p_set or 0.0 for converter in scenario.converters])
    table["voltage_integral"] = np.where(table["voltage_ki"] == 0, p_set / table["voltage"], 0.0)
    return table


def sink_table(scenario: Scenario, bus_index: dict[str, int], v_nom: Array) -> Array:
    """Loads, then shunts, then generators."""
    grid = scenario.grid
    elements = [*grid.loads, *grid.shunts, *grid.generators]
    sinks = np.zeros(len(elements), SINK)
    sinks["bus"] = [bus_index[element.bus] for element in elements]
    sinks["v_nom"] = v_nom[sinks["bus"]]
    sinks["on"] = column(elements, "connected")
    sinks["power"] = column(elements, "power") + 1j * column(elements, "reactive_power")

    loads, generators = sinks[: len(grid.loads)], sinks[len(elements) - len(grid.generators) :]
    loads["kind"] = [_LOAD_KINDS.get(load.type, FIXED) for load in grid.loads]
    loads["response_time"] = column(grid.loads, "response_time")
    loads["heat_time"] = column(grid.loads, "heat_time")
    loads["cold"] = column(grid.loads, "cold_ratio") ** (-1 / FILAMENT_EXPONENT)
    generators["kind"] = GENERATOR
    generators["power"] *= -1
    generators["response_time"] = column(grid.generators, "response_time")
    return sinks
