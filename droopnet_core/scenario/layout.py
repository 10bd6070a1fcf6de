"""The short form: a star, ring, line or mesh of n converters."""

from __future__ import annotations

import math
from decimal import Decimal
from itertools import pairwise
from typing import Annotated, Any, Literal

from droopnet_core.errors import KeyPath, KeyProblem
from droopnet_core.scenario.clocks import draw_skew
from droopnet_core.scenario.converter import ConverterSettings
from droopnet_core.scenario.fields import ANY_CASE, REQUIRED, NonNegative, Section, check_number, key
from droopnet_core.scenario.problems import Problems
from droopnet_core.scenario.schema import MAX_CONVERTERS
from droopnet_core.scenario.to_si import BenchValue, section_to_si
from droopnet_core.scenario.units import split_quantity
from droopnet_core.scenario.validation import check_keys, validate

Data = dict[str, Any]


class Layout(Section):
    """Makes converters c1, c2, ... on buses b1, b2, ..., with lines l1, l2, ... and loads."""

    shape: Annotated[Literal["star", "ring", "line", "mesh"], ANY_CASE] = key(
        "star", "", "A star has one load, `load`, at bus `pcc`. The others have `load1`, ... at each bus."
    )
    converters: int = key(REQUIRED, "", "How many. `--converters` replaces it.", ge=1, le=MAX_CONVERTERS)
    converter: Data = key(dict, "", "Settings that all share: a converter's keys but `name` and `bus`.")
    variants: list[Data] = key(list, "", "Changes to those settings, given to the converters in turn.")
    skew_ppm: NonNegative = key(0.0, "ppm", "Each skew is drawn from the seed within ± this.", le=1e5)
    line: Data = key(dict, "", "Every line's `r`, `l`, `c` and `g`.")
    load: Data = key(dict, "", "A load's keys, for each converter: 1440 W of resistor if left out.")


def expand_layout(data: Data, problems: Problems) -> Data:
    """The scenario with its `layout` written out. Lines and loads under `grid` are kept beside it."""
    if "converters" in data:
        raise KeyProblem(("converters",), "`layout` makes the converters; keep one of the two keys")
    layout = _read_layout(data["layout"], problems)
    load: Data = {"power": BenchValue(1440.0), **layout.load}
    seed = data.get("seed", 1)
    buses = [f"b{number}" for number in range(1, layout.converters + 1)]
    variants = layout.variants or [{}]

    converters = []
    for index, bus in enumerate(buses):
        name = f"c{index + 1}"
        drawn = {"clock": {"skew_ppm": draw_skew(seed, name, layout.skew_ppm)}} if layout.skew_ppm else {}
        converters.append(
            _merge({"name": name, "bus": bus}, drawn, layout.converter, variants[index % len(variants)])
        )
    lines = [
        {**layout.line, "name": f"l{number}", "from": start, "to": end}
        for number, (start, end) in enumerate(_edges(layout.shape, buses), 1)
    ]
    if layout.shape == "star":
        totals: Data = {
            name: _times(load[name], len(buses)) for name in ("power", "reactive_power") if name in load
        }
        loads = [{**load, **totals, "name": "load", "bus": "pcc"}]
    else:
        loads = [{**load, "name": f"load{number}", "bus": bus} for number, bus in enumerate(buses, 1)]

    grid = data.get("grid") or {}
    if not isinstance(grid, dict) or not all(isinstance(grid.get(k, []), list) for k in ("lines", "loads")):
        raise KeyProblem(("grid",), "expected keys with values, and lists under `lines` and `loads`")
    grid = {**grid, "lines": grid.get("lines", []) + lines, "loads": grid.get("loads", []) + loads}
    rest = {name: value for name, value in data.items() if name != "layout"}
    return {**rest, "grid": grid, "converters": converters}


def _read_layout(data: Any, problems: Problems) -> Layout:
    """Its templates are checked in their copies."""
    at: KeyPath = ("layout",)
    if not isinstance(data, dict):
        return validate(Layout, data, at)
    section_to_si(Layout, data, at, problems)
    layout = check_keys(Layout, data, at, problems)
    if not all(hasattr(layout, name) for name in Layout.model_fields):
        problems.raise_first()
    templates: list[tuple[KeyPath, Data]] = [(("converter",), layout.converter)]
    templates += [(("variants", index), variant) for index, variant in enumerate(layout.variants)]
    for path, template in templates:
        for name in sorted(template.keys() & {"name", "bus", "neighbours"}):
            problems.add((*at, *path, name), "the layout sets this key; remove it")
            del template[name]
    for index in range(layout.converters, len(layout.variants)):
        unused = _merge(layout.converter, layout.variants[index])
        section_to_si(ConverterSettings, unused, (*at, "variants", index), problems)
        check_keys(ConverterSettings, unused, (*at, "variants", index), problems)
    return layout


def written_at(data: Data, path: KeyPath) -> KeyPath:
    """Where the short form holds a key of the scenario that it expands to."""
    layout, grid = data["layout"], data.get("grid") or {}
    if path[:1] == ("converters",) and len(path) > 1:
        variants = layout.get("variants") or []
        index = int(path[1]) % max(len(variants), 1)
        if variants and _holds(variants[index], path[2:]):
            return ("layout", "variants", index, *path[2:])
        return ("layout", "converter", *path[2:])
    if path[:2] in (("grid", "lines"), ("grid", "loads")) and len(path) > 2:
        listed = int(path[2]) < len(grid.get(path[1], []))
        return path if listed else ("layout", str(path[1]).removesuffix("s"), *path[3:])
    return path


def _holds(data: Any, path: KeyPath) -> bool:
    return not path or (isinstance(data, dict) and path[0] in data and _holds(data[path[0]], path[1:]))


def _times(value: Any, count: int) -> Any:
    """A value that is wrong stays as it was written, for its message."""
    if isinstance(value, BenchValue):
        return BenchValue(value * count)
    if isinstance(value, str) and (parts := split_quantity(value)):
        return f"{Decimal(parts[0]) * count} {parts[1]}"
    try:
        return float(check_number(value)) * count
    except (TypeError, ValueError):
        return value


def _edges(shape: str, buses: list[str]) -> list[tuple[str, str]]:
    if shape == "star":
        return [(bus, "pcc") for bus in buses]
    if shape == "mesh":
        width = math.ceil(math.sqrt(len(buses)))
        across = [pair for index, pair in enumerate(pairwise(buses), 1) if index % width]
        return across + list(zip(buses, buses[width:], strict=False))
    closing = [(buses[-1], buses[0])] if shape == "ring" and len(buses) > 2 else []
    return [*pairwise(buses), *closing]


def _merge(*layers: Data) -> Data:
    merged: Data = {}
    for layer in layers:
        for name, value in layer.items():
            below = merged.get(name)
            if isinstance(value, dict):
                value = _merge(below if isinstance(below, dict) else {}, value)
            merged[name] = value
    return merged
