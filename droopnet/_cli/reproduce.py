"""Run every experiment of the paper, and compare the results with its own."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the folder for paper.html (default: a new one under runs/)"
    )
    parser.add_argument("--force", action="store_true", help="replace a paper.html that is already in DIR")


def execute(arguments: argparse.Namespace) -> None:
    from droopnet._cli.display import print_table
    from droopnet._reproduce.comparison import comparisons
    from droopnet._reproduce.page import EXPERIMENTS, paper_page
    from droopnet._results.export.files import new_file
    from droopnet._running.folder import fresh_folder
    from droopnet._running.run import run

    page = (arguments.out or fresh_folder(Path("runs"), "paper")) / "paper.html"
    with new_file(page, arguments.force) as partial:
        # A folder that cannot be written to is refused before the runs, not after them.
        partial.touch()
        runs = {}
        for number, name in enumerate(EXPERIMENTS, 1):
            print(f"{number}/{len(EXPERIMENTS)} {name}", file=sys.stderr)
            runs[name] = run(name, mode="embedded")
        tables = comparisons(runs)
        partial.write_text(paper_page(runs, tables), encoding="utf-8")
    for table in tables:
        print(f"\n{table.title}\n")
        print_table(table.headings, table.rows, left=table.text_columns)
    print(f"\nFigures: {page}")
