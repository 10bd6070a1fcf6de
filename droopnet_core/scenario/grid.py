"""Scenario keys of the network."""

from __future__ import annotations

import math
from typing import Annotated, Literal, Self

from pydantic import ValidationInfo, field_validator, model_validator

from droopnet_core.scenario.fields import (
    ANY_CASE,
    LONGEST_RUN,
    REQUIRED,
    Name,
    NonNegative,
    Number,
    Positive,
    Section,
    key,
)


class Bus(Section):
    """A bus exists once something names it. List it only to give it a voltage level of its own."""

    name: Name = key(REQUIRED, "", "Unique among buses and converters.")
    voltage: Positive = key(REQUIRED, "V", "Nominal voltage, rms, phase to neutral.")


class SyncCheck(Section):
    """`connect` closes the breaker only while its sides differ by less than this, or one of them is dead."""

    angle: Positive = key(math.radians(10), "rad", "In angle: 10°.", le=math.pi)
    frequency: Positive = key(0.1, "Hz", "In frequency.")
    voltage_pu: Positive = key(0.05, "", "In voltage, over the nominal one.", le=1)
    wait: NonNegative = key(10.0, "s", "How long a refused `connect` keeps trying.", le=LONGEST_RUN)


class Branch(Section):
    name: Name = key(REQUIRED, "", "Unique in its list.")
    from_bus: Name = key(REQUIRED, "", "The bus at one end.", alias="from")
    to_bus: Name = key(REQUIRED, "", "The bus at the other end.", alias="to")
    equivalent: bool = key(False, "", "Allows a negative `r` or `l`, as of a series capacitor. Not in `emt`.")
    r: Number = key(0.02, "Ω", "Series resistance of a phase, at least 0.")
    l: Number = key(700e-6, "H", "Series inductance of a phase, at least 0.")
    connected: bool = key(True, "", "Whether its breakers are closed at the start.")
    sync_check: SyncCheck | None = key(None, "", "Left out, it closes whenever it is told to.")

    @field_validator("r", "l")
    @classmethod
    def _check_sign(cls, value: float, info: ValidationInfo) -> float:
        if value < 0 and not info.data.get("equivalent"):
            raise ValueError(f"{value:g} is out of range; it must be at least 0")
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.from_bus == self.to_bus:
            raise ValueError(f"both ends are at '{self.to_bus}'; give it two different buses")
        if self.r == 0 and self.l == 0:
            raise ValueError("r and l are both 0; give it an impedance, or make its two buses one")
        return self


class Line(Branch):
    """A three-phase line, as a π section."""

    c: NonNegative = key(0.0, "F", "Charging capacitance of a phase, half of it at each end.")
    g: NonNegative = key(0.0, "S", "Leakage conductance of a phase, half of it at each end.")


class Transformer(Branch):
    """An ideal transformer at the `from` end, then `r` and `l`, which are referred to the `to` side."""

    r: Number = key(REQUIRED, "Ω", "Series resistance of a phase, at least 0.")
    l: Number = key(REQUIRED, "H", "Leakage inductance of a phase, at least 0.")
    tap: Positive = key(1.0, "", "Turns ratio over the ratio of the two buses' nominal voltages.")
    shift: Number = key(0.0, "rad", "How far the `to` side lags the `from` side.")


class Shunt(Section):
    """A fixed admittance, such as a capacitor bank or a transformer's magnetising branch."""

    name: Name = key(REQUIRED, "", "Unique in its list.")
    bus: Name = key(REQUIRED, "", "Where it is connected.")
    power: NonNegative = key(0.0, "W", "Three-phase power drawn at nominal voltage.")
    reactive_power: Number = key(0.0, "var", "Drawn at nominal voltage; negative for a capacitor.")
    connected: bool = key(True, "", "Whether its breaker is closed at the start.")


class Motor(Section):
    """A `motor` load: an induction motor's equivalent circuit, per unit of its rating, and its shaft."""

    rating: Positive | None = key(None, "VA", "Left out, the load's first `power` is 0.75 of it.")
    r_stator_pu: NonNegative = key(0.03, "", "Stator resistance.", le=1)
    x_stator_pu: Positive = key(0.08, "", "Stator leakage reactance.", ge=0.01, le=1)
    x_magnetising_pu: Positive = key(3.0, "", "Magnetising reactance.", ge=0.5, le=100)
    r_rotor_pu: Positive = key(0.03, "", "Rotor resistance.", ge=1e-3, le=1)
    x_rotor_pu: Positive = key(0.1, "", "Rotor leakage reactance.", ge=0.01, le=1)
    inertia: Positive = key(0.5, "s", "H: the kinetic energy of motor and load over the rating.", ge=0.01)
    torque_exponent: NonNegative = key(
        2.0, "", "The load's torque goes with this power of the speed: 2 for a fan, 0 for a conveyor.", le=4
    )


class Load(Shunt):
    """A balanced three-phase load."""

    type: Annotated[
        Literal["resistor", "impedance", "constant_power", "lamp", "rectifier", "motor"], ANY_CASE
    ] = key("resistor", "", "How its power depends on voltage and time.")
    power: NonNegative = key(
        REQUIRED,
        "W",
        "Three-phase power drawn at nominal voltage. A `motor`: by its shaft at synchronous speed.",
    )
    reactive_power: Number = key(0.0, "var", "Drawn at nominal voltage (`impedance`, `constant_power`).")
    response_time: Positive = key(0.02, "s", "How fast a `constant_power` load follows the voltage in `emt`.")
    cold_ratio: Positive = key(14.0, "", "A `lamp`'s hot resistance over its cold one.", ge=1, le=100)
    heat_time: Positive = key(0.085, "s", "A `lamp`'s stored heat over its rated power.", ge=1e-3)
    choke_pu: Positive = key(0.04, "", "A `rectifier`'s AC reactance, per unit of its first `power`.")
    hold_up_time: Positive = key(0.02, "s", "R·C of a `rectifier`'s DC side at its first `power`.", ge=1e-3)
    motor: Motor | None = key(None, "", "A `motor`'s data.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.reactive_power and not self.takes_reactive_power:
            raise ValueError(f"a {self.type} takes no reactive_power; use type impedance or constant_power")
        if self.type == "rectifier" and self.power == 0:
            raise ValueError("a rectifier is sized by its power; give one, with connected: false if need be")
        if self.type == "motor":
            self.motor = self.motor or Motor()
            self.motor.rating = self.motor.rating or self.power / 0.75
            if not self.motor.rating:
                raise ValueError("a motor with no power needs a motor.rating")
        elif self.motor:
            raise ValueError(f"a {self.type} takes no `motor`; remove it, or set type: motor")
        return self

    @property
    def takes_reactive_power(self) -> bool:
        return self.type in ("impedance", "constant_power")


class Generator(Shunt):
    """Grid-following generation: it injects constant power while something else holds the voltage."""

    power: Number = key(REQUIRED, "W", "Three-phase power injected.")
    reactive_power: Number = key(0.0, "var", "Reactive power injected.")
    response_time: Positive = key(0.02, "s", "How fast it follows the voltage in `emt`.", ge=1e-3)


class ExternalGrid(Section):
    """A source at exactly the nominal frequency in true time. It is stiff unless given an impedance."""

    name: Name = key(REQUIRED, "", "Unique in its list.")
    bus: Name = key(REQUIRED, "", "Where it is connected.")
    v_pu: Positive = key(1.0, "", "Its voltage over the bus's nominal one.", le=2)
    angle: Number = key(0.0, "rad", "Its angle less ω*·t.")
    r: NonNegative = key(0.0, "Ω", "Resistance of a phase.")
    l: NonNegative = key(0.0, "H", "Inductance of a phase.")
    connected: bool = key(True, "", "Whether its breaker is closed at the start.")
    sync_check: SyncCheck | None = key(None, "", "Left out, it closes whenever it is told to.")


class Grid(Section):
    """The network between the converters."""

    frequency: Positive = key(50.0, "Hz", "Nominal frequency.", ge=1, le=1000)
    voltage: Positive = key(230.0, "V", "Nominal voltage, rms, phase to neutral, of buses not in `buses`.")
    base_power: Positive | None = key(
        None, "VA", "1 pu for what has no rating, such as lines and loads. With `layout`, the mean rating."
    )
    buses: list[Bus] = key(list, "", "Buses at other voltage levels.")
    lines: list[Line] = key(list, "", "Lines.")
    transformers: list[Transformer] = key(list, "", "Two-winding transformers.")
    loads: list[Load] = key(list, "", "Loads.")
    shunts: list[Shunt] = key(list, "", "Fixed admittances.")
    generators: list[Generator] = key(list, "", "Grid-following generation.")
    external_grids: list[ExternalGrid] = key(list, "", "Connections to a large grid.")
