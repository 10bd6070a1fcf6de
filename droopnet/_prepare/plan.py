"""Reads, checks and resolves a scenario."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from droopnet._prepare.source import controller_source, find_scenario, read_document
from droopnet_core.errors import InputError, KeyPath, KeyProblem
from droopnet_core.scenario.checks import check_scenario
from droopnet_core.scenario.document import MAX_DEPTH, Document
from droopnet_core.scenario.layout import expand_layout
from droopnet_core.scenario.overrides import apply_override
from droopnet_core.scenario.schema import Scenario
from droopnet_core.scenario.validation import validate
from droopnet_node.registry import load_controllers

if TYPE_CHECKING:
    from droopnet_solver.plant import Start

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario
Overrides = Mapping[str, Any] | None


@dataclass
class Plan:
    """A scenario with every default filled in, and its initial condition."""

    scenario: Scenario
    start: Start


def load_scenario(
    scenario: ScenarioSource, *, converters: int | None = None, overrides: Overrides = None
) -> Scenario:
    """Read a scenario and check its keys. Set points that it leaves out stay open until it is run.

    `scenario` is an example's name, a path, a dict or a Scenario. `converters` resizes the short form.
    `overrides` maps dotted keys to values, as `--set` does. Raises InputError.
    """
    reader = _Reader(scenario, overrides or {})
    with reader.locating():
        return reader.read(converters)


def make_plan(
    scenario: ScenarioSource, *, converters: int | None = None, overrides: Overrides = None
) -> Plan:
    with resolving(scenario, converters, overrides) as resolved:
        from droopnet._prepare.start import find_start

        return Plan(resolved, find_start(resolved))


@contextlib.contextmanager
def resolving(scenario: ScenarioSource, converters: int | None, overrides: Overrides) -> Iterator[Scenario]:
    """Yields the scenario with its defaults. A KeyProblem raised in the block gets its file and line."""
    reader = _Reader(scenario, overrides or {})
    with reader.locating():
        checked = reader.read(converters)
        # SciPy takes a while to load, and a mistake in a key should be reported at once.
        import numpy as np

        from droopnet._prepare.laws import check_controls
        from droopnet._prepare.start import fill_defaults

        check_controls(checked)
        with np.errstate(all="ignore"):
            fill_defaults(checked)
            yield checked


class _Reader:
    def __init__(self, source: ScenarioSource, overrides: Mapping[str, Any]) -> None:
        self._overrides = overrides
        self._overridden: dict[KeyPath, str] = {}
        self._folder = Path()
        if isinstance(source, Scenario):
            self._document = Document(source.to_dict(), "scenario")
        elif isinstance(source, Mapping):
            self._document = Document(_plain(source), "scenario")
        elif isinstance(source, str | os.PathLike):
            path = find_scenario(source)
            self._folder, self._document = path.parent, read_document(path)
            self._document.data.setdefault("name", path.stem.strip()[:100] or "scenario")
        else:
            raise InputError(
                f"a scenario is a name, a path, a dict or a Scenario, not {type(source).__name__}"
            )

    def read(self, converters: int | None) -> Scenario:
        data = self._document.data
        # An empty `events:` or `grid:` means the same as a missing one.
        for name in [name for name, value in data.items() if value is None and name in Scenario.model_fields]:
            del data[name]
        short = "layout" in data
        early = {
            k: v for k, v in self._overrides.items() if k.split(".")[0] in ("layout", "seed") or not short
        }
        self._override(data, early)
        if "layout" in data:
            if converters is not None and isinstance(data["layout"], dict):
                data["layout"]["converters"] = converters
                self._overridden["layout", "converters"] = "--converters"
            data = expand_layout(data)
        self._override(data, {key: value for key, value in self._overrides.items() if key not in early})
        scenario = validate(Scenario, data)
        if converters not in (None, len(scenario.converters)):
            raise KeyProblem(
                ("converters",),
                f"it lists {len(scenario.converters)} converters, so it cannot be resized to {converters}; "
                "only a scenario with `layout` can be, such as power-sharing",
            )
        self._read_files(scenario)
        check_scenario(scenario)
        return scenario

    def _override(self, data: dict[str, Any], overrides: Mapping[str, Any]) -> None:
        for key, value in overrides.items():
            self._overridden |= dict.fromkeys(apply_override(data, key, _plain(value)), f"--set {key}")

    def _read_files(self, scenario: Scenario) -> None:
        scenario.controllers = [controller_source(entry, self._folder) for entry in scenario.controllers]
        for index, source in enumerate(scenario.controllers):
            try:
                load_controllers(source)
            except InputError as error:
                raise KeyProblem(("controllers", index), str(error)) from None
        for index, profile in enumerate(scenario.profiles):
            if profile.file:
                from droopnet_core.scenario.profile_csv import read_profile

                try:
                    profile.points = read_profile(self._folder / profile.file, profile)
                except InputError as error:
                    raise KeyProblem(("profiles", index, "file"), str(error)) from None
                profile.file = profile.column = profile.decimal = profile.encoding = None

    @contextlib.contextmanager
    def locating(self) -> Iterator[None]:
        """Adds the file and line, or the argument, to a problem with a key."""
        try:
            yield
        except KeyProblem as problem:
            path, lines = problem.path, self._document.lines
            for overridden, argument in self._overridden.items():
                if path[: len(overridden)] == overridden or (
                    overridden[: len(path)] == path and path not in lines
                ):
                    raise InputError(f"{argument}: {problem}") from None
            if "layout" in self._document.data and path[:1] == ("converters",) and len(path) > 2:
                variants = len(self._document.data["layout"].get("variants") or [0])
                variant = ("layout", "variants", int(path[1]) % variants, *path[2:])
                path = variant if variant in lines else ("layout", "converter", *path[2:])
            raise self._document.locate(KeyProblem(path, problem.problem)) from None


def _plain(value: Any, depth: int = 0) -> Any:
    """A copy in plain containers, since notebooks hand in tuples, paths and NumPy values."""
    if depth > MAX_DEPTH:
        raise InputError(f"the scenario is nested deeper than the limit of {MAX_DEPTH} levels")
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
