"""Turns a pandapower network, a MATPOWER case or an OpenDSS feeder into a scenario."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import logging
import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from droopnet._importing.additions import parse_addition
from droopnet._importing.source import Entry, Source
from droopnet._importing.writer import render
from droopnet._results.export.files import check_new, new_file
from droopnet_core.errors import InputError
from droopnet_core.scenario.schema import Scenario

log = logging.getLogger("droopnet")


def import_grid(
    grid: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    add_converters: Iterable[int | str] = (),
    keep_external_grids: bool = False,
    frequency: float | None = None,
) -> Scenario:
    """A scenario that starts at the grid's power flow, with a converter for each generator and external grid.

    grid: a pandapower network, the name of a bundled one, or the path of a .json, .m, .mat or .dss file.
    out: also write the scenario to this YAML file.
    overwrite: replace that file if it exists.
    add_converters: further converters, each a bus or "BUS:RATING:POWER" in VA and W, as in "7:50e3".
    keep_external_grids: leave them stiff sources.
    frequency: Hz. Left out, a pandapower network's own, and 50 for a MATPOWER case, which states none.

    Raises InputError, which names what cannot be represented. No file can write another or start a program.
    """
    single = isinstance(add_converters, int | str)
    additions = [parse_addition(str(each)) for each in ([add_converters] if single else add_converters)]
    if frequency is not None and not (math.isfinite(frequency) and 1 <= frequency <= 1000):
        raise InputError(f"the frequency must be between 1 and 1000 Hz, not {frequency:g}")
    if out is not None:
        if Path(out).suffix.lower() not in (".yaml", ".yml"):
            raise InputError(f"{out}: the scenario is written as YAML; end its name with .yaml")
        check_new(Path(out), overwrite)
    with _quiet_pandapower():
        source, convert = _open(grid, frequency)
        try:
            data, scenario = convert(additions, keep_external_grids)
        except InputError as error:
            raise InputError(f"{source.origin}: {error}") from None
    if out is not None:
        with new_file(Path(out), overwrite) as partial:
            partial.write_text(render(data, source), encoding="utf-8")
    for note in source.notes:
        log.warning("%s", note)
    return scenario


def _open(grid: Any, frequency: float | None) -> tuple[Source, Callable[..., tuple[Entry, Scenario]]]:
    """The source, and what makes a scenario of it. Each format needs only its own extra."""
    if isinstance(grid, str | os.PathLike) and Path(grid).suffix.lower() == ".dss":
        from droopnet._importing.convert_feeder import convert_feeder
        from droopnet._importing.opendss import read_feeder

        feeder = read_feeder(Path(grid), frequency)
        return feeder.source, functools.partial(convert_feeder, feeder)
    if not importlib.util.find_spec("pandapower"):
        raise InputError("importing a grid needs pandapower: pip install 'droopnet[grids]'")
    from droopnet._importing.convert import convert
    from droopnet._importing.formats import open_source

    source = open_source(grid)
    return source, functools.partial(convert, source, frequency=frequency)


@contextlib.contextmanager
def _quiet_pandapower() -> Iterator[None]:
    """Its advice is about its own API, and what matters of it reaches the user as an error or a note."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
