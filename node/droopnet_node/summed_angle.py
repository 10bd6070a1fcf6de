"""The nominal angle as firmware keeps it: a running sum in one float. This is the paper's first challenge."""

from __future__ import annotations

import numpy as np

from droopnet_core.timebase import TURN, Array


class SummedAngle:
    """θ*(s+1) = θ*(s) + T_s·ω* for the converters in `indices`, with or without the mod 2π."""

    def __init__(self, indices: list[int], precision: str, wraps: bool) -> None:
        self.indices = indices
        self._float: type[np.floating] = np.float32 if precision == "single" else np.float64
        self._wraps = wraps
        self._sum: Array | None = None

    def now(self, exact: Array) -> Array:
        """The sum, rad. It starts from the `exact` nominal angle."""
        return exact.astype(self._float) if self._sum is None else self._sum

    def step(self, exact: Array, own: Array, increment: Array) -> tuple[Array, Array]:
        """The sum plus the law's `own` angle, and how much the sum then really grows, rad."""
        before = self.now(exact)
        after = before + increment.astype(self._float)
        self._sum = after % self._float(TURN) if self._wraps else after
        return before + own.astype(self._float), after.astype(float) - before
