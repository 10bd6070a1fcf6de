"""The folder that `droopnet reproduce` leaves: the page, each figure, and the numbers."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterator
from pathlib import Path

from droopnet._reproduce.comparison import Comparison, Runs
from droopnet._reproduce.page import PLOTS, paper_page
from droopnet._results.export.files import check_new, new_file
from droopnet._results.report.style import render
from droopnet_core.errors import InputError

PAGE, CSV, JSON, FIGURES = "paper.html", "numbers.csv", "numbers.json", "figures"
_FIGURE_KINDS = ("svg", "png")


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a file that is in the way, before the runs."""
    figures = (f"{FIGURES}/{plot.name}.{kind}" for plot in PLOTS for kind in _FIGURE_KINDS)
    for name in (PAGE, CSV, JSON, *figures):
        check_new(folder / name, overwrite)
    if (folder / FIGURES).is_file():
        raise InputError(f"{folder / FIGURES} cannot be written: a file is in the way")


def write_results(folder: Path, page: Path, runs: Runs, tables: list[Comparison], overwrite: bool) -> None:
    """The page goes to `page`, and all else into `folder`."""
    files = dict(_numbers(tables))
    for plot in PLOTS:
        figure = plot.draw(runs)
        files |= {f"{FIGURES}/{plot.name}.{kind}": render(figure, kind) for kind in _FIGURE_KINDS}
    drawn = {plot.name: files[f"{FIGURES}/{plot.name}.svg"] for plot in PLOTS}
    page.write_text(paper_page(runs, tables, drawn), encoding="utf-8")
    for name, content in files.items():
        with new_file(folder / name, overwrite) as partial:
            partial.write_bytes(content)


def _numbers(tables: list[Comparison]) -> Iterator[tuple[str, bytes]]:
    records = [
        {
            "table": table.title,
            "quantity": value.quantity,
            "unit": value.unit,
            "paper": value.paper,
            "ours": float(value.ours),
            "difference_percent": float(100 * value.difference),
            "reason": value.reason,
        }
        for table in tables
        for value in table.values
    ]
    yield JSON, (json.dumps(records, indent=2, ensure_ascii=False) + "\n").encode()
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]))
    writer.writeheader()
    writer.writerows(records)
    # Without the byte order mark, Excel garbles the Greek letters.
    yield CSV, text.getvalue().encode("utf-8-sig")
