"""The local clock: the only way in which true time enters a node."""

from __future__ import annotations

import math

import numpy as np

from droopnet_core.messages import FREE, LOCKED, Body, Sync
from droopnet_core.oscillator import PPM, Oscillator
from droopnet_core.timebase import Array, Timebase
from droopnet_node.integrity import IntegrityMonitor, Limits, QueueWatch
from droopnet_node.receiver import Receiver, WholeCycles
from droopnet_node.servo import PI_SERVOS, FibreServo, Servo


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

        self.sync_period = timebase.period(sync["interval"])
        interval, cycle = self.sync_period * self._step, 1 / assignment["frequency"]
        self._receiver = Receiver(len(converters), sync["type"] == "ptp", sync.get("delay_filter", 1))
        self._cycles = WholeCycles(len(converters), cycle, self._tick * self._step)
        self._monitor: IntegrityMonitor | None = None
        self._queues: QueueWatch | None = None
        if integrity := sync.get("integrity"):
            limits = Limits(**{name: np.array(values) for name, values in integrity["limits"].items()})
            self._monitor = IntegrityMonitor(limits, interval, cycle, integrity["probation"])
            self._queues = QueueWatch(limits.jitter) if sync["type"] == "ptp" else None
        # What the crystal alone would show. Only the monitor needs it.
        self._unsteered = self.error - self._leaps
        self._crystal_rate = self._crystal.rate(self._tick).copy()
        self.anchor_tick = self._tick
        self._servo: Servo | None = None
        if sync["type"] != "none":
            kind = FibreServo if sync["type"] == "fibre" else PI_SERVOS[sync.get("servo", "slewing")]
            self._servo = kind(len(converters), interval, sync["slew_ppm"] * PPM)
            self.lock = self._servo.state
            if assignment["locked_to_rate"] is not None:
                self._servo.start_locked(self._crystal.rate(self._tick), assignment["locked_to_rate"])
        self._retune()
        self.steady_until: float = self._tick

    @property
    def distrusted(self) -> Array:
        return self._monitor.distrusted if self._monitor else np.zeros(len(self.error), dtype=bool)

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
                self._cycles.own_steps[rows] += order["value"]
            case "leap_second":
                self.error[rows] += order["value"]
                self._leaps[rows] += order["value"]
            case "cut_sync" | "restore_sync":
                self._cut[rows] = order["do"] == "cut_sync"
        if self._servo and order["do"] in ("cut_sync", "master_lost"):
            self._servo.lose_signal(rows)

    def discipline(self, sync: Sync | None, rows: slice) -> Array | None:
        """Act on the servo's advice and set the rate until the next tick. Returns any step made, s.

        Whole cycles, which move no phasor, are not counted in it.
        """
        if self._monitor:
            self._unsteered += self._crystal_rate * ((self._tick - self.anchor_tick) * self._step)
        step = None
        if self._servo and self._tick % self.sync_period == 0:
            step = self._sample(self._servo, sync, rows)
        self._retune()
        return step

    def locked_fibre(self) -> FibreServo | None:
        """The servo, if every clock is locked to a fibre that is whole, and takes its samples as they come."""
        servo = self._servo
        is_locked = (self.lock == LOCKED).all() and not self._cut.any()
        is_plain = not (self._monitor or self._leaps.any() or self._cycles.own_steps.any())
        return servo if isinstance(servo, FibreServo) and is_locked and is_plain else None

    def resume(self, tick: int, error: list[float]) -> None:
        """Go on from a sync message that was given to the servo by someone else."""
        self._tick, self.error[:] = tick, error
        self._cycles.heard_at[:] = tick * self._step
        self._cycles.note(np.zeros(len(error)))
        self._retune()

    def _sample(self, servo: Servo, sync: Sync | None, rows: slice) -> Array:
        time, monitor = self._tick * self._step, self._monitor
        offset, rate = np.full(len(self.error), np.nan), np.zeros(len(self.error))
        if sync:
            rate += sync.rate if sync.drags is None else sync.rate + sync.drags[rows]
            reading = np.where(self._cut, np.nan, self.error - self._leaps)
            stamps = self._queues.sift(sync.stamps[rows]) if self._queues else sync.stamps[rows]
            raw, offset = self._receiver.offsets(stamps, reading)
            if monitor:
                offset = offset - self._check(monitor, sync, raw - reading + self._unsteered)
        heard = ~np.isnan(offset)
        if monitor:
            offset[monitor.distrusted] = np.nan
        cycles = self._cycles.find(time, offset, self._crystal.skew)
        # The first sample of a fresh clock may step: its converter is not on the grid yet.
        step = servo.sample(offset - cycles, rate, self.may_step | (self.lock == FREE))
        if monitor and monitor.distrusted.any():
            servo.hold(monitor.distrusted, monitor.held_rate)
        self._cycles.heard_at[heard] = time
        self._cycles.note(offset - cycles + step)
        self.error += step - cycles
        return step

    def _check(self, monitor: IntegrityMonitor, sync: Sync, phase: Array) -> Array:
        """Returns the whole cycles by which the reference is wrong, s. They are ignored."""
        time, unknown = self._tick * self._step, ~monitor.started
        if sync.handover:
            monitor.hand_over(time, *sync.handover)
        if unknown.any():
            rate, interval = self._crystal_rate - sync.rate, self.sync_period * self._step
            # A run starts in lock, with no offset. A node that joins it later has to believe what it is told.
            believed = phase if self._tick else np.zeros(len(phase))
            monitor.start(unknown & ~np.isnan(believed), time - interval, believed - rate * interval, rate)
        return monitor.check(time, phase)

    def _retune(self) -> None:
        rate = self._crystal.rate(self._tick)
        if self._monitor:
            self._crystal_rate = rate.copy()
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
