"""Runs a scenario from its start to its end."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import math
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import TYPE_CHECKING

from droopnet._prepare.plan import Overrides, Plan, ScenarioSource, make_plan
from droopnet._results.result import Result
from droopnet._running.event_loop import run_in_new_loop
from droopnet._running.folder import Folder, complete, raise_if_failed, run_folder
from droopnet._running.launch.backend import Options
from droopnet._running.warn import warn_before_start
from droopnet_core.bus.peer import DEFAULT_DEADLINE
from droopnet_core.errors import RunError
from droopnet_core.scenario.fields import LONGEST_RUN

if TYPE_CHECKING:
    from droopnet._running.embedded import EmbeddedRun
    from droopnet._running.launch.grid import Grid

Companion = Callable[["Grid"], contextlib.AbstractAsyncContextManager[object]]


def run(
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
) -> Result:
    """Run a scenario: an example's name, a path, a dict or a Scenario. It also works inside an event loop.

    mode: "processes", "docker" or "embedded". All give the same numbers.
    out: the run's folder. Without it the result lives in memory alone.
    overwrite: replace a run that is already in `out`.
    converters: resize a scenario in the short form.
    overrides: dotted keys and their values, as `--set` takes them.
    nodes: among how many processes or containers the converters are split.
    realtime: pace the ticks to the wall clock.
    deadline: seconds of silence after which a node or master counts as dead. None waits for ever.
    broker: an outside broker's address, instead of one of the run's own.

    What is wrong with the steady state is logged as a warning before the start.

    Ctrl-C ends a run that has no `duration`, and returns its result. In any other it raises KeyboardInterrupt
    once the folder is complete. Raises InputError before anything starts, and DivergedError or RunError,
    with the partial `result`, later.
    """
    options = Options(mode, nodes, realtime, deadline, broker)
    plan = make_plan(scenario, converters=converters, overrides=overrides)
    warn_before_start(plan)
    return run_to_its_end(plan, options, out, overwrite)


def run_to_its_end(plan: Plan, options: Options, out: Folder, overwrite: bool = False) -> Result:
    result = run_plan(plan, options, out, overwrite)
    if result.summary["status"] != "finished" and (plan.scenario.duration or not len(result["t"])):
        raise KeyboardInterrupt
    return result


def run_plan(
    plan: Plan, options: Options, out: Folder, overwrite: bool, companion: Companion | None = None
) -> Result:
    """SIGINT and SIGTERM stop the run in good order. A `companion` lives beside a grid that is on a bus."""
    if options.mode != "embedded":
        return _run_on_bus(plan, options, out, overwrite, companion)
    duration = plan.scenario.duration

    def to_the_end(run: EmbeddedRun) -> None:
        run.advance(run.solver.timebase.first_tick_from(duration) if duration else math.inf)

    with run_folder(plan.scenario, out, overwrite, options.mode) as folder:
        return run_embedded(plan, folder, options, to_the_end, keep=out is not None)


def run_embedded(
    plan: Plan, folder: Path, options: Options, steer: Callable[[EmbeddedRun], None], *, keep: bool
) -> Result:
    from droopnet._running.embedded import EmbeddedRun

    run, error = EmbeddedRun(plan, folder, options.realtime, options.progress), None
    try:
        with _on_stop_signal(lambda: setattr(run, "stopping", True), insistent=True):
            steer(run)
    except RunError as failure:
        error = failure
    except KeyboardInterrupt:
        run.stopping = True
    with _on_stop_signal(lambda: None):
        summary = run.close("stopped" if run.stopping else "finished", error)
        result = complete(folder, keep=keep, failure=summary["error"])
    raise_if_failed(result)
    return result


def _run_on_bus(
    plan: Plan, options: Options, out: Folder, overwrite: bool, companion: Companion | None
) -> Result:
    from droopnet._running.launch.grid import launch_plan

    grids: list[Grid] = []
    stop = threading.Event()

    async def to_the_end() -> None:
        async with contextlib.AsyncExitStack() as stack:
            grid = await stack.enter_async_context(launch_plan(plan, options, out, overwrite, grids.append))
            if companion:
                await stack.enter_async_context(companion(grid))
            await grid.run_for(plan.scenario.duration or LONGEST_RUN)

    async def unless_stopped() -> Result:
        task = asyncio.ensure_future(to_the_end())
        while not (await asyncio.wait([task], timeout=0.05))[0]:
            if stop.is_set() and not task.cancelling() and grids and not grids[0]._closed:
                task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
        return grids[0].result

    # In a thread of its own, since the caller's may be running a notebook's event loop.
    with _on_stop_signal(stop.set), ThreadPoolExecutor(1) as pool:
        future = pool.submit(run_in_new_loop, unless_stopped())
        try:
            # In slices, since an endless wait would not see Ctrl-C on Windows.
            while not wait([future], timeout=0.2).done:
                pass
            return future.result()
        finally:
            stop.set()


@contextlib.contextmanager
def _on_stop_signal(stop: Callable[[], None], *, insistent: bool = False) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    signals = itertools.count()

    def on_signal(*_: object) -> None:
        stop()
        # A second one breaks into a controller that never returns.
        if insistent and next(signals):
            raise KeyboardInterrupt

    before = {number: signal.signal(number, on_signal) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
