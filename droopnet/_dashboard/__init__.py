"""The live dashboard: one more client of the bus, which shows browsers what it hears (docs/dashboard.md)."""

from __future__ import annotations

import asyncio
import contextlib
import threading
from functools import partial
from typing import TYPE_CHECKING

from droopnet._dashboard.listener import open_listener, url_of
from droopnet._dashboard.server import serving
from droopnet._running.event_loop import run_in_new_loop
from droopnet._running.launch.live_runs import find_broker
from droopnet_core.errors import RunError

if TYPE_CHECKING:
    from droopnet._running.run import Companion


def beside_run(port: int) -> Companion:
    """Takes the port at once, so that a taken one stops the run before it starts."""
    listener = open_listener("127.0.0.1", port, "--dashboard")
    print(f"Dashboard: {url_of(listener)}", flush=True)
    return lambda grid: serving(listener, partial(find_broker, grid.broker), ends_with_run=True)


def serve_until(stop: threading.Event, broker: str | None, address: str, port: int) -> None:
    # A grid that is not there yet is waited for. A bad address, or several grids, is for the user to settle.
    with contextlib.suppress(RunError):
        find_broker(broker).tls_context()
    listener = open_listener(address, port, "--port")

    async def serve() -> None:
        async with serving(listener, partial(find_broker, broker)):
            print(f"Dashboard: {url_of(listener)}", flush=True)
            while not stop.is_set():
                await asyncio.sleep(0.2)

    run_in_new_loop(serve())
