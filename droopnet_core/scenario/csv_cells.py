"""Numbers, units and times, as spreadsheets write them into cells."""

from __future__ import annotations

import contextlib
import functools
import re
import unicodedata
from datetime import datetime

POWER_UNITS = {"w": 1.0, "watt": 1.0, "watts": 1.0, "kw": 1e3, "mw": 1e6, "gw": 1e9}
TIME_UNITS = {
    "ms": 1e-3,
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
_PLAIN_MARKS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": "", "\ufeff": ""})
_NUMBERS = {
    decimal: re.compile(
        rf"[-+]?(?=[{decimal}]?\d)(\d*|[1-9]\d{{0,2}}([{group} '])(\d{{2,3}}\2)*\d{{3}})"
        rf"([{decimal}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}
_BRACKETED = re.compile(r"(.*?) ?[(\[](?:in )?([^()\[\]]*)[)\]]", re.IGNORECASE)
_SUFFIXED = re.compile(r"(?:(.*?)(?: in | ?[/,] ?|[ _]))?([^ _/,]+)", re.IGNORECASE)
_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?([ap]m)?", re.IGNORECASE)
_DATE = re.compile(r"(\d{1,4})([-./])(\d{1,2})\2(\d{1,4})(?:,?[ T](.+))?")
# English, German, French, Spanish, Italian, Dutch and Portuguese. A name may be cut short, to three letters.
_MONTHS = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février febrero febbraio februari fevereiro",
    "march märz maerz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY, _MONTH = r"(?P<day>\d{1,2})(?:st|nd|rd|th|\.)?", r"(?P<month>[^\W\d_]{3,10})\.?"
_YEAR, _REST = r"(?P<year>\d{4}|\d\d)", r"(?:(?:,? (?:at )?|[T:])(?P<rest>.+))?"
_WORDED_DATES = [
    re.compile(_WEEKDAY + form, re.IGNORECASE)
    for form in (
        rf"{_DAY}[-/ ]?{_MONTH}[-/, ]*{_YEAR}{_REST}",
        rf"{_MONTH} {_DAY} (?P<rest>\d+:\S+(?: UTC| GMT)?) (?P<year>\d{{4}})",
        rf"{_MONTH}[-/ ]{_DAY}[-/, ]+{_YEAR}{_REST}",
        rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}{_REST}",
    )
]
_WITH_UNIT = re.compile(r"(.*\d[.,]?) ?([a-z%][a-z.]*)", re.IGNORECASE)
_OTHER_UNITS = ("wh", "kwh", "mwh", "va", "kva", "mva", "var", "kvar", "mvar")
_GAP = re.compile(
    r"[-?.*]+|-?nan|n\.?[/ ]?a\.?|null|none|nil|missing|no data|<na>|#[a-z/0]+[!?]?", re.IGNORECASE
)
_FULL_WIDTH = re.compile("[\uff01-\uff5e]+")
_LONGEST_CELL = 200


def tidy(cell: str) -> str:
    """With plain signs and single spaces. No name or number is as long as what is cut off."""
    if not cell.isascii():
        # Only full-width forms are folded: a superscript must not become a digit.
        cell = _FULL_WIDTH.sub(lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
    return " ".join(cell.translate(_PLAIN_MARKS).split())[:_LONGEST_CELL]


def number(cell: str, decimal: str) -> float | None:
    if not (match := _NUMBERS[decimal].fullmatch(cell)):
        return None
    return float((cell.replace(match[2], "") if match[2] else cell).replace(",", "."))


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def split_cell(cell: str) -> tuple[str, str]:
    """The number and unit of "2.5 kW". Anything else comes back whole, with no unit."""
    match = None if cell[-1:].isdigit() else _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match and is_number(match[1]) else (cell, "")


def is_power(cell: str) -> bool:
    """Also with a unit that is meant as one, which gets a message of its own."""
    digits, unit = split_cell(cell)
    return is_number(digits) and unit.lower() in ("", "%", "pu", "p.u.", *POWER_UNITS, *_OTHER_UNITS)


def is_gap(cell: str) -> bool:
    """Whether it says that there is no value, as n/a, NaN and #DIV/0! do."""
    return bool(_GAP.fullmatch(cell))


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(_in_figures(cell))) and not is_number(cell)


def is_time(cell: str) -> bool:
    if is_number(cell) or is_date(cell) or clock_seconds(cell) is not None:
        return True
    return split_cell(cell)[1].lower() in TIME_UNITS


def _in_figures(cell: str) -> str:
    """`1 Mar 2026 08:00` as `2026-03-01 08:00`. Any other cell stays."""
    if _DATE.fullmatch(cell):
        return cell
    for form in _WORDED_DATES:
        if (match := form.fullmatch(cell)) and (month := _month_number(match["month"].lower())):
            year = int(match["year"]) + 2000 * (len(match["year"]) == 2)
            rest = re.sub(r" (?=[-+]\d)", "", (match["rest"] or "").replace("GMT", "UTC"))
            return f"{year:04}-{month:02}-{int(match['day']):02} {rest}".strip()
    return cell


@functools.lru_cache(maxsize=100)
def _month_number(word: str) -> int | None:
    found = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(found) == 1 else None


def split_unit(header: str) -> tuple[str, str]:
    """The name and unit of "wall (kW)", "time [min]", "p_mw" or "P / kW". The unit may be empty."""
    if match := _BRACKETED.fullmatch(header):
        return match[1], match[2].strip()
    match = _SUFFIXED.fullmatch(header)
    if match and match[2].lower() in (*POWER_UNITS, *TIME_UNITS, *_OTHER_UNITS):
        return match[1] or "", match[2]
    return header, ""


def clock_seconds(cell: str) -> float | None:
    """Of hours:minutes or hours:minutes:seconds."""
    if not (match := _CLOCK.fullmatch(cell)):
        return None
    hours = int(match[1]) % 12 + 12 * (match[4].lower() == "pm") if match[4] else int(match[1])
    return 3600 * hours + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))


def moment(cell: str, *, day_first: bool) -> tuple[datetime, float] | None:
    """A timestamp, and seconds to add to it. `day_first` settles only dates like 01/02/2024."""
    cell = _in_figures(cell)
    if not (match := _DATE.fullmatch(cell)):
        return None
    with contextlib.suppress(ValueError):
        return datetime.fromisoformat(cell.replace(" UTC", "Z")), 0.0
    first, mark, second, third, clock = match.groups()
    if len(first) == 4:
        year, month, day = first, second, third
    else:
        year, month, day = (third, second, first) if day_first or mark == "." else (third, first, second)
    seconds = clock_seconds(clock or "0:00")
    try:
        date = datetime(int(year) + 2000 * (len(year) <= 2), int(month), int(day))
    except ValueError:
        return None
    return None if seconds is None else (date, seconds)
