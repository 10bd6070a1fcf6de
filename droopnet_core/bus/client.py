"""Commands to a running solver, over aiomqtt. The API, the command line and the dashboard all use this."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import os
import re
import socket
import time
from collections.abc import Callable
from types import TracebackType
from typing import Any, Self

import aiomqtt

from droopnet_core.bus import parts
from droopnet_core.bus.address import BusAddress, new_client_id
from droopnet_core.bus.link import check_subscribed, login_refused, untrusted
from droopnet_core.bus.stream import is_listening
from droopnet_core.errors import InputError, RunError
from droopnet_core.messages import BAD_BODY, Body

_RESEND_EVERY = 0.5  # s
_POLL = 0.1  # s
# paho's reason codes for a bad password and for "not authorised".
_LOGIN_REFUSED = (134, 135)


class BusClient:
    """Reconnects by itself. A command is resent until it is answered; the solver carries it out once."""

    def __init__(
        self,
        address: BusAddress,
        on_beacon: Callable[[Body], None] | None = None,
        run_id: str | None = None,
        on_end: Callable[[Body], None] | None = None,
    ) -> None:
        """With a `run_id`, it deals with that run's solver and no other. `on_end` gets the solver's `end`."""
        self._run = {"run": run_id} if run_id else {}
        self.address = address
        self._on_beacon, self._on_end = on_beacon, on_end
        self._id = os.urandom(8).hex()
        self._serial = itertools.count()
        self._pending: dict[int, asyncio.Future[Body]] = {}
        self._client: aiomqtt.Client | None = None
        self._broker_error = "no answer"
        self._first_heard_at = self._heard_at = 0.0
        # A long reply that is on its way is not asked for again.
        self._part_at = 0.0

    async def __aenter__(self) -> Self:
        self._listener = asyncio.create_task(self._listen())
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        # aiomqtt can swallow a cancellation that meets a connection attempt, so it is repeated.
        while not self._listener.done():
            self._listener.cancel()
            await asyncio.wait([self._listener], timeout=_POLL)
        if not self._listener.cancelled():
            self._listener.exception()

    async def request(self, op: str, *, patience: float = 5.0, **fields: Any) -> Body:
        """The solver's reply. Raises RunError after `patience` seconds without a sign of the solver."""
        serial = next(self._serial)
        command = parts.payloads(
            {"type": "command", "client": self._id, "serial": serial, "op": op, **self._run, **fields}
        )
        reply = self._pending[serial] = asyncio.get_running_loop().create_future()
        unheard, sent_at, sent_on = 0.0, 0.0, None
        try:
            while not reply.done():
                now, client = time.monotonic(), self._client
                if self._listener.done():
                    self._listener.result()
                # What was sent before the solver first spoke has most likely reached nobody.
                is_due = now - max(sent_at, self._part_at) >= _RESEND_EVERY or sent_at < self._first_heard_at
                if client and (is_due or client is not sent_on):
                    sent_at, sent_on = now, client
                    with contextlib.suppress(aiomqtt.MqttError):
                        for payload in command:
                            await client.publish(self.address.topic("solver"), payload, timeout=1)
                pause = _POLL if client else _POLL / 5
                await asyncio.wait([reply], timeout=pause)
                # Counted in polls, so that time in which our own loop was blocked is not held against it.
                unheard = 0.0 if self._heard_at > now else unheard + pause
                if unheard > patience:
                    raise RunError(self._why_silent())
        finally:
            del self._pending[serial]
        body = reply.result()
        if "error" in body:
            raise (InputError if body.get("refused") else RunError)(body["error"])
        return body

    def _why_silent(self) -> str:
        if self._client:
            return f"no grid-solver answers on {self.address}"
        return f"no broker answers at {self.address}: {self._broker_error}"

    async def _listen(self) -> None:
        address, assembler = self.address, parts.Assembler()
        topics = [address.topic("reply", self._id), address.topic("beacon")]
        while True:
            try:
                async with self._connection() as client:
                    codes = await client.subscribe([(topic, 0) for topic in topics])
                    check_subscribed(address, topics, [c if isinstance(c, int) else c.value for c in codes])
                    self._client = client
                    async for message in client.messages:
                        with contextlib.suppress(*BAD_BODY):
                            if body := assembler.decode(bytes(message.payload)):
                                self._receive(body)
                            else:
                                self._part_at = time.monotonic()
            except aiomqtt.MqttError as error:
                self._broker_error = str(error)
                if getattr(getattr(error, "rc", None), "value", None) in _LOGIN_REFUSED:
                    raise RunError(login_refused(address)) from None
                if why := re.search(r"certificate verify failed: (.*?)( \(_ssl|$)", str(error)):
                    raise RunError(untrusted(address, why[1])) from None
            finally:
                self._client = None
            await asyncio.sleep(_POLL)
            # paho would not notice if it dialled a closed port and reached itself.
            while not await asyncio.to_thread(is_listening, address.host, address.port):
                await asyncio.sleep(_POLL)

    def _connection(self) -> aiomqtt.Client:
        """aiomqtt 2 does not reconnect, so each attempt gets a new client."""
        address = self.address
        return aiomqtt.Client(
            address.host,
            address.port,
            identifier=new_client_id(),
            username=address.username,
            password=address.password,
            tls_context=address.tls_context(),
            timeout=3,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    def _receive(self, body: Body) -> None:
        if body["type"] == "reply":
            reply = self._pending.get(body["serial"])
            if reply and not reply.done():
                reply.set_result(body)
        elif body["run"] != self._run.get("run", body["run"]):
            return
        elif body["type"] == "end" and self._on_end:
            self._on_end(body)
        elif body["type"] == "beacon":
            self._heard_at = time.monotonic()
            self._first_heard_at = self._first_heard_at or self._heard_at
            if self._on_beacon:
                self._on_beacon(body)
