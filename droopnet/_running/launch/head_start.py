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

if TYPE_CHECKING:
    from droopnet._prepare.plan import Plan

# -P keeps a user's own random.py off the path.
PYTHON = (sys.executable, "-P", "-m")


def start_solver(environment: Mapping[str, str] | None = None) -> subprocess.Popen[bytes]:
    # A session of its own keeps Ctrl-C for the launcher.
    command = [*PYTHON, "droopnet._cli.waiting_solver"]
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, start_new_session=True)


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
