"""The process that `launch.head_start` starts: it loads its libraries, then waits for its plan."""

from __future__ import annotations

import pickle
import sys


def _wait_for_plan() -> int:
    from droopnet._cli import main, tune_process

    tune_process()
    from numba.core.registry import cpu_target

    import droopnet._cli.serve_solver  # noqa: F401

    cpu_target.target_context.refresh()
    try:
        arguments, plan = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        return 0
    return main(arguments, plan=plan)


if __name__ == "__main__":
    sys.exit(_wait_for_plan())
