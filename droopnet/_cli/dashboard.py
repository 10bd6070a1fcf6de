"""Watch and steer the running grid in a browser."""

from __future__ import annotations

import argparse
import threading

from droopnet._cli.arguments import add_broker


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "To start a grid and its dashboard together: droopnet run lab --dashboard"
    add_broker(parser)
    parser.add_argument("--port", type=int, default=8080, help="default: 8080; 0 takes a free one")
    parser.add_argument(
        "--listen",
        default="127.0.0.1",
        metavar="ADDRESS",
        help="default: 127.0.0.1. There is no login: whoever reaches the port can steer the grid",
    )


def told_to_stop() -> threading.Event:
    """Call it before the slow imports: as process 1 in a container we ignore SIGTERM until a handler is set."""
    from droopnet._cli.stopping import stop_when_told

    stop = threading.Event()
    stop_when_told(stop.set, None)
    return stop


def execute(arguments: argparse.Namespace) -> None:
    stop = told_to_stop()

    from droopnet._dashboard import serve_until

    serve_until(stop, arguments.broker, arguments.listen, arguments.port)
