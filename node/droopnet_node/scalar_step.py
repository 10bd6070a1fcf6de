"""A small node's quiet ticks, on Python floats.

A NumPy call costs the same for one element as for fifty, and most of all in a process that has just been woken
with cold caches. The law's own code runs here too, and the arithmetic is the same to the last bit.
"""

from __future__ import annotations

import copy
import struct
from types import SimpleNamespace
from typing import Any

import numpy as np

from droopnet_core.messages import ANSWER_WIDTH, MEASUREMENT_WIDTH, Sync
from droopnet_core.timebase import TURN, Timebase
from droopnet_node.clock import LocalClock
from droopnet_node.controller import Controller

MOST_SCALAR_CONVERTERS = 4
_MEASUREMENT_BYTES, _ANSWER_BYTES = 8 * MEASUREMENT_WIDTH, 8 * ANSWER_WIDTH
_read_power = struct.Struct("<2d").unpack_from
_write_answer = struct.Struct(f"<{ANSWER_WIDTH}d").pack_into


class ScalarStep:
    """A copy of the law for each converter, valid while no order comes and no clock changes its lock."""

    def __init__(self, law: Controller, clock: LocalClock, timebase: Timebase, answer: memoryview) -> None:
        self._law, self._clock, self._timebase, self._answer = law, clock, timebase, answer
        arrays = {name: value.tolist() for name, value in vars(law).items() if isinstance(value, np.ndarray)}
        self._locks = clock.lock.tolist()
        self._twins: list[Any] = [copy.copy(law) for _ in self._locks]
        for index, twin in enumerate(self._twins):
            vars(twin).update({name: values[index] for name, values in arrays.items()})
        self._seen: Any = SimpleNamespace()
        self._fibre = clock.locked_fibre()
        self._anchor(clock.anchor_tick, clock.anchor_error.tolist(), clock.rate.tolist())
        self.steady_until = clock.steady_until

    def step(self, tick: int, measurements: Any, first_row: int) -> None:
        seen, omega, phase = self._seen, self._timebase.omega, self._timebase.phase(tick)
        at, ticks = _MEASUREMENT_BYTES * first_row, tick - self._anchor_tick
        for law, place, anchor_error, gain_a_tick, dt, speed, lock in self._scalar:
            seen.p, seen.q = _read_power(measurements, at)
            at += _MEASUREMENT_BYTES
            error = gain_a_tick * ticks + anchor_error
            angle = (error * omega + phase + law.angle) % TURN
            frequency_offset = law.frequency(seen)
            law.update(seen, dt)
            law.angle += frequency_offset * dt
            _write_answer(
                self._answer,
                place,
                law.amplitude,
                angle,
                (omega + frequency_offset) * speed,
                error,
                lock,
                0.0,
            )

    def follow(self, tick: int, sync: Sync | None, first_row: int) -> bool:
        """Take a sync message, if it only trims clocks that are locked to the fibre. Returns whether it did."""
        if sync is None or sync.drags is not None or self._fibre is None or tick != self.steady_until:
            return False
        stamps = sync.stamps[first_row : first_row + len(self._scalar)].tolist()
        errors, rates = [], []
        for (_, _, anchor_error, gain_a_tick, *_), (sent, arrives, _) in zip(
            self._scalar, stamps, strict=True
        ):
            errors.append(gain_a_tick * (tick - self._anchor_tick) + anchor_error)
            if (rate := self._fibre.trimmed_rate(arrives + errors[-1] - sent, sync.rate)) is None:
                return False
            rates.append(rate)
        self._anchor(tick, errors, rates)
        self.steady_until += self._clock.sync_period
        return True

    def hand_back(self) -> None:
        """Return the states to the law and the clock over arrays."""
        for index, twin in enumerate(self._twins):
            self._law.angle[index], self._law.amplitude[index] = twin.angle, twin.amplitude
        if self._fibre and self._anchor_tick != self._clock.anchor_tick:
            self._fibre.rate = np.array(self._rates)
            self._clock.resume(self._anchor_tick, self._errors)

    def _anchor(self, tick: int, errors: list[float], rates: list[float]) -> None:
        self._anchor_tick, self._errors, self._rates, step = tick, errors, rates, self._timebase.step
        self._scalar = [
            (
                twin,
                _ANSWER_BYTES * index,
                error,
                rate * step,
                step + rate * step,
                1 + rate,
                self._locks[index],
            )
            for index, (twin, error, rate) in enumerate(zip(self._twins, errors, rates, strict=True))
        ]
