"""Child processes that only their parent stops."""

from __future__ import annotations

import contextlib
import signal
import subprocess
import sys
from typing import Any


def shielded_from_ctrl_c() -> dict[str, Any]:
    """Arguments for `Popen`. A terminal's Ctrl-C would else reach the children too, and read as their failure."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def ask_to_stop(process: subprocess.Popen[bytes]) -> None:
    """So that it can close its files, which `terminate` does not allow on Windows."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            process.send_signal(signal.CTRL_BREAK_EVENT)
        else:
            process.terminate()
