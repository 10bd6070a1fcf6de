"""Numbers that carry their unit, such as `50 uH`, and the bases of per-unit values."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

from droopnet_core.errors import suggest

Dimension = frozenset[tuple[str, int]]
NUMBER = r"[-+]?(?:[0-9]{1,40}\.?[0-9]{0,40}|\.[0-9]{1,40})(?:[eE][-+]?[0-9]{1,3})?"
PER_UNIT = {"pu": Fraction(1), "p.u.": Fraction(1), "%": Fraction(1, 100)}
_POWERS = ("W", "var", "VA")
# Powers and hertz are dimensions of their own, so that neither kvar passes for kW nor rad/s for Hz.
_PREFIXED: dict[str, tuple[int, dict[str, int]]] = {
    **{symbol: (1, {symbol: 1}) for symbol in (*_POWERS, "V", "A", "s", "Hz", "rad", "B")},
    **dict.fromkeys(("VAr", "VAR", "Var"), (1, {"var": 1})),
    **dict.fromkeys(("Ω", "Ohm", "ohm", "Ohms", "ohms"), (1, {"V": 1, "A": -1})),
    "S": (1, {"A": 1, "V": -1}),
    "H": (1, {"V": 1, "s": 1, "A": -1}),
    "F": (1, {"A": 1, "s": 1, "V": -1}),
    "J": (1, {"W": 1, "s": 1}),
    "Wh": (3600, {"W": 1, "s": 1}),
    "Ah": (3600, {"A": 1, "s": 1}),
}
_PLAIN: dict[str, tuple[float | Fraction, dict[str, int]]] = {
    **{symbol: (size, {}) for symbol, size in PER_UNIT.items()},
    "1": (1, {}),
    "ppm": (Fraction(1, 10**6), {}),
    "ppb": (Fraction(1, 10**9), {}),
    **dict.fromkeys(("sec", "second", "seconds"), (1, {"s": 1})),
    **dict.fromkeys(("min", "minute", "minutes"), (60, {"s": 1})),
    **dict.fromkeys(("h", "hour", "hours"), (3600, {"s": 1})),
    **dict.fromkeys(("d", "day", "days"), (86400, {"s": 1})),
    **dict.fromkeys(("year", "years"), (365 * 86400, {"s": 1})),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), (Fraction(math.pi) / 180, {"rad": 1})),
    **dict.fromkeys(("°C", "degC"), (1, {"°C": 1})),
    "K": (1, {"K": 1}),
    "hp": (Fraction("745.69987158227022"), {"W": 1}),
}
_PREFIXES = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
# Nobody means these. They are the other prefix in the wrong case, or an old way to write µF.
_MISLEADING = {"mVA", "mvar", "mVAr", "mVAR", "mVar", "Ms", "MS", "MH", "MF"}
_QUANTITY = re.compile(rf"({NUMBER}) ?([^-+0-9.,'_ ].{{0,30}}|1/.{{1,30}})")


@dataclass(frozen=True)
class Unit:
    size: Fraction
    """In SI units."""
    dimension: Dimension


@dataclass(frozen=True)
class Base:
    """What 1 pu is at one place of a scenario: None where there is no such thing, NaN where it is mistyped."""

    power: float | None = None
    """VA, three-phase."""
    voltage: float | None = None
    """V, rms, phase to neutral."""
    frequency: float | None = None
    """Hz. An inductance or capacitance is in per unit at it."""
    lacking: str = "there is no rating or bus here to take it from"
    """Why a part is None."""

    def one_pu(self, unit: str) -> float:
        """In `unit`. Seconds and radians are their own bases."""
        parsed = parse_unit(unit)
        if parsed and parsed.dimension == parse_unit("Hz").dimension and self.frequency:  # type: ignore[union-attr]
            return self.frequency / float(parsed.size)
        if not parsed or not is_electrical(unit):
            raise ValueError(f"this key has no per-unit value; give it in {unit}")
        exponents = Counter(dict(parsed.dimension))
        of_power = exponents["A"] + sum(exponents[symbol] for symbol in _POWERS)
        of_voltage = exponents["V"] - exponents["A"]
        if (of_power and self.power is None) or (of_voltage and self.voltage is None):
            raise ValueError(f"pu needs a base, and {self.lacking}; or give the value in {unit}")
        value = (self.power or 1) ** of_power * (self.voltage or 1) ** of_voltage / 3 ** exponents["A"]
        if unit[-1] in "HF" and self.frequency:
            value /= 2 * math.pi * self.frequency
        return value / float(parsed.size)


def split_quantity(text: str) -> tuple[str, str] | None:
    """The number and the unit of `0.48 kV`."""
    if len(text) > 200:
        return None
    text = " ".join(unicodedata.normalize("NFKC", text).replace("\u2212", "-").split())
    match = _QUANTITY.fullmatch(text)
    # The e of 1e9999 is no unit.
    return (match[1], match[2]) if match and not re.match(r"[eE][-+]?[0-9]", match[2]) else None


def in_unit(text: str, unit: str, base: Base) -> float | str:
    """`text` as a number in `unit`, which is empty for a ratio. Text without a unit comes back as it is."""
    if not (parts := split_quantity(text)):
        return text
    number, written = parts
    if written == unit:
        return float(number)
    wanted = parse_unit(unit or "1")
    try:
        if written.lower() in PER_UNIT and (not wanted or wanted.dimension):
            return float(Fraction(number) * PER_UNIT[written.lower()]) * base.one_pu(unit)
        given = parse_unit(written)
        if given and wanted and given.dimension == wanted.dimension:
            # In fractions, so that 700 uH is the very number that 700e-6 is.
            return float(Fraction(number) * given.size / wanted.size)
    except OverflowError:
        return math.inf
    expected = f"this key is in {unit}" if unit else "this key is a plain number, or in % or pu"
    if given or not wanted:
        raise ValueError(f"{text.strip()!r} has the wrong unit; {expected}")
    if written[0] in "mM" and parse_unit(written[1:]):
        raise ValueError(f"'{written}' is unclear, as m is milli and M is mega; {expected}, so mind the case")
    known = [symbol for symbol, each in _symbols().items() if each.dimension == wanted.dimension]
    remedy = suggest(written, [symbol for symbol in known if symbol[0] not in "pnμG"] if unit else ())
    raise ValueError(f"there is no unit '{written}'; {expected}" + (f"; {remedy}" if "?" in remedy else ""))


def has_dimension_of(text: object, unit: str) -> bool:
    parts = split_quantity(text) if isinstance(text, str) else None
    given, wanted = parts and parse_unit(parts[1]), parse_unit(unit)
    return bool(given and wanted and given.dimension == wanted.dimension)


def is_electrical(unit: str) -> bool:
    """Whether a value in it depends on the size of the equipment."""
    parsed = parse_unit(unit)
    return bool(parsed and any(symbol in (*_POWERS, "V", "A") for symbol, _ in parsed.dimension))


@functools.lru_cache(maxsize=1000)
def parse_unit(text: str) -> Unit | None:
    """A symbol, or a product with one division, such as `A/(V·s)` or `W*s/rad`."""
    size, exponents = Fraction(1), Counter[str]()
    sides = unicodedata.normalize("NFKC", text).split("/")
    for place, side in enumerate(sides):
        for symbol in re.split(r" ?[·⋅*] ?| ", side.strip().removeprefix("(").removesuffix(")")):
            if not (factor := _symbols().get(symbol) or _in_any_case().get(symbol.lower())):
                return None
            sign = -1 if place else 1
            size *= factor.size**sign
            exponents.update({name: sign * exponent for name, exponent in factor.dimension})
    return Unit(size, frozenset(item for item in exponents.items() if item[1]))


def quantity_pattern(unit: str) -> str:
    """A regular expression for editors, which lets through what might be a number in `unit`."""
    wanted = parse_unit(unit or "1")
    spellings = [
        "".join(f"[{c.lower()}{c.upper()}]" if c.isascii() and c.isalpha() else c for c in symbol)
        for symbol, (_, exponents) in (_PREFIXED | _PLAIN).items()
        if wanted and frozenset(exponents.items()) == wanted.dimension and symbol != "1"
    ]
    if not spellings:
        return rf"^{NUMBER}\s*[^0-9].*$"
    spellings += ["\u2126"] if "Ω" in spellings else []
    spellings += ["[pP][uU]", r"p\.u\.", "%"] if is_electrical(unit) or unit == "Hz" else []
    return rf"^{NUMBER}\s*[pnuµμmkKMG]?(?:{'|'.join(dict.fromkeys(spellings))})$"


@functools.cache
def _symbols() -> dict[str, Unit]:
    symbols = {
        prefix + symbol: Unit(size * Fraction(10) ** power, frozenset(exponents.items()))
        for symbol, (size, exponents) in _PREFIXED.items()
        for prefix, power in _PREFIXES.items()
        if prefix + symbol not in _MISLEADING
    }
    return symbols | {
        symbol: Unit(Fraction(size), frozenset(exponents.items()))
        for symbol, (size, exponents) in _PLAIN.items()
    }


@functools.cache
def _in_any_case() -> dict[str, Unit]:
    """By their lower case, the symbols that have one meaning in it: KVA, but neither mva nor S."""
    meanings: dict[str, set[Unit]] = {}
    for symbol, unit in _symbols().items():
        if symbol in _PLAIN or symbol[0] not in "mM":
            meanings.setdefault(symbol.lower(), set()).add(unit)
    return {symbol: units.pop() for symbol, units in meanings.items() if len(units) == 1}
