"""When a service has to stop."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable

# The others outstay the solver by so long, or it would record their going as a failure, s.
_LINGER = 2.0


def stop_when_told(stop: Callable[[], None], parent: int | None, linger: float = _LINGER) -> None:
    """On a signal, and `linger` seconds after the launcher that started this service has died."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop())
    if parent:
        threading.Thread(target=_outlive, args=(parent, stop, linger), daemon=True).start()


def _outlive(parent: int, stop: Callable[[], None], linger: float) -> None:
    if os.name == "posix":
        while os.getppid() == parent:
            time.sleep(0.5)
    else:
        import psutil

        psutil.wait_procs([psutil.Process(parent)])
    time.sleep(linger)
    stop()
