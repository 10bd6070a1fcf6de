"""Refuses ideal sources that fix one bus at different voltages, which has no solution."""

from __future__ import annotations

import cmath
import itertools
from collections import defaultdict

from droopnet_core.errors import KeyPath
from droopnet_core.scenario.problems import Problems
from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Timebase

Source = tuple[str, str]
"""Its kind and name."""
# More than the rounding of an angle that is written as 2π or 360°.
_SAME_PU = 1e-12


def check_ideal_sources(scenario: Scenario, problems: Problems) -> None:
    """At the start, and after each tick in which the scenario's events work their breakers."""
    sources = _Sources(scenario, problems)
    for source, path in sources.closed.items():
        sources.check(source, (*path, "bus"))
    tick_of = Timebase(scenario.step, scenario.grid.frequency).first_tick_from
    switchings = sorted(
        (tick_of(event.at), index, event.do, source)
        for index, event in enumerate(scenario.events)
        if event.do in ("trip", "connect")
        for source in event.targets().items()
        if source in sources.bus
    )
    for _, together in itertools.groupby(switchings, key=lambda switching: switching[0]):
        closing = {}
        for _, index, do, source in together:
            if do == "trip":
                sources.closed.pop(source, None)
            elif source not in sources.closed:
                sources.closed[source] = closing[source] = ("events", index)
        for source in [source for source in closing if source in sources.closed]:
            sources.check(source, closing[source])


class _Sources:
    def __init__(self, scenario: Scenario, problems: Problems) -> None:
        self._problems = problems
        self.bus: dict[Source, str] = {}
        self.closed: dict[Source, KeyPath] = {}
        """In the order of closing."""
        # A converter's voltage moves with its law, so it agrees with no other source.
        self._voltage_pu: dict[Source, complex] = {}
        for index, grid in enumerate(scenario.grid.external_grids):
            with problems.checking():
                if not (grid.r or grid.l):
                    source = ("external_grid", grid.name)
                    self._voltage_pu[source] = cmath.rect(grid.v_pu, grid.angle)
                    self._add(source, grid.bus, grid.connected, ("grid", "external_grids", index))
        converter_at: dict[str, str] = {}
        for index, converter in enumerate(scenario.converters):
            with problems.checking():
                virtual = converter.virtual_impedance
                if converter.scheme != "indirect" or virtual.r or virtual.l:
                    continue
                other = converter_at.setdefault(converter.bus, converter.name)
                if other != converter.name:
                    problems.add(
                        ("converters", index, "bus"), _problem(("converter", other), converter.bus, "")
                    )
                self._add(
                    ("converter", converter.name), converter.bus, converter.connected, ("converters", index)
                )
        self._at_bus = defaultdict(list)
        for source, bus in self.bus.items():
            self._at_bus[bus].append(source)

    def _add(self, source: Source, bus: str, connected: bool, path: KeyPath) -> None:
        self.bus[source] = bus
        if connected:
            self.closed[source] = path

    def check(self, source: Source, path: KeyPath) -> None:
        """Against those that are on its bus. At the start, the first one listed is not to blame."""
        for other in self._at_bus[self.bus[source]]:
            if other == source and path[0] != "events":
                return
            if other == source or other not in self.closed:
                continue
            if source not in self._voltage_pu or other not in self._voltage_pu:
                self._problems.add(path, _problem(other, self.bus[source], ""))
            elif abs(self._voltage_pu[source] - self._voltage_pu[other]) > _SAME_PU:
                self._problems.add(path, _problem(other, self.bus[source], source[1]))
            return


def _problem(other: Source, bus: str, stiff_grid: str) -> str:
    fixes = f"'{other[1]}' already fixes the voltage of bus '{bus}'"
    if stiff_grid:
        return (
            f"{fixes}, and '{stiff_grid}' has another v_pu or angle; "
            "give one of them a short_circuit_power, or r and l"
        )
    return f"{fixes}; put a line between the two, or give the converter a virtual_impedance"
