"""Finds the strongest oscillation in a signal, and whether it grows, lasts or dies."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from droopnet_core.timebase import TURN, Array

LEAST_SAMPLES = 32
_LEAST_WINDOWS, _MOST_WINDOWS = 4, 8
_PADDING = 8
# The share of a window's movement that an oscillation explains and noise does not.
_COHERENT = 0.8
_LEAST_GROWTH, _SHORT_GROWTH = 1.15, 4.0


class Tone(NamedTuple):
    """An oscillation, measured in a few windows of equal length."""

    frequency: float
    t: Array
    amplitude: Array
    explained: Array

    def exponential_from(self) -> int | None:
        """The window from which it grows by a like factor in each, up to the last."""
        if self.explained[-3:].min() < _COHERENT:
            return None
        rises = np.diff(np.log(self.amplitude))
        for first in range(len(rises) - 2):
            needed = _LEAST_GROWTH if first == 0 or len(rises) - first >= 5 else _SHORT_GROWTH
            if rises[first:].min() > rises[first:].max() / 2 and rises[first:].sum() > np.log(needed):
                return first
        return None

    def surge_from(self) -> int | None:
        """The window from which it grew threefold and stayed, as one does that meets a limit."""
        first, last = int(self.amplitude[:-1].argmin()), self.amplitude[-1]
        stayed = last > 0.7 * self.amplitude.max() and self.explained[-1] > _COHERENT / 2
        return first if stayed and last > 3 * self.amplitude[first] else None

    def lasts(self) -> bool:
        """Whether it holds its size through the later half."""
        late = slice(len(self.t) // 2, None)
        holds = self.amplitude[late][-2:].max() > 0.98 * self.amplitude[late][0]
        steady = self.amplitude[late].min() > 0.7 * self.amplitude[late].max()
        return bool(holds and steady and len(self.t) == _MOST_WINDOWS and self.explained[late].min() > 0.5)


def strongest_tone(t: Array, values: Array) -> Tone | None:
    """That of the later half, from samples at even steps. None if they are too few, or hold too few cycles."""
    if len(t) < LEAST_SAMPLES:
        return None
    late = values[len(t) // 2 :]
    x = np.linspace(-1, 1, len(late))
    late = late - np.polyval(np.polyfit(x, late - late[0], 2), x) - late[0]
    spectrum = np.abs(np.fft.rfft(late * np.hanning(len(late)), _PADDING * len(late)))
    frequency = float(spectrum.argmax() / (_PADDING * len(late) * (t[1] - t[0])))
    count = min(_MOST_WINDOWS, len(t) // 8, int(frequency * (t[-1] - t[0]) + 0.5))
    if count < _LEAST_WINDOWS:
        return None
    windows = np.array_split(np.arange(len(t)), count)
    amplitude, explained = np.array([_fit(t[rows], values[rows], frequency) for rows in windows]).T
    return Tone(frequency, np.array([t[rows].mean() for rows in windows]), amplitude, explained)


def alias(frequency: Array | float, spacing: float) -> Array:
    """What a frequency looks like in samples `spacing` seconds apart, Hz."""
    return np.abs(frequency - np.rint(frequency * spacing) / spacing)


def _fit(t: Array, values: Array, frequency: float) -> tuple[float, float]:
    """The amplitude, and the share that it explains of what is no straight line."""
    x, values = np.linspace(-1, 1, len(t)), values - values.mean()
    phase = TURN * frequency * (t - t[0])
    line = np.vander(x, 2)
    # The last two let it grow within the window, and be a little off the frequency.
    basis = np.column_stack([line, np.sin(phase), np.cos(phase)])
    if frequency * (t[-1] - t[0]) > 2 and len(t) >= 16:
        basis = np.column_stack([basis, x * np.sin(phase), x * np.cos(phase)])
    moving, left = (np.var(values - each @ np.linalg.lstsq(each, values, 1e-6)[0]) for each in (line, basis))
    tone = max(moving - left, 1e-40)
    return float(np.sqrt(2 * tone)), float(tone / max(moving, 1e-40))
