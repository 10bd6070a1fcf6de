"""Write a run's samples as CSV, Parquet or MATLAB .mat, or its waveforms also as COMTRADE."""

from __future__ import annotations

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="RUN", help="the run's folder")
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="the format follows the extension: .csv, .parquet, .mat, or .cfg for COMTRADE",
    )
    parser.add_argument(
        "--waveforms", action="store_true", help="write the emt waveforms instead (COMTRADE always does)"
    )
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")


def execute(arguments: argparse.Namespace) -> None:
    from droopnet._results.result import load

    load(arguments.folder).export(arguments.out, waveforms=arguments.waveforms, overwrite=arguments.force)
    print(f"Wrote {arguments.out}")
