"""Follows a grid from the loss of sync to the first trip."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from droopnet._analysis.implicit_euler import ImplicitEuler
from droopnet._analysis.operating_point import OperatingPoint
from droopnet._analysis.response import Response
from droopnet_core.timebase import Array
from droopnet_solver.devices.relay import Relays, loading
from droopnet_solver.numerics.records import column
from droopnet_solver.steady_state.equilibrium import find_equilibrium
from droopnet_solver.steady_state.power_flow import NoSolution

ClockErrors = Callable[[float], Array]
"""Each clock's error (s) so long after the loss of sync."""
Locks = Callable[[float], Array]
_NO_CORNERS = np.empty(0)
_MOST_STEPS, _MORE_STEPS_A_CORNER = 2000, 200
_SHORTEST_STEP = 1e-4  # s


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

    def __init__(self, point: OperatingPoint, locked: Array | None = None) -> None:
        self.point, network = point, point.network
        given, converters = point.scenario.converters, network.converters.table
        self._integrator = ImplicitEuler(point, locked)
        self.response = Response(point, self._integrator.at_equilibrium)

        relays = network.device(Relays)
        assert relays
        self.protected = bool(np.isfinite(relays.table.limit[converters.closed]).any())
        self.limit = relays.table.limit if self.protected else column(given, "protection.limit")
        self.delay = column(given, "protection.delay")
        per_va = loading(converters, 1.0, (3 * np.abs(point.equilibrium.flow.v[converters.bus])) ** -2.0)
        self.most_power = np.where(converters.closed, self.limit / per_va, np.inf)

    @classmethod
    def from_true_clocks(cls, point: OperatingPoint) -> Holdover:
        """With no sync at all, an equilibrium of frequency laws already has their skews in it. Leave them out."""
        scenario = point.scenario
        if scenario.sync.type != "none":
            return cls(point)
        equilibrium = find_equilibrium(
            point.network, point.dynamics, point.dynamics.initial, follow_frequency=True
        )
        return cls(OperatingPoint(scenario, equilibrium))

    def reach(self, start: Array, push: Array) -> Array:
        """The x at which each |start + x·push| rises to `most_power`, the limit at the present voltage."""
        room = np.maximum(self.most_power**2 - np.abs(start) ** 2, 0.0)
        along, size = (start * push.conj()).real, np.abs(push) ** 2
        return np.nan_to_num((np.sqrt(along**2 + size * room) - along) / size, nan=np.inf, posinf=np.inf)

    def first_trip(
        self,
        errors: ClockErrors,
        horizon: float,
        pace: float,
        delayed: bool = True,
        corners: Array = _NO_CORNERS,
        locked: Locks | None = None,
    ) -> Ending | None:
        """`pace` is the most that a loading may move in one step, as a share of its limit."""
        due = np.full(len(self.limit), np.inf)
        then, before = 0.0, np.zeros(len(due))
        try:
            for time, level in self.follow(errors, horizon, pace, corners, locked):
                rose = (level > 1) & (before <= 1)
                crossed = then + (time - then) * (1 - before[rose]) / (level - before)[rose]
                due[rose] = crossed + self.delay[rose] * delayed
                due[(level <= 1) & (due > time)] = np.inf
                then, before = time, level
                # Far above its limit, a loading will not come back within the delay, unless the clocks turn.
                if due.min() <= time or (level[np.argmin(due)] > 1.5 and not corners.size):
                    break
        except NoSolution:
            if np.isinf(due.min()):
                return Ending(then, None)
        return earliest(due)

    def follow(
        self,
        errors: ClockErrors,
        horizon: float,
        pace: float,
        corners: Array = _NO_CORNERS,
        locked: Locks | None = None,
    ) -> Iterator[tuple[float, Array]]:
        """Times, and each loading over its limit. Raises NoSolution when the converters fall out of step.

        No step passes one of the `corners`, the times at which `errors` turn sharply or `locked` changes.
        """
        ahead, corner = corners[corners > 0][::-1].tolist(), 0.0
        point, integrator = self.point, self._integrator
        omega, closed = point.network.timebase.omega, point.network.converters.table.closed
        time, step, lead = 0.0, horizon / 100, np.zeros(len(closed))
        position, speed, fresh = integrator.start, np.zeros(len(integrator.start)), True
        level = point.loading(point.equilibrium.flow) / self.limit
        yield time, level
        integrator.restart()
        for _ in range(_MOST_STEPS + _MORE_STEPS_A_CORNER * len(corners)):
            if ahead and time >= ahead[-1] - 1e-9:
                corner, speed = ahead.pop(), np.zeros(len(speed))
                if locked and (locked(time) != integrator.locked).any():
                    integrator.set_locked(locked(time))
                    integrator.relinearise(position, lead)
            step = min(step, min([horizon, *ahead[-1:]]) - time)
            next_lead = omega * errors(time + step) * closed
            try:
                reached = integrator.step(position, position + step * speed, (lead, next_lead), step)
                if integrator.twist(reached - integrator.start) > np.pi:
                    raise NoSolution
            except NoSolution:
                if step < max(1e-4 * (time - corner), _SHORTEST_STEP):
                    raise
                if not fresh:
                    integrator.relinearise(position, lead)
                step, fresh = step / (3 if time else 10), True
                continue
            after = point.loading(integrator.flow(reached)) / self.limit
            moved = max(float(np.abs(after - level).max()), 1e-30)
            if moved > 1.5 * pace and step > _SHORTEST_STEP:
                step *= pace / moved
                continue
            speed, position, lead, fresh = (reached - position) / step, reached, next_lead, False
            time, before, level = time + step, level, after
            yield time, level
            if time >= horizon * (1 - 1e-12):
                return
            # Land just past the limit, so that the crossing is interpolated over a short way.
            rising = (level > before) & (level < 1)
            to_limit = np.min((1.005 - level[rising]) / (level - before)[rising], initial=np.inf)
            step *= min(pace / moved, to_limit, 8.0)
        raise NoSolution
