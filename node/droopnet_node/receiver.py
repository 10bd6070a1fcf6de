"""From a sync message's time stamps to the offset that a servo is given."""

from __future__ import annotations

import numpy as np

from droopnet_core.messages import ARRIVES, RETURNED, SENT
from droopnet_core.timebase import Array
from droopnet_node.servo import STEP_THRESHOLD

# How fast a clock and its reference may part beyond the crystal's skew, as by temperature.
_MOST_DRIFT = 50e-6
_LONGEST_DRIFT = 0.5  # s


class Receiver:
    """With two-way stamps, the path's delay is the median of the last `delay_filter` exchanges."""

    def __init__(self, count: int, two_way: bool, delay_filter: int) -> None:
        self._two_way = two_way
        self._delays = np.full((delay_filter, count), np.nan)

    def offsets(self, stamps: Array, error: Array) -> tuple[Array, Array]:
        """Local less master time by this exchange alone, and with the filtered delay, s."""
        received = stamps[:, ARRIVES] + error
        one_way = received - stamps[:, SENT]
        if not self._two_way:
            return one_way, one_way
        raw = (one_way - (stamps[:, RETURNED] - received)) / 2
        if len(self._delays) == 1:
            return raw, raw
        came, filtered = ~np.isnan(raw), raw.copy()
        if came.any():
            self._delays[:, came] = np.vstack([self._delays[1:], one_way - raw])[:, came]
            filtered[came] = one_way[came] - np.nanmedian(self._delays[:, came], axis=0)
        return raw, filtered


class WholeCycles:
    """Finds the whole cycles in a jump. They moved no phasor, and slewing them away would.

    Cycles that built up by drift are another matter: they have wound up the laws' angles, and slewing unwinds those.
    """

    def __init__(self, count: int, cycle: float, time: float) -> None:
        self._cycle = cycle
        self.heard_at = np.full(count, time)
        self._left = np.zeros(count)
        self.own_steps = np.zeros(count)
        """Jumps of the local clock since the last sample, s."""

    def find(self, time: float, offset: Array, skew: Array) -> Array:
        """The part of each offset to step away, s."""
        change = offset - self._left - self.own_steps
        by_drift = np.minimum((np.abs(skew) + _MOST_DRIFT) * (time - self.heard_at), _LONGEST_DRIFT)
        jump = (self.own_steps + np.where(np.abs(change) > by_drift, change, 0.0)) / self._cycle
        # Half a cycle goes back the way it came, whatever the jitter.
        return np.where(np.isnan(offset), 0.0, self._cycle * np.trunc(jump + 0.49 * np.sign(jump)))

    def note(self, left: Array) -> None:
        """What remains of each offset after all steps (NaN where none came), s."""
        came = ~np.isnan(left)
        self._left[came] = np.where(np.abs(left) > STEP_THRESHOLD, left, 0.0)[came]
        self.own_steps[came] = 0.0
