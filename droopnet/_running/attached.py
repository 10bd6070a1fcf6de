"""What the servers that attach to a running grid share: the dashboard and the PMU stream."""

from __future__ import annotations

import asyncio
import contextlib
import errno
import ipaddress
import os
import socket
import threading

from droopnet._running.launch.live_runs import find_broker
from droopnet_core.errors import InputError, RunError

_POLL = 0.2  # s


def check_broker(broker: str | None) -> None:
    """A grid that is not there yet is waited for. A bad address, or several grids, is for the user to settle."""
    with contextlib.suppress(RunError):
        find_broker(broker).tls_context()


def open_listener(address: str, port: int, port_flag: str) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"{port_flag}: a port is between 0 and 65535, not {port}")
    try:
        host = ipaddress.ip_address("127.0.0.1" if address == "localhost" else address.strip("[]"))
    except ValueError:
        raise InputError(f"--listen: expected an IP address, as in 127.0.0.1, not {address!r:.60}") from None
    try:
        return socket.create_server(
            (str(host), port), family=socket.AF_INET6 if host.version == 6 else socket.AF_INET
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"port {port} is taken; choose another with {port_flag} PORT") from None
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"cannot listen on {host} port {port}: {cause}") from None


def place_of(listener: socket.socket) -> str:
    """Where this machine reaches it, as in a URL: `localhost:8080`."""
    host, port = listener.getsockname()[:2]
    if host in ("127.0.0.1", "0.0.0.0"):
        return f"localhost:{port}"
    return f"[{'::1' if host == '::' else host}]:{port}" if ":" in host else f"{host}:{port}"


async def until_set(stop: threading.Event, task: asyncio.Task[None] | None = None) -> None:
    """Raises what `task` raises meanwhile."""
    while not stop.is_set():
        if task and task.done():
            return task.result()
        await asyncio.sleep(_POLL)
    return None


async def cancel(task: asyncio.Task[None]) -> None:
    """aiomqtt can swallow a cancellation, so it is repeated."""
    while not task.done():
        task.cancel()
        await asyncio.wait([task], timeout=_POLL)
