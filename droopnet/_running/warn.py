"""Tells the user, before the start, what is wrong with a scenario that is valid."""

from __future__ import annotations

import logging

from droopnet._analysis.growing_modes import growing_modes
from droopnet._prepare.plan import Plan

log = logging.getLogger("droopnet")


def warn_before_start(plan: Plan, *, stability: bool = False) -> int:
    """Logs each warning, and returns their number. A run checks its `stability` when it ends."""
    warnings = list(plan.warnings)
    if stability:
        warnings += [mode.explain() for mode in growing_modes(plan.scenario)[:1]]
    for warning in warnings:
        log.warning("warning: %s", warning)
    return len(warnings)
