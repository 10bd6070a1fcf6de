"""Find a scenario's steady state, modes and drift budget without running it."""

from __future__ import annotations

import argparse
import json

from droopnet._cli.arguments import add_scenario, scenario_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--holdover", type=float, metavar="SECONDS", help="find the skew that allows so long without sync"
    )
    parser.add_argument(
        "--settling-time",
        type=float,
        metavar="SECONDS",
        help="propose gains that settle to 2 %% in this time",
    )
    parser.add_argument(
        "--sharing-error",
        type=_fraction,
        metavar="FRACTION",
        help="propose gains that share a load step this closely, as in 0.02 or 2%%",
    )
    parser.add_argument("--json", action="store_true", help="print every figure as JSON")


def execute(arguments: argparse.Namespace) -> None:
    from droopnet._analysis.analyze import analyze

    analysis = analyze(
        arguments.scenario,
        **scenario_options(arguments),
        holdover=arguments.holdover,
        settling_time=arguments.settling_time,
        sharing_error=arguments.sharing_error,
    )
    if arguments.json:
        print(json.dumps(analysis, indent=2, allow_nan=False))
        return
    from droopnet._cli.analysis_text import print_analysis

    print_analysis(analysis)


def _fraction(text: str) -> float:
    number = text.strip()
    try:
        return float(number.removesuffix("%")) / (100 if number.endswith("%") else 1)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a fraction such as 0.02, or 2%, not '{text}'") from None
