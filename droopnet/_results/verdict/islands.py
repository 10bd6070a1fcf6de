"""Which converters are joined at the end of a run, from its scenario and event log."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array


def islands(scenario: Scenario, events: list[dict[str, Any]]) -> tuple[Array, Array]:
    """For each converter the number of its island, and whether that island has an external grid."""
    adjacent = defaultdict(list)
    for branch in (*_closed(scenario, events, "line"), *_closed(scenario, events, "transformer")):
        adjacent[branch.from_bus].append(branch.to_bus)
        adjacent[branch.to_bus].append(branch.from_bus)
    island_of: dict[str, int] = {}
    for number, converter in enumerate(scenario.converters):
        frontier = [converter.bus]
        while frontier:
            if (bus := frontier.pop()) not in island_of:
                island_of[bus] = number
                frontier += adjacent[bus]
    numbers = np.array([island_of[converter.bus] for converter in scenario.converters])
    tied = [island_of.get(external.bus, -1) for external in _closed(scenario, events, "external_grid")]
    return numbers, np.isin(numbers, tied)


def last_switched(events: list[dict[str, Any]], kind: str) -> dict[str, bool]:
    """Whether these events leave a breaker closed, for each element of a kind that they switch."""
    return {e[kind]: e["do"] == "connect" for e in events if kind in e and e["do"] in ("trip", "connect")}


def _closed(scenario: Scenario, events: list[dict[str, Any]], kind: str) -> list[Any]:
    switched = last_switched(events, kind)
    return [each for each in scenario.elements(kind) if switched.get(each.name, each.connected)]
