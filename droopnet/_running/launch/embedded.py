"""`Grid`'s backend for `embedded` mode."""

from __future__ import annotations

import asyncio
from typing import Any

from droopnet._running.embedded import EmbeddedRun
from droopnet._running.launch.backend import Backend, Fault
from droopnet_core.errors import InputError, RunError
from droopnet_core.messages import BROKER, SOLVER, Body

_CAUSES = {"kill": "was killed", "pause": "was paused", "partition": "was cut off"}


class EmbeddedBackend(Backend):
    """There is no deadline to wait out, so a paused or cut-off service is lost at once. There is no broker."""

    _run: EmbeddedRun | None = None
    _error: Exception | None = None

    async def start(self) -> None:
        self._run = EmbeddedRun(self._plan, self._folder, self._options.realtime, self._options.progress)

    @property
    def run(self) -> EmbeddedRun:
        assert self._run
        if self._error:
            raise RunError(f"the run has ended: {self._error}")
        return self._run

    async def advance(self, tick: int) -> dict[str, Any]:
        run = self.run
        work = asyncio.ensure_future(asyncio.to_thread(run.advance, tick))
        try:
            await asyncio.shield(work)
            run.solver.recorder.flush()
        except asyncio.CancelledError:
            run.stopping = True
            await asyncio.wait([work])
            run.stopping = False
            raise
        except Exception as error:
            self._error, self.told_of_end = error, True
            raise
        return {"t": run.solver.timebase.time(run.solver.tick), **run.solver.snapshot()}

    async def inject(self, event: Body) -> None:
        self.run.solver.inject(event)

    async def break_service(self, service: str, fault: Fault, earlier: Fault | None) -> None:
        if earlier:
            return
        if service == SOLVER:
            raise InputError("in embedded mode the grid-solver is this process; use mode processes")
        if service in self._nodes:
            self.run.solver.lose_node(self._nodes[service], _CAUSES[fault])
        elif service != BROKER:
            self.run.solver.set_master(service, False, _CAUSES[fault])

    async def mend_service(self, service: str, fault: Fault) -> None:
        if service in self._nodes:
            self.run.restart_node(self._nodes[service])
        elif service != BROKER:
            self.run.restart_master(service)

    async def close(self, finished: bool) -> None:
        if self._run:
            self._run.close("finished" if finished else "stopped", self._error)
