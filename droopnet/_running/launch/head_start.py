"""The solver's process of `processes` mode, which loads its libraries while the scenario is still checked.

Until it is given its plan it does nothing else, so a wrong scenario still starts nothing.
"""

from __future__ import annotations

import contextlib
import pickle
import subprocess
import sys
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from droopnet._running.children import shielded_from_ctrl_c

if TYPE_CHECKING:
    from droopnet._prepare.plan import Plan

# -P keeps a user's own random.py off the path.
PYTHON = (sys.executable, "-P", "-m")


def start_solver(environment: Mapping[str, str] | None = None) -> subprocess.Popen[bytes]:
    command = [*PYTHON, "droopnet._cli.waiting_solver"]
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, **shielded_from_ctrl_c())


@contextlib.contextmanager
def waiting_solver() -> Iterator[subprocess.Popen[bytes]]:
    with start_solver() as process:
        try:
            yield process
        finally:
            process.kill()


def set_going(process: subprocess.Popen[bytes], arguments: list[str], plan: Plan) -> None:
    """It gets the plan ready-made, since a large grid's steady state takes seconds to find."""
    assert process.stdin
    # If it has died, the launcher's watch will say so.
    with contextlib.suppress(OSError), process.stdin:
        process.stdin.write(pickle.dumps((arguments, plan)))
