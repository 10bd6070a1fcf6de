"""What the dashboard remembers of one run, within fixed bounds."""

from __future__ import annotations

import base64
from collections import deque
from itertools import islice
from typing import Generic, TypeVar

import numpy as np

from droopnet_core.messages import Body
from droopnet_core.scenario.phases import ABC
from droopnet_core.timebase import TURN, Array

MOST_SAMPLES = 3000
MOST_VALUES = 3_600_000
MOST_EVENTS = 1000
PLOTTED = ("p", "f", "angle", "clock_error", "q", "v")
_SHOWN = (*PLOTTED, "p_set", "loading", "connected", "lock", "bus_v", "bus_angle")
_CHANGING = ("tick", "state", "waiting_for", "absent", "event_count", "settings")
Item = TypeVar("Item")


class Tail(Generic[Item]):
    """The newest items of a sequence. A reader keeps its own place, as the `count` that it last saw."""

    def __init__(self, capacity: int) -> None:
        self._items: deque[Item] = deque(maxlen=capacity)
        self.capacity, self.count = capacity, 0

    def append(self, item: Item) -> None:
        self._items.append(item)
        self.count += 1

    def since(self, count: int) -> list[Item]:
        return list(islice(reversed(self._items), self.count - count))[::-1]


class History:
    """`description` is what `describe_run` made of the scenario."""

    def __init__(self, description: Body) -> None:
        self.description = description
        width = len(PLOTTED) * len(description["converters"])
        self.samples: Tail[tuple[float, bytes]] = Tail(min(MOST_SAMPLES, MOST_VALUES // width))
        self.events: Tail[Body] = Tail(MOST_EVENTS)
        self.solver_event_count = 0
        self.end: Body | None = None
        """The `status` and `error` with which the solver left."""
        self._status: Body | None = None
        self._sampled_tick = -1
        bus_voltages = np.array([bus["voltage"] for bus in description["buses"]])
        own_buses = [converter["bus"] for converter in description["converters"]]
        self._nominal = {"bus_v": bus_voltages, "v": bus_voltages[own_buses]}

    def take(self, status: Body) -> bool:
        """Take the solver's reply to `status`. Returns whether it holds news."""
        news = any(status[key] != (self._status or {}).get(key) for key in _CHANGING)
        self._status = status
        for event in status["events"]:
            self.events.append(event)
        self.solver_event_count = status["event_count"]
        if status["values"] and status["tick"] > self._sampled_tick:
            self._sampled_tick = status["tick"]
            self.samples.append((status["t"], self._sample(status["values"])))
        return news

    def status(self) -> Body | None:
        """The newest reply, as JSON can carry it."""
        if (status := self._status) is None:
            return None
        settings, values = dict(status["settings"]), status["values"]
        progress = {key: status[key] for key in ("state", "t", "speed", "waiting_for", "absent")}
        progress["paused"] = settings.pop("paused")
        if not values:
            return progress | {"now": None}
        arrays = settings | {name: values[name] for name in _SHOWN}
        now = {name: np.nan_to_num(self._read(name, data)).tolist() for name, data in arrays.items()}
        return progress | {"now": now | self._phases(values)}

    def _phases(self, values: dict[str, bytes]) -> Body:
        """Of a phase-resolved run: each bus's voltages by phase, and its unbalance or None."""

        def read(column: str) -> float | None:
            return float(np.nan_to_num(self._read(column, values[column])[0])) if column in values else None

        # Each converter of such a run has this column.
        if not any(column.endswith(".ia_rms") for column in values):
            return {}
        names = [bus["name"] for bus in self.description["buses"]]
        return {
            "bus_phases": [
                {p: v for p in ABC if (v := read(f"{name}.v{p}_pu")) is not None} for name in names
            ],
            "bus_unbalance": [read(f"{name}.unbalance") for name in names],
        }

    def samples_since(self, count: int) -> Body:
        """`values` is float32 of the shape (samples, PLOTTED, converters). `gap`: some between are gone."""
        samples = self.samples.since(count)
        return {
            "t": [t for t, _ in samples],
            "values": base64.b64encode(b"".join(values for _, values in samples)).decode(),
            "gap": count + len(samples) < self.samples.count,
            "capacity": self.samples.capacity,
        }

    def _read(self, name: str, data: bytes) -> Array:
        """Voltages are in per unit, so that all levels share an axis."""
        return np.frombuffer(data, "<f8") / self._nominal.get(name, 1.0)

    def _sample(self, values: dict[str, bytes]) -> bytes:
        rows = {name: self._read(name, values[name]) for name in PLOTTED}
        # Single precision resolves the deviation, but not the frequency itself.
        rows["f"] -= self.description["frequency"]
        # A leap second turns the angle by whole cycles, which move no power and would flatten its plot.
        rows["angle"] -= TURN * np.rint(np.rint(rows["clock_error"]) * self.description["frequency"])
        # Behind an open breaker these are not the grid's, and would stretch its plots.
        for name in ("f", "angle", "v"):
            rows[name][self._read("connected", values["connected"]) == 0] = np.nan
        return np.array(list(rows.values()), "<f4").tobytes()
