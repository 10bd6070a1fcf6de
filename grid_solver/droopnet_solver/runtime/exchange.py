"""The solver's side of the lock-step with nodes and clock masters."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterable

from droopnet_core.bus import wire
from droopnet_core.bus.address import TOPIC_WORD, BusAddress
from droopnet_core.bus.form import TickForm
from droopnet_core.bus.link import Link
from droopnet_core.bus.peer import LONG_DEADLINES
from droopnet_core.errors import RunError
from droopnet_core.messages import (
    ANSWER_WIDTH,
    BAD_BODY,
    Body,
    MalformedCount,
    MalformedMessage,
    Sync,
    Tick,
    decode,
    encode,
    measurement_span,
)
from droopnet_solver.runtime.roster import Post, Roster
from droopnet_solver.runtime.solver import GridSolver

log = logging.getLogger("droopnet")
POLL = 0.05  # s
_RESEND_AFTER = 0.4  # s
_ROW_BYTES = 8 * ANSWER_WIDTH


class Stopped(Exception):
    """The run was told to stop while it waited."""


class Exchange:
    """`on_other` gets the messages that are not from peers. `on_poll` runs every POLL seconds of any wait."""

    def __init__(
        self,
        solver: GridSolver,
        address: BusAddress,
        run_id: str,
        nodes: int | None,
        deadline: float,
        on_other: Callable[[Body], None],
        on_poll: Callable[[], None],
    ) -> None:
        self._solver, self._on_other, self._on_poll = solver, on_other, on_poll
        self.run_id = run_id
        will = (address.topic("beacon"), encode({"type": "will", "run": self.run_id}))
        self.link = Link(address, [address.topic("solver"), address.topic("beacon")], will)
        self.roster = Roster(solver.names, nodes, solver.relay.roles, deadline)
        self._pages = []
        for number, rows in enumerate(self.roster.pages):
            topic, table = wire.string(address.topic("tick", number)), measurement_span(rows)
            self._pages.append(
                (topic, rows, TickForm(topic, run_id, rows.start, table.stop - table.start), table)
            )
        self._answer_bytes = solver.answers.data.cast("B")
        self.awaited: set[Post] = set()
        self._serving: set[Post] = set()
        self._requests: dict[Post, bytes] = {}
        self._tick_packets: list[bytes | bytearray] = []
        self._asking_for, self._synced = "", False
        self._asked_at = self._resend_at = self._poll_at = 0.0
        self._connections = 0
        self.broker_patience = LONG_DEADLINES * deadline
        self.slowest_control = 0.0
        self.malformed = MalformedCount()

    def listen(self, timeout: float = POLL) -> None:
        """Handle what comes within `timeout` seconds."""
        for payload in self.link.receive(timeout):
            try:
                self._receive(decode(payload))
            except BAD_BODY as error:
                self.malformed.add(error)
        if (now := time.monotonic()) >= self._poll_at:
            self._poll_at = now + POLL
            self._watch(now)
            self._on_poll()

    def admit(self) -> None:
        """Between ticks: give free posts to waiting peers, and hold the grid until they are ready."""
        roster, solver = self.roster, self._solver
        if not roster.applicants or len(roster.by_peer) == len(roster.posts):
            return
        requests = {}
        for post in roster.fill_posts(self.link.clock):
            is_node = post.kind == "node"
            assignment = solver.assignment(post.rows) if is_node else solver.relay.assignment(post.names[0])
            fields = {"incarnation": post.incarnation, "page": post.page, "tick": solver.tick + 1}
            requests[post] = self._to_peer(post.peer, "assign", assignment=assignment, **fields)
        self._ask("ready", requests)

    def fetch_sync(self) -> None:
        solver = self._solver
        while asked := solver.relay.request(solver.tick):
            role, request = asked
            post = self.roster.masters[role]
            self._synced = False
            self._ask("sync", {post: self._to_peer(post.peer, "sync_request", tick=solver.tick, **request)})
            if self._synced:
                return

    def fetch_answers(self, tick: Tick) -> None:
        self._tick_packets = [
            wire.publish(topic, encode({"type": "tick", "run": self.run_id, **tick.to_body(rows)}))
            if tick.orders or tick.sync
            else form.head(tick.number) + tick.measurements[table]
            for topic, rows, form, table in self._pages
        ]
        self.slowest_control = 0.0
        self._start_asking("tick", self._serving)
        self.link.send(b"".join(self._tick_packets))
        if not self.awaited:
            # With every node gone there is nobody to wait for, but commands must still be heard.
            self.listen(1e-3)
        self._collect()

    def _collect(self) -> None:
        while self.awaited:
            self.listen()

    def lose(self, post: Post, cause: str) -> None:
        """Give a peer up. What it was asked and has not answered stays unanswered."""
        solver, was_ready, asked = self._solver, post.ready, post in self.awaited
        self.link.send(self._to_peer(post.peer, "dismiss", incarnation=post.incarnation))
        self.roster.vacate(post)
        self.awaited.discard(post)
        self._serving.discard(post)
        if not was_ready or solver.tick < 0:
            return
        log.warning("%s %s, at t = %g s", post, cause, solver.timebase.time(solver.tick))
        if post.kind == "master":
            solver.set_master(
                post.names[0], False, cause, now=self._asking_for == "sync" and not self._synced
            )
            return
        # It has to answer a tick that has begun, whether or not that tick has been sent yet.
        if asked or self._asking_for == "sync":
            solver.skip_answer(post.rows)
        solver.lose_node(post.rows, cause)

    def _ask(self, what: str, requests: dict[Post, bytes]) -> None:
        self._requests = requests
        self._start_asking(what, requests)
        self.link.send(b"".join(requests.values()))
        self._collect()
        self._asking_for = ""

    def _start_asking(self, what: str, posts: Iterable[Post]) -> None:
        self._asking_for, self.awaited = what, set(posts)
        self._asked_at, self._resend_at = self.link.clock, time.monotonic() + _RESEND_AFTER

    def _to_peer(self, peer: str | None, kind: str, **fields: object) -> bytes:
        topic = wire.string(self.link.address.topic("peer", peer or ""))
        return wire.publish(topic, encode({"type": kind, "run": self.run_id, **fields}))

    def _receive(self, body: Body) -> None:
        if "peer" not in body:
            self._on_other(body)
            return
        kind, post = body["type"], self.roster.by_peer.get(body["peer"])
        if post is None:
            self._from_stranger(body)
        elif kind == "will":
            self.roster.suspect(post, self.link.clock)
        elif kind == "bye":
            self.lose(post, "was stopped")
        elif body.get("incarnation") == post.incarnation:
            self.roster.heard(post, self.link.clock)
            if kind == "failed" and not post.ready and self._solver.tick >= 0:
                log.warning("%s cannot take over %s: %s", post.label, post.names[0], body["error"])
                self.lose(post, "failed")
            elif kind == "failed":
                raise RunError(f"{post} failed at t = {self.time():g} s: {body['error']}")
            if post not in self.awaited:
                return
            if kind == "answer" and post.ready and body["tick"] == self._solver.tick:
                self._take_answer(post, body)
            elif kind == "ready" and not post.ready:
                self._take_ready(post)

    def time(self) -> float:
        return self._solver.timebase.time(max(self._solver.tick, 0))

    def _take_answer(self, post: Post, body: Body) -> None:
        solver = self._solver
        if post.kind == "node":
            # Raises ValueError unless it has the length of the node's rows.
            self._answer_bytes[_ROW_BYTES * post.rows.start : _ROW_BYTES * post.rows.stop] = body["rows"]
            self.slowest_control = max(self.slowest_control, body.get("took", 0.0))
        else:
            sync = Sync.from_body(body)
            if len(sync.stamps) != len(solver.names):
                raise MalformedMessage("a sync message needs stamps for every converter")
            solver.take_sync(post.names[0], sync)
            self._synced = True
        self.awaited.remove(post)

    def _take_ready(self, post: Post) -> None:
        post.ready = True
        self.awaited.remove(post)
        if post.kind == "node":
            self._serving.add(post)
        if self._solver.tick < 0:
            return
        log.warning("%s is back, at t = %g s", post, self.time())
        if post.kind == "node":
            self._solver.join_node(post.rows)
        else:
            self._solver.set_master(post.names[0], True)

    def _from_stranger(self, body: Body) -> None:
        peer, kind = body["peer"], body["type"]
        if not TOPIC_WORD.fullmatch(peer):
            raise MalformedMessage("a peer's id may hold only letters, digits, - and _")
        if kind == "hello":
            if body.get("run") not in (None, self.run_id):
                return
            wants = body.get("wants") and str(body["wants"])
            label = "".join(filter(str.isprintable, str(body["label"])[:80]))
            if why := self.roster.hello(peer, body["kind"], label, wants, self.link.clock):
                del self.roster.applicants[peer]
                self.link.send(self._to_peer(peer, "refuse", why=why))
        elif kind in ("will", "bye"):
            self.roster.applicants.pop(peer, None)
        elif body["run"] == self.run_id:
            self.link.send(self._to_peer(peer, "dismiss", incarnation=body["incarnation"]))

    def _watch(self, now: float) -> None:
        link, roster = self.link, self.roster
        if link.silence > self.broker_patience:
            raise RunError(
                f"the broker at {link.address} did not answer for {link.silence:.0f} s: {link.last_error}"
            )
        if link.connections != self._connections:
            self._connections = link.connections
            roster.forgive(link.clock)
        for post in roster.overdue(link.clock):
            self.lose(post, f"was silent for {link.clock - post.heard_at:.0f} s")
        if self.awaited and link.clock - self._asked_at > LONG_DEADLINES * roster.deadline:
            for post in list(self.awaited):
                self.lose(post, f"was alive but gave no answer in {link.clock - self._asked_at:.0f} s")
        if self.awaited and now >= self._resend_at:
            self._resend_at = now + _RESEND_AFTER
            if self._asking_for == "tick":
                link.send(b"".join(self._tick_packets[page or 0] for page in {p.page for p in self.awaited}))
            else:
                link.send(b"".join(self._requests[post] for post in self.awaited))
