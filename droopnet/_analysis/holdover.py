"""Follows a grid from the loss of sync to the first trip."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from droopnet._analysis.operating_point import OperatingPoint
from droopnet._analysis.response import Response
from droopnet._analysis.stride import Strider
from droopnet_core.timebase import Array
from droopnet_solver.steady_state.equilibrium import find_equilibrium
from droopnet_solver.steady_state.power_flow import NoSolution
from droopnet_solver.tables import column

ClockErrors = Callable[[float], Array]
"""Each clock's error (s) so long after the loss of sync."""
_MOST_STRIDES = 2000
_SHORTEST_STRIDE = 1e-4  # s


@dataclass
class Ending:
    """The first relay to trip or, with no `converter`, the end of synchronism."""

    time: float
    converter: int | None


def earliest(times: Array) -> Ending | None:
    """Of converters that are level but for rounding, the first."""
    first = int(np.argmax(times <= times.min() * (1 + 1e-6)))
    return Ending(float(times[first]), first) if np.isfinite(times[first]) else None


class Holdover:
    """`limit` and `delay` are the relays'. If none is enabled, they are those that the relays would have."""

    def __init__(self, point: OperatingPoint) -> None:
        self.point, network = point, point.network
        converters, stages = point.scenario.converters, network.stages
        self._strider = Strider(point)
        self.response = Response(point, self._strider.at_rest)

        self.protected = bool(np.isfinite(stages["trip_loading"][stages["closed"]]).any())
        self.limit = stages["trip_loading"] if self.protected else column(converters, "protection.limit")
        self.delay = column(converters, "protection.delay")
        v_pu = np.minimum(np.abs(point.rest.flow.v[stages["bus"]]) / stages["v_nom"], 1.0)
        self.most_power = np.where(stages["closed"], self.limit * stages["rating"] * v_pu, np.inf)

    @classmethod
    def from_true_clocks(cls, point: OperatingPoint) -> Holdover:
        """With no sync at all, a rest of frequency laws already has their skews in it. Leave them out."""
        scenario = point.scenario
        if scenario.sync.type != "none":
            return cls(point)
        exact = scenario.model == "emt"
        rest = find_equilibrium(point.network, point.dynamics, point.dynamics.initial, exact_reactances=exact)
        return cls(OperatingPoint(scenario, rest))

    def reach(self, start: Array, push: Array) -> Array:
        """The x at which each |start + x·push| rises to `most_power`, the limit at the present voltage."""
        room = np.maximum(self.most_power**2 - np.abs(start) ** 2, 0.0)
        along, size = (start * push.conj()).real, np.abs(push) ** 2
        return np.nan_to_num((np.sqrt(along**2 + size * room) - along) / size, nan=np.inf, posinf=np.inf)

    def first_trip(
        self, errors: ClockErrors, horizon: float, pace: float, delayed: bool = True
    ) -> Ending | None:
        """`pace` is the most that a loading may move in one stride, as a share of its limit."""
        due = np.full(len(self.limit), np.inf)
        then, before = 0.0, np.zeros(len(due))
        try:
            for time, level in self.follow(errors, horizon, pace):
                rose = (level > 1) & (before <= 1)
                crossed = then + (time - then) * (1 - before[rose]) / (level - before)[rose]
                due[rose] = crossed + self.delay[rose] * delayed
                due[(level <= 1) & (due > time)] = np.inf
                then, before = time, level
                # Far above its limit, a loading will not come back within the delay.
                if due.min() <= time or level[np.argmin(due)] > 1.5:
                    break
        except NoSolution:
            if np.isinf(due.min()):
                return Ending(then, None)
        return earliest(due)

    def follow(self, errors: ClockErrors, horizon: float, pace: float) -> Iterator[tuple[float, Array]]:
        """Times, and each loading over its limit. Raises NoSolution when the converters fall out of step."""
        point, strider = self.point, self._strider
        omega, closed = point.network.timebase.omega, point.network.stages["closed"]
        time, stride, lead = 0.0, horizon / 100, np.zeros(len(closed))
        position, speed, fresh = strider.start, np.zeros(len(strider.start)), True
        level = point.loading(point.rest.flow) / self.limit
        yield time, level
        strider.restart()
        for _ in range(_MOST_STRIDES):
            stride = min(stride, horizon - time)
            next_lead = omega * errors(time + stride) * closed
            try:
                reached = strider.stride(position, position + stride * speed, (lead, next_lead), stride)
                if strider.twist(reached - strider.start) > np.pi:
                    raise NoSolution
            except NoSolution:
                if stride < max(1e-4 * time, _SHORTEST_STRIDE):
                    raise
                if not fresh:
                    strider.relinearise(position, lead)
                stride, fresh = stride / (3 if time else 10), True
                continue
            after = point.loading(strider.flow(reached)) / self.limit
            moved = max(float(np.abs(after - level).max()), 1e-30)
            if moved > 1.5 * pace and stride > _SHORTEST_STRIDE:
                stride *= pace / moved
                continue
            speed, position, lead, fresh = (reached - position) / stride, reached, next_lead, False
            time, before, level = time + stride, level, after
            yield time, level
            if time >= horizon * (1 - 1e-12):
                return
            # Land just past the limit, so that the crossing is interpolated over a short way.
            rising = (level > before) & (level < 1)
            to_limit = np.min((1.005 - level[rising]) / (level - before)[rising], initial=np.inf)
            stride *= min(pace / moved, to_limit, 8.0)
        raise NoSolution
