"""Commands to the running grid, for `inject` and `status`."""

from __future__ import annotations

from droopnet._running.event_loop import run_in_new_loop
from droopnet._running.launch.live_runs import find_broker
from droopnet_core.bus.client import BusClient
from droopnet_core.messages import Body

# Long enough for a solver that has only just been started, s.
_PATIENCE = 15.0


def ask(broker: str | None, *commands: Body) -> list[Body]:
    address = find_broker(broker)

    async def in_turn() -> list[Body]:
        async with BusClient(address) as client:
            return [await client.request(patience=_PATIENCE, **command) for command in commands]

    return run_in_new_loop(in_turn())
