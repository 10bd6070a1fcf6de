"""Tells the user, before the start, what is wrong with a scenario that is valid."""

from __future__ import annotations

import logging

from droopnet._analysis.growing_modes import growing_modes
from droopnet._prepare.laws import LawDynamics
from droopnet._prepare.plan import Plan
from droopnet._prepare.start import find_rest
from droopnet._prepare.start_warnings import start_warnings
from droopnet_solver.steady_state.power_flow import NoSolution

log = logging.getLogger("droopnet")


def warn_before_start(plan: Plan, *, stability: bool = False) -> int:
    """Logs each warning, and returns their number. A run checks its `stability` when it ends."""
    try:
        rest = find_rest(plan.scenario, LawDynamics(plan.scenario))
    except NoSolution:
        rest = None
    warnings = start_warnings(plan.scenario, rest)
    if stability:
        warnings += [mode.explain() for mode in growing_modes(plan.scenario)[:1]]
    for warning in warnings:
        log.warning("warning: %s", warning)
    return len(warnings)
