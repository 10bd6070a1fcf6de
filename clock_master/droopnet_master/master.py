"""A clock master without I/O: a request goes in, a sync message comes out."""

from __future__ import annotations

from droopnet_core.messages import Body, Sync
from droopnet_core.oscillator import PPM, Oscillator
from droopnet_master.paths import Paths


class ClockMaster:
    """Keeps the reference time on its own oscillator, and sends it once each `interval` of simulated time."""

    def __init__(self, assignment: Body) -> None:
        self._interval = assignment["interval"]
        self._crystal = Oscillator(
            {assignment["role"]: assignment["clock"]}, assignment["seed"], self._interval
        )
        self._paths = Paths(assignment)
        self._error = 0.0

    def step(self, request: Body) -> Sync:
        """A master that takes over is told the time to `resume` from, as a standby would have tracked it."""
        self._error = request.get("resume", self._error) + request.get("jump", 0.0)
        if "skew_ppm" in request:
            self._crystal.skew[0] = request["skew_ppm"] * PPM
        exchange = request["exchange"]
        rate = float(self._crystal.rate(exchange)[0])
        if "paths" in request:
            self._paths.change(request["paths"])
        sync = Sync(self._error, rate, self._paths.stamps(exchange, self._error), self._paths.drags())
        self._error += rate * self._interval
        return sync
