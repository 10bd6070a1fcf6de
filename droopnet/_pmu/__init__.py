"""The PMU stream: one more client of the bus, which serves IEEE C37.118.2 over TCP (docs/pmu.md)."""

from __future__ import annotations

import asyncio
import contextlib
import socket
import threading
from collections.abc import AsyncIterator, Callable
from functools import partial
from typing import TYPE_CHECKING

from droopnet._pmu.server import Server
from droopnet._pmu.source import Source
from droopnet._pmu.stations import Stations, reporting_rate
from droopnet._running.attached import cancel, check_broker, open_listener, place_of, until_set
from droopnet._running.event_loop import run_in_new_loop
from droopnet._running.launch.live_runs import find_broker
from droopnet_core.bus.address import BusAddress
from droopnet_core.messages import Body

if TYPE_CHECKING:
    from droopnet._running.run import Companion

_CLOSING_DEADLINE = 0.5  # s
_MOST_LISTED = 8


@contextlib.asynccontextmanager
async def serving(
    listener: socket.socket, find: Callable[[], BusAddress], make: Callable[[Body], Stations]
) -> AsyncIterator[asyncio.Task[None]]:
    """Serve the grid at the address that `find` gives. The task that it yields ends if a grid does not fit."""
    server = Server()
    source = Source(find, make, server)
    accepting = await asyncio.start_server(server.attend, sock=listener)
    following = asyncio.create_task(source.follow())
    try:
        yield following
    finally:
        accepting.close()
        await source.catch_up()
        await cancel(following)
        await server.close(_CLOSING_DEADLINE)


def beside_run(port: int, frequency: float) -> Companion:
    """A taken port, or a nominal `frequency` (Hz) that the standard lacks, stops the run before it starts."""
    reporting_rate(frequency, None)
    listener = _listen("127.0.0.1", port, "--pmu")
    return lambda grid: serving(listener, partial(find_broker, grid.broker), partial(_announced, None, None))


def serve_until(
    stop: threading.Event, broker: str | None, address: str, port: int, rate: int | None, epoch: int | None
) -> None:
    check_broker(broker)
    listener = _listen(address, port, "--port")

    async def serve() -> None:
        async with serving(
            listener, partial(find_broker, broker), partial(_announced, rate, epoch)
        ) as following:
            await until_set(stop, following)

    run_in_new_loop(serve())


def _listen(address: str, port: int, port_flag: str) -> socket.socket:
    listener = open_listener(address, port, port_flag)
    print(f"PMU stream: tcp://{place_of(listener)}", flush=True)
    return listener


def _announced(rate: int | None, epoch: int | None, scenario: Body) -> Stations:
    stations = Stations(scenario, rate, epoch)
    listed = [f"{idcode} is {name}" for idcode, name in enumerate(stations.names, 1)]
    if len(listed) > _MOST_LISTED:
        listed[_MOST_LISTED - 1 : -1] = ["..."]
    print(f"PMUs at {stations.rate} frames a second: IDCODE {', '.join(listed)}", flush=True)
    return stations
