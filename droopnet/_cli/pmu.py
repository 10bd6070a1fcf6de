"""Serve the running grid's synchrophasors as IEEE C37.118.2, each converter on its own clock."""

from __future__ import annotations

import argparse
from datetime import UTC, datetime

from droopnet._cli.arguments import add_broker
from droopnet._cli.dashboard import told_to_stop

PORT = 4712
_LAST_SECOND = 2**32 - 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "To start a grid and its stream together: droopnet run lab --pmu"
    add_broker(parser)
    parser.add_argument("--port", type=int, default=PORT, help=f"default: {PORT}; 0 takes a free one")
    parser.add_argument(
        "--listen",
        default="127.0.0.1",
        metavar="ADDRESS",
        help="default: 127.0.0.1. There is no login: whoever reaches the port can read the stream",
    )
    parser.add_argument(
        "--rate",
        type=int,
        choices=(10, 12, 15, 20, 25, 30, 50, 60, 100, 120),
        metavar="N",
        help="frames a second (default: one a cycle). At 50 Hz: 10, 25, 50, 100; at 60 Hz: 10, 12, 15, 20, 30, 60, 120",
    )
    parser.add_argument(
        "--epoch",
        type=_epoch,
        metavar="TIME",
        help="the UTC of t = 0, as in 2030-01-01T12:00:00 (default: so that time stamps match the wall clock)",
    )


def _epoch(text: str) -> int:
    """Seconds since 1970."""
    try:
        moment = datetime.fromisoformat(text)
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected a time such as 2030-01-01T12:00:00, not {text!r:.60}"
        ) from None
    if not (seconds.is_integer() and 0 <= seconds <= _LAST_SECOND):
        raise argparse.ArgumentTypeError("it must be a whole second, from 1970 to 2105")
    return int(seconds)


def execute(arguments: argparse.Namespace) -> None:
    stop = told_to_stop()

    from droopnet._pmu import serve_until

    serve_until(stop, arguments.broker, arguments.listen, arguments.port, arguments.rate, arguments.epoch)
