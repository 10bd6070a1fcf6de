"""Clocks and their master without a grid, a tick for each sync message, so that hours cost little."""

import numpy as np

import droopnet
from droopnet._prepare.start import fill_defaults
from droopnet_core.timebase import Timebase
from droopnet_master.master import ClockMaster
from droopnet_node.clock import LocalClock
from droopnet_solver.runtime.clock_actions import ClockActions
from droopnet_solver.runtime.orders import Orders
from droopnet_solver.runtime.sync_relay import SyncRelay, starting_clock_errors


def clocks_alone(sync, seconds, events=(), clock=None, count=1, seed=0):
    """Each clock's error and lock state, a row for each sync message."""
    layout = {"converters": count, "converter": {"clock": clock or {}}}
    scenario = droopnet.load_scenario({"seed": seed, "layout": layout, "sync": sync, "events": list(events)})
    fill_defaults(scenario)
    scenario.step = scenario.sync.interval
    timebase, orders, everyone = Timebase(scenario.step, 50), Orders(), slice(0, count)
    relay = SyncRelay(scenario, timebase)
    actions = ClockActions(scenario, relay, orders)
    masters = {role: ClockMaster(relay.assignment(role)) for role in relay.roles}
    converters = [
        {"name": each.name, "clock": each.clock.model_dump(), "sync_cut": False, "clock_error": error}
        for each, error in zip(scenario.converters, starting_clock_errors(scenario), strict=True)
    ]
    assignment = {"converters": converters, "sync": relay.node_settings(everyone), "seed": seed, "tick": 0}
    master_rate = scenario.sync.master.starting_rate
    node = LocalClock(assignment | {"frequency": 50, "locked_to_rate": master_rate}, timebase)
    errors, locks = [], []
    for tick in range(round(seconds / scenario.step) + 1):
        for event in scenario.events:
            if timebase.first_tick_from(event.at) == tick:
                actions.handlers[type(event)](event, tick)
        message = None
        if asked := relay.request(tick):
            message = masters[asked[0]].step(asked[1])
            relay.delivered(tick, asked[0], message)
        node.read(tick)
        while orders.waiting:
            order = orders.waiting.pop(0)
            node.obey(order, slice(order["index"], order["index"] + 1) if "index" in order else everyone)
        node.discipline(message, everyone)
        errors.append(node.error.copy())
        locks.append(node.lock.copy())
    return np.array(errors), np.array(locks)
