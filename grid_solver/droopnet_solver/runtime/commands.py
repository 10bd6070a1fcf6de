"""Users' commands to a running solver (docs/protocol.md)."""

from __future__ import annotations

import logging
from collections import OrderedDict

from droopnet_core.bus.address import TOPIC_WORD
from droopnet_core.errors import InputError, suggest
from droopnet_core.messages import Body, MalformedMessage, pack_rows
from droopnet_solver.runtime.exchange import Exchange
from droopnet_solver.runtime.solver import GridSolver
from droopnet_solver.runtime.synchrophasors import Synchrophasors

log = logging.getLogger("droopnet")
_REMEMBERED = 4096
_MOST_WAITING = 1024
Key = tuple[str, int]


class Commands:
    """Commands are resent, so one that changes something is remembered and carried out once.

    `until` is the tick at which the run pauses. `status` and `advance` are answered between ticks.
    """

    def __init__(self, solver: GridSolver, exchange: Exchange, until: float) -> None:
        self._solver, self._exchange = solver, exchange
        self.until = until
        self.paused = self.stopping = self.finished = False
        self._replies: OrderedDict[Key, Body] = OrderedDict()
        self.waiting: dict[Key, Body] = {}
        self.synchrophasors = Synchrophasors(solver, exchange.roster)

    def receive(self, command: Body) -> None:
        key = (command["client"], command["serial"])
        if not TOPIC_WORD.fullmatch(key[0]):
            raise MalformedMessage("a client's id may hold only letters, digits, - and _")
        op = command["op"]
        if op == "describe":
            scenario = self._solver.scenario
            described = {"scenario": scenario.to_dict(), "buses": scenario.bus_voltages()}
            self._reply(key, {"run": self._exchange.run_id, **described})
        elif op == "synchrophasors":
            self._reply(key, self.synchrophasors.reply(command))
        elif op in ("status", "advance"):
            tick, since = int(command.get("until", 0)), command.get("events_since")
            self.until = max(self.until, tick)
            self.waiting[key] = {
                "op": op,
                "tick": tick,
                "since": None if since is None else int(since),
                "settings": bool(command.get("settings")),
            }
            if len(self.waiting) > _MOST_WAITING:
                del self.waiting[next(iter(self.waiting))]
        else:
            if key not in self._replies:
                self._replies[key] = self._carry_out(op, command)
                if len(self._replies) > _REMEMBERED:
                    self._replies.popitem(last=False)
            self._reply(key, self._replies[key])

    def answer_waiting(self, progress: Body, *, mid_tick: bool = False) -> None:
        """In the middle of a tick, only while it is held up: then power is one step newer than angle."""
        reached = self._solver.finished_tick
        for key, wish in list(self.waiting.items()):
            if wish["tick"] <= reached or (mid_tick and wish["op"] == "status"):
                del self.waiting[key]
                settings = {"settings": self._settings()} if wish["settings"] else {}
                self._reply(key, progress | self._state(wish["since"]) | settings)

    def fail_waiting(self, why: str) -> None:
        for key in self.waiting:
            self._reply(key, {"error": why})

    def _state(self, events_since: int | None) -> Body:
        solver, recorder = self._solver, self._solver.recorder
        values = (
            {name: pack_rows(row) for name, row in solver.snapshot().items()} if solver.tick >= 0 else None
        )
        recent = list(recorder.recent_events)
        fresh = 0 if events_since is None else min(max(recorder.event_count - events_since, 0), len(recent))
        return {
            "values": values,
            "events": recent[len(recent) - fresh :],
            "event_count": recorder.event_count,
            "absent": [name for slot in self._exchange.roster.slots if not slot.ready for name in slot.names],
        }

    def _settings(self) -> Body:
        return {
            "paused": self.paused,
            **{name: pack_rows(row) for name, row in self._solver.settings().items()},
        }

    def _carry_out(self, op: str, command: Body) -> Body:
        try:
            if op == "inject":
                tick = self._solver.inject(dict(command["event"]))
                return {"tick": tick, "t": self._solver.timebase.time(tick)}
            if op in ("pause", "resume"):
                self.paused = op == "pause"
            elif op == "halt":
                self.until = self._solver.tick
            elif op == "stop":
                self.stopping, self.finished = True, bool(command.get("finished"))
            elif op == "forget":
                self._forget(command["name"])
            else:
                raise InputError(f"there is no command {op!r:.40}")
        except InputError as error:
            log.warning("refused a command: %s", error)
            return {"error": str(error), "refused": True}
        return {}

    def _forget(self, name: str) -> None:
        """A launcher that has killed a peer says so, to spare the run the wait."""
        slots = self._exchange.roster.by_name
        if name not in slots:
            raise InputError(f"there is no converter or master {name!r:.100}; {suggest(name, slots)}")
        if slots[name].peer:
            self._exchange.lose(slots[name], "was killed")

    def _reply(self, key: Key, body: Body) -> None:
        link = self._exchange.link
        link.publish(link.address.topic("reply", key[0]), {"type": "reply", "serial": key[1], **body})
