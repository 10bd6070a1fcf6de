"""What a scenario's clocks will do. No clock depends on the grid, so the run's own master and servos work it out."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from droopnet._analysis.clocks import Crystals
from droopnet_core.messages import ACQUIRING, LOCKED, STANDBY
from droopnet_core.scenario import clock_events as events
from droopnet_core.scenario.action import Action
from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array, Timebase
from droopnet_master.master import ClockMaster
from droopnet_node.clock import LocalClock
from droopnet_solver.runtime.clock_actions import ClockActions
from droopnet_solver.runtime.orders import Orders
from droopnet_solver.runtime.sync_relay import SyncRelay, starting_clock_errors

_QUIET = dict.fromkeys(("adev_white", "adev_flicker", "adev_walk", "phase_noise"), 0.0)
MOST_EXCHANGES = 3000
_SUDDEN_RATE = 1e-6
# A PI servo's transient is down to 1e-9 after so many exchanges at 1 Hz.
_SETTLING = 40  # s, and exchanges


def clock_events(scenario: Scenario) -> list[Action]:
    found = [event for event in scenario.events if isinstance(event, events.ClockAction)]
    return sorted(found, key=lambda event: event.at)


class ClocksAlone:
    """Every clock and master of a resolved scenario, without a grid. `step` (s) may be as long as the interval."""

    def __init__(self, scenario: Scenario, step: float, sync_settings: dict[str, Any] | None = None) -> None:
        scenario = scenario.model_copy(update={"step": step})
        self.timebase, self._orders = Timebase(step, scenario.grid.frequency), Orders()
        self.relay = relay = SyncRelay(scenario, self.timebase)
        self._actions = ClockActions(scenario, relay, self._orders)
        self._masters = {role: ClockMaster(relay.assignment(role)) for role in relay.roles}
        self._due = defaultdict(list)
        for event in clock_events(scenario):
            self._due[self.timebase.first_tick_from(event.at)].append(event)
        converters = [
            {"name": each.name, "clock": each.clock.model_dump(), "sync_cut": False, "clock_error": error}
            for each, error in zip(scenario.converters, starting_clock_errors(scenario), strict=True)
        ]
        assignment = {
            "converters": converters,
            "sync": sync_settings or relay.node_settings(slice(None)),
            "locked_to_rate": scenario.sync.master.starting_rate,
            "frequency": scenario.grid.frequency,
            "seed": scenario.seed,
            "tick": 0,
        }
        self.clock, self.tick = LocalClock(assignment, self.timebase), -1
        self.master_rate = 0.0

    def advance(self) -> Array:
        """Go to the next tick. Returns by how much each clock jumped at it, s."""
        tick = self.tick = self.tick + 1
        for event in self._due.pop(tick, ()):
            self._actions.handlers[type(event)](event, tick)
        sync = None
        if asked := self.relay.request(tick):
            role, request = asked
            sync = self._masters[role].step(request)
            self.relay.delivered(tick, role, sync)
            self.master_rate = sync.rate
        self.clock.read(tick)
        before = self.clock.error.copy()
        orders, self._orders.waiting = self._orders.waiting, []
        for order in orders:
            self.clock.obey(
                order, slice(order["index"], order["index"] + 1) if "index" in order else slice(None)
            )
        self.clock.discipline(sync, slice(None))
        return self.clock.error - before


@dataclass
class ClockPath:
    """Each clock's error since the start (s), less jumps of whole cycles, at `times` joined by straight lines."""

    times: Array
    errors: Array
    locked: Array

    def at(self, time: float) -> Array:
        row = min(max(int(np.searchsorted(self.times, time)), 1), len(self.times) - 1)
        share = (time - self.times[row - 1]) / (self.times[row] - self.times[row - 1])
        return self.errors[row - 1] + share * (self.errors[row] - self.errors[row - 1])

    def locked_at(self, time: float) -> Array:
        return self.locked[np.searchsorted(self.times, time + 1e-9) - 1]

    def corners(self, tolerance: float) -> Array:
        """The times that a line must go through to stay within `tolerance` (s), and those when a lock changes."""
        kept = np.r_[True, np.diff(self.locked, axis=0).any(axis=1)]
        kept[-1] = True
        spans = list(pairwise(np.flatnonzero(kept)))
        while spans:
            first, last = spans.pop()
            times, errors = self.times[first : last + 1], self.errors[first : last + 1]
            share = (times - times[0]) / (times[-1] - times[0])
            off = np.abs(errors - errors[0] - share[:, None] * (errors[-1] - errors[0])).max(axis=1)
            if off.max() > tolerance:
                kept[worst := first + np.argmax(off)] = True
                spans += [(first, worst), (worst, last)]
        return self.times[kept]

    def only(self, rows: Array) -> ClockPath:
        return ClockPath(self.times[rows], self.errors[rows], self.locked[rows])


def noisy_path(scenario: Scenario, exchanges: int) -> ClockPath:
    """With the very jitter and queues that a run of this seed will have, but without the oscillators' noise."""
    interval = _interval(scenario)
    return _follow(scenario, _without_noise(scenario, of_paths=False), interval, exchanges * interval, 0.0)[0]


class ScriptedClocks:
    """The clocks without noise: simulated until they have settled after the last event, then in closed form."""

    def __init__(self, scenario: Scenario) -> None:
        last = max((event.at for event in clock_events(scenario)), default=0.0)
        # Events far apart are followed at a longer interval, which still is a small share of their times.
        interval = _interval(scenario)
        interval *= max(1, int(last / interval / MOST_EXCHANGES))
        integrity = scenario.sync.integrity
        settling = _SETTLING * max(interval, scenario.sync.type != "fibre")
        until = last + settling + min(integrity.probation if integrity else 0.0, MOST_EXCHANGES * interval)
        quiet = _without_noise(scenario, of_paths=True)
        self.path, clocks = _follow(scenario, quiet, interval, until, MOST_EXCHANGES * interval)
        self.end, clock = float(self.path.times[-1]), clocks.clock
        self.distrusted = clock.distrusted
        self.cut_short = bool((clock.lock == ACQUIRING).any())
        """Whether a clock is still slewing at the `end`, past which nothing is known then."""

        # From here on each clock bends as the crystal that it follows does: its own, or the master's.
        sync = scenario.sync
        master = sync.standby if clocks.relay.acting == STANDBY and sync.standby else sync.master
        locked = clock.lock == LOCKED
        followed = [master if locked[row] else each.clock for row, each in enumerate(scenario.converters)]
        self._crystals = Crystals(followed, self.end)
        self.last_change = self.end + self._crystals.last_change
        step = clocks.timebase.step
        following = clocks.master_rate + clocks.relay.paths.columns["drag"] - self._bend(interval) / interval
        self._rate = np.where(locked, following, clock.rate - self._bend(step) / step)

    def errors(self, time: float) -> Array:
        if time <= self.end:
            return self.path.at(time)
        return self.path.errors[-1] + self._rate * (time - self.end) + self._bend(time - self.end)

    def _bend(self, time: float) -> Array:
        return self._crystals.bend(time) + self._crystals.replayed(time)


def _interval(scenario: Scenario) -> float:
    timebase = Timebase(scenario.step, scenario.grid.frequency)
    return timebase.time(timebase.period(scenario.sync.interval or 1.0))


def _without_noise(scenario: Scenario, of_paths: bool) -> Scenario:
    sync, script = scenario.sync.model_copy(), clock_events(scenario)
    sync.master = sync.master.model_copy(update=_QUIET)
    sync.standby = sync.standby and sync.standby.model_copy(update=_QUIET)
    if of_paths:
        sync.jitter = 0.0
        script = [
            event.model_copy(update={"jitter": 0.0}) if isinstance(event, events.SetPath) else event
            for event in script
            if not isinstance(event, events.DelayBurst)
        ]
    converters = [
        c.model_copy(update={"clock": c.clock.model_copy(update=_QUIET)}) for c in scenario.converters
    ]
    return scenario.model_copy(update={"sync": sync, "events": script, "converters": converters})


def _follow(
    scenario: Scenario, quiet: Scenario, interval: float, until: float, overtime: float
) -> tuple[ClockPath, ClocksAlone]:
    """Simulate `quiet` until that time (s), and for up to `overtime` more while a clock is slewing."""
    sync = scenario.sync.model_copy(update={"interval": interval})
    # The nodes expect the noise of the scenario itself.
    relay = SyncRelay(scenario.model_copy(update={"sync": sync}), Timebase(interval, scenario.grid.frequency))
    at_nodes = events.SetSkew | events.StepClock | events.SwitchSync | events.SwitchMaster | events.Spoof
    places = np.array([event.at / interval for event in quiet.events if isinstance(event, at_nodes)])
    parts = 1 if np.allclose(places, np.rint(places), rtol=0, atol=0.05) else 10
    quiet.sync.interval = interval
    clocks = ClocksAlone(quiet, interval / parts, relay.node_settings(slice(None)))

    clock, cycle, sudden = clocks.clock, 1 / scenario.grid.frequency, min(scenario.step, interval / 20)
    origin, rows, time, settled_at = clock.error.copy(), [], 0.0, until
    while time < min(settled_at, until + overtime) or clocks.tick % parts:
        had = clock.rate.copy()
        jump, time = clocks.advance(), clocks.timebase.time(clocks.tick)
        locked = clock.lock == LOCKED
        if clocks.tick % parts == 0 or jump.any() or np.abs(clock.rate - had).max() > _SUDDEN_RATE:
            rows.append((time, clock.error - jump - origin, locked))
        if jump.any():
            origin += cycle * np.rint(jump / cycle)
            rows.append((time + sudden, clock.error + clock.rate * sudden - origin, locked))
        if (clock.lock == ACQUIRING).any():
            settled_at = max(until, time + _SETTLING * interval)
    return ClockPath(*(np.array(column) for column in zip(*rows, strict=True))), clocks
