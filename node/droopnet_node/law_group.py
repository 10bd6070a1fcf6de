"""Runs one law over the converters that share it, with the optional low-pass on measured power."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from droopnet_core.errors import RunError
from droopnet_core.messages import NEIGHBOUR_COUNT, NEIGHBOUR_SUM, V_DC, P, Q, V
from droopnet_core.timebase import Array
from droopnet_node.controller import (
    FILTER_STATES,
    Controller,
    Measurement,
    State,
    declarations,
    initial_value,
    is_built_in,
)
from droopnet_node.guard import Guard, Misuse
from droopnet_node.registry import LAW_FAILURES, law_for, user_traceback

Settings = Mapping[str, Any]


class LawGroup:
    """`rows` picks the group's converters out of arrays that have all of the node's."""

    def __init__(self, converters: Sequence[Settings], indices: list[int], omega: float) -> None:
        self.indices = np.array(indices)
        contiguous = indices[-1] - indices[0] + 1 == len(indices)
        self.rows: slice | Array = slice(indices[0], indices[-1] + 1) if contiguous else self.indices
        members = [converters[index] for index in indices]
        self._names = [member["name"] for member in members]
        law = law_for(members[0]["control"])
        try:
            self.law = law(members, omega)
            self._calls = self.law if is_built_in(law) else Guard(self.law)
        except LAW_FAILURES as error:
            raise self._failure(error) from None
        self.shares = law.share is not Controller.share
        self._states = declarations(law, State)
        self.state_names = list(self._states)

        self._inputs = np.zeros((len(members), NEIGHBOUR_COUNT + 1))
        self.locked = np.ones(len(members), dtype=bool)
        frozen = _read_only(self._inputs)
        p, q, *others = (frozen[:, column] for column in (P, Q, V, V_DC, NEIGHBOUR_SUM, NEIGHBOUR_COUNT))
        self._filter_time: Array | None = None
        if "power_filter" in members[0]["control"]:
            self._filter_time = np.array([member["control"]["power_filter"] for member in members])
            self._raw = frozen[:, P : Q + 1].T
            self._filtered = np.array([self.law.p_set, self.law.q_set])
            self.state_names += FILTER_STATES
            p, q = _read_only(self._filtered)
        # Said by the class itself: a subclass may do anything.
        self.runs_on_floats = vars(law).get("_runs_on_floats", False) and self._filter_time is None
        v, v_dc, neighbour_sum, neighbour_count = others
        self._seen = Measurement(p, q, v, v_dc, neighbour_sum, neighbour_count, _read_only(self.locked))

    def variable(self, name: str) -> Array:
        """A state, as an array that can be written in place."""
        if name in self._states:
            return getattr(self.law, name)
        return self._filtered[FILTER_STATES.index(name)]

    def step(self, measurements: Array, dt: Array, frequency_offset: Array, shared: Array) -> None:
        """One sample: fill in `frequency_offset` (rad/s) and `shared`, and advance the states by `dt`."""
        law, seen = self._calls, self._seen
        self._inputs[:] = measurements
        try:
            frequency_offset[:] = law.frequency(seen)
            if self.shares:
                shared[:] = law.share(seen)
            law.update(seen, dt)
            self.law.angle += frequency_offset * dt
        except LAW_FAILURES as error:
            raise self._failure(error) from None
        if self._filter_time is not None:
            self._filtered += (self._raw - self._filtered) * (dt / self._filter_time)

    def reconnect(self, index: int, angle: float | None, keep_nominal: bool) -> None:
        """Start one converter afresh at its PLL's angle, or at θ* if the bus is dead."""
        law = self.law
        if angle is not None and not keep_nominal:
            law.theta_set[index] = angle
        for name, variable in self._states.items():
            self.variable(name)[index] = initial_value(law, variable)[index]
        if self._filter_time is not None:
            self._filtered[:, index] = 0.0
        if angle is not None:
            law.angle[index] += np.angle(np.exp(1j * (angle - law.angle[index])))
        try:
            self._calls.reconnected(index)
        except LAW_FAILURES as error:
            raise self._failure(error) from None

    def _failure(self, error: BaseException) -> RunError:
        shown = ", ".join(self._names[:8]) + (", ..." if len(self._names) > 8 else "")
        if isinstance(error, Misuse):
            return RunError(f"the controller of {shown} failed: {error}")
        return RunError(f"the controller of {shown} raised an exception:\n{user_traceback(error)}")


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def group_by_law(converters: Sequence[Settings], omega: float) -> list[LawGroup]:
    alike = defaultdict(list)
    for index, converter in enumerate(converters):
        control = converter["control"]
        alike[law_for(control), "power_filter" in control].append(index)
    return [LawGroup(converters, indices, omega) for indices in alike.values()]
