"""Puts the solver on the bus, and runs it."""

from __future__ import annotations

import logging
import math
import os
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from droopnet_core.bus.address import BusAddress
from droopnet_core.bus.peer import DEFAULT_DEADLINE, HEARTBEAT, STARTUP_DEADLINE
from droopnet_core.errors import RunError
from droopnet_core.messages import Body
from droopnet_solver.runtime.commands import Commands
from droopnet_solver.runtime.exchange import POLL, Exchange, Stopped
from droopnet_solver.runtime.outcome import close_run
from droopnet_solver.runtime.pacing import COMPILING_TICKS, Pacer, Timing
from droopnet_solver.runtime.solver import GridSolver

log = logging.getLogger("droopnet")
# A tick that takes longer than this is reported as waiting for someone, s.
_HELD_UP = 0.5


@dataclass(frozen=True)
class SolverOptions:
    nodes: int | None = None
    """Among how many nodes the converters are split. None: one each."""
    realtime: bool = False
    driven: bool = False
    """Advance only when told to, and whatever the scenario's duration."""
    deadline: float = DEFAULT_DEADLINE
    startup: float = STARTUP_DEADLINE
    run_id: str | None = None
    """A launcher picks it, so that its commands and its peers reach no other solver."""
    own_broker: bool = False
    """The broker was started for this run, so no other solver can be on it."""


class SolverService:
    def __init__(
        self,
        solver: GridSolver,
        address: BusAddress,
        options: SolverOptions,
        on_beacon: Callable[[Body], None] | None = None,
    ) -> None:
        self._solver, self._options, self._on_beacon = solver, options, on_beacon
        self._exchange = Exchange(
            solver,
            address,
            options.run_id or os.urandom(4).hex(),
            options.nodes,
            options.deadline,
            self._receive,
            self._poll,
        )
        duration = solver.scenario.duration
        self._last_tick = (
            math.inf if options.driven or not duration else solver.timebase.first_tick_from(duration)
        )
        self._commands = Commands(solver, self._exchange, 0 if options.driven else self._last_tick)
        self._pacer = Pacer() if options.realtime else None
        self._timing = Timing()
        self._beacon_at = 0.0
        self._has_rival = False
        # It first listens for another solver, whose spare nodes and commands it must not take.
        self._listen_for = 0.0 if options.own_broker else 3 * HEARTBEAT
        self._moved_at = time.monotonic()
        self._history: deque[tuple[float, float]] = deque(maxlen=5)

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._commands.stopping = True

    def serve(self) -> Body:
        """Run to the end, close the run folder, send the peers home and return the summary."""
        error: BaseException | None = None
        try:
            self._gather()
            self._run()
        except Stopped:
            pass
        except RunError as failure:
            error = failure
        except Exception as failure:
            log.exception("the solver failed")
            error = failure
        solver, exchange = self._solver, self._exchange
        status = (
            "finished" if self._commands.finished or solver.finished_tick >= self._last_tick else "stopped"
        )
        summary = close_run(
            solver, status, error, self._timing, self._pacer, malformed_messages=exchange.malformed.count
        )
        self._commands.fail_waiting(summary["error"] or "the run was stopped")
        if not self._has_rival:
            self._announce({"type": "end", "status": summary["status"], "error": summary["error"]})
        exchange.close()
        return summary

    def _gather(self) -> None:
        exchange, startup = self._exchange, self._options.startup
        running_patience, exchange.broker_patience = exchange.broker_patience, startup
        while missing := [slot for slot in exchange.roster.slots if not slot.ready]:
            if exchange.link.clock > startup:
                shown = ", ".join(map(str, missing[:8])) + (
                    f" and {len(missing) - 8} more" if missing[8:] else ""
                )
                raise RunError(
                    f"waited {startup:g} s on {exchange.link.address}, and these never came: {shown}"
                )
            exchange.listen()
            if exchange.link.clock >= self._listen_for:
                exchange.admit()
        exchange.broker_patience = running_patience

    def _run(self) -> None:
        solver, exchange, commands = self._solver, self._exchange, self._commands
        while solver.finished_tick < self._last_tick:
            if solver.tick == commands.until:
                solver.recorder.flush()
            if commands.waiting:
                commands.answer_waiting(self._progress())
            if solver.tick >= 0:
                exchange.admit()
                if commands.paused or solver.tick >= commands.until:
                    self._idle()
                    continue
                if self._pacer and self._pace(self._pacer):
                    continue
            self._tick()

    def _idle(self) -> None:
        if self._pacer:
            self._pacer.restart()
        self._exchange.listen()
        self._moved_at = time.monotonic()

    def _pace(self, pacer: Pacer) -> bool:
        """Wait a little if the next tick is not due. Returns whether it still is not."""
        delay = pacer.delay(self._solver.timebase.time(self._solver.tick + 1))
        started = time.perf_counter()
        if delay > POLL:
            self._exchange.listen()
            self._moved_at = time.monotonic()
        elif delay:
            time.sleep(delay)
        self._timing.waiting += time.perf_counter() - started
        return delay > POLL

    def _tick(self) -> None:
        solver, exchange, timing = self._solver, self._exchange, self._timing
        started = time.perf_counter()
        solver.begin()
        begun, busy_before = time.perf_counter(), time.thread_time()
        exchange.fetch_sync()
        exchange.fetch_answers(solver.measure())
        answered, messaging = time.perf_counter(), time.thread_time() - busy_before
        solver.finish()
        if self._commands.synchrophasors.taps:
            self._commands.synchrophasors.after_tick()
        self._moved_at = time.monotonic()
        if solver.tick > COMPILING_TICKS:
            elsewhere = max(answered - begun - messaging, 0.0)
            control = min(exchange.slowest_control, elsewhere)
            timing.physics += begun - started + time.perf_counter() - answered
            timing.messaging += messaging
            timing.control += control
            timing.waiting += elsewhere - control

    def _receive(self, body: Body) -> None:
        if body["type"] == "command":
            if body.get("run", self._exchange.run_id) == self._exchange.run_id:
                self._commands.receive(body)
        elif body["type"] == "beacon" and body["run"] != self._exchange.run_id and self._solver.tick < 0:
            address, self._has_rival = self._exchange.link.address, True
            raise RunError(
                f"another grid-solver runs on {address}; add a grid name, as in mqtt://host:1883/mine"
            )

    def _poll(self) -> None:
        if self._commands.stopping:
            raise Stopped
        self._solver.recorder.flush_if_due()
        now = time.monotonic()
        if self._commands.waiting and now - self._moved_at > _HELD_UP:
            self._commands.answer_waiting(self._progress(), mid_tick=True)
        link = self._exchange.link
        if now >= self._beacon_at and link.connections and link.clock >= self._listen_for:
            self._beacon_at = now + HEARTBEAT
            self._history.append((now, self._exchange.time()))
            progress = self._progress()
            self._announce({"type": "beacon", **progress})
            if self._on_beacon:
                self._on_beacon(progress)

    def _progress(self) -> Body:
        solver, exchange, commands = self._solver, self._exchange, self._commands
        waiting_for = []
        if solver.tick < 0:
            state, waiting_for = "starting", [slot for slot in exchange.roster.slots if not slot.ready]
        elif exchange.awaited and time.monotonic() - self._moved_at > _HELD_UP:
            state, waiting_for = "waiting", sorted(exchange.awaited, key=lambda slot: slot.rows.stop)
        else:
            state = "paused" if commands.paused or solver.finished_tick >= commands.until else "running"
        (then, t_then), (now, t_now) = (
            (self._history[0], self._history[-1]) if self._history else ((0, 0), (0, 0))
        )
        return {
            "run": exchange.run_id,
            "state": state,
            "tick": solver.finished_tick,
            "t": solver.timebase.time(max(solver.finished_tick, 0)),
            "speed": (t_now - t_then) / (now - then) if now > then else 0.0,
            "waiting_for": [str(slot) for slot in waiting_for[:8]],
            "deadline": self._options.deadline if math.isfinite(self._options.deadline) else None,
        }

    def _announce(self, body: Body) -> None:
        link = self._exchange.link
        link.publish(link.address.topic("beacon"), {"run": self._exchange.run_id, **body})
