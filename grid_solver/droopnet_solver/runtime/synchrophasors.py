"""What a PMU at each converter would report, at the instants of that converter's own clock (docs/pmu.md).

It only reads the solver, and only while a client keeps asking, so it changes none of a run's numbers.
"""

from __future__ import annotations

import time
from collections.abc import Mapping

import numpy as np

from droopnet_core.messages import FREE, LOCKED, Body, MalformedMessage
from droopnet_core.scenario.schema import Scenario
from droopnet_core.synchrophasors import FASTEST_RATE, REPORT
from droopnet_core.timebase import TURN, Array, wrap
from droopnet_solver.runtime.roster import Roster
from droopnet_solver.runtime.solver import GridSolver

# A clock that gains or loses more than this share of a tick has stepped: no slew is that fast.
_LEAST_STEP = 0.25
_DEAD_BELOW_PU = 1e-3
_LEASE = 30.0  # s of wall time
_MOST_KEPT = 100_000  # reports
_BATCH = 1000  # reports: a reply has fewer than twice as many, and so stays under 256 kB
_ANGLE, _VOLTAGE, _P, _Q = range(4)


class Pmus:
    """One PMU for each converter, on the bus's side of its breaker. It interpolates between ticks."""

    def __init__(self, scenario: Scenario, rate: int) -> None:
        self._rate, self._frequency = rate, scenario.grid.frequency
        nominal = scenario.bus_voltages()
        place = {name: index for index, name in enumerate(nominal)}
        self._bus = np.array([place[converter.bus] for converter in scenario.converters])
        self._dead_below = _DEAD_BELOW_PU * np.array(list(nominal.values()))[self._bus]
        count = len(self._bus)
        self._before: tuple[float, Array, Array] | None = None
        self._last_angle, self._last_frequency = np.full((2, count), np.nan)
        self._reported = np.zeros(count, int)
        self._locked_at, self._error_in_lock, self._drift = np.zeros((3, count))

    def measure(self, t: float, values: Mapping[str, Array]) -> list[Array]:
        """Take the columns of the tick at `t`. Returns the REPORTs that fell due since the one before."""
        error, omega = values["clock_error"].copy(), TURN * self._frequency
        signals = np.array(
            [values["bus_angle"][self._bus], values["bus_v"][self._bus], values["p"], values["q"]]
        )
        if self._before is None:
            self._locked_at[values["lock"] != FREE] = t
            self._before = (t, error, signals)
            return []
        t_before, error_before, before = self._before
        self._before = (t, error, signals)
        signals[_ANGLE] = before[_ANGLE] + wrap(signals[_ANGLE] - before[_ANGLE])
        self._follow_lock(t, error, values["lock"])

        # A step comes at a tick. The instants that it jumps over are skipped, and those it goes back to come again.
        stepped = np.abs(error - error_before) > _LEAST_STEP * (t - t_before)
        reached = np.where(stepped, error_before, error)
        start, end = (t_before + error_before) * self._rate, (t + reached) * self._rate
        number, batches = np.floor(start) + 1, []
        while len(due := np.flatnonzero(number <= end)):
            share = ((number - start) / (end - start))[due]
            now = before[:, due] + share * (signals - before)[:, due]
            # Its reference is cos(ω*·t_local), so a clock that is ahead reads every angle as behind.
            now[_ANGLE] -= omega * (error_before[due] + share * (reached - error_before)[due])
            batches.append(self._reports(due, number[due], now, t, values))
            number += 1
        jump = omega * (error - reached)
        self._last_angle -= jump - wrap(jump)
        return batches

    def _follow_lock(self, t: float, error: Array, lock: Array) -> None:
        locked = lock == LOCKED
        self._locked_at[locked], self._error_in_lock[locked] = t, error[locked]
        self._drift = np.where(locked, 0.0, np.maximum(self._drift, np.abs(error - self._error_in_lock)))

    def _reports(self, due: Array, number: Array, now: Array, t: float, values: Mapping[str, Array]) -> Array:
        live = now[_VOLTAGE] > self._dead_below[due]
        angle = np.where(live, now[_ANGLE], np.nan)
        frequency = self._frequency + (angle - self._last_angle[due]) * self._rate / TURN
        reports = np.zeros(len(due), REPORT)
        reports["converter"], reports["number"] = due, number
        reports["v"], reports["angle"] = now[_VOLTAGE], np.where(live, wrap(now[_ANGLE]), 0.0)
        reports["p"], reports["q"] = now[_P], now[_Q]
        reports["f"], reports["rocof"] = frequency, (frequency - self._last_frequency[due]) * self._rate
        reports["connected"], reports["lock"] = values["connected"][due], values["lock"][due]
        reports["unlocked_for"], reports["drift"] = t - self._locked_at[due], self._drift[due]
        self._last_angle[due], self._last_frequency[due] = angle, frequency
        # The rate of change of frequency takes three angles.
        self._reported[due] += 1
        return reports[self._reported[due] > 2]


class _Tap:
    """The newest reports at one rate, in numbered batches. Each reader keeps its own place."""

    def __init__(self, scenario: Scenario, rate: int) -> None:
        self.pmus = Pmus(scenario, rate)
        self.asked_at = time.monotonic()
        self._batches: dict[int, Array] = {}
        self._count = self._kept = 0

    def keep(self, reports: Array) -> None:
        for first in range(0, len(reports), _BATCH):
            batch = self._batches[self._count] = reports[first : first + _BATCH]
            self._count, self._kept = self._count + 1, self._kept + len(batch)
        while self._kept > _MOST_KEPT:
            self._kept -= len(self._batches.pop(self._count - len(self._batches)))

    def read(self, since: int | None, wanted: Array) -> Body:
        self.asked_at = time.monotonic()
        oldest = self._count - len(self._batches)
        place = first = self._count if since is None else min(max(since, oldest), self._count)
        chosen, size = [np.zeros(0, REPORT)], 0
        while wanted.any() and place < self._count and size < _BATCH:
            batch = self._batches[place]
            chosen.append(batch[wanted[batch["converter"].astype(int)]])
            place, size = place + 1, size + len(chosen[-1])
        if not wanted.any():
            place = self._count
        return {
            "reports": np.concatenate(chosen).tobytes(),
            "next": place,
            "more": place < self._count,
            "gap": since is not None and since != first,
        }


class Synchrophasors:
    """Answers the command `synchrophasors`. While `taps` holds any, `after_tick` must follow every tick."""

    def __init__(self, solver: GridSolver, roster: Roster) -> None:
        self._solver, self._roster = solver, roster
        self.taps: dict[int, _Tap] = {}

    def reply(self, command: Body) -> Body:
        solver, rate, since = self._solver, int(command["rate"]), command.get("since")
        if not 1 <= rate <= FASTEST_RATE:
            raise MalformedMessage(f"a reporting rate is between 1 and {FASTEST_RATE}")
        wanted = np.zeros(len(solver.scenario.converters), bool)
        wanted[np.array(command["converters"], int)] = True
        if rate not in self.taps:
            self.taps[rate] = _Tap(solver.scenario, rate)
        reports = self.taps[rate].read(None if since is None else int(since), wanted)
        locks = solver.snapshot()["lock"].astype(np.uint8).tobytes() if solver.finished_tick >= 0 else b""
        return reports | {"t": solver.timebase.time(max(solver.finished_tick, 0)), "locks": locks}

    def after_tick(self) -> None:
        solver, now = self._solver, time.monotonic()
        self.taps = {rate: tap for rate, tap in self.taps.items() if now - tap.asked_at < _LEASE}
        t, values = solver.timebase.time(solver.finished_tick), solver.snapshot()
        for tap in self.taps.values():
            for reports in tap.pmus.measure(t, values):
                tap.keep(reports[self._with_a_node()[reports["converter"].astype(int)]])

    def _with_a_node(self) -> Array:
        """The clock is the node's, so a PMU is silent without it."""
        present = np.ones(len(self._solver.scenario.converters), bool)
        for slot in self._roster.nodes:
            if not slot.ready:
                present[slot.rows] = False
        return present
