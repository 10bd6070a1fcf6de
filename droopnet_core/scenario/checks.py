"""What can be wrong between the keys of a scenario, each of which is valid alone."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from droopnet_core.errors import KeyPath, KeyProblem, suggest
from droopnet_core.messages import BROKER, MASTER, SOLVER, STANDBY
from droopnet_core.scenario.action import TARGET_KINDS, Action
from droopnet_core.scenario.grid_events import SetLoad
from droopnet_core.scenario.schema import Scenario

MAX_LINK_STEPS = 2000
_ELEMENT_KINDS = [kind for kind in TARGET_KINDS if kind != "bus"]


class Names:
    """The position of each named element, by kind."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.of = {"bus": {name: index for index, name in enumerate(scenario.bus_voltages())}}
        _index_names([bus.name for bus in scenario.grid.buses], ("grid", "buses"))
        for kind in _ELEMENT_KINDS:
            self.of[kind] = _index_names([item.name for item in scenario.elements(kind)], _list_path(kind))

    def check_targets(self, targets: Mapping[str, str], at: KeyPath) -> None:
        for kind, name in targets.items():
            if name not in self.of[kind]:
                raise KeyProblem((*at, kind), f"there is no {kind} '{name}'; {suggest(name, self.of[kind])}")

    def check_event(self, event: Action, at: KeyPath = ()) -> None:
        self.check_targets(event.targets(), at)
        if isinstance(event, SetLoad) and event.reactive_power and event.load:
            load = self._scenario.grid.loads[self.of["load"][event.load]]
            if not load.takes_reactive_power:
                raise KeyProblem((*at, "reactive_power"), f"a {load.type} takes none; leave the key out")
        if self._scenario.sync.type == "none" and ("master" in event.do or event.do == "restore_sync"):
            raise KeyProblem((*at, "do"), f"{event.do} needs a clock master, but sync.type is none")


def check_scenario(scenario: Scenario) -> None:
    names = Names(scenario)
    _check_converters(scenario, names)
    scenario.bands.check_against(scenario.grid.frequency)
    _check_voltage_levels(scenario)
    _check_every_bus_is_fed(scenario)
    for index, event in enumerate(scenario.events):
        names.check_event(event, ("events", index))
    for index, profile in enumerate(scenario.profiles):
        names.check_targets(profile.targets(), ("profiles", index))
        if profile.load and any(power * profile.scale < 0 for _, power in profile.points):
            raise KeyProblem(("profiles", index), "a load's power cannot be negative; use a generator")
    if scenario.record.waveforms and scenario.model != "emt":
        raise KeyProblem(("record", "waveforms"), "only model: emt has waveforms; set it, or remove this key")
    if scenario.duration is not None and scenario.duration < scenario.step:
        raise KeyProblem(("duration",), f"shorter than one step of {scenario.step:g} s; lengthen it")


def _list_path(kind: str) -> KeyPath:
    return ("converters",) if kind == "converter" else ("grid", f"{kind}s")


def _index_names(names: list[str], at: KeyPath) -> dict[str, int]:
    positions: dict[str, int] = {}
    for index, name in enumerate(names):
        if positions.setdefault(name, index) != index:
            raise KeyProblem((*at, index, "name"), f"the name '{name}' is used twice; rename one")
    return positions


def _check_converters(scenario: Scenario, names: Names) -> None:
    ideal_source_at: dict[str, str] = {}
    for index, converter in enumerate(scenario.converters):
        at: KeyPath = ("converters", index)
        if converter.name in names.of["bus"] or converter.name in (MASTER, STANDBY, BROKER, SOLVER):
            raise KeyProblem((*at, "name"), f"'{converter.name}' also names a bus or a service; rename it")
        for name in converter.neighbours or ():
            if name == converter.name or name not in names.of["converter"]:
                others = (other for other in names.of["converter"] if other != converter.name)
                raise KeyProblem(
                    (*at, "neighbours"), f"'{name}' is no other converter; {suggest(name, others)}"
                )
        for link_name, link in converter.links:
            if link and link.delay + link.jitter > MAX_LINK_STEPS * scenario.step:
                raise KeyProblem((*at, "links", link_name), f"delays are limited to {MAX_LINK_STEPS} steps")
        virtual = converter.virtual_impedance
        if converter.scheme == "indirect" and not (virtual.r or virtual.l):
            other = ideal_source_at.setdefault(converter.bus, converter.name)
            if other != converter.name:
                raise KeyProblem(
                    (*at, "bus"),
                    f"'{other}' already fixes this bus's voltage; add a line or a virtual_impedance",
                )


def _check_voltage_levels(scenario: Scenario) -> None:
    voltages = scenario.bus_voltages()
    for index, line in enumerate(scenario.grid.lines):
        start, end = voltages[line.from_bus], voltages[line.to_bus]
        if not 0.8 < start / end < 1.25:
            raise KeyProblem(
                ("grid", "lines", index),
                f"it joins {start:g} V to {end:g} V; list both buses under grid.buses, or use a transformer",
            )


def _check_every_bus_is_fed(scenario: Scenario) -> None:
    """Open breakers count as connections here: such a bus is dark for now, not a typing mistake."""
    grid = scenario.grid
    adjacent = defaultdict(list)
    for branch in (*grid.lines, *grid.transformers):
        adjacent[branch.from_bus].append(branch.to_bus)
        adjacent[branch.to_bus].append(branch.from_bus)
    fed = {converter.bus for converter in scenario.converters} | {ext.bus for ext in grid.external_grids}
    frontier = list(fed)
    while frontier:
        reached = set(adjacent[frontier.pop()]) - fed
        fed |= reached
        frontier += reached

    mentions: list[tuple[KeyPath, str]] = []
    for kind in ("load", "shunt", "generator"):
        mentions += [((*_list_path(kind), n, "bus"), it.bus) for n, it in enumerate(scenario.elements(kind))]
    for kind in ("line", "transformer"):
        mentions += [
            ((*_list_path(kind), n, "to"), it.to_bus) for n, it in enumerate(scenario.elements(kind))
        ]
    mentions += [(("grid", "buses", n, "name"), bus.name) for n, bus in enumerate(grid.buses)]
    for path, bus in mentions:
        if bus not in fed:
            remedy = f"add a line to it, or correct the name: {suggest(bus, sorted(fed))}"
            raise KeyProblem(path, f"no converter feeds bus '{bus}'; {remedy}")
