"""Scenario keys of the clocks' synchronisation."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import model_validator

from droopnet_core.scenario.clocks import Crystal
from droopnet_core.scenario.fields import (
    ANY_CASE,
    ClockSeconds,
    NonNegative,
    Positive,
    Probability,
    Section,
    key,
)

# Sync interval (s) and jitter (s).
_SYNC_DEFAULTS = {"none": (1.0, 0.0), "fibre": (0.1, 0.0), "ptp": (1.0, 100e-9), "gps": (1.0, 15e-9)}


class Sync(Section):
    """How the clock master's time reaches the nodes."""

    type: Annotated[Literal["none", "fibre", "ptp", "gps"], ANY_CASE] = key("fibre", "", "The method.")
    interval: Positive | None = key(None, "s", "Between sync messages: 0.1 for `fibre`, else 1.")
    jitter: NonNegative | None = key(
        None, "s", "Timing noise. `fibre`: peak, 0. `ptp`: rms each way, 100e-9. `gps`: rms, 15e-9.", le=1
    )
    delay: NonNegative = key(50e-6, "s", "`ptp`: the mean path delay.", le=1)
    asymmetry: ClockSeconds = key(0.0, "s", "`ptp`: the delay to a node less the delay back.")
    loss: Probability = key(0.0, "", "`ptp`, `gps`: the share of exchanges or pulses that are lost.")
    relock: Annotated[Literal["slew", "step"], ANY_CASE] = key("slew", "", "How a large offset is removed.")
    slew_ppm: Positive = key(100.0, "ppm", "The fastest slew.", le=1e5)
    master: Crystal = key(Crystal, "", "The master's own oscillator.")
    standby: Crystal | None = key(None, "", "A standby master's oscillator. `{}` gives an ideal one.")

    @model_validator(mode="after")
    def _fill(self) -> Self:
        interval, jitter = _SYNC_DEFAULTS[self.type]
        self.interval = interval if self.interval is None else self.interval
        self.jitter = jitter if self.jitter is None else self.jitter
        if self.type == "fibre" and self.loss:
            raise ValueError("a fibre loses no messages; use the event cut_sync, or type ptp or gps")
        return self
