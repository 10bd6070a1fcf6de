"""The event loop in which synchronous code talks to the bus."""

from __future__ import annotations

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

Value = TypeVar("Value")


def run_in_new_loop(main: Coroutine[Any, Any, Value]) -> Value:
    """As `asyncio.run`, but on the selector loop that aiomqtt needs, which is not the default on Windows."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(main)
