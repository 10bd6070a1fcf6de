"""The wall clock's two jobs, neither of which changes a result: pacing a run, and timing it."""

from __future__ import annotations

import logging
import time
from dataclasses import asdict, dataclass

from droopnet_core.messages import Body

log = logging.getLogger("droopnet")
# Further behind than this, the run gives up the lost time rather than sprint to win it back.
_MOST_LAG = 1.0  # s
_WARN_EVERY = 10.0  # s
# Kernels are loaded or compiled up to this tick, which is no part of a run's timing.
COMPILING_TICKS = 1


@dataclass
class Timing:
    """Wall time by activity, s. Recording counts as physics, and pacing as waiting."""

    physics: float = 0.0
    control: float = 0.0
    messaging: float = 0.0
    waiting: float = 0.0

    def to_dict(self) -> Body:
        parts = asdict(self)
        return {name: round(seconds, 6) for name, seconds in {"total": sum(parts.values()), **parts}.items()}


class Pacer:
    def __init__(self) -> None:
        self._origin: float | None = None
        self._warned_at = -_WARN_EVERY
        self._worst_lag = self._lost = 0.0

    def restart(self) -> None:
        """After a pause."""
        self._origin = None

    def delay(self, t: float) -> float:
        """How long to wait before simulated time `t` is due, s."""
        now = time.monotonic()
        if self._origin is None:
            self._origin = now - t
        lag = now - self._origin - t
        self._worst_lag = max(self._worst_lag, lag)
        if lag > _MOST_LAG:
            self._origin += lag
            self._lost += lag
            if now - self._warned_at > _WARN_EVERY:
                self._warned_at = now
                log.warning(
                    "not keeping up with real time: %.1f s behind at t = %.1f s. "
                    "A longer step or fewer nodes would help; the results are unaffected",
                    self._lost,
                    t,
                )
        return max(0.0, -lag)

    def to_dict(self) -> Body:
        return {"held": self._lost == 0, "worst_lag": round(self._worst_lag, 4), "lost": round(self._lost, 3)}
