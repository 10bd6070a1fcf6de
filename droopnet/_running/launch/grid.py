"""A running grid, driven step by step from async code."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any

from droopnet._prepare.laws import check_nodes_can_load
from droopnet._prepare.plan import Overrides, Plan, ScenarioSource, make_plan
from droopnet._results.columns import State
from droopnet._results.result import Result
from droopnet._running.folder import Folder, complete, raise_if_failed, run_folder
from droopnet._running.launch.backend import MOST_NODES_BY_DEFAULT, Backend, Fault, Options
from droopnet._running.warn import warn_before_start
from droopnet_core.bus.peer import DEFAULT_DEADLINE
from droopnet_core.errors import InputError, RunError, suggest
from droopnet_core.messages import BROKER, SOLVER
from droopnet_core.scenario.fields import LONGEST_RUN
from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Timebase
from droopnet_solver.runtime.roster import split_rows
from droopnet_solver.runtime.sync_relay import master_roles


class Grid:
    """Made by `launch`. Simulated time passes only inside `run_for`.

    A service is a converter's name (for its node), "clock-master", "standby-master", "broker" or "grid-solver".
    """

    scenario: Scenario
    """The scenario, with every default filled in."""
    state: State
    """The grid as the last `run_for` left it, or at t = 0."""

    def __init__(self, plan: Plan, folder: Path, options: Options) -> None:
        self.scenario = scenario = plan.scenario
        self._folder = folder
        self._timebase = Timebase(scenario.step, scenario.grid.frequency)
        names = [converter.name for converter in scenario.converters]
        most = None if options.mode == "embedded" else MOST_NODES_BY_DEFAULT
        nodes = {names[rows.start]: rows for rows in split_rows(len(names), options.nodes or most)}
        self._services = {name: first for first, rows in nodes.items() for name in names[rows]}
        self._services |= {role: role for role in (*master_roles(scenario), BROKER, SOLVER)}
        self._backend = _backend_class(options.mode)(plan, folder, options, nodes)
        self._faults: dict[str, Fault] = {}
        self._target: float | None = 0.0
        self._running = asyncio.Lock()
        self._final: Result | None = None
        self._closed = False

    @property
    def t(self) -> float:
        """Simulated time, s."""
        return self.state["t"]

    @property
    def broker(self) -> str | None:
        """The address for `droopnet status --broker`. There is none in embedded mode."""
        return self._backend.broker

    @property
    def result(self) -> Result:
        """Everything recorded so far. It stays available after the `async with` block."""
        return self._final if self._final is not None else Result(self._folder)._detach()

    async def run_for(self, seconds: float) -> State:
        """Advance by so many simulated seconds, also past the scenario's `duration`."""
        if not 0 <= seconds <= LONGEST_RUN:
            raise InputError(f"run_for needs a time from 0 to {LONGEST_RUN:g} s, not {seconds}")
        async with self._running:
            # Summed in seconds, so that calls which are no whole number of steps do not drift.
            # A call that is cancelled leaves none, and the next goes on from wherever the grid halted.
            target, self._target = self._target, None
            target = seconds + ((await self._live.advance(0))["t"] if target is None else target)
            values = await self._live.advance(self._timebase.first_tick_from(target))
            self._target = target
            self.state = State(self.scenario, values)
        return self.state

    async def inject(self, action: str, **fields: Any) -> None:
        """Any event, from the next tick on: `inject("set_skew", converter="c2", ppm=50)`."""
        plain = {name: value.item() if hasattr(value, "item") else value for name, value in fields.items()}
        await self._live.inject({**plain, "do": action})

    async def kill(self, service: str) -> None:
        """End a service without warning. A converter whose node is killed trips at the next tick."""
        name = self._service(service)
        if self._faults.get(name) != "kill":
            await self._live.break_service(name, "kill", self._faults.get(name))
            self._faults[name] = "kill"

    async def restart(self, service: str) -> None:
        """Kill a service if it runs, start it again, and wait until it has its slot back."""
        await self.kill(service)
        await self._mend(service, "kill")

    async def pause(self, service: str) -> None:
        """Freeze a service. The solver gives a node or master up once the deadline has passed."""
        await self._break(service, "pause")

    async def resume(self, service: str) -> None:
        """Undo `pause`."""
        await self._mend(service, "pause")

    async def partition(self, service: str) -> None:
        """Cut a service off the network. Outside docker mode this is the same as `pause`."""
        await self._break(service, "partition")

    async def heal(self, service: str) -> None:
        """Undo `partition`."""
        await self._mend(service, "partition")

    @property
    def _live(self) -> Backend:
        if self._closed:
            raise RunError("this grid has been shut down; use it inside its `async with` block")
        return self._backend

    def _service(self, name: str) -> str:
        if name not in self._services:
            raise InputError(f"there is no converter or service {name!r}; {suggest(name, self._services)}")
        return self._services[name]

    async def _break(self, service: str, fault: Fault) -> None:
        name = self._service(service)
        if name in self._faults:
            raise InputError(f"{service} is already down by {self._faults[name]}; bring it back first")
        await self._live.break_service(name, fault, None)
        self._faults[name] = fault

    async def _mend(self, service: str, fault: Fault) -> None:
        name = self._service(service)
        if self._faults.get(name) != fault:
            raise InputError(f"there is no {fault} of {service} to undo")
        await self._live.mend_service(name, fault)
        del self._faults[name]


@contextlib.asynccontextmanager
async def launch(
    scenario: ScenarioSource,
    *,
    mode: str = "processes",
    out: Folder = None,
    overwrite: bool = False,
    converters: int | None = None,
    overrides: Overrides = None,
    nodes: int | None = None,
    realtime: bool = False,
    deadline: float | None = DEFAULT_DEADLINE,
    broker: str | None = None,
) -> AsyncIterator[Grid]:
    """Start a grid, paused at t = 0, and shut it down at the end of the block. The arguments are `run`'s."""
    options = Options(mode, nodes, realtime, deadline, broker)
    plan = make_plan(scenario, converters=converters, overrides=overrides)
    warn_before_start(plan)
    async with launch_plan(plan, options, out, overwrite) as grid:
        yield grid


@contextlib.asynccontextmanager
async def launch_plan(
    plan: Plan, options: Options, out: Folder, overwrite: bool, made: Callable[[Grid], None] = lambda _: None
) -> AsyncIterator[Grid]:
    """`made` gets the grid before it starts, so that its result can be had if the start is cancelled."""
    if options.mode != "embedded":
        check_nodes_can_load(plan.scenario)
    with run_folder(plan.scenario, out, overwrite, options.mode) as folder:
        grid = Grid(plan, folder, options)
        made(grid)
        error: BaseException | None = None
        try:
            await grid._backend.start()
            await grid.run_for(0)
            yield grid
        except BaseException as raised:
            error = raised
            raise
        finally:
            grid._closed = True
            await grid._backend.close(finished=error is None)
            # One that has a result already comes from another grid, launched inside this block.
            ours = error if isinstance(error, RunError) and error.result is None else None
            grid._final = complete(
                folder,
                keep=out is not None,
                failure=str(ours) if ours else None,
                stopped=isinstance(error, asyncio.CancelledError),
            )
            if ours:
                ours.result = grid._final
        if SOLVER not in grid._faults and not grid._backend.told_of_end:
            raise_if_failed(grid._final)


def _backend_class(mode: str) -> type[Backend]:
    """Each mode loads libraries that the others do not need."""
    if mode == "embedded":
        from droopnet._running.launch.embedded import EmbeddedBackend

        return EmbeddedBackend
    if mode == "docker":
        from droopnet._running.launch.containers import DockerBackend

        return DockerBackend
    from droopnet._running.launch.processes import ProcessBackend

    return ProcessBackend
