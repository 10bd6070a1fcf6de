"""The one poller of the solver, however many browsers there are."""

from __future__ import annotations

import asyncio
import contextlib
import logging
from collections.abc import Callable
from typing import Any

from droopnet._dashboard.description import describe_run
from droopnet._dashboard.history import History
from droopnet_core.bus.address import BusAddress
from droopnet_core.bus.client import BusClient
from droopnet_core.errors import DroopnetError, RunError
from droopnet_core.messages import BAD_BODY, Body

log = logging.getLogger("droopnet")
_POLL_EVERY = 0.1  # s
_POLL_EVERY_FLAT_OUT = 0.25  # s
_POLL_A_CONVERTER = 2e-4  # s: a reply's cost grows with the grid, so a very large one is asked less often
_PACED_WITHIN = 0.02  # of real time
_PATIENCE = 3.0  # s
_RETRY_EVERY = 0.5  # s
_END_FOLLOWS_WITHIN = 0.25  # s
_LONGEST_ERROR = 1000  # characters


class Watcher:
    """`history` stays that of the last run while there is a `problem`. `version` counts the news."""

    def __init__(self, find: Callable[[], BusAddress]) -> None:
        self._find = find
        self._client: BusClient | None = None
        self._commanding = asyncio.Lock()
        self.history: History | None = None
        self.problem: str | None = "looking for a running grid"
        self.version = 0
        self.flat_out = False
        """The run is unpaced, or behind the wall clock: it can use all the processor time that we leave."""

    async def watch(self) -> None:
        while True:
            try:
                await self._follow(await asyncio.to_thread(self._find))
            except DroopnetError as error:
                self._report(str(error))
            except BAD_BODY as error:
                self._report(f"the solver's reply cannot be read ({error!r:.80}); is it of another version?")
            await asyncio.sleep(_RETRY_EVERY)

    async def command(self, run: str, op: str, **fields: Any) -> Body:
        """`run` is the one that the user was looking at."""
        async with self._commanding:
            if self.problem or not (self._client and self.history):
                raise RunError(self.problem or "the solver does not answer")
            if run != self.history.description["id"]:
                raise RunError("that run has ended, and another has begun")
            return await self._client.request(op, patience=_PATIENCE, **fields)

    async def catch_up(self) -> None:
        """Poll once more, so that the pages keep a run's very end."""
        if self._client:
            with contextlib.suppress(DroopnetError, TimeoutError, *BAD_BODY):
                await asyncio.wait_for(self._poll(self._client), 0.5)

    async def _follow(self, address: BusAddress) -> None:
        async with BusClient(address, on_end=self._note_end) as client:
            self._client = client
            try:
                while True:
                    await asyncio.sleep(await self._poll(client))
            except RunError:
                # A solver that leaves refuses the waiting poll first, and then says why.
                await asyncio.sleep(_END_FOLLOWS_WITHIN)
                raise
            finally:
                async with self._commanding:
                    self._client = None

    async def _poll(self, client: BusClient) -> float:
        """Returns the time until the next poll, s."""
        history = self.history
        seen = history.solver_event_count if history else 0
        status = await client.request("status", patience=_PATIENCE, events_since=seen, settings=True)
        if history is None or status["run"] != history.description["id"]:
            reply = await client.request("describe", patience=_PATIENCE)
            described = await asyncio.to_thread(describe_run, reply["run"], reply["scenario"], reply["buses"])
            self.history = History(described)
            return 0.0
        # Unless `catch_up` has overtaken this poll, and taken the same events.
        if seen == history.solver_event_count:
            self.version += history.take(status)
        self.flat_out = status["state"] == "running" and abs(status["speed"] - 1) > _PACED_WITHIN
        self._report(None)
        shortest = _POLL_EVERY_FLAT_OUT if self.flat_out else _POLL_EVERY
        return max(shortest, _POLL_A_CONVERTER * len(history.description["converters"]))

    def _note_end(self, end: Body) -> None:
        if self.history and end["run"] == self.history.description["id"]:
            error = str(end["error"] or "")[:_LONGEST_ERROR]
            self.history.end = {"status": str(end["status"]), "error": error}
            self.version += 1

    def _report(self, problem: str | None) -> None:
        if problem != self.problem:
            self.problem = problem
            self.version += 1
            if problem:
                log.warning("the dashboard waits: %s", problem)
