"""A measured clock's time error, as a run replays it and a scenario stores it."""

from __future__ import annotations

import base64
import functools
import zlib
from dataclasses import dataclass

import numpy as np

from droopnet_core.timebase import Array

MAX_SAMPLES = 1_000_000
# The limits of the keys `skew_ppm` and `offset`.
FASTEST_RATE = 0.1
LARGEST_ERROR = 1e5  # s


@dataclass(frozen=True, eq=False)
class TimeError:
    """Local less true time (s) at rising `times` (s) from 0, joined by straight lines."""

    times: Array
    errors: Array

    @property
    def span(self) -> float:
        return float(self.times[-1])

    @functools.cached_property
    def _gained(self) -> Array:
        return self.errors - self.errors[0]

    def gained(self, times: Array, repeat: bool = False) -> Array:
        """The error less its first value. Past its end it repeats, or else goes on at its mean rate."""
        within = times % self.span if repeat else np.minimum(times, self.span)
        return np.interp(within, self.times, self._gained) + (times - within) * (self._gained[-1] / self.span)

    def pack(self) -> str:
        """Every bit, as short text. Bytes of equal weight stand together, which compresses better."""
        values = np.concatenate([self.times, self.errors]).astype("<f8")
        return base64.b64encode(zlib.compress(values.view(np.uint8).reshape(-1, 8).T.tobytes())).decode()


@functools.lru_cache(maxsize=16)
def unpack(text: str) -> TimeError:
    """Clocks that replay one trace share its arrays. Raises ValueError."""
    damaged = ValueError("these samples are damaged; name the trace's `file` instead")
    try:
        inflater = zlib.decompressobj()
        data = inflater.decompress(base64.b64decode(text, validate=True), 16 * MAX_SAMPLES + 1)
        values = np.frombuffer(data, np.uint8).reshape(8, -1).T.copy().view("<f8")
        times, errors = values.reshape(2, -1)
    except (ValueError, zlib.error):
        raise damaged from None
    if not (inflater.eof and len(times) > 1 and np.isfinite(values).all() and times[0] == 0):
        raise damaged
    if not (np.abs(np.diff(errors)) < FASTEST_RATE * np.diff(times)).all() or abs(errors[0]) > LARGEST_ERROR:
        raise damaged
    return TimeError(times, errors)
