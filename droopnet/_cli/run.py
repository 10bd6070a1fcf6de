"""Run a scenario, and judge it."""

from __future__ import annotations

import argparse
import contextlib
import sys
from pathlib import Path
from typing import Any

from droopnet._cli.arguments import add_broker, add_out_folder, add_pacing, add_scenario, scenario_options
from droopnet._cli.companions import add_companions, open_companions
from droopnet_core.errors import DivergedError, RunError

UNHEALTHY = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--mode",
        choices=("processes", "docker", "embedded"),
        default="processes",
        help="a process for each service (default), a container for each, or all in this process",
    )
    add_out_folder(parser)
    parser.add_argument(
        "--strict", action="store_true", help=f"exit with {UNHEALTHY} unless the run is healthy"
    )
    add_pacing(parser)
    add_broker(parser, "one of the run's own")
    add_companions(parser)


def execute(arguments: argparse.Namespace) -> int:
    from droopnet._running.launch.head_start import waiting_solver

    with waiting_solver() if arguments.mode == "processes" else contextlib.nullcontext() as solver:
        return _run(arguments, solver)


def _run(arguments: argparse.Namespace, solver: Any) -> int:
    from droopnet._prepare.plan import make_plan

    plan = make_plan(arguments.scenario, **scenario_options(arguments))

    from droopnet._cli.display import print_closing, progress_bar
    from droopnet._running.folder import fresh_folder
    from droopnet._running.launch.backend import Options
    from droopnet._running.run import run_plan
    from droopnet._running.warn import warn_before_start

    warn_before_start(plan)
    companion = open_companions(arguments, plan.scenario.grid.frequency)
    duration = plan.scenario.duration
    try:
        with progress_bar(duration, hidden=arguments.deadline is None) as progress:
            realtime = arguments.realtime or companion is not None
            options = Options(
                arguments.mode,
                arguments.nodes,
                realtime,
                arguments.deadline,
                arguments.broker,
                progress,
                solver,
            )
            out = arguments.out or fresh_folder(Path("runs"), plan.scenario.name)
            result = run_plan(plan, options, out, arguments.force, companion)
    except RunError as error:
        if error.result is not None:
            print_closing(error.result)
        if arguments.strict and isinstance(error, DivergedError):
            print(f"droopnet: {error}", file=sys.stderr)
            return UNHEALTHY
        raise
    print_closing(result)
    # Ctrl-C is how a run with no duration is meant to end.
    if result.summary["status"] != "finished" and duration is not None:
        return 1
    return UNHEALTHY if arguments.strict and not result.summary["healthy"] else 0
