"""A dashboard in this process or its own, and a client of it that is no browser."""

import asyncio
import contextlib

from droopnet._dashboard.server import serving
from droopnet._running.attached import open_listener
from droopnet_core.bus.address import BusAddress
from droopnet_core.errors import RunError
from support.cli import spawn


@contextlib.asynccontextmanager
async def dashboard(broker=None):
    """Yields its URL. Without a broker it never finds a grid."""

    def find():
        if broker is None:
            raise RunError("no grid in this test")
        return BusAddress.parse(broker)

    listener = open_listener("127.0.0.1", 0, "--port")
    async with serving(listener, find):
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"


async def frames_until(socket, reached):
    """Every frame up to the first whose status satisfies `reached`."""
    frames = []
    async with asyncio.timeout(60):
        while not (frames and frames[-1].get("status") and reached(frames[-1]["status"])):
            await socket.send_str("next")
            frames.append(await socket.receive_json())
    return frames


@contextlib.contextmanager
def running(*arguments):
    with spawn(*arguments) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.communicate()


async def url_from(process):
    line = await asyncio.to_thread(process.stdout.readline)
    assert line.startswith("Dashboard: http://localhost:"), process.communicate()
    return line.split()[-1]
