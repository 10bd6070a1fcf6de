"""Run a recorded run again in embedded mode, kills and injections included."""

from __future__ import annotations

import argparse
from pathlib import Path

from droopnet._cli.arguments import add_out_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="RUN", help="the run's folder")
    add_out_folder(parser)


def execute(arguments: argparse.Namespace) -> int:
    from droopnet._cli.display import print_closing, progress_bar
    from droopnet._results.result import load
    from droopnet._running.folder import fresh_folder
    from droopnet._running.replay import replay_with_progress

    original = load(arguments.folder)
    out = arguments.out or fresh_folder(Path("runs"), f"{original.scenario.name}-replay")
    with progress_bar(original.summary["t"]) as progress:
        result = replay_with_progress(original, out, arguments.force, progress)
    print_closing(result)
    return int(result.summary["status"] != "finished")
