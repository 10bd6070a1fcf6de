"""Carries out events: on the plant, on the clock master, or as orders to the nodes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from droopnet_core.scenario import grid_events as events
from droopnet_core.scenario.action import Action
from droopnet_core.scenario.checks import Names
from droopnet_core.scenario.schema import Profile, Scenario
from droopnet_core.timebase import Array
from droopnet_solver.plant import Plant
from droopnet_solver.runtime.clock_actions import ClockActions
from droopnet_solver.runtime.orders import Orders
from droopnet_solver.runtime.schedule import Schedule, profile_values
from droopnet_solver.runtime.sync_relay import SyncRelay
from droopnet_solver.tables import column

# A restarted node needs this long for its PLL to settle, and at least so many samples.
_PLL_SETTLING = 0.2  # s
_PLL_SAMPLES = 40


class Actions:
    """Also remembers what events have changed in the nodes, to tell one that restarts."""

    def __init__(
        self, scenario: Scenario, plant: Plant, relay: SyncRelay, reports: Array, log: Callable[..., None]
    ) -> None:
        self._scenario, self._plant, self._relay, self._reports, self._log = (
            scenario,
            plant,
            relay,
            reports,
            log,
        )
        self._timebase = plant.network.timebase
        self.names = Names(scenario)
        self.schedule = Schedule()
        self.tick = 0
        self.orders = Orders()
        self.clocks = ClockActions(scenario, relay, self.orders)
        self.theta_set = column(scenario.converters, "control.theta_set").astype(float)
        self.adopting: list[int] = []
        """Converters that take θ* from their PLL in this tick."""
        # Converters that should be on the grid but wait for a node, and the tick at which each may close.
        self._awaited: dict[int, int | None] = {}
        self._fault_ends: dict[int, int] = {}

        for profile in scenario.profiles:
            self.schedule.follow(profile_values(profile, self._timebase), self._profile_setter(profile))
        for event in scenario.events:
            self.schedule.add(
                self._timebase.first_tick_from(event.at), partial(self.apply, event, "scenario")
            )

    def apply(self, event: Action, source: str) -> None:
        self._log(source, **event.model_dump(exclude={"at"}, exclude_defaults=True))
        index = self.names.of["converter"].get(event.targets().get("converter", ""), -1)
        match event:
            case events.SetLoad():
                self._set_load(event)
            case events.SetPower():
                [(kind, name)] = event.targets().items()
                self._set_power(kind, name, event.power)
            case events.Switch() if event.converter:
                self._switch_converter(index, event.do == "connect", event.nominal_angle)
            case events.Switch():
                [(kind, name)] = event.targets().items()
                is_sink = kind in ("load", "shunt", "generator")
                switch = self._plant.switch_sink if is_sink else self._plant.switch_series
                switch(self._row(kind, name), event.do == "connect")
            case events.Fault():
                self._fault(event)
            case _:
                self.clocks.handlers[type(event)](event, self.tick)

    def note_adopted_angles(self) -> None:
        """A law starts at its θ*, so the answer to the tick in which its breaker closed shows the new one."""
        self.theta_set[self.adopting] = self._reports["own_angle"][self.adopting]
        self.adopting = []

    def trip(self, index: int, source: str, cause: str) -> None:
        if self._plant.stages[index]["closed"]:
            self._log(source, do="trip", converter=self._scenario.converters[index].name, cause=cause)
            self._switch_converter(index, False)

    def lose_node(self, rows: range, cause: str) -> None:
        for index in rows:
            was_wanted = self._plant.stages[index]["closed"] or index in self._awaited
            self.trip(index, "solver", f"its node {cause}")
            self._reports[index]["present"] = False
            if was_wanted:
                self._awaited[index] = None

    def join_node(self, rows: range) -> None:
        # A fresh clock needs one sample to step to the master, and a PI servo a second for its rate.
        samples = {"none": 0, "fibre": 1}.get(self._scenario.sync.type, 2)
        wait = max(self._timebase.period(_PLL_SETTLING), _PLL_SAMPLES) + samples * self._relay.period
        for index in rows:
            self._reports[index]["present"] = True
            if index in self._awaited:
                self._awaited[index] = self.tick + wait
                self.schedule.add(self.tick + wait, partial(self._reconnect, index))

    def _reconnect(self, index: int) -> None:
        if self._awaited.get(index) == self.tick:
            self._log("solver", do="connect", converter=self._scenario.converters[index].name)
            self._switch_converter(index, True, "keep")

    def _switch_converter(self, index: int, closed: bool, nominal_angle: str = "pll") -> None:
        self._awaited.pop(index, None)
        if closed and not self._reports[index]["present"]:
            self._awaited[index] = None
        elif closed != self._plant.stages[index]["closed"]:
            self._plant.switch_converter(index, closed)
            self.orders.add("close" if closed else "open", index, nominal_angle if closed else None)
            if closed and nominal_angle == "pll":
                self.adopting.append(index)

    def _row(self, kind: str, name: str) -> int:
        return self._plant.network.first_row[kind] + self.names.of[kind][name]

    def _set_load(self, event: events.SetLoad) -> None:
        for name in [event.load] if event.load else self.names.of["load"]:
            row = self._row("load", name)
            now = complex(self._plant.network.sinks[row]["power"])
            if event.scale is not None:
                power = now * event.scale
            else:
                active = now.real if event.power is None else event.power
                power = complex(active, now.imag if event.reactive_power is None else event.reactive_power)
            self._plant.set_sink_power(row, power)

    def _set_power(self, kind: str, name: str, power: float) -> None:
        if kind == "generator":
            row = self._row(kind, name)
            self._plant.set_sink_power(row, complex(-power, self._plant.network.sinks[row]["power"].imag))
            return
        index = self.names.of[kind][name]
        self._reports[index]["p_set"] = power
        self._plant.set_dispatch(index, power)
        self.orders.add("set_power", index, power)

    def _profile_setter(self, profile: Profile) -> Callable[[float], None]:
        [(kind, name)] = profile.targets().items()
        if kind != "load":
            return partial(self._set_power, kind, name)
        row = self._row(kind, name)
        load = self._scenario.grid.loads[row]
        if load.power == 0:
            return lambda power: self._plant.set_sink_power(row, complex(power, load.reactive_power))
        return lambda power: self._plant.set_sink_power(
            row, complex(1, load.reactive_power / load.power) * power
        )

    def _fault(self, event: events.Fault) -> None:
        bus = self.names.of["bus"][event.bus]
        self._plant.start_fault(bus, event.r)
        end = self._fault_ends[bus] = self.tick + self._timebase.period(event.duration)

        def clear() -> None:
            if self._fault_ends[bus] == end:
                self._log("solver", do="clear_fault", bus=event.bus)
                self._plant.clear_fault(bus)

        self.schedule.add(end, clear)
