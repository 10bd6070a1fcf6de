"""The events that concern a converter and its controller both: breakers, set points, and nodes that come and go."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial

from droopnet_core.scenario import grid_events as events
from droopnet_core.scenario.action import Action
from droopnet_core.timebase import Array
from droopnet_solver.network import Network
from droopnet_solver.numerics.records import Table, column
from droopnet_solver.runtime.controllers import ControllerRecord
from droopnet_solver.runtime.orders import Orders

# A restarted node needs this long for its PLL to settle, and at least so many samples.
_PLL_SETTLING = 0.2  # s
_PLL_SAMPLES = 40


class ConverterActions:
    """Also remembers what events have changed in the controllers, to tell a node that restarts."""

    def __init__(
        self, network: Network, controllers: Table[ControllerRecord], orders: Orders, sync_period: int
    ) -> None:
        self._network, self._controllers, self._orders = network, controllers, orders
        self._converters, self._timeline, scenario = network.converters, network.timeline, network.scenario
        # A fresh clock needs one sample to step to the master, and a PI servo a second for its rate.
        samples = {"none": 0, "fibre": 1}.get(scenario.sync.type, 2)
        self._settling = max(network.timebase.period(_PLL_SETTLING), _PLL_SAMPLES) + samples * sync_period
        self.theta_set = column(scenario.converters, "control.theta_set").astype(float)
        self.parameters: dict[int, dict[str, float]] = defaultdict(dict)
        self.adopting: list[int] = []
        """Converters that take θ* from their PLL in this tick."""
        # Converters that should be on the grid but wait for a node, and the tick at which each may close.
        self._awaited: dict[int, int | None] = {}
        self.handlers: Mapping[type[Action], Callable[..., None]] = {
            events.Switch: lambda event, row: self._switch(row, event.do == "connect", event.nominal_angle),
            events.SetPower: self._set_power,
        }

    def note_adopted_angles(self, steered: Array) -> None:
        """A law starts at its θ*, so the answer to the tick in which its breaker closed shows the new one."""
        self.theta_set[self.adopting] = (self._controllers.own_angle - steered)[self.adopting]
        self.adopting = []

    def trip(self, row: int, source: str, cause: str) -> None:
        if self._converters.table[row].closed:
            self._timeline.log(source, do="trip", converter=self._converters.names[row], cause=cause)
            self._switch(row, False)

    def set_parameter(self, values: dict[int, float], event: events.SetParameter) -> None:
        for row, value in values.items():
            self.parameters[row][event.parameter] = value
            self._orders.add("set_parameter", row, [event.parameter, value])

    def lose_node(self, rows: range, cause: str) -> None:
        for row in rows:
            was_wanted = self._converters.table[row].closed or row in self._awaited
            self.trip(row, "solver", f"its node {cause}")
            self._controllers[row].present = False
            if was_wanted:
                self._awaited[row] = None

    def join_node(self, rows: range) -> None:
        for row in rows:
            self._controllers[row].present = True
            if row in self._awaited:
                self._awaited[row] = self._timeline.tick + self._settling
                self._timeline.later(self._settling, partial(self._reconnect, row))

    def _reconnect(self, row: int) -> None:
        if self._awaited.get(row) == self._timeline.tick:
            self._timeline.log("solver", do="connect", converter=self._converters.names[row])
            self._switch(row, True, "keep")

    def _switch(self, row: int, closed: bool, nominal_angle: str = "pll") -> None:
        self._awaited.pop(row, None)
        if closed and not self._controllers[row].present:
            self._awaited[row] = None
        elif closed != self._converters.table[row].closed:
            self._converters.switch(row, closed)
            self._orders.add("close" if closed else "open", row, nominal_angle if closed else None)
            if closed and nominal_angle == "pll":
                self.adopting.append(row)

    def _set_power(self, event: events.SetPower, row: int) -> None:
        self._controllers[row].p_set = event.power
        self._orders.add("set_power", row, event.power)
