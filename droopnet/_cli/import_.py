"""Write a scenario from a pandapower network, a MATPOWER case or an OpenDSS feeder."""

from __future__ import annotations

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: droopnet import cigre_lv --add-converter 12 19:100e3 --out cigre.yaml"
    parser.add_argument(
        "grid",
        metavar="FILE|NAME",
        help="pandapower .json, MATPOWER .m or .mat, OpenDSS .dss, or a network of pandapower's, such as case39",
    )
    parser.add_argument("--out", required=True, metavar="SCENARIO.yaml", help="the file to write")
    parser.add_argument("--force", action="store_true", help="replace that file if it exists")
    parser.add_argument(
        "--add-converter",
        action="extend",
        nargs="+",
        default=[],
        metavar="BUS[:VA[:W]]",
        help="a further converter at this bus, with a rating and a power (0 W if left out)",
    )
    parser.add_argument(
        "--keep-external-grids",
        action="store_true",
        help="leave them stiff, instead of making them converters",
    )
    parser.add_argument(
        "--frequency", type=float, metavar="HZ", help="default: the network's own, and 50 for a MATPOWER case"
    )


def execute(arguments: argparse.Namespace) -> None:
    from droopnet._importing import import_grid

    scenario = import_grid(
        arguments.grid,
        out=arguments.out,
        overwrite=arguments.force,
        add_converters=arguments.add_converter,
        keep_external_grids=arguments.keep_external_grids,
        frequency=arguments.frequency,
    )
    print(
        f"wrote {arguments.out}: converters {len(scenario.converters)}, buses {len(scenario.grid.buses)}, "
        f"loads {len(scenario.grid.loads)}, {scenario.grid.frequency:g} Hz"
    )
