"""What a PMU says of its own clock. It knows whether it is locked, but not whether its reference is honest."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from typing import NamedTuple

from droopnet_core.messages import FREE, LOCKED

_MESSAGE_BOUNDS = tuple(float(f"1e{power}") for power in range(-9, 2))  # s: codes 1 to 11
_PMU_BOUNDS = _MESSAGE_BOUNDS[2:8]  # s: codes 1 to 6, and 7 beyond
_UNLOCKED_FOR = (10, 100, 1000)  # s
UNRELIABLE = 0xF
_SYNC_LOST = 1 << 13


class TimeQuality(NamedTuple):
    """The code in a frame's time stamp, and the bits of the STAT word."""

    message: int
    status: int


def time_quality(lock: int, unlocked_for: float, error: float) -> TimeQuality:
    """`error` is the largest that the PMU reckons with, s."""
    error = math.inf if lock == FREE else error
    status = (bisect_right(_PMU_BOUNDS, error) + 1) << 6
    if lock == LOCKED:
        return TimeQuality(0, status)
    message = bisect_left(_MESSAGE_BOUNDS, error) + 1 if error <= _MESSAGE_BOUNDS[-1] else UNRELIABLE
    return TimeQuality(message, status | _SYNC_LOST | bisect_right(_UNLOCKED_FOR, unlocked_for) << 4)
