"""Events of the clocks, their sync and its master."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import model_validator

from droopnet_core.errors import KeyPath, KeyProblem
from droopnet_core.scenario.action import Action
from droopnet_core.scenario.fields import (
    ANY_CASE,
    LONGEST_RUN,
    REQUIRED,
    ClockSeconds,
    Name,
    NonNegative,
    Positive,
    Ppm,
    Probability,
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


class Spoof(Action):
    """Falsify the time that a converter receives. It still looks valid."""

    do: Literal["spoof"]
    converter: Name | None = key(None, "", "Left out, every converter.")
    ppm: Ppm | None = key(None, "ppm", "How fast it runs from now on. 0 ends a drag, and its error stays.")
    seconds: ClockSeconds | None = key(None, "s", "A jump, forward if positive, on top of its error so far.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.ppm is None and self.seconds is None:
            raise ValueError("give ppm for a drag, seconds for a jump, or both")
        return self


class EndSpoof(Action):
    """Give a spoofed converter the master's time again."""

    do: Literal["end_spoof"]
    converter: Name | None = key(None, "", "Left out, every converter.")


class SetPath(Action):
    """Change a sync path. What is left out stays as it is."""

    do: Literal["set_path"]
    converter: Name | None = key(None, "", "Left out, every converter.")
    asymmetry: ClockSeconds | None = key(None, "s", "`ptp`: the delay to the node less the delay back.")
    delay: NonNegative | None = key(None, "s", "`ptp`: the mean path delay.", le=1)
    jitter: NonNegative | None = key(None, "s", "Timing noise, as `sync.jitter`.", le=1)
    loss: Probability | None = key(None, "", "`ptp`, `gps`: the share of exchanges or pulses that are lost.")

    def changes(self) -> dict[str, float]:
        return self.model_dump(include={"asymmetry", "delay", "jitter", "loss"}, exclude_none=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.changes():
            raise ValueError("give at least one of asymmetry, delay, jitter and loss")
        return self


class DelayBurst(Action):
    """Hold PTP messages in a queue for a while. Each waits an exponentially distributed time."""

    do: Literal["delay_burst"]
    converter: Name | None = key(None, "", "Left out, every converter.")
    delay: Positive = key(REQUIRED, "s", "The mean wait.", le=1)
    duration: Positive = key(REQUIRED, "s", "How long the burst lasts.", le=LONGEST_RUN)
    direction: Annotated[Literal["to_node", "to_master", "both"], ANY_CASE] = key(
        "to_node", "", "Which messages wait."
    )
    every: Positive | None = key(None, "s", "It starts again after each such time. Left out, it comes once.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.every is not None and self.every < self.duration:
            raise ValueError(f"a burst of {self.duration:g} s cannot start every {self.every:g} s")
        return self


class LeapSecond(Action):
    """Make a converter apply a leap second. Its sync does not undo that."""

    do: Literal["leap_second"]
    converter: Name | None = key(None, "", "Left out, every converter.")
    kind: Annotated[Literal["insert", "delete"], ANY_CASE] = key(
        "insert", "", "`insert` repeats a second, so the clock goes back. `delete` skips one."
    )

    @property
    def seconds(self) -> float:
        return -1.0 if self.kind == "insert" else 1.0


ClockAction = (
    SetSkew | StepClock | SwitchSync | SetMasterSkew | StepMaster | SwitchMaster
    | Spoof | EndSpoof | SetPath | DelayBurst | LeapSecond
)  # fmt: skip

_TYPES_WITH = {"asymmetry": ("ptp",), "delay": ("ptp",), "loss": ("ptp", "gps")}


def check_fits_sync(event: Action, sync_type: str, at: KeyPath) -> None:
    """Refuse an event that this type of sync would ignore."""
    needs_master = SetMasterSkew | StepMaster | SwitchMaster | Spoof | EndSpoof | SetPath
    if sync_type == "none" and (isinstance(event, needs_master) or event.do == "restore_sync"):
        raise KeyProblem((*at, "do"), f"{event.do} needs a clock master, but sync.type is none")
    if isinstance(event, DelayBurst) and sync_type != "ptp":
        raise KeyProblem((*at, "do"), f"only PTP messages wait in queues, but sync.type is {sync_type}")
    for name in event.changes() if isinstance(event, SetPath) else ():
        if sync_type not in (types := _TYPES_WITH.get(name, (sync_type,))):
            raise KeyProblem(
                (*at, name), f"only a {' or '.join(types)} path has this key, but sync.type is {sync_type}"
            )
