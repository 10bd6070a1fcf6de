"""Events of the clocks, their sync and its master."""

from __future__ import annotations

from typing import Literal

from droopnet_core.scenario.action import Action
from droopnet_core.scenario.fields import (
    REQUIRED,
    ClockSeconds,
    Name,
    Ppm,
    key,
)


class SetSkew(Action):
    """Change how fast a converter's crystal runs."""

    do: Literal["set_skew"]
    converter: Name = key(REQUIRED, "", "The converter.")
    ppm: Ppm = key(REQUIRED, "ppm", "The new skew.")


class StepClock(Action):
    """Make a converter's clock jump."""

    do: Literal["step_clock"]
    converter: Name = key(REQUIRED, "", "The converter.")
    seconds: ClockSeconds = key(REQUIRED, "s", "The jump, forward if positive.")


class SwitchSync(Action):
    """Cut or mend the sync path: a fibre, a PTP link or a GPS antenna."""

    do: Literal["cut_sync", "restore_sync"]
    converter: Name | None = key(None, "", "Left out, every converter.")


class SetMasterSkew(Action):
    """Change how fast the acting master's crystal runs."""

    do: Literal["set_master_skew"]
    ppm: Ppm = key(REQUIRED, "ppm", "The new skew.")


class StepMaster(Action):
    """Make the master's time jump."""

    do: Literal["step_master"]
    seconds: ClockSeconds = key(REQUIRED, "s", "The jump, forward if positive.")


class SwitchMaster(Action):
    """Silence the clock master, as if it had died, or bring it back. A standby takes over meanwhile."""

    do: Literal["stop_master", "start_master"]


ClockAction = SetSkew | StepClock | SwitchSync | SetMasterSkew | StepMaster | SwitchMaster
