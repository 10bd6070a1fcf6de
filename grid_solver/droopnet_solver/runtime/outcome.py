"""How a run ended, as `summary.json` has it."""

from __future__ import annotations

from droopnet_core.errors import DivergedError, RunError
from droopnet_core.messages import Body
from droopnet_solver.runtime.pacing import Pacer, Timing
from droopnet_solver.runtime.solver import GridSolver


def close_run(
    solver: GridSolver,
    status: str,
    error: BaseException | None,
    timing: Timing,
    pacer: Pacer | None,
    **more: object,
) -> Body:
    """Flush the folder and write its summary. An `error` overrides `status`, and so does a full disk."""
    if error:
        status = "diverged" if isinstance(error, DivergedError) else "failed"
    summary = {
        "status": status,
        "error": error and (str(error) or type(error).__name__),
        "last_tick": solver.finished_tick,
        "t": solver.timebase.time(max(solver.finished_tick, 0)),
        "timing": timing.to_dict(),
        "realtime": pacer and pacer.to_dict(),
        **more,
    }
    try:
        solver.recorder.close(summary)
    except RunError as unwritten:
        return summary if error else summary | {"status": "failed", "error": str(unwritten)}
    return summary
