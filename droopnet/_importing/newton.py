"""Runs pandapower's power flow, also on networks where its own start or tolerance fails."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower
from pandapower.pypower import idx_brch, idx_bus

from droopnet._importing.source import Source
from droopnet_core.errors import InputError

# Those of a network's `user_pf_options` that choose its model. The others choose a method.
_MODEL_OPTIONS = (
    "trafo_model", "enforce_q_lims", "enforce_p_lims", "distributed_slack", "consider_line_temperature",
    "switch_rx_ratio", "trafo3w_losses", "delta_q", "voltage_depend_loads",
)  # fmt: skip
# The columns that a branch's impedance is proportional to.
_IMPEDANCES = {
    "line": ["r_ohm_per_km", "x_ohm_per_km"],
    "trafo": ["vk_percent", "vkr_percent"],
    "impedance": ["rft_pu", "xft_pu", "rtf_pu", "xtf_pu"],
    "xward": ["r_ohm", "x_ohm"],
    "switch": ["z_ohm"],
}
# What the least impedance would drop (per unit) if it carried the whole network's power.
_LEAST_DROP_PU = 1e-7
# The largest mismatch that still counts as solved, over the whole network's power.
_LOOSEST_TOLERANCE = 1e-6


def solve(source: Source) -> None:
    net = source.net
    options = {name: value for name, value in net.user_pf_options.items() if name in _MODEL_OPTIONS}
    source.note(
        "power flow options not applied", [name for name in net.user_pf_options if name not in options]
    )
    net.user_pf_options = {}
    # Compiling would take longer than solving.
    options |= {"numba": False, "lightsim2grid": False, "calculate_voltage_angles": True, "max_iteration": 30}
    # Loads' constant-impedance shares are shunts by now.
    options["voltage_depend_loads"] = False
    if _solve_from_any_start(source, options):
        return
    if tolerance := _raise_least_impedances(source):
        options["tolerance_mva"] = tolerance
        if _solve_from_any_start(source, options):
            return
    raise InputError("pandapower's power flow does not converge; check the loads, and the units of the data")


def _solve_from_any_start(source: Source, options: dict[str, Any]) -> bool:
    net = source.net
    if _converges(net, options):
        return True
    # The usual start is a DC power flow, which divides by each reactance. A flat one misses phase shifts.
    with _with_some_reactance(net) as changed:
        is_near = changed and _converges(net, options)
    starts = [{"init": "results"}] if is_near else []
    return any(
        _converges(net, options | start) for start in (*starts, source.first_guess or {"init": "flat"})
    )


def _converges(net: Any, options: dict[str, Any]) -> bool:
    try:
        pandapower.runpp(net, **options)
    except (pandapower.LoadflowNotConverged, FloatingPointError):
        return False
    return True


@contextlib.contextmanager
def _with_some_reactance(net: Any) -> Iterator[bool]:
    """Gives each purely resistive branch a little, for a while. Yields whether there is one."""
    kept = {table: net[table].copy() for table in ("line", "impedance", "xward", "trafo")}
    pairs = [("line", "r_ohm_per_km", "x_ohm_per_km"), ("xward", "r_ohm", "x_ohm")]
    pairs += [("impedance", "rft_pu", "xft_pu"), ("impedance", "rtf_pu", "xtf_pu")]
    for table, r, x in pairs:
        net[table][x] = net[table][x].where(net[table][x] != 0, 1e-3 * net[table][r])
    trafo = net.trafo
    trafo["vkr_percent"] = trafo.vkr_percent.where(
        trafo.vkr_percent != trafo.vk_percent, 0.999 * trafo.vk_percent
    )
    yield not all(net[table].equals(before) for table, before in kept.items())
    net.update(kept)


def _raise_least_impedances(source: Source) -> float | None:
    """The current through almost no impedance is mostly rounding error, so no mismatch gets below that.

    Returns the tolerance (per unit) that can be met afterwards, if the usual one cannot.
    """
    net = source.net
    branches, buses = net._ppc["branch"].real, net._ppc["bus"].real
    drawn = np.hypot(buses[:, idx_bus.PD], buses[:, idx_bus.QD]) + np.hypot(
        buses[:, idx_bus.GS], buses[:, idx_bus.BS]
    )
    power = (drawn.sum() + net.gen.p_mw.abs().sum()) / net.sn_mva or 1.0
    impedance = np.hypot(branches[:, idx_brch.BR_R], branches[:, idx_brch.BR_X])
    least, raised = _LEAST_DROP_PU / power, []
    for table, columns in _IMPEDANCES.items():
        own = impedance[slice(*net._pd2ppc_lookups["branch"].get(table, (0, 0)))]
        index = net[table].index[
            np.asarray(net._impedance_bb_switches, bool) if table == "switch" else slice(None)
        ]
        for position in np.flatnonzero((own > 0) & (own < least)):
            net[table].loc[index[position], columns] *= least / own[position]
            own[position] = least
            raised.append(source.name_of(table, index[position]))
    source.note(f"almost no impedance, raised to one that drops {_LEAST_DROP_PU:g} pu at most", raised)
    rounding = 20 * sys.float_info.epsilon / impedance[impedance > 0].min(initial=np.inf)
    return min(max(rounding, 1e-8), _LOOSEST_TOLERANCE * power) if raised or rounding > 1e-8 else None
