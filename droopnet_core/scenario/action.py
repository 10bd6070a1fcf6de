"""What every event has."""

from __future__ import annotations

from droopnet_core.scenario.fields import (
    LONGEST_RUN,
    REQUIRED,
    NonNegative,
    Section,
    key,
)

TARGET_KINDS = ("converter", "line", "transformer", "load", "shunt", "generator", "external_grid", "bus")


class Action(Section):
    at: NonNegative = key(REQUIRED, "s", "It takes effect at the first tick from this time.", le=LONGEST_RUN)
    do: str

    def targets(self) -> dict[str, str]:
        """The elements that it names, by kind."""
        return {kind: name for kind in TARGET_KINDS if (name := getattr(self, kind, None)) is not None}
