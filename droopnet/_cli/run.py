"""Run a scenario, and judge how it ends."""

from __future__ import annotations

import argparse
import contextlib
from pathlib import Path
from typing import Any

from droopnet._cli.arguments import add_broker, add_out_folder, add_pacing, add_scenario, scenario_options
from droopnet_core.errors import InputError, RunError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--mode",
        choices=("processes", "docker", "embedded"),
        default="processes",
        help="a process for each service (default), a container for each, or all in this process",
    )
    add_out_folder(parser)
    add_pacing(parser)
    add_broker(parser, "one of the run's own")
    parser.add_argument(
        "--dashboard",
        type=int,
        nargs="?",
        const=8080,
        metavar="PORT",
        help="watch and steer the run at http://localhost:PORT (default: 8080); implies --realtime",
    )


def execute(arguments: argparse.Namespace) -> int:
    from droopnet._running.launch.head_start import waiting_solver

    with waiting_solver() if arguments.mode == "processes" else contextlib.nullcontext() as solver:
        return _run(arguments, solver)


def _run(arguments: argparse.Namespace, solver: Any) -> int:
    from droopnet._prepare.plan import make_plan

    watched = arguments.dashboard is not None
    if watched and arguments.mode == "embedded":
        raise InputError("the dashboard is a client of the bus, and embedded mode has none; leave --mode out")
    plan = make_plan(arguments.scenario, **scenario_options(arguments))

    from droopnet._cli.display import print_closing, progress_bar
    from droopnet._running.folder import fresh_folder
    from droopnet._running.launch.backend import Options
    from droopnet._running.run import run_plan

    companion = None
    if watched:
        from droopnet._dashboard import beside_run

        companion = beside_run(arguments.dashboard)
    duration = plan.scenario.duration
    try:
        with progress_bar(duration, hidden=arguments.deadline is None) as progress:
            realtime = arguments.realtime or watched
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
        raise
    print_closing(result)
    # Ctrl-C is how a run with no duration is meant to end.
    return int(result.summary["status"] != "finished" and duration is not None)
