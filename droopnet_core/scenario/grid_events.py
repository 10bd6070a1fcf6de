"""Events of the grid and its converters."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import AliasChoices, model_validator

from droopnet_core.scenario.action import Action
from droopnet_core.scenario.fields import (
    ANY_CASE,
    LONGEST_RUN,
    REQUIRED,
    Name,
    NonNegative,
    Number,
    Positive,
    key,
)


class SetLoad(Action):
    """Change a load. Lamps that are added start cold."""

    do: Literal["set_load"]
    load: Name | None = key(None, "", "Left out, `scale` applies to every load.")
    power: NonNegative | None = key(None, "W", "The new power at nominal voltage.")
    reactive_power: Number | None = key(None, "var", "The new reactive power. Left out, it stays.")
    scale: NonNegative | None = key(None, "", "Instead: multiply both powers by this.", le=1e3)

    @model_validator(mode="after")
    def _check(self) -> Self:
        absolute = self.power is not None or self.reactive_power is not None
        if absolute == (self.scale is not None):
            raise ValueError("give either power (and reactive_power), or scale")
        if absolute and self.load is None:
            raise ValueError("name the load, as in load: wall")
        return self


class SetPower(Action):
    """Change a converter's set point `p_set`, or a generator's output."""

    do: Literal["set_power"]
    converter: Name | None = key(None, "", "The converter.")
    generator: Name | None = key(None, "", "Or the generator.")
    power: Number = key(
        REQUIRED, "W", "The new value. `p_set` is read too.", validation_alias=AliasChoices("power", "p_set")
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.targets()) != 1:
            raise ValueError("name one converter or one generator")
        return self


class Switch(Action):
    """Open (`trip`) or close (`connect`) the breaker of the one element that it names."""

    do: Literal["trip", "connect"]
    converter: Name | None = key(None, "", "A converter.")
    line: Name | None = key(None, "", "A line.")
    transformer: Name | None = key(None, "", "A transformer.")
    load: Name | None = key(None, "", "A load.")
    shunt: Name | None = key(None, "", "A shunt.")
    generator: Name | None = key(None, "", "A generator.")
    external_grid: Name | None = key(None, "", "An external grid.")
    nominal_angle: Annotated[Literal["pll", "keep"], ANY_CASE] = key(
        "pll", "", "A converter connects at its PLL's angle: `pll` makes that θ*, `keep` leaves θ* as it was."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.targets()) != 1:
            raise ValueError("name exactly one element, as in converter: c1 or line: l1")
        return self


class Synchronise(Action):
    """Steer an island into step with the other side of an open breaker, and then close it."""

    do: Literal["synchronise"]
    line: Name | None = key(None, "", "A line's breaker.")
    transformer: Name | None = key(None, "", "Or a transformer's.")
    external_grid: Name | None = key(None, "", "Or an external grid's.")
    slip: Positive = key(0.1, "Hz", "How fast the island may turn against the other side meanwhile.", le=5)
    within: Positive = key(60.0, "s", "After so long it gives up.", le=LONGEST_RUN)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.targets()) != 1:
            raise ValueError("name exactly one line, transformer or external_grid")
        return self


class SetParameter(Action):
    """Change a number under a converter's `control`: a parameter of its law, `v_set` or `q_set`."""

    do: Literal["set_parameter"]
    converter: Name | None = key(None, "", "Left out, every converter that has this parameter.")
    parameter: Name = key(REQUIRED, "", "Its name, such as `gamma`.")
    value: Any = key(REQUIRED, "", "The new value, in the parameter's own unit or as text with a unit.")


class Fault(Action):
    """A three-phase fault to ground. Faults that overlap add up, and each clears by itself."""

    do: Literal["fault"]
    bus: Name = key(REQUIRED, "", "Where.")
    r: Positive = key(0.1, "Ω", "Fault resistance of a phase.", ge=1e-6)
    duration: Positive = key(0.1, "s", "Until it clears.")


GridAction = SetLoad | SetPower | SetParameter | Switch | Synchronise | Fault
