"""Carries out the events of the clocks: on the clock master, or as orders to the nodes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from droopnet_core.messages import MASTER
from droopnet_core.scenario import clock_events as events
from droopnet_core.scenario.action import Action
from droopnet_core.scenario.schema import Scenario
from droopnet_solver.runtime.orders import Orders
from droopnet_solver.runtime.sync_relay import SyncRelay


class ClockActions:
    """Also remembers what events have changed in the nodes' clocks, to tell one that restarts."""

    def __init__(self, scenario: Scenario, relay: SyncRelay, orders: Orders) -> None:
        self._relay, self._orders = relay, orders
        self._index = {converter.name: index for index, converter in enumerate(scenario.converters)}
        self.skew_ppm = np.array([converter.clock.skew_ppm for converter in scenario.converters])
        self.sync_cut = np.zeros(len(self._index), bool)
        self.handlers: Mapping[type[Action], Callable[[Any, int], None]] = {
            events.SetSkew: self._set_skew,
            events.StepClock: self._step_clock,
            events.SwitchSync: self._switch_sync,
            events.SetMasterSkew: lambda event, _: relay.set_skew(event.ppm),
            events.StepMaster: lambda event, _: relay.jump(event.seconds),
            events.SwitchMaster: self._switch_master,
            events.Spoof: lambda event, tick: relay.paths.spoof(event, self._rows(event), tick),
            events.EndSpoof: lambda event, _: relay.paths.end_spoof(self._rows(event)),
            events.SetPath: lambda event, _: relay.paths.set_path(event, self._rows(event)),
            events.DelayBurst: lambda event, tick: relay.paths.add_burst(event, self._rows(event), tick),
            events.LeapSecond: self._leap,
        }
        """Each takes the event and the tick."""

    def set_master(self, tick: int, role: str, running: bool, *, scripted: bool = False) -> None:
        if self._relay.set_running(tick, role, running, scripted=scripted):
            self._orders.add("master_lost", None)

    def _set_skew(self, event: events.SetSkew, tick: int) -> None:
        self.skew_ppm[self._index[event.converter]] = event.ppm
        self._orders.add(event.do, self._index[event.converter], event.ppm)

    def _step_clock(self, event: events.StepClock, tick: int) -> None:
        self._orders.add(event.do, self._index[event.converter], event.seconds)

    def _switch_sync(self, event: events.SwitchSync, tick: int) -> None:
        self.sync_cut[self._rows(event)] = event.do == "cut_sync"
        self._orders.add(event.do, self._rows(event).start)

    def _leap(self, event: events.LeapSecond, tick: int) -> None:
        self._relay.leaps[self._rows(event)] += event.seconds
        self._orders.add(event.do, self._rows(event).start, event.seconds)

    def _rows(self, event: Action) -> slice:
        """The event's converter, or all. The slice of all has None for its start, as an order to all has."""
        name = event.targets().get("converter")
        return slice(None) if name is None else slice(self._index[name], self._index[name] + 1)

    def _switch_master(self, event: events.SwitchMaster, tick: int) -> None:
        self.set_master(tick, MASTER, event.do == "start_master", scripted=True)
