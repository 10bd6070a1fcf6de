"""How keys name phases, windings and vector groups, and give matrices between phases."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from droopnet_core.scenario.fields import Number

ABC = "abc"
GROUND = "g"
_VECTOR_GROUP = re.compile(r"(D|YN?|ZN?)(d|yn?|zn?)(1[01]|[0-9])", re.IGNORECASE)
# More than the rounding of a matrix that was printed with six digits.
_SYMMETRY = 1e-5


@dataclass(frozen=True)
class VectorGroup:
    """Each winding is d, y, yn, z or zn."""

    high: str
    low: str
    clock: int
    """The low-voltage side lags by this many times 30°."""

    @classmethod
    def read(cls, text: str) -> VectorGroup:
        if not (match := _VECTOR_GROUP.fullmatch(text)):
            raise ValueError(
                f"{text[:40]!r} is no vector group; write D, Y, YN, Z or ZN for each winding, "
                "then the clock number, as in Dyn11 or YNyn0"
            )
        group = cls(match[1].lower(), match[2].lower(), int(match[3]))
        odd = (group.high[0] == "y") != (group.low[0] == "y")
        if group.clock % 2 != odd:
            raise ValueError(
                f"these windings give an {'odd' if odd else 'even'} clock number, not {group.clock}"
            )
        return group

    def __str__(self) -> str:
        return f"{self.high.upper()}{self.low}{self.clock}"


def winding_voltage(winding: str, bus_voltage: float) -> float:
    """The nominal voltage across a winding such as `ag` or `ab`, from the bus's to neutral."""
    return bus_voltage * (1.0 if GROUND in winding else math.sqrt(3))


def _letters(value: Any) -> Any:
    """`[a, b]`, `A-B` and `a, b` are all `ab`."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        value = "".join(value)
    return re.sub(r"[-, ]", "", value).lower() if isinstance(value, str) else value


def _check_phases(text: str) -> str:
    if not text or len(set(text) & set(ABC)) != len(text):
        raise ValueError(
            f"{text[:40]!r} names no phases; write a, b and c at most once each, as in a, bc or abc"
        )
    return text


def read_winding(value: Any) -> str:
    text = str(_letters(value))
    ends = (text + GROUND if len(text) == 1 else text).replace("n", GROUND)
    if len(ends) != 2 or len(set(ends) & set(ABC + GROUND)) != 2:
        raise ValueError(
            f"{text[:40]!r} is no winding; name its two ends among a, b, c and g, as in ag or bc"
        )
    return ends


def _connection(value: Any) -> Any:
    return {"wye": "star"}.get(value.lower(), value.lower()) if isinstance(value, str) else value


def _square(rows: list[list[float]]) -> list[list[float]]:
    size, lengths = len(rows), [len(row) for row in rows]
    if not 1 <= size <= 3 or lengths not in ([size] * size, list(range(1, size + 1))):
        raise ValueError("give a row for each phase, whole or up to the diagonal, as in [[0.3], [0.1, 0.3]]")
    full = [[rows[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)]
    largest = max(abs(value) for row in rows for value in row)
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            if abs(value - full[i][j]) > _SYMMETRY * largest:
                raise ValueError(
                    f"it must be symmetric, but row {i + 1} has {value:g} where row {j + 1} has {full[i][j]:g}"
                )
    return full


Phases = Annotated[str, BeforeValidator(_letters), AfterValidator(_check_phases)]
Winding = Annotated[str, BeforeValidator(read_winding)]
Connection = Annotated[Literal["star", "delta"], BeforeValidator(_connection)]
VectorGroupName = Annotated[str, AfterValidator(lambda text: str(VectorGroup.read(text)))]
Matrix = Annotated[list[list[Number]], AfterValidator(_square)]
