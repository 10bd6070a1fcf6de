"""A phase-resolved grid on its way to a scenario, whatever its format."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field

from droopnet._importing.source import Entry, Source
from droopnet_core.graph import reached_from

# Legs whose powers differ by less than this share are written as one element.
_ALIKE = 1e-6


@dataclass
class Feeder:
    source: Source
    tool: str
    """What solved it."""
    frequency: float
    own_frequency: float
    levels: dict[str, float] = field(default_factory=dict)
    """Each bus's nominal voltage, V rms, phase to neutral."""
    voltages: dict[tuple[str, str], complex] = field(default_factory=dict)
    """The tool's, by bus and phase, V rms to ground."""
    lists: dict[str, list[Entry]] = field(default_factory=lambda: defaultdict(list))
    notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """The elements that each one is about."""
    _names: set[tuple[str, str]] = field(default_factory=set)

    @property
    def omega(self) -> float:
        return math.tau * self.frequency

    def note(self, what: str, element: object) -> None:
        self.notes[what].append(str(element))

    def level(self, bus: str) -> float:
        return self.levels[bus]

    def spread_levels(self, lines: list[tuple[str, str]]) -> None:
        """To the buses that have none, from those that lines join them to."""
        lacking = [ends for ends in lines if not set(ends) <= self.levels.keys()]
        for known in [bus for ends in lacking for bus in ends if bus in self.levels]:
            for bus in reached_from([known], lacking):
                self.levels.setdefault(bus, self.levels[known])

    def add(self, kind: str, entry: Entry, connected: bool) -> None:
        while (kind, entry["name"]) in self._names:
            entry["name"] += "_"
        self._names.add((kind, entry["name"]))
        self.lists[kind].append(entry if connected else entry | {"connected": False})

    def add_legs(
        self,
        kind: str,
        name: str,
        bus: str,
        powers: dict[str, complex],
        on: bool,
        whole: bool = True,
        **keys: str,
    ) -> None:
        """`powers` are by the ends of each leg, such as `ag` or `bc`, in VA at nominal voltage."""
        if not powers:
            return
        total, in_star = sum(powers.values()), ["g" in leg for leg in powers]
        alike = all(abs(power * len(powers) - total) <= _ALIKE * abs(total) for power in powers.values())
        as_one = alike and (all(in_star) or (not any(in_star) and len(powers) != 2))
        for legs, power in ({"".join(powers): total} if as_one else powers).items():
            phases = "".join(sorted(set(legs) - {"g"}))
            entry: Entry = {"name": name if as_one and whole else f"{name}_{phases}", "bus": bus, **keys}
            entry |= {"phases": phases} if phases != "abc" else {}
            entry |= {} if "g" in legs else {"connection": "delta"}
            active, reactive = (
                float(x) if abs(x) > 1e-8 * abs(power) else 0.0 for x in (power.real, power.imag)
            )
            self.add(kind, entry | {"power": active} | ({"reactive_power": reactive} if reactive else {}), on)
