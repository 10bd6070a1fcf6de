"""Print the scenario's JSON Schema, with which an editor completes and checks keys."""

from __future__ import annotations

import argparse
import json
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="FILE", help="write it to this file instead")
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")


def execute(arguments: argparse.Namespace) -> None:
    from droopnet._prepare.json_schema import scenario_schema
    from droopnet._results.export.files import new_file

    text = json.dumps(scenario_schema(), indent=2)
    if arguments.out is None:
        print(text)
        return
    with new_file(arguments.out, arguments.force) as partial:
        partial.write_text(text + "\n", encoding="utf-8")
    print(f"Wrote {arguments.out}")
