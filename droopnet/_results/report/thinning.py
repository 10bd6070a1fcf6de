"""Thins a run of any length for a plot, a chunk at a time, and keeps its peaks."""

from __future__ import annotations

import numpy as np

from droopnet_core.timebase import Array

BUCKETS = 700


class Peaks:
    """Each column's first and last sample, and its lowest and highest in each of `buckets` slices of time."""

    def __init__(self, start: float, stop: float, buckets: int, columns: int) -> None:
        self._stop = stop
        self._start, self._width = start, (stop - start) / buckets or 1.0
        # Index 0 is for the lowest, and index 1 for the highest, which is stored negated.
        self._values = np.full((2, buckets, columns), np.inf)
        self._times = np.full((2, buckets, columns), np.nan)
        self._ends: list[tuple[float, Array]] = []

    def add(self, t: Array, values: Array) -> None:
        """`values` has the shape (rows, columns). Chunks come in the order of time."""
        if not len(t):
            return
        first = self._ends[0] if self._ends else (t[0], values[0].copy())
        self._ends = [first, (t[-1], values[-1].copy())]
        of_row = np.clip((t - self._start) // self._width, 0, self._values.shape[1] - 1).astype(int)
        buckets, starts, counts = np.unique(of_row, return_index=True, return_counts=True)
        for side, signed in enumerate((values, -values)):
            least = np.fmin.reduceat(signed, starts)
            reached = signed == np.repeat(least, counts, axis=0)
            when = np.minimum.reduceat(np.where(reached, t[:, None], np.inf), starts)
            lower = least < self._values[side, buckets]
            self._values[side, buckets] = np.where(lower, least, self._values[side, buckets])
            self._times[side, buckets] = np.where(lower, when, self._times[side, buckets])

    def add_within(self, t: Array, values: Array) -> None:
        """`add` for those rows that lie between `start` and `stop`."""
        rows = slice(*np.searchsorted(t, [self._start - 1e-9, self._stop + 1e-9]))
        self.add(t[rows], values[rows])

    def line(self, column: int, gap: float = np.inf) -> tuple[Array, Array]:
        """Times and values of real samples, in their order, with NaN where more than `gap` s are missing."""
        t = np.concatenate([*self._times[:, :, column], [t for t, _ in self._ends]])
        lows, negated_highs = self._values[:, :, column]
        values = np.concatenate([lows, -negated_highs, [row[column] for _, row in self._ends]])
        kept = np.isfinite(values)
        t, order = np.unique(t[kept], return_index=True)
        breaks = np.flatnonzero(np.diff(t) > gap + 2 * self._width) + 1
        return np.insert(t, breaks, np.nan), np.insert(values[kept][order], breaks, np.nan)

    def band(self, low_column: int, high_column: int) -> tuple[Array, Array, Array]:
        """Times, with the lower edge of one column and the upper edge of another."""
        low, high = self._values[0, :, low_column], -self._values[1, :, high_column]
        kept = np.isfinite(low) & np.isfinite(high)
        t = (self._times[0, :, low_column] + self._times[1, :, high_column]) / 2
        return t[kept], low[kept], high[kept]
