"""The live dashboard: one more client of the bus, which shows browsers what it hears (docs/dashboard.md)."""

from __future__ import annotations

import threading
from functools import partial
from typing import TYPE_CHECKING

from droopnet._dashboard.server import serving
from droopnet._running.attached import check_broker, open_listener, place_of, until_set
from droopnet._running.event_loop import run_in_new_loop
from droopnet._running.launch.live_runs import find_broker

if TYPE_CHECKING:
    from droopnet._running.run import Companion


def beside_run(port: int) -> Companion:
    """Takes the port at once, so that a taken one stops the run before it starts."""
    listener = open_listener("127.0.0.1", port, "--dashboard")
    print(f"Dashboard: http://{place_of(listener)}", flush=True)
    return lambda grid: serving(listener, partial(find_broker, grid.broker), ends_with_run=True)


def serve_until(stop: threading.Event, broker: str | None, address: str, port: int) -> None:
    check_broker(broker)
    listener = open_listener(address, port, "--port")

    async def serve() -> None:
        async with serving(listener, partial(find_broker, broker)):
            print(f"Dashboard: http://{place_of(listener)}", flush=True)
            await until_set(stop)

    run_in_new_loop(serve())
