"""A PMU's report, as the solver sends it over the bus (docs/protocol.md)."""

from __future__ import annotations

import numpy as np

FASTEST_RATE = 120  # reports a second
_COLUMNS = (
    "converter",  # its place in the scenario, from 0
    "number",  # the instant: the converter's local time, times the rate
    "v",  # V rms, phase to neutral
    "angle",  # rad, less ω*·t_local
    "p",  # W
    "q",  # var
    "f",  # Hz of local time; NaN on a dead bus
    "rocof",  # Hz/s
    "connected",
    "lock",
    "unlocked_for",  # s
    "drift",  # s: the furthest that the clock has moved since it was last locked
)
REPORT = np.dtype([(name, "<f8") for name in _COLUMNS])
