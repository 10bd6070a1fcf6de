"""The servers that `droopnet run` can start beside its grid: the dashboard and the PMU stream."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING

from droopnet._cli import pmu
from droopnet_core.errors import InputError

if TYPE_CHECKING:
    from droopnet._running.launch.grid import Grid
    from droopnet._running.run import Companion

# Each flag's name in words, its default port and its help.
_SERVERS = {
    "dashboard": ("the dashboard", 8080, "watch and steer the run at http://localhost:PORT"),
    "pmu": ("the PMU stream", pmu.PORT, "serve synchrophasors as IEEE C37.118.2 at localhost:PORT"),
}


def add_companions(parser: argparse.ArgumentParser) -> None:
    for flag, (_, port, purpose) in _SERVERS.items():
        text = f"{purpose} (default: {port}); implies --realtime"
        parser.add_argument(f"--{flag}", type=int, nargs="?", const=port, metavar="PORT", help=text)


def open_companions(arguments: argparse.Namespace, frequency: float) -> Companion | None:
    """Takes the ports of those that were asked for. `frequency` is the grid's nominal one, Hz."""
    for flag, (name, _, _) in _SERVERS.items():
        if getattr(arguments, flag) is not None and arguments.mode == "embedded":
            raise InputError(f"{name} is a client of the bus, and embedded mode has none; leave --mode out")
    companions = []
    if arguments.dashboard is not None:
        from droopnet._dashboard import beside_run as dashboard

        companions.append(dashboard(arguments.dashboard))
    if arguments.pmu is not None:
        from droopnet._pmu import beside_run as stream

        companions.append(stream(arguments.pmu, frequency))

    @contextlib.asynccontextmanager
    async def together(grid: Grid) -> AsyncIterator[None]:
        async with contextlib.AsyncExitStack() as stack:
            for companion in companions:
                await stack.enter_async_context(companion(grid))
            yield

    return together if companions else None
