"""Follows many elements' stays beyond a limit through a run of any length, a chunk at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from droopnet._results.verdict.finding import span_text
from droopnet._results.verdict.timeline import EPSILON, Timeline
from droopnet_core.timebase import Array

# A value that was set to the limit itself is inside it.
_ROUNDING = 1e-6


class Excursion(NamedTuple):
    """All of one element's stays that count."""

    element: int
    start: float
    stop: float | None
    """None if it lasts to the end."""
    spells: int
    depth: float

    @property
    def when(self) -> str:
        return span_text(self.start, self.stop, self.spells)


class Excursions:
    """A stay counts if it lasts `delay` seconds, or to the end. `lag` is how late the values show a change, s."""

    def __init__(self, timeline: Timeline, count: int, delay: float, lag: float) -> None:
        self._timeline, self._delay, self._lag = timeline, delay, lag
        self._t = 0.0
        self._open_since, self._open_depth = np.zeros((2, count))
        self._first, self._last = np.full(count, np.inf), np.zeros(count)
        self._depth, self._spells = np.zeros(count), np.zeros(count, int)
        self.brief_depth = np.zeros(count)
        """Of the stays that were too short to count."""

    def add(self, t: Array, depth: Array) -> None:
        """`depth`, of the shape (rows, elements), is how far each value is beyond the limit."""
        times, self._t = np.append(self._t, t), float(t[-1])
        active = np.flatnonzero((depth > _ROUNDING).any(axis=0) | (self._open_depth > 0))
        if not len(active):
            return
        # Element after element: the stay that is still open, the new samples, and a gap.
        flat = np.vstack([self._open_depth[active], depth[:, active], np.zeros(len(active))]).T.ravel()
        edges = np.flatnonzero(np.diff(flat > _ROUNDING, prepend=False))
        column, first = np.divmod(edges[::2], len(t) + 2)
        last = (edges[1::2] - 1) % (len(t) + 2)
        element, deepest = active[column], np.fmax.reduceat(flat, edges[::2])
        since = np.where(first == 0, self._open_since[element], times[first])
        ended = last < len(t)
        self._open_depth[active] = 0.0
        self._open_since[element[~ended]], self._open_depth[element[~ended]] = since[~ended], deepest[~ended]

        # It began after the sample before, and not before the event that caused it.
        began = np.maximum(since - self._timeline.spacing, self._timeline.last_event(since))
        counts = ended & (times[last] - began >= self._delay - EPSILON)
        np.maximum.at(self.brief_depth, element[ended & ~counts], deepest[ended & ~counts])
        self._count(element[counts], since[counts], times[last[counts] + 1], deepest[counts])

    def finish(self) -> Iterator[Excursion]:
        lasting = np.flatnonzero(self._open_depth)
        self._count(lasting, self._open_since[lasting], np.inf, self._open_depth[lasting])
        for index in np.flatnonzero(self._spells).tolist():
            stop = None if self._last[index] == np.inf else self._snapped(self._last[index])
            start = self._snapped(self._first[index])
            yield Excursion(index, start, stop, int(self._spells[index]), float(self._depth[index]))

    def _count(self, element: Array, first: Array, last: Array | float, depth: Array) -> None:
        np.minimum.at(self._first, element, first)
        np.maximum.at(self._last, element, last)
        np.maximum.at(self._depth, element, depth)
        np.add.at(self._spells, element, 1)

    def _snapped(self, t: Array) -> float:
        """The time of the event that a sample is the first to show, or else its own."""
        event = self._timeline.last_event(t)
        return float(event if t - event < self._timeline.spacing + self._lag - EPSILON else t)
