"""Plot a measured clock's Allan deviation, TDEV and MTIE, and print a `clock:` block fitted to it."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path

from droopnet_core.errors import InputError, KeyProblem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="a log of ptp4l, phc2sys or chrony, or a table of phase or frequency",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the plot: .png, .svg or .pdf (default: NAME-stability.png, here)",
    )
    parser.add_argument("--force", action="store_true", help="replace the file of --out if it exists")
    parser.add_argument(
        "--json", action="store_true", help="print the figures as JSON, and plot only with --out"
    )
    reading = parser.add_argument_group("how to read the file, as under a scenario's clock.trace")
    add = reading.add_argument
    add("--free", action="store_const", const=True, help="a log: take its servo's corrections out")
    add("--source", metavar="NAME", help="a log of several clocks: which one, as in ptp4l or eth0")
    add("--part", metavar="N", help="a log with restarts: which part (default: the longest)")
    add("--skip", metavar="SECONDS", help="leave out this much at the start")
    add("--column", metavar="NAME", help="a table: the column's name, or its number from 1")
    add("--unit", help="of phase: s, ms, us, ns, ps; of frequency: fractional, ppm, ppb, Hz, kHz, MHz")
    add("--nominal", metavar="HZ", help="a table in hertz: the frequency of a perfect clock")
    add("--interval", metavar="SECONDS", help="a table: the time from one row to the next")
    add("--invert", action="store_const", const=True, help="the file holds true less local time")
    add("--decimal", metavar="MARK", help="a table's decimal mark, where it reads both ways")
    add("--encoding", help="the code page of a file that is not Unicode, such as cp1252")


def execute(arguments: argparse.Namespace) -> None:
    from droopnet._clocks.report import as_yaml, describe_trace, stability_figure
    from droopnet._results.export.files import check_new
    from droopnet._results.report.style import FIGURE_SUFFIXES, save_figure
    from droopnet_core.scenario.clocks import READING_KEYS, Trace
    from droopnet_core.scenario.validation import validate

    out, overwrite = arguments.out, arguments.force or not arguments.out
    if out and out.suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(f"{out}: a plot's name must end in {', '.join(FIGURE_SUFFIXES)}")
    if out:
        check_new(out, overwrite)
    try:
        trace = validate(Trace, {name: getattr(arguments, name) for name in READING_KEYS} | {"file": "FILE"})
    except KeyProblem as problem:
        raise InputError(f"--{problem}") from None
    data = describe_trace(arguments.file, trace)
    print(json.dumps(data, indent=2) if arguments.json else as_yaml(data), flush=True)
    if out or not arguments.json:
        out = out or Path(f"{arguments.file.stem}-stability.png")
        save_figure(stability_figure(data), out, overwrite)
        print(f"wrote {out}", file=sys.stderr)
