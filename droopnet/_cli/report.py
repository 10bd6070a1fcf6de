"""Write a run's report again, overlay several runs, or save the figure as PNG, SVG or PDF."""

from __future__ import annotations

import argparse
import math
from pathlib import Path

from droopnet_core.errors import InputError
from droopnet_core.run_format import REPORT_FILE

_MOST_RUNS = 16
_OVERLAY_FILE = Path("comparison.html")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", type=Path, nargs="+", metavar="RUN", help="a run's folder")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help=f".html, .png, .svg or .pdf (default: RUN/{REPORT_FILE}, or {_OVERLAY_FILE} for several runs)",
    )
    parser.add_argument(
        "--plot",
        action="append",
        default=[],
        metavar="QUANTITY,...",
        help="a panel for each, such as p,v_pu, the waveform ia or the column pcc.v",
    )
    parser.add_argument(
        "--converter", action="append", metavar="NAME", help="plot only this one; repeat it for more"
    )
    parser.add_argument("--from", dest="start", type=_seconds, metavar="SECONDS", help="plot from this time")
    parser.add_argument("--to", dest="stop", type=_seconds, metavar="SECONDS", help="plot up to this time")
    parser.add_argument(
        "--size", type=_inches, metavar="WxH", help="a saved figure's size in inches, such as 3.5x4"
    )
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")


def execute(arguments: argparse.Namespace) -> None:
    from droopnet._results.export.files import check_new, new_file
    from droopnet._results.report.figure import plot
    from droopnet._results.report.report import report_page
    from droopnet._results.report.style import FIGURE_SUFFIXES, save_figure
    from droopnet._results.result import load

    folders = arguments.folders
    if len(folders) > _MOST_RUNS:
        raise InputError(f"a report overlays up to {_MOST_RUNS} runs, not {len(folders)}")
    results = [load(folder) for folder in folders]
    own = arguments.out is None and len(folders) == 1
    out = folders[0] / REPORT_FILE if own else arguments.out or _OVERLAY_FILE
    overwrite = own or arguments.force
    is_figure = out.suffix.lower() in FIGURE_SUFFIXES
    if not is_figure and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: the format follows the extension; end it in .html, .png, .svg or .pdf")
    if arguments.size and not is_figure:
        raise InputError("--size is for a saved figure; add --out with a .png, .svg or .pdf name")
    check_new(out, overwrite)

    columns = {name for result in results for table in (result, result.waveforms) for name in table}
    quantities = [name for given in arguments.plot for name in _names(given, columns)]
    choice = (quantities, arguments.converter, (arguments.start, arguments.stop))
    if is_figure:
        save_figure(plot(results, *choice, size=arguments.size), out, overwrite)
    else:
        page = report_page(results, *choice)
        with new_file(out, overwrite) as partial:
            partial.write_bytes(page)
    print(f"Wrote {out}")


def _names(text: str, columns: set[str]) -> list[str]:
    """A column's name keeps its letter case, and may hold commas and spaces."""
    if text in columns:
        return [text]
    parts = [part.strip() for part in text.split(",")]
    words = [word for part in parts for word in ([part] if part in columns else part.split())]
    return [word if "." in word else word.lower() for word in words]


def _seconds(text: str) -> float:
    try:
        if math.isfinite(float(text)):
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected seconds as a number such as 1.5, not '{text}'")


def _inches(text: str) -> tuple[float, float]:
    try:
        width, height = map(float, text.lower().replace("×", "x").split("x"))
        if 2 <= width <= 30 and 1.5 <= height <= 30:
            return width, height
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected inches from 2x1.5 to 30x30, such as 3.5x4, not '{text}'")
