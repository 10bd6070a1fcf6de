"""Serves concentrators over TCP. A command's IDCODE picks the PMU that it is for."""

from __future__ import annotations

import asyncio
import contextlib
import logging
from collections import defaultdict
from collections.abc import Iterable

from droopnet._pmu.frames import Command, CommandReader, Kind, Request
from droopnet._pmu.stations import Stations

log = logging.getLogger("droopnet")
MOST_CLIENTS = 256
MOST_UNSENT = 2**20  # bytes for one client
_GRID_AWAITED_FOR = 5.0  # s
_MOST_COMPLAINTS = 5  # of one client
_DESCRIPTIONS: dict[int, Kind] = {
    Request.HEADER: Kind.HEADER,
    Request.CFG_1: Kind.CFG_1,
    Request.CFG_2: Kind.CFG_2,
}


class _Client:
    def __init__(self, writer: asyncio.StreamWriter) -> None:
        self.writer = writer
        self.streams: set[int] = set()
        self._complaints: set[str] = set()

    def send(self, frames: bytes) -> None:
        transport = self.writer.transport
        if transport.is_closing():
            return
        transport.write(frames)
        if transport.get_write_buffer_size() > MOST_UNSENT:
            self.complain("reads too slowly, and is dropped")
            transport.abort()

    def complain(self, what: str) -> None:
        """The standard has no reply for a bad command, so the user is told instead."""
        if what not in self._complaints and len(self._complaints) < _MOST_COMPLAINTS:
            self._complaints.add(what)
            host = (self.writer.get_extra_info("peername") or ["an unknown address"])[0]
            log.warning("a PMU client at %s %s", host, what)


class Server:
    def __init__(self) -> None:
        self._stations: Stations | None = None
        self._has_grid = asyncio.Event()
        self._clients: dict[_Client, asyncio.Task[None] | None] = {}

    def wanted(self) -> set[int]:
        """The IDCODEs whose data someone has switched on."""
        return {idcode for client in self._clients for idcode in client.streams}

    def begin_run(self, stations: Stations) -> None:
        self._stations = stations
        self._has_grid.set()

    def end_run(self) -> None:
        """Hangs up, so that concentrators dial again and ask for the next run's configuration."""
        if self._stations:
            self._stations = None
            self._has_grid.clear()
            for client in self._clients:
                client.streams.clear()
                client.writer.close()

    async def close(self, deadline: float) -> None:
        """Clients get `deadline` seconds to take what is still unsent."""
        self.end_run()
        self._has_grid.set()
        if tasks := [task for task in self._clients.values() if task]:
            await asyncio.wait(tasks, timeout=deadline)
            for client in self._clients:
                client.writer.transport.abort()
            await asyncio.wait(tasks, timeout=deadline)

    def send(self, frames: Iterable[tuple[int, bytes]]) -> None:
        listeners, batches = defaultdict(list), defaultdict(list)
        for client in self._clients:
            for idcode in client.streams:
                listeners[idcode].append(client)
        for idcode, frame in frames:
            for client in listeners[idcode]:
                batches[client].append(frame)
        for client, batch in batches.items():
            client.send(b"".join(batch))

    async def attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = _Client(writer)
        if len(self._clients) >= MOST_CLIENTS:
            client.complain(
                f"is refused: {MOST_CLIENTS} are connected. One connection can carry many IDCODEs"
            )
            writer.close()
            return
        self._clients[client] = asyncio.current_task()
        try:
            with contextlib.suppress(OSError):
                await asyncio.wait_for(self._has_grid.wait(), _GRID_AWAITED_FOR)
                await self._read_commands(client, reader)
                # As `nc` does, it may have closed its own half only, and still listen.
                if client.streams:
                    await writer.wait_closed()
        finally:
            del self._clients[client]
            writer.close()

    async def _read_commands(self, client: _Client, reader: asyncio.StreamReader) -> None:
        stations, commands = self._stations, CommandReader()
        while stations and (received := await reader.read(4096)) and stations is self._stations:
            for command in commands.feed(received):
                _obey(client, command, stations)
            if commands.skipped:
                client.complain("sent bytes that are no command frame with a good checksum")
            # Reading from a full buffer does not yield, and the others' data must go on.
            await asyncio.sleep(0)


def _obey(client: _Client, command: Command, stations: Stations) -> None:
    idcode, request = command
    if not 1 <= idcode <= len(stations.names):
        client.complain(f"asked for IDCODE {idcode}, but this grid has 1 to {len(stations.names)}")
    elif request == Request.DATA_ON:
        client.streams.add(idcode)
    elif request == Request.DATA_OFF:
        client.streams.discard(idcode)
    elif request in _DESCRIPTIONS:
        client.send(stations.describe(_DESCRIPTIONS[request], idcode))
    else:
        client.complain(f"sent the command {request}; only 1 to 5 are answered, so it needs to use CFG-2")
