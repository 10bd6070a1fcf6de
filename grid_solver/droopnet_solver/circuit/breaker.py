"""What lies behind a breaker that has been told to open, while its poles wait for their current zeros."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

# The resistance of a branch that is not there, Ω.
NO_BRANCH = 1e30
CLOSED = -1
# A current with no zero, such as a direct one, is chopped after so many cycles.
PATIENCE = 5


@dataclass
class Remnant:
    """An R-L branch as in `Circuit`, with its source held, and a capacitance across it.

    Its device is already off. For the half cycle that this takes, the remnant carries its current.
    """

    start: int
    end: int
    r: float = NO_BRANCH  # Ω
    l: float = 0.0  # H
    c: float = 0.0  # F
    turns: complex = 1
    source: complex = 0  # V
    i: complex = 0  # A, in the branch
    meter: Callable[[complex], None] | None = None
    """Is told the breaker's current after each fast step."""
    branch: int | None = None
    """Its number in the circuit, if it is one of its branches."""
    owner: object = None
    v: complex = 0  # V, across it
    current: complex = 0  # A, through the breaker
    open_phase: int = CLOSED
    waited: float = 0.0  # s

    def part(self, share: float) -> Remnant:
        """So much of it, as of many like elements in parallel."""
        return replace(self, r=self.r / share, l=self.l / share, c=self.c * share, i=self.i * share)
