"""The one reader of the solver's PMU reports, however many concentrators there are."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable

from droopnet._pmu.server import Server
from droopnet._pmu.stations import Stations
from droopnet_core.bus.address import BusAddress
from droopnet_core.bus.client import BusClient
from droopnet_core.errors import InputError, RunError
from droopnet_core.messages import BAD_BODY, Body

log = logging.getLogger("droopnet")
_POLL_EVERY = 0.02  # s
_PATIENCE = 3.0  # s
_RETRY_EVERY = 0.5  # s


class Source:
    """`make` builds a scenario's stations. Its InputError ends `follow`."""

    def __init__(
        self, find: Callable[[], BusAddress], make: Callable[[Body], Stations], server: Server
    ) -> None:
        self._find, self._make, self._server = find, make, server
        self._run: tuple[BusClient, Stations] | None = None
        self._place: int | None = None
        self._reading = asyncio.Lock()
        self._problem = ""
        self._lost_some = False

    async def follow(self) -> None:
        while True:
            try:
                await self._follow_run(await asyncio.to_thread(self._find))
            except InputError:
                raise
            except RunError as error:
                self._report(str(error))
            except BAD_BODY as error:
                self._report(f"the solver's reply cannot be read ({error!r:.80}); is it of another version?")
            await asyncio.sleep(_RETRY_EVERY)

    async def catch_up(self) -> None:
        """Read once more, so that the streams hold a run's very end."""
        with contextlib.suppress(RunError, TimeoutError, *BAD_BODY):
            await asyncio.wait_for(self._read(), _PATIENCE)

    async def _follow_run(self, address: BusAddress) -> None:
        async with BusClient(address) as client:
            described = await client.request("describe", patience=_PATIENCE)
        stations = self._make(described["scenario"])
        # Bound to this run: the next one's reports must not go out under this one's configuration.
        async with BusClient(address, run_id=described["run"]) as client:
            self._run, self._place, self._problem = (client, stations), None, ""
            try:
                await self._read()
                self._server.begin_run(stations)
                while True:
                    await asyncio.sleep(_POLL_EVERY)
                    await self._read()
            finally:
                self._run = None
                self._server.end_run()

    async def _read(self) -> None:
        async with self._reading:
            while self._run:
                client, stations = self._run
                reply = await client.request(
                    "synchrophasors",
                    patience=_PATIENCE,
                    rate=stations.rate,
                    since=self._place,
                    converters=[idcode - 1 for idcode in self._server.wanted()],
                )
                if reply["gap"] and not self._lost_some:
                    self._lost_some = True
                    log.warning("the PMU stream cannot keep up with the run, and leaves frames out")
                self._place = reply["next"]
                stations.keep_up_with(reply["t"], reply["locks"], time.time())
                self._server.send(stations.data_frames(reply["reports"]))
                if not reply["more"]:
                    return

    def _report(self, problem: str) -> None:
        if problem != self._problem:
            self._problem = problem
            log.warning("the PMU stream waits: %s", problem)
