"""Run every experiment of the paper, and compare the results with its own."""

from __future__ import annotations

import argparse
import shutil
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from droopnet._reproduce.comparison import Comparison


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="the folder for the page, figures and numbers (default: a new one under runs/)",
    )
    parser.add_argument("--force", action="store_true", help="replace the page, figures and numbers in DIR")


def execute(arguments: argparse.Namespace) -> None:
    from droopnet._reproduce import files
    from droopnet._reproduce.comparison import HEADINGS, comparisons
    from droopnet._reproduce.page import EXPERIMENTS
    from droopnet._results.export.files import new_file
    from droopnet._running.folder import fresh_folder
    from droopnet._running.run import run

    folder = arguments.out or fresh_folder(Path("runs"), "paper")
    with new_file(folder / files.PAGE, arguments.force) as page:
        # A folder that cannot be written to is refused before the runs, not after them.
        page.touch()
        files.check_folder(folder, arguments.force)
        runs = {}
        for number, name in enumerate(EXPERIMENTS, 1):
            print(f"{number}/{len(EXPERIMENTS)} {name}", file=sys.stderr)
            runs[name] = run(name, mode="embedded")
        tables = comparisons(runs)
        files.write_results(folder, page, runs, tables, arguments.force)
    for table in tables:
        _print(table, HEADINGS)
    print(f"\nPage: {folder / files.PAGE}\nFigures: {folder / files.FIGURES}")
    print(f"Numbers: {folder / files.CSV}, {folder / files.JSON}")


def _print(table: Comparison, headings: tuple[str, ...]) -> None:
    """A reason goes under its row: beside it, a terminal has no room."""
    row, width = "{:<46}{:>8}{:>10}{:>12}".format, min(shutil.get_terminal_size().columns, 100)
    print(f"\n{table.title}. {table.note}\n\n{row(*headings)}")
    for value in table.values:
        print(row(*value.cells()))
        if value.differs:
            print(textwrap.indent(textwrap.fill(value.reason, max(width - 4, 20)), "    "))
