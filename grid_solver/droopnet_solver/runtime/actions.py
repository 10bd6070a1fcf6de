"""Hands each event and profile to whatever carries it out: devices, controllers or clocks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from droopnet_core.errors import KeyPath, KeyProblem
from droopnet_core.law_parameters import LawFacts, new_values
from droopnet_core.messages import Body
from droopnet_core.scenario.action import Action
from droopnet_core.scenario.checks import Names
from droopnet_core.scenario.grid_events import Fault, SetLoad, SetParameter, SetPower, SetSource, Switch
from droopnet_core.scenario.schema import Profile
from droopnet_core.timebase import Array
from droopnet_solver.network import Network
from droopnet_solver.numerics.records import Table
from droopnet_solver.runtime.clock_actions import ClockActions
from droopnet_solver.runtime.controllers import ControllerRecord
from droopnet_solver.runtime.converter_actions import ConverterActions
from droopnet_solver.runtime.orders import Orders
from droopnet_solver.runtime.schedule import Schedule, profile_values
from droopnet_solver.runtime.sync_relay import SyncRelay
from droopnet_solver.runtime.synchroniser import Synchroniser

Job = Callable[[Any], None]


class Actions:
    """It is the devices' `Timeline`."""

    def __init__(
        self,
        network: Network,
        relay: SyncRelay,
        controllers: Table[ControllerRecord],
        laws: list[LawFacts],
        phasors: Array,
        record: Callable[[Body], None],
    ) -> None:
        self._network, self._record, network.timeline = network, record, self
        scenario, timebase = network.scenario, network.timebase
        self.names, self.schedule, self.orders, self.tick = Names(scenario), Schedule(), Orders(), 0
        self.clocks = ClockActions(scenario, relay, self.orders)
        self.converters = ConverterActions(network, controllers, self.orders, relay.period)
        self.synchroniser, self._laws = Synchroniser(network, phasors), laws
        for profile in scenario.profiles:
            self.schedule.follow(profile_values(profile, timebase), self._profile_setter(profile))
        for index, event in enumerate(scenario.events):
            job = self.job(event, "scenario", ("events", index))
            if (
                network.times_finely
                and isinstance(event, Fault | SetSource | Switch)
                and "converter" not in event.targets()
            ):
                network.after(event.at, job)
            else:
                self.schedule.add(timebase.first_tick_from(event.at), job)

    def job(self, event: Action, source: str, at: KeyPath = ()) -> Callable[[], None]:
        """What carries the event out and logs it. Raises KeyProblem if nothing would."""
        jobs = self._jobs_for(event)
        if not jobs:
            named = ", ".join(f"{kind} '{name}'" for kind, name in event.targets().items())
            raise KeyProblem((*at, "do"), f"{event.do} does not apply to {named or 'anything in this grid'}")

        def carry_out() -> None:
            # A replay would scale a default that was left out, if defaults follow the rating.
            brief = self._network.scenario.defaults != "rated"
            self.log(source, **event.model_dump(exclude={"at"}, exclude_none=True, exclude_defaults=brief))
            for job in jobs:
                job(event)

        return carry_out

    def later(self, ticks: int, job: Callable[[], None]) -> None:
        self.schedule.add(self.tick + ticks, job)

    def log(self, source: str, **fields: Any) -> None:
        step, t = self._network.step, self._network.timebase.time(self.tick)
        if step.index:
            t = round(float(t - (step.count - step.index) * step.h), 12)
        self._record({"tick": self.tick, "t": t, "source": source, **fields})

    def trip(self, converter: int, source: str, cause: str) -> None:
        self.converters.trip(converter, source, cause)

    def _jobs_for(self, event: Action) -> list[Job]:
        if at_breaker := self.synchroniser.job_for(event):
            return [at_breaker]
        if isinstance(event, SetParameter):
            return [
                partial(self.converters.set_parameter, new_values(event, self._network.scenario, self._laws))
            ]
        jobs = self._network.jobs_for(event)
        if handler := self.converters.handlers.get(type(event)):
            jobs += [partial(handler, row=row) for row in self._network.converters.rows_for(event)]
        if on_clocks := self.clocks.handlers.get(type(event)):
            jobs.append(lambda event: on_clocks(event, self.tick))
        return jobs

    def _profile_setter(self, profile: Profile) -> Callable[[float], None]:
        event: Any = (SetLoad if profile.load else SetPower).model_construct(**profile.targets())  # type: ignore[arg-type]
        jobs, ratio = self._jobs_for(event), None
        if profile.load:
            load = self._network.scenario.grid.loads[self.names.of["load"][profile.load]]
            ratio, event.reactive_power = (
                load.reactive_power / load.power if load.power else None,
                load.reactive_power,
            )

        def set_power(power: float) -> None:
            event.power = power
            if ratio is not None:
                event.reactive_power = ratio * power
            for job in jobs:
                job(event)

        return set_power
