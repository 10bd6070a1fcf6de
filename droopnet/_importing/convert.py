"""From a source to a checked scenario."""

from __future__ import annotations

import cmath
from collections import defaultdict

import numpy as np

from droopnet._importing.additions import Addition
from droopnet._importing.circuit import Circuit, Entry
from droopnet._importing.design import design, round_up
from droopnet._importing.flow import Flow
from droopnet._importing.injections import Unit, add_sinks, find_units, prepare_injections
from droopnet._importing.source import Source, blaming_the_input, listing
from droopnet._importing.support import check_support
from droopnet._importing.tables import apply_tables_and_limits
from droopnet._importing.trial import Trial, try_out
from droopnet._importing.writer import printable, rounded
from droopnet._prepare.plan import load_scenario
from droopnet_core.errors import InputError
from droopnet_core.load_limits import CONSTANT_POWER_FLOOR_PU
from droopnet_core.scenario.schema import Scenario
from droopnet_solver.steady_state.power_flow import NoSolution

_LISTS = ("lines", "transformers", "loads", "shunts", "generators", "external_grids")
# A rating is chosen for the first loading, and raised if the load step takes it past the second.
_DESIGN_LOADING, _HIGHEST_LOADING = 0.6, 0.85
# No converter is smaller than this share of the mean power of all.
_LEAST_SHARE = 0.2
_AGREEMENT_PU = 1e-4
_ROUNDS = 8


def convert(
    source: Source, additions: list[Addition], keep_external_grids: bool, frequency: float | None
) -> tuple[Entry, Scenario]:
    """The scenario as it is to be written, and as it reads back."""
    with blaming_the_input("pandapower cannot solve this network"):
        check_support(source)
        apply_tables_and_limits(source)
        prepare_injections(source, additions)
        frequency = frequency or float(source.net.f_hz)
        circuit = Circuit(source, Flow(source), frequency)
        add_sinks(circuit)
        units = find_units(circuit, additions)
        _collect_labels(source)
    if keep_external_grids:
        for unit in (unit for unit in units if unit.is_external):
            v = circuit.flow.voltage(circuit.nodes[unit.bus]) or 1
            entry = {"name": unit.name, "bus": unit.bus, "v_pu": abs(v), "angle": cmath.phase(v)}
            circuit.add("external_grids", entry, unit.connected)
        units = [unit for unit in units if not unit.is_external]
    if not units:
        raise InputError("with its external grids kept it has no converter; place one with --add-converter")
    _leave_out_unreachable(circuit, units)
    source.note(
        f"admittances, being below {CONSTANT_POWER_FLOOR_PU:g} pu, with their power raised to match at the start",
        circuit.raised,
    )

    levels = {name: circuit.flow.level(node) for name, node in circuit.nodes.items()}
    grid = {
        "frequency": frequency,
        "voltage": min(levels.values()),
        "buses": [{"name": name, "voltage": level} for name, level in levels.items()],
        **{kind: circuit.lists[kind] for kind in _LISTS if circuit.lists[kind]},
    }
    data = {
        "name": printable(source.name)[:100].strip() or "grid",
        "description": f"Imported from {printable(source.origin)}.",
        "duration": 5,
        "step": 1e-3,
        "record": {"every": 0.01},
        "grid": rounded(grid),
    }
    return data, _size_converters(circuit, units, data)


def _collect_labels(source: Source) -> None:
    for table in ("bus", "line", "trafo", "switch", "load", "shunt", "sgen", "storage", "gen", "ext_grid"):
        for index, label in source.net[table]["name"].dropna().items():
            source.labels[source.name_of(table, index)] = str(label)


def _leave_out_unreachable(circuit: Circuit, units: list[Unit]) -> None:
    """What some breaker could connect stays, dark for now."""
    lists, source = circuit.lists, circuit.source
    adjacent = defaultdict(set)
    for branch in (*lists["lines"], *lists["transformers"]):
        adjacent[branch["from"]].add(branch["to"])
        adjacent[branch["to"]].add(branch["from"])
    reached: set[str] = set()
    frontier = {unit.bus for unit in units} | {entry["bus"] for entry in lists["external_grids"]}
    while frontier:
        reached |= frontier
        frontier = set().union(*(adjacent[bus] for bus in frontier)) - reached

    absent = [f"bus{n}" for n in source.net.bus.index if f"bus{n}" not in circuit.nodes]
    source.note("left out, being out of service or at a bus that is", absent + circuit.left_out)
    cut_off = [bus for bus in circuit.nodes if bus not in reached]
    for kind, entries in lists.items():
        lists[kind] = [entry for entry in entries if entry.get("bus", entry.get("to")) in reached]
        cut_off += [entry["name"] for entry in entries if entry.get("bus", entry.get("to")) not in reached]
    source.note("left out, having no path to any source", cut_off)
    circuit.nodes = {bus: node for bus, node in circuit.nodes.items() if bus in reached}
    dark = [bus for bus, node in circuit.nodes.items() if not circuit.flow.voltage(node)]
    source.note("dark at the start, as in the power flow", dark)


def _size_converters(circuit: Circuit, units: list[Unit], data: Entry) -> Scenario:
    """Fills in `converters`. A larger one is stiffer and takes more of the load step, so this takes rounds."""
    powers = np.array([abs(unit.power) for unit in units])
    least = _LEAST_SHARE * powers.mean() if powers.mean() > 1e-6 * circuit.flow.base else circuit.flow.base
    ratings = [
        unit.given_rating or round_up(max(power / _DESIGN_LOADING, unit.least_rating or least))
        for unit, power in zip(units, powers, strict=True)
    ]
    is_free = np.array([unit.given_rating is None for unit in units])
    for _ in range(_ROUNDS):
        data["converters"] = rounded([design(circuit, *pair) for pair in zip(units, ratings, strict=True)])
        scenario = load_scenario(data)
        try:
            with np.errstate(all="ignore"):
                trial = try_out(scenario)
            _check_agreement(circuit, trial)
            loading = trial.loading
        except NoSolution:
            trial, loading = None, np.full(len(units), 2 * _DESIGN_LOADING)
        too_small = np.flatnonzero(is_free & (loading > _HIGHEST_LOADING))
        if not len(too_small):
            break
        for index in too_small:
            ratings[index] = round_up(ratings[index] * loading[index] / _DESIGN_LOADING)
    if trial is None:
        raise InputError("its voltage collapses under 5 % more load, even with far larger converters")
    if overloaded := [f"{u.name} ({x:.0%})" for u, x in zip(units, loading, strict=True) if x > 1]:
        raise InputError(
            f"5 % more load would overload {listing(overloaded)}; raise the rating or lower the power"
        )
    return scenario


def _check_agreement(circuit: Circuit, trial: Trial) -> None:
    """Whatever the mapping does not know of shows up here, rather than as a wrong scenario."""
    errors = np.abs(trial.voltages - [circuit.flow.voltage(node) for node in circuit.nodes.values()])
    if errors.max() > _AGREEMENT_PU:
        raise InputError(
            f"the scenario would miss pandapower's voltage by {errors.max():.2g} pu at "
            f"{list(circuit.nodes)[errors.argmax()]}; something near that bus cannot be represented"
        )
