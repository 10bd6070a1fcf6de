"""Refuses, by name, what a scenario cannot represent."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from droopnet._importing.source import MAX_BUSES, MAX_NUMBER, Source, listing
from droopnet_core.errors import InputError

BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
# Each table of elements, with the columns that must hold numbers.
_NUMBERS = {
    "bus": "vn_kv",
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km parallel",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree parallel",
    "trafo3w": "vk_hv_percent vk_mv_percent vk_lv_percent",
    "impedance": "rft_pu xft_pu sn_mva",
    "switch": "",
    "ext_grid": "vm_pu va_degree",
    "gen": "p_mw vm_pu scaling",
    **dict.fromkeys(("load", "sgen", "storage"), "p_mw q_mvar scaling"),
    **dict.fromkeys(
        ("asymmetric_load", "asymmetric_sgen"), "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling"
    ),
    "shunt": "p_mw q_mvar step",
    "motor": "pn_mech_mw cos_phi efficiency_percent loading_percent scaling",
    **dict.fromkeys(("ward", "xward"), "ps_mw qs_mvar pz_mw qz_mvar"),
}


def check_support(source: Source) -> None:
    net = source.net
    if len(net.bus) > MAX_BUSES:
        raise InputError(f"more than the limit of {MAX_BUSES:,} buses")
    found: dict[str, list[str]] = defaultdict(list)

    def refuse(table: str, wrong: Any, reason: str) -> None:
        for index in net[table].index[np.asarray(wrong, bool)]:
            found[reason].append(source.name_of(table, index))

    for name, table in net.items():
        if not hasattr(table, "columns") or table.empty or name.startswith(("_", "res_")):
            continue
        if name in _NUMBERS:
            _check_rows(net, name, refuse)
        elif name == "controller":
            source.note("left out, as in a plain power flow", [f"controller{n}" for n in table.index])
        elif "in_service" in table and any("bus" in str(column) for column in (name, *table.columns)):
            refuse(name, table.in_service, "no such element exists here")
            idle = table.index[~table.in_service.astype(bool)]
            source.note("left out, being out of service", [source.name_of(name, n) for n in idle])

    load, line, impedance = net.load, net.line, net.impedance
    constant_current = load.filter(like="const_i_").fillna(0).to_numpy().any(axis=1)
    if net.user_pf_options.get("voltage_depend_loads", True):
        refuse("load", load.in_service & constant_current, "a constant-current share")
    differs = (impedance.rft_pu != impedance.rtf_pu) | (impedance.xft_pu != impedance.xtf_pu)
    refuse("impedance", differs, "an impedance that depends on the direction")
    refuse("bus", net.bus.vn_kv <= 0, "no positive vn_kv")
    short = (line.length_km == 0) | ((line.r_ohm_per_km == 0) & (line.x_ohm_per_km == 0))
    refuse("line", short, "no impedance")
    refuse("trafo", net.trafo.vk_percent == 0, "no impedance")
    for name in ("trafo", "trafo3w"):
        if "tap_dependent_impedance" in net[name]:
            refuse(name, net[name].tap_dependent_impedance.eq(True), "a tap characteristic in the old format")
    if found:
        reasons = "; ".join(f"{listing(names)} ({reason})" for reason, names in found.items())
        raise InputError(f"cannot represent {reasons}; correct or remove them")
    if not (net.ext_grid.in_service.any() or (net.gen.slack & net.gen.in_service).any()):
        raise InputError("no external grid or slack generator is in service, so there is no power flow")


def _check_rows(net: Any, name: str, refuse: Any) -> None:
    table = net[name]
    unusable = table.index.duplicated() | (table.index < 0) | (table.index > MAX_NUMBER)
    refuse(name, unusable, f"an index that is repeated, or not from 0 to {MAX_NUMBER:,}")
    for column in _NUMBERS[name].split():
        refuse(name, ~np.isfinite(table[column].to_numpy(float)), f"{column} is no number")
    ends = BRANCH_ENDS.get(name, () if name == "bus" else ("bus",))
    for column in ends:
        refuse(name, ~table[column].isin(net.bus.index), f"its {column} does not exist")
    if len(ends) > 1:
        refuse(name, table[ends[0]] == table[ends[-1]], "both ends at one bus")
