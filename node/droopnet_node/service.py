"""Puts a node on the bus."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable

import numpy as np

from droopnet_core.bus import wire
from droopnet_core.bus.form import AnswerForm, TickForm
from droopnet_core.bus.peer import Peer
from droopnet_core.errors import DroopnetError
from droopnet_core.messages import Body, Tick
from droopnet_node.node import Node

log = logging.getLogger("droopnet")


class NodeService(Peer):
    kind = "node"
    request_type = "tick"

    def serve(self) -> None:
        # The solver names the converter whose numbers overflow.
        with np.errstate(all="ignore"):
            super().serve()

    def start(self, assignment: Body) -> None:
        self._node = Node(assignment)
        first, *others = (converter["name"] for converter in assignment["converters"])
        log.info("running %s%s", first, f" to {others[-1]}" if others else "")

    def answer(self, request: Body) -> Body:
        tick = Tick.from_body(request)
        started = time.perf_counter()
        self._node.step(tick)
        took = time.perf_counter() - started
        if not self._shortcut and self._topic:
            self._shortcut = self._by_form(self._topic, tick)
        return {"rows": self._node.answer_bytes, "took": took}

    def _by_form(self, topic: str, like: Tick) -> Callable[[bytes], bool]:
        """Answers the next tick if that is all that a read brought, and has measurements alone."""
        asked = TickForm(wire.string(topic), self._post["run"], like.first, len(like.measurements))
        rows, tick = self._node.answer_bytes, Tick(0, b"", [], None, like.first)
        head, fill = asked.head, AnswerForm(self._to_solver, self._post, len(rows)).fill
        step, send, sending, now = self._node.step, self._link.send, self._sending, time.perf_counter

        def answer(data: bytes) -> bool:
            number = self._answered + 1
            if len(data) != asked.length or not data.startswith(head(number)):
                return False
            tick.number, tick.measurements = number, data[asked.table_at :]
            started = now()
            try:
                sending.release()
                try:
                    step(tick)
                finally:
                    sending.acquire()
            except DroopnetError as error:
                self._report(error)
                raise
            self._reply, self._answered = fill(number, now() - started, rows), number
            send(self._reply)
            self._sent_at = time.monotonic()
            return True

        return answer
