"""Converters that the user places beside the grid's own generators."""

from __future__ import annotations

from dataclasses import dataclass

from droopnet_core.errors import InputError
from droopnet_core.scenario.fields import check_number
from droopnet_core.scenario.units import Base, in_unit


@dataclass
class Addition:
    text: str
    bus: str
    """As the source names it, in lower case."""
    rating: float | None
    """VA."""
    power: float
    """W."""

    def bus_number(self) -> int:
        try:
            return int(self.bus.removeprefix("bus"))
        except ValueError:
            raise _misspelt(self.text) from None


def parse_addition(text: str) -> Addition:
    bus, rating, power, *rest = [*text.split(":"), "", ""]
    try:
        addition = Addition(
            text,
            bus.strip().lower(),
            check_number(in_unit(rating, "VA", Base())) if rating else None,
            check_number(in_unit(power or "0", "W", Base())),
        )
        if addition.bus and not any(rest) and (addition.rating is None or addition.rating > 0):
            return addition
    except ValueError:
        pass
    raise _misspelt(text)


def _misspelt(text: str) -> InputError:
    return InputError(
        f"cannot place a converter at {text[:60]!r}; write BUS[:RATING[:POWER]] with the bus's number, "
        "or its name in OpenDSS, a positive rating in VA and a power in W, as in 7:50e3:20e3 or 7:50kVA:20kW"
    )
