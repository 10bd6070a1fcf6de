"""The local clock: the only way in which true time enters a node."""

from __future__ import annotations

import math

import numpy as np

from droopnet_core.messages import ARRIVES, FREE, LOCKED, RETURNED, SENT, Body, Sync
from droopnet_core.oscillator import PPM, Oscillator
from droopnet_core.timebase import Array, Timebase
from droopnet_node.servo import FibreServo, PiServo, Servo


class LocalClock:
    """Local time is held as the tick plus `error` (s), so its nanoseconds outlast any run."""

    def __init__(self, assignment: Body, timebase: Timebase) -> None:
        converters, sync = assignment["converters"], assignment["sync"]
        self._step = timebase.step
        self._tick: int = assignment["tick"]
        self._crystal = Oscillator(
            {c["name"]: c["clock"] for c in converters}, assignment["seed"], self._step
        )
        self._cut = np.array([converter["sync_cut"] for converter in converters], dtype=bool)
        self.error = np.array([converter["clock_error"] for converter in converters], dtype=float)
        self._leaps = np.zeros(len(converters)) + sync.get("leaps", 0.0)
        self.may_step = np.full(len(converters), sync["relock"] == "step")
        self.lock = np.full(len(converters), FREE)

        self._two_way = sync["type"] == "ptp"
        self.sync_period = timebase.period(sync["interval"])
        self._servo: Servo | None = None
        if sync["type"] != "none":
            kind = FibreServo if sync["type"] == "fibre" else PiServo
            self._servo = kind(len(converters), self.sync_period * self._step, sync["slew_ppm"] * PPM)
            self.lock = self._servo.state
            if assignment["locked_to_rate"] is not None:
                self._servo.start_locked(self._crystal.rate(self._tick), assignment["locked_to_rate"])
        self._retune()
        self.steady_until: float = self._tick

    def read(self, tick: int) -> None:
        """Bring `error` to this tick."""
        self._tick = tick
        if self.drifting:
            # From the last change of rate, not from the last tick, so that rounding does not pile up.
            np.multiply(self._gain_a_tick, tick - self.anchor_tick, out=self.error)
            self.error += self.anchor_error

    def obey(self, order: Body, rows: slice) -> None:
        match order["do"]:
            case "set_skew":
                self._crystal.skew[rows] = order["value"] * PPM
            case "step_clock":
                self.error[rows] += order["value"]
            case "leap_second":
                self.error[rows] += order["value"]
                self._leaps[rows] += order["value"]
            case "cut_sync" | "restore_sync":
                self._cut[rows] = order["do"] == "cut_sync"
        if self._servo and order["do"] in ("cut_sync", "master_lost"):
            self._servo.lose_signal(rows)

    def discipline(self, sync: Sync | None, rows: slice) -> Array | None:
        """Act on the servo's advice and set the rate until the next tick. Returns any step made, s."""
        step = None
        if self._servo and self._tick % self.sync_period == 0:
            offset = self._offset(sync.stamps[rows]) if sync else np.full(len(self.error), np.nan)
            offset[self._cut] = np.nan
            # The first sample of a fresh clock may step: its converter is not on the grid yet.
            rate = 0.0 if sync is None else sync.rate + (0.0 if sync.drags is None else sync.drags[rows])
            step = self._servo.sample(offset, rate, self.may_step | (self.lock == FREE))
            self.error += step
        self._retune()
        return step

    def locked_fibre(self) -> FibreServo | None:
        """The servo, if every clock is locked to a fibre that is whole."""
        servo = self._servo
        is_locked = (self.lock == LOCKED).all() and not self._cut.any() and not self._leaps.any()
        return servo if isinstance(servo, FibreServo) and is_locked else None

    def resume(self, tick: int, error: list[float]) -> None:
        """Go on from a sync message that was given to the servo by someone else."""
        self._tick, self.error[:] = tick, error
        self._retune()

    def _offset(self, stamps: Array) -> Array:
        received = stamps[:, ARRIVES] + (self.error - self._leaps)
        one_way = received - stamps[:, SENT]
        return (one_way - (stamps[:, RETURNED] - received)) / 2 if self._two_way else one_way

    def _retune(self) -> None:
        rate = self._crystal.rate(self._tick)
        if self._servo:
            rate = self._servo.steer(rate)
        self.rate, self.speed = rate, 1 + rate
        self.drifting = bool(rate.any())
        self._gain_a_tick = rate * self._step
        self.dt = self._step + self._gain_a_tick
        self.anchor_tick, self.anchor_error = self._tick, self.error.copy()
        # Until this tick, only an order can change the rate.
        self.steady_until = math.inf
        if self._crystal.varies:
            self.steady_until = self._tick + 1
        elif self._servo:
            self.steady_until = (self._tick // self.sync_period + 1) * self.sync_period
