"""What draws or gives power at a bus: loads, shunts, grid-following generation and voltage sources."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandapower
from pandapower.pypower.idx_brch import PT, QT

from droopnet._importing.additions import Addition
from droopnet._importing.circuit import Circuit
from droopnet._importing.source import Source
from droopnet_core.errors import InputError

_MEGA = 1e6


@dataclass
class Unit:
    """What becomes a converter, or stays an external grid. Powers are in VA."""

    name: str
    bus: str
    power: complex
    connected: bool
    least_rating: float = 0.0
    given_rating: float | None = None
    is_external: bool = False


def prepare_injections(source: Source, additions: list[Addition]) -> None:
    """Before the power flow: place the added converters, and give loads' constant-impedance shares a shunt.

    pandapower would average those shares over the loads of a bus, and apply them to its generation too.
    """
    net = source.net
    for number, addition in enumerate(additions, 1):
        if addition.bus not in net.bus.index or not net.bus.in_service[addition.bus]:
            raise InputError(
                f"there is no bus {addition.bus} in service to place a converter at; "
                f"the numbers run from {net.bus.index.min()} to {net.bus.index.max()}"
            )
        rating = addition.rating or math.nan
        index = pandapower.create_sgen(net, addition.bus, addition.power / _MEGA, sn_mva=rating / _MEGA)
        source.names["sgen", index] = f"c{number}"
    shares = net.load[["const_z_p_percent", "const_z_q_percent"]].fillna(0).to_numpy() / 100
    for load, (active, reactive) in zip(list(net.load.itertuples()), shares, strict=True):
        if active or reactive:
            p, q = load.p_mw * active, load.q_mvar * reactive
            net.load.loc[load.Index, ["p_mw", "q_mvar"]] = load.p_mw - p, load.q_mvar - q
            index = pandapower.create_shunt(
                net, load.bus, q * load.scaling, p * load.scaling, in_service=load.in_service
            )
            source.names["shunt", index] = f"load{load.Index}" + ("" if active == reactive == 1 else "_z")


def add_sinks(circuit: Circuit) -> None:
    net, names = circuit.source.net, circuit.source.names
    for name, bus, row in _rows(circuit, "shunt"):
        rated = net.bus.vn_kv[row.bus] / row.vn_kv if row.vn_kv > 0 else 1.0
        power = _power(row) * row.step * rated**2
        if getattr(row, "step_dependency_table", False) is True and (v := net.res_shunt.vm_pu[row.Index]) > 0:
            power = _power(net.res_shunt.loc[row.Index]) / v**2
        if ("shunt", row.Index) in names and power.real >= 0:
            circuit.add_power("loads", name, bus, power, row.in_service, type="impedance")
        else:
            circuit.add_shunt(name, bus, power, row.in_service)
    for name, bus, row in _rows(circuit, "load"):
        if (
            _power(row)
            or not getattr(row, "const_z_p_percent", 0) == getattr(row, "const_z_q_percent", 0) == 100
        ):
            _add_load(circuit, name, bus, _power(row) * row.scaling, row.in_service)
    for name, bus, row in _rows(circuit, "motor"):
        active = row.pn_mech_mw * _MEGA * row.loading_percent / row.efficiency_percent * row.scaling
        _add_load(circuit, name, bus, active * complex(1, math.tan(math.acos(row.cos_phi))), row.in_service)
    for table in ("ward", "xward"):
        for name, bus, row in _rows(circuit, table):
            _add_load(circuit, name, bus, complex(row.ps_mw, row.qs_mvar) * _MEGA, row.in_service)
            circuit.add_shunt(name, bus, complex(row.pz_mw, row.qz_mvar) * _MEGA, row.in_service)
    for table, sign in (("sgen", 1), ("storage", -1)):
        for name, bus, row in _rows(circuit, table):
            if (table, row.Index) not in names:
                power = _solved(circuit, table, row) or _power(row) * row.scaling
                circuit.add_power("generators", name, bus, sign * power, row.in_service)


def find_units(circuit: Circuit, additions: list[Addition]) -> list[Unit]:
    source, flow, units = circuit.source, circuit.flow, []
    for table in ("ext_grid", "gen", "sgen"):
        for name, bus, row in _rows(circuit, table, note=table != "sgen"):
            if table != "sgen" or (table, row.Index) in source.names:
                on = bool(row.in_service and flow.voltage(circuit.nodes[bus]))
                power = _solved(circuit, table, row) if on else getattr(row, "p_mw", 0.0) * _MEGA + 0j
                nameplate = float(getattr(row, "sn_mva", None) or 0) * _MEGA
                units.append(Unit(name, bus, power, on, nameplate if nameplate > 0 else 0.0))
                units[-1].is_external = table == "ext_grid"
    for (name, _, row), branch in zip(
        _rows(circuit, "xward", note=False), _xward_branches(circuit), strict=True
    ):
        on = bool(row.in_service and flow.voltage(circuit.nodes[f"{name}_source"]))
        units.append(Unit(name, f"{name}_source", complex(branch[PT], branch[QT]) * _MEGA if on else 0j, on))

    added = {unit.name: unit for unit in units}
    for number, addition in enumerate(additions, 1):
        unit = added[f"c{number}"]
        unit.given_rating = addition.rating
        unit.least_rating = flow.throughput(circuit.nodes[unit.bus]) / len(additions)
    return units


def _xward_branches(circuit: Circuit) -> list[Any]:
    pairs = zip(circuit.source.net.xward.bus, circuit.flow.branches("xward"), strict=True)
    return [branch for bus, branch in pairs if f"bus{bus}" in circuit.nodes]


def _rows(circuit: Circuit, table: str, *, note: bool = True) -> Iterator[tuple[str, str, Any]]:
    """The name, bus and row of each element whose bus is in service."""
    for row in circuit.source.net[table].itertuples():
        name = circuit.source.name_of(table, row.Index)
        if f"bus{row.bus}" in circuit.nodes:
            yield name, f"bus{row.bus}", row
        elif note:
            circuit.left_out.append(name)


def _power(row: Any) -> complex:
    return complex(row.p_mw, row.q_mvar) * _MEGA


def _solved(circuit: Circuit, table: str, row: Any) -> complex:
    results = circuit.source.net[f"res_{table}"]
    power = complex(results.at[row.Index, "p_mw"], results.at[row.Index, "q_mvar"]) * _MEGA
    return power if math.isfinite(abs(power)) else 0j


def _add_load(circuit: Circuit, name: str, bus: str, power: complex, connected: bool) -> None:
    if power.real < 0:
        circuit.add_power("generators", name, bus, -power, connected)
    else:
        circuit.add_power("loads", name, bus, power, connected, type="constant_power")
