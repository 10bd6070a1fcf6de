"""From a source to a checked scenario."""

from __future__ import annotations

import cmath
from functools import partial

import numpy as np

from droopnet._importing.additions import Addition
from droopnet._importing.assembly import AGREEMENT_PU, leave_out_cut_off, scenario_data, size_converters
from droopnet._importing.asymmetric import is_asymmetric, read_asymmetric
from droopnet._importing.circuit import Circuit
from droopnet._importing.convert_feeder import convert_feeder
from droopnet._importing.design import Site, Unit
from droopnet._importing.flow import Flow
from droopnet._importing.injections import add_sinks, find_units, prepare_injections
from droopnet._importing.source import Entry, Source, blaming_the_input
from droopnet._importing.support import check_support
from droopnet._importing.tables import apply_tables_and_limits
from droopnet._importing.trial import Trial
from droopnet_core.errors import InputError
from droopnet_core.load_limits import CONSTANT_POWER_FLOOR_PU
from droopnet_core.scenario.schema import Scenario

_UNSOLVED = "pandapower cannot solve this network"


def convert(
    source: Source, additions: list[Addition], keep_external_grids: bool, frequency: float | None
) -> tuple[Entry, Scenario]:
    """The scenario as it is to be written, and as it reads back."""
    with blaming_the_input(_UNSOLVED):
        check_support(source)
        apply_tables_and_limits(source)
        frequency = frequency or float(source.net.f_hz)
        feeder = read_asymmetric(source, frequency) if is_asymmetric(source.net) else None
    if feeder:
        _collect_labels(source)
        return convert_feeder(feeder, additions, keep_external_grids)
    with blaming_the_input(_UNSOLVED):
        prepare_injections(source, additions)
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
    data = scenario_data(source, frequency, levels, circuit.lists)
    nodes = [circuit.nodes[unit.bus] for unit in units]
    sites = [Site(circuit.flow.level(n), circuit.flow.voltage(n), circuit.susceptance[n]) for n in nodes]
    return data, size_converters(units, sites, circuit.flow.base, data, partial(_check_agreement, circuit))


def _collect_labels(source: Source) -> None:
    for table in ("bus", "line", "trafo", "switch", "load", "shunt", "sgen", "storage", "gen", "ext_grid"):
        for index, label in source.net[table]["name"].dropna().items():
            source.labels[source.name_of(table, index)] = str(label)


def _leave_out_unreachable(circuit: Circuit, units: list[Unit]) -> None:
    """What some breaker could connect stays, dark for now."""
    lists, source = circuit.lists, circuit.source

    absent = [f"bus{n}" for n in source.net.bus.index if f"bus{n}" not in circuit.nodes]
    source.note("left out, being out of service or at a bus that is", absent + circuit.left_out)
    reached = leave_out_cut_off(source, circuit.nodes, lists, [unit.bus for unit in units])
    circuit.nodes = {bus: node for bus, node in circuit.nodes.items() if bus in reached}
    dark = [bus for bus, node in circuit.nodes.items() if not circuit.flow.voltage(node)]
    source.note("dark at the start, as in the power flow", dark)


def _check_agreement(circuit: Circuit, trial: Trial) -> None:
    """Whatever the mapping does not know of shows up here, rather than as a wrong scenario."""
    errors = np.abs(trial.voltages - [circuit.flow.voltage(node) for node in circuit.nodes.values()])
    if errors.max() > AGREEMENT_PU:
        raise InputError(
            f"the scenario would miss pandapower's voltage by {errors.max():.2g} pu at "
            f"{list(circuit.nodes)[errors.argmax()]}; something near that bus cannot be represented"
        )
