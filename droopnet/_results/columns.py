"""Columns by name, such as "c1.p": over time, or at one moment."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from droopnet._results.series import Series
from droopnet_core.errors import InputError, suggest
from droopnet_core.run_format import (
    BUS_COLUMNS,
    BUS_QUANTITIES,
    CONVERTER_QUANTITIES,
    OPTIONAL,
    WAVEFORM_QUANTITIES,
)
from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array

if TYPE_CHECKING:
    import pandas

Value = TypeVar("Value")


class _Columns(Mapping[str, Value]):
    """Names such as "c1.p", over arrays that have one element for each converter or bus."""

    def __init__(
        self,
        scenario: Scenario,
        quantities: tuple[str, ...],
        read: Callable[[str], Any],
        optional: Iterable[str],
    ) -> None:
        self._optional = {name: index for index, name in enumerate(optional)}
        self.scenario = scenario
        self._quantities, self._read = quantities, read
        self._converters = {converter.name: index for index, converter in enumerate(scenario.converters)}
        voltages = {} if quantities is WAVEFORM_QUANTITIES else scenario.bus_voltages()
        self._buses = {name: index for index, name in enumerate(voltages)}
        self._v_nom = np.array(list(voltages.values()))

    @property
    def converters(self) -> list[str]:
        return list(self._converters)

    @property
    def buses(self) -> list[str]:
        return list(self._buses)

    def across(self, quantity: str) -> Array:
        """One quantity, such as "p", of all converters. The last axis follows `converters`."""
        if quantity not in self._quantities:
            raise KeyError(f"converters have no '{quantity}'; {suggest(quantity, self._quantities)}")
        return self._read(quantity)

    def __iter__(self) -> Iterator[str]:
        yield "t"
        yield from (f"{name}.{quantity}" for name in self._converters for quantity in self._quantities)
        yield from (f"{name}.{quantity}" for name in self._buses for quantity in BUS_COLUMNS)
        yield from self._optional

    def __len__(self) -> int:
        always = 1 + len(self._converters) * len(self._quantities) + len(self._buses) * len(BUS_COLUMNS)
        return always + len(self._optional)

    def _column(self, key: str, read: Callable[[str], Any]) -> Any:
        if key == "t":
            return read("t")
        if key in self._optional:
            return read(OPTIONAL)[..., self._optional[key]]
        name, _, quantity = str(key).rpartition(".")
        if name in self._converters and quantity in self._quantities:
            return read(quantity)[..., self._converters[name]]
        if name in self._buses and quantity in BUS_COLUMNS:
            values = read(BUS_COLUMNS[quantity])[..., self._buses[name]]
            return values / self._v_nom[self._buses[name]] if quantity == "v_pu" else values
        raise KeyError(
            f"there is no column '{key}'; {suggest(key, self) if len(self) < 5000 else 'see keys()'}"
        )


class State(_Columns[float]):
    """Every column at one moment: `state["c1.p"]` is a float."""

    def __init__(self, scenario: Scenario, values: Mapping[str, Any]) -> None:
        # An optional column comes under its own name, which has a dot.
        optional = [name for name in values if "." in name]
        if optional:
            values = {**values, OPTIONAL: np.hstack([values[name] for name in optional])}
        super().__init__(scenario, CONVERTER_QUANTITIES, values.__getitem__, optional)

    def __getitem__(self, key: str) -> float:
        return float(self._column(key, self._read))

    def __repr__(self) -> str:
        return f"<State of {self.scenario.name!r} at t = {self['t']:g} s>"


class Table(_Columns[Array]):
    """Columns over time: each value is a NumPy array with one element a sample."""

    def __init__(self, scenario: Scenario, quantities: tuple[str, ...], folder: Path, closed: bool) -> None:
        widths = dict.fromkeys(quantities, len(scenario.converters))
        if quantities is CONVERTER_QUANTITIES:
            widths |= dict.fromkeys(BUS_QUANTITIES, len(scenario.bus_voltages()))
        self._series = Series(folder, widths, closed)
        super().__init__(scenario, quantities, self._series.__getitem__, self._series.optional)

    def __getitem__(self, key: str) -> Array:
        return np.array(self._column(key, self._read))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Table)
            and list(self) == list(other)
            and all(np.array_equal(self[key], other[key]) for key in self)
        )

    def to_pandas(self) -> pandas.DataFrame:
        """All columns, `t` among them, as in the CSV export."""
        try:
            import pandas
        except ImportError:
            raise InputError("to_pandas needs pandas: pip install 'droopnet[pandas]'") from None
        self._series.load()
        return pandas.DataFrame(dict(self))

    def _blocks(self) -> Iterator[Array]:
        """All columns in their order, as matrices of a few thousand rows at most."""
        optional = [OPTIONAL] if self._optional else []
        for chunk in self._series.chunks(
            ["t", *self._quantities, *(BUS_QUANTITIES if self._buses else ()), *optional]
        ):
            groups = [[chunk[quantity] for quantity in self._quantities]]
            if self._buses:
                groups.append([chunk["bus_v"], chunk["bus_v"] / self._v_nom, chunk["bus_angle"]])
            rows = len(chunk["t"])
            always = (np.stack(each, 2).reshape(rows, -1) for each in groups)
            yield np.column_stack([chunk["t"], *always, *(chunk[each] for each in optional)])
