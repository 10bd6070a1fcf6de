"""`droopnet serve solver`: on its own, or for a launcher that has made the run's folder and drives it."""

from __future__ import annotations

import argparse
import logging
import math
import time
from pathlib import Path

import numpy as np

from droopnet._cli.arguments import scenario_options
from droopnet._cli.stopping import stop_when_told
from droopnet._prepare.plan import Plan, make_plan
from droopnet_core.bus.address import BusAddress
from droopnet_core.errors import InputError
from droopnet_core.messages import LOCKED, Body
from droopnet_core.number_format import si
from droopnet_core.run_format import SCENARIO_FILE
from droopnet_solver.recording.recorder import Recorder
from droopnet_solver.runtime.service import SolverOptions, SolverService
from droopnet_solver.runtime.solver import GridSolver
from droopnet_solver.runtime.warm_up import warm_up

log = logging.getLogger("droopnet")
_STATUS_EVERY = 2.0  # s of wall time


def serve_solver(arguments: argparse.Namespace, address: BusAddress) -> int:
    if arguments.drive:
        log.setLevel(logging.WARNING)
        logging.basicConfig(format="droopnet: %(message)s", force=True)
        plan = arguments.plan or make_plan(arguments.drive / SCENARIO_FILE)
        summary = _serve(plan, arguments.drive, arguments, address)
        return int(bool(summary["error"]))
    if not arguments.scenario:
        raise InputError("name a scenario, as in: droopnet serve solver clock-drift")
    plan = make_plan(arguments.scenario, **scenario_options(arguments))

    from droopnet._cli.display import print_closing
    from droopnet._running.folder import complete, fresh_folder, raise_if_failed, run_folder
    from droopnet._running.warn import warn_before_start

    warn_before_start(plan)
    scenario = plan.scenario
    with run_folder(
        scenario, arguments.out or fresh_folder(arguments.runs, scenario.name), False, "services"
    ) as folder:
        log.info("%s: %d converters, recording into %s", scenario.name, len(scenario.converters), folder)
        summary = _serve(plan, folder, arguments, address)
        result = complete(folder, keep=True, failure=summary["error"])
    print_closing(result)
    raise_if_failed(result)
    return 0


def _serve(plan: Plan, folder: Path, arguments: argparse.Namespace, address: BusAddress) -> Body:
    solver = GridSolver(plan.scenario, plan.start, Recorder(folder, plan.scenario))
    warm_up(plan.scenario, plan.start)
    options = SolverOptions(
        arguments.nodes,
        arguments.realtime,
        bool(arguments.drive),
        arguments.deadline or math.inf,
        arguments.wait,
        arguments.run_id,
        arguments.own_broker,
    )
    service = SolverService(solver, address, options, None if arguments.drive else _StatusLine(solver))
    stop_when_told(service.stop, arguments.parent, linger=0)
    return service.serve()


class _StatusLine:
    def __init__(self, solver: GridSolver) -> None:
        self._solver = solver
        self._due = time.monotonic() + _STATUS_EVERY

    def __call__(self, progress: Body) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _STATUS_EVERY * 0.9
        if progress["waiting_for"]:
            log.info("t = %.1f s, waiting for %s", progress["t"], ", ".join(progress["waiting_for"]))
        elif progress["state"] == "running":
            log.info("t = %.1f s, %.2f × real time | %s", progress["t"], progress["speed"], self._grid())

    def _grid(self) -> str:
        now = self._solver.snapshot()
        on = now["connected"] > 0
        if not on.any():
            return "no converter is connected"
        return (
            f"{on.sum()}/{len(on)} connected, {np.sum(now['lock'][on] == LOCKED)} locked | "
            f"{now['f'][on].mean():.4f} Hz | P {si(now['p'][on].min(), 'W')} to {si(now['p'][on].max(), 'W')} | "
            f"clocks within {si(np.ptp(now['clock_error'][on]), 's', floor=1e-12)}"
        )
