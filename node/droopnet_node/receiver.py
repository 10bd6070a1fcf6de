"""From a sync message's time stamps to the offset that a servo is given."""

from __future__ import annotations

import numpy as np

from droopnet_core.messages import ARRIVES, RETURNED, SENT
from droopnet_core.timebase import Array
from droopnet_node.servo import STEP_THRESHOLD

# How fast a clock and its reference may part beyond the crystal's skew, as by temperature.
_MOST_DRIFT = 50e-6
_LONGEST_DRIFT = 0.5  # s
# A jump stands out of the recent changes of the offset by so many times their rms.
_STANDS_OUT = 8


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
        self._left, self._last_jump, self._mean_square = np.zeros((3, count))
        self.own_steps = np.zeros(count)
        """Jumps of the local clock since the last sample, s."""

    def find(self, time: float, offset: Array, skew: Array) -> Array:
        """The part of each offset to step away, s."""
        came, change = ~np.isnan(offset), offset - self._left - self.own_steps
        by_drift = (np.abs(skew) + _MOST_DRIFT) * (time - self.heard_at)
        # The same jump twice in a row is a rate.
        repeated = np.abs(change - self._last_jump) < np.abs(change) / 2
        ordinary = np.where(repeated, np.inf, by_drift + _STANDS_OUT * np.sqrt(self._mean_square))
        jump = np.where(np.abs(change) > np.minimum(ordinary, _LONGEST_DRIFT), change, 0.0)
        whole = self._whole(jump)
        self._last_jump[came] = whole[came]
        self._mean_square[came] += ((change - whole) ** 2 - self._mean_square)[came] / 8
        return np.where(came, self._whole(jump + self.own_steps), 0.0)

    def _whole(self, jump: Array) -> Array:
        # Half a cycle goes back the way it came, whatever the jitter.
        return self._cycle * np.trunc(jump / self._cycle + 0.49 * np.sign(jump))

    def note(self, left: Array) -> None:
        """What remains of each offset after all steps (NaN where none came), s."""
        came = ~np.isnan(left)
        self._left[came] = np.where(np.abs(left) > STEP_THRESHOLD, left, 0.0)[came]
        self.own_steps[came] = 0.0
