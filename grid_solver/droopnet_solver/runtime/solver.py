"""The solver without a bus. A tick is `begin`, the master's message if due, `measure`, answers, `finish`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from droopnet_core.errors import DivergedError
from droopnet_core.messages import ANSWER_WIDTH, MEASUREMENT_WIDTH, PHASE, Body, Sync, Tick
from droopnet_core.run_format import BUS_QUANTITIES, CONVERTER_QUANTITIES
from droopnet_core.scenario.schema import Scenario
from droopnet_core.scenario.validation import validate_event
from droopnet_core.timebase import Array
from droopnet_solver.plant import Collapse, Plant, Start
from droopnet_solver.recording.recorder import Recorder
from droopnet_solver.runtime import tick_kernel
from droopnet_solver.runtime.actions import Actions
from droopnet_solver.runtime.links import DelayLine, Neighbourhood
from droopnet_solver.runtime.sync_relay import SyncRelay, starting_clock_errors
from droopnet_solver.tables import PHASOR_ANGLE, PHASOR_SLIP, column

_REMEDY = (
    "Run `droopnet analyze` to find the unstable mode. More filter resistance, a control.power_filter, "
    "a virtual_impedance, a larger alpha or a shorter step each add damping"
)
_FINDINGS = {
    tick_kernel.BAD_VOLTAGE: f"its voltage passed {tick_kernel.WILD_VOLTAGE_PU:g} times nominal. {_REMEDY}",
    tick_kernel.BAD_FREQUENCY: f"its frequency left nominal by more than all of it. {_REMEDY}",
    tick_kernel.BAD_ANSWER: "its controller gave a number that is not finite. Check the law for a division by 0",
}


class GridSolver:
    """Whatever comes from outside takes effect at the start of a tick and is logged with it, for `replay`."""

    def __init__(self, scenario: Scenario, start: Start, recorder: Recorder) -> None:
        self.scenario, self.recorder = scenario, recorder
        self._start = start
        self._waveforms = None
        self._plant: Plant
        if scenario.model == "emt":
            # Imported here so that a phasor run does not wait for them.
            from droopnet_solver.emt import EmtPlant
            from droopnet_solver.recording.waveforms import Waveforms

            self._plant = plant = EmtPlant(scenario, start)
            self._waveforms = Waveforms(scenario, plant, recorder) if scenario.record.waveforms else None
        else:
            from droopnet_solver.phasor import PhasorPlant

            self._plant = PhasorPlant(scenario, start)
        self.timebase = self._plant.network.timebase
        self.relay = SyncRelay(scenario, self.timebase)
        self.tick = self.finished_tick = -1
        self._record_period = self.timebase.period(scenario.record.every)

        converters = scenario.converters
        self.names = [converter.name for converter in converters]
        self._reports = reports = np.zeros(len(converters), tick_kernel.REPORT)
        reports["present"], reports["shared"] = True, start.shared
        reports["p_set"] = column(converters, "control.p_set")
        reports["clock_error"] = starting_clock_errors(scenario)
        reports["own_angle"] = start.phasors[:, PHASOR_ANGLE] - self.timebase.omega * reports["clock_error"]
        self._phasors = self._applied = start.phasors.copy()
        self._measurements = np.zeros((len(converters), MEASUREMENT_WIDTH), "<f8")
        self._measurement_bytes = self._measurements.view(np.uint8).ravel().data
        self.answers = np.zeros((len(converters), ANSWER_WIDTH))

        self._actions = Actions(scenario, self._plant, self.relay, reports, self._log)
        self._sensed = any(converter.sensors for converter in converters)
        links = [converter.links for converter in converters]
        self._to_nodes = DelayLine(scenario, "measurement link", self.names, [k.measurement for k in links])
        self._from_nodes = DelayLine(scenario, "phasor link", self.names, [k.phasor for k in links])
        self._neighbourhood = Neighbourhood(scenario)
        self._sync: Sync | None = None

    def assignment(self, rows: slice) -> Body:
        """What a node needs in order to run these converters from the next tick on."""
        scenario, actions, fresh = self.scenario, self._actions, self.tick < 0
        converters = [
            {
                "name": converter.name,
                "rating": converter.rating,
                "v_dc_set": converter.dc.voltage,
                "control": converter.control.model_dump(exclude_none=True)
                | {"p_set": float(report["p_set"]), "theta_set": float(actions.theta_set[index])},
                "clock": converter.clock.model_dump() | {"skew_ppm": float(actions.clocks.skew_ppm[index])},
                "arithmetic": converter.arithmetic.model_dump(),
                "clock_error": float(report["clock_error"]),
                "sync_cut": bool(actions.clocks.sync_cut[index]),
                "connected": fresh and converter.connected,
                "state": self._start.law_states[index] if fresh else {},
            }
            for index, converter, report in zip(
                range(rows.start, rows.stop), scenario.converters[rows], self._reports[rows], strict=True
            )
        ]
        return {
            "first": rows.start,
            "tick": self.tick + 1,
            "step": scenario.step,
            "frequency": scenario.grid.frequency,
            "seed": scenario.seed,
            "sync": self.relay.node_settings(rows),
            "locked_to_rate": (scenario.sync.master.skew_ppm or 0.0) * 1e-6 if fresh else None,
            "converters": converters,
        }

    def inject(self, fields: Body) -> int:
        """Schedule an event for the next tick, or for its `at`. Returns the tick. Raises KeyProblem."""
        event = validate_event({"at": 0, **fields})
        self._actions.names.check_event(event)
        tick = max(self.tick + 1, self.timebase.first_tick_from(event.at))
        self._outside(tick, partial(self._actions.apply, event, "injected"))
        return tick

    def lose_node(self, rows: slice, cause: str) -> None:
        self._outside(self.tick + 1, partial(self._node_changed, "node_lost", rows, cause=cause))

    def join_node(self, rows: slice) -> None:
        self._outside(self.tick + 1, partial(self._node_changed, "node_joined", rows))

    def skip_answer(self, rows: slice) -> None:
        """A node will not answer the tick under way. Its phasors keep turning until it is lost."""
        self._reports["present"][rows] = False
        self._log("emulator", do="node_silent", converters=self.names[rows])

    def set_master(self, role: str, running: bool, cause: str = "", *, now: bool = False) -> None:
        """`now` is for a master that fails to answer the tick under way."""

        def change() -> None:
            do = "master_joined" if running else "master_lost"
            self._log("emulator", do=do, role=role, **({"cause": cause} if cause else {}))
            self._actions.clocks.set_master(self.tick, role, running)

        if now:
            change()
        else:
            self._outside(self.tick + 1, change)

    def begin(self) -> None:
        """Advance the grid to the next tick and carry out what is due."""
        tick = self.tick = self._actions.tick = self.tick + 1
        try:
            if tick:
                if self._waveforms:
                    self._waveforms.arm(tick)
                self._plant.advance(self._applied, tick)
                if self._waveforms:
                    self._waveforms.collect(tick)
            if tick >= self._actions.schedule.next_tick:
                self._actions.schedule.run_due(tick)
            self._plant.measure()
        except Collapse:
            raise self._collapse() from None

    def take_sync(self, role: str, sync: Sync) -> None:
        if self.tick and role != self.relay.acting:
            self._log("solver", do="master_acting", role=role)
        self.relay.delivered(self.tick, role, sync)
        self._sync = sync

    def measure(self) -> Tick:
        plant, tick, measurements = self._plant, self.tick, self._measurements
        phase = self._phase = self.timebase.phase(tick)
        tick_kernel.fill_measurements(
            plant.stages, plant.v, measurements, 0.0 if self._to_nodes.active else phase
        )
        if self._sensed:
            plant.sensed_power(tick, measurements)
        if self._to_nodes.active:
            # A sample carries its time stamp, so its age does not read as a lag in phase.
            self._to_nodes.carry(tick, measurements)
            measurements[:, PHASE] += phase
        if self._neighbourhood.active:
            self._neighbourhood.deliver(tick, self._reports["shared"], plant.stages["closed"], measurements)
        message = Tick(tick, self._measurement_bytes, self._actions.orders.waiting, self._sync)
        self._actions.orders.waiting, self._sync = [], None
        return message

    def finish(self) -> None:
        """Take `answers`, run the relays and record."""
        stages, timebase, tick = self._plant.stages, self.timebase, self.tick
        finding, index = tick_kernel.take_answers(
            stages, self._reports, self.answers, self._phasors, self._phase, timebase.omega, timebase.step
        )
        if finding == tick_kernel.RELAY_FIRED:
            self._fire_relays()
        elif finding:
            raise self._diverged(f"converter {self.names[index]}", _FINDINGS[finding])
        if self._actions.adopting:
            self._actions.note_adopted_angles()
        if self._from_nodes.active:
            self._applied, late = self._phasors.copy(), self._from_nodes.rows
            age = self._from_nodes.carry(tick, self._applied)
            self._applied[late, PHASOR_ANGLE] += self._applied[late, PHASOR_SLIP] * age * timebase.step
        self.finished_tick = tick
        if tick % self._record_period == 0:
            recorder = self.recorder
            self._sample(recorder.converters, recorder.buses, recorder.row)
            recorder.commit(timebase.time(tick))

    def snapshot(self) -> dict[str, Array]:
        """Every recorded quantity now, whether or not this tick is a sampled one."""
        converters = np.zeros((len(CONVERTER_QUANTITIES), 1, len(self.names)))
        buses = np.zeros((len(BUS_QUANTITIES), 1, len(self._plant.v)))
        self._sample(converters, buses, 0)
        return dict(
            zip(CONVERTER_QUANTITIES + BUS_QUANTITIES, (*converters[:, 0], *buses[:, 0]), strict=True)
        )

    def settings(self) -> dict[str, Array]:
        """What events and profiles have made of the scenario. Branches are lines, transformers, external grids."""
        network = self._plant.network
        loads = network.sinks[: network.first_row["shunt"]]
        return {
            "skew_ppm": self._actions.clocks.skew_ppm,
            "sync_cut": self._actions.clocks.sync_cut,
            "spoof": self.relay.paths.spoofed_by(self.tick),
            "spoof_ppm": self.relay.paths.columns["drag"] * 1e6,
            "load_power": loads["power"].real,
            "load_connected": loads["on"],
            "branch_connected": network.series["on"],
        }

    def _sample(self, converters: Array, buses: Array, row: int) -> None:
        plant, frequency = self._plant, self.scenario.grid.frequency
        tick_kernel.sample(
            plant.stages, self._reports, self._phasors, plant.v, converters, buses, row, frequency
        )

    def _outside(self, tick: int, job: Callable[[], None]) -> None:
        self._actions.schedule.add(tick, job, outside=True)

    def _node_changed(self, do: str, rows: slice, **cause: str) -> None:
        self._log("emulator", do=do, converters=self.names[rows], **cause)
        if do == "node_lost":
            self._actions.lose_node(range(rows.start, rows.stop), cause["cause"])
        else:
            self._actions.join_node(range(rows.start, rows.stop))

    def _fire_relays(self) -> None:
        stages = self._plant.stages
        for index in np.flatnonzero(stages["timer"] > stages["trip_ticks"]).tolist():
            protection = self.scenario.converters[index].protection
            cause = (
                f"overload: above {protection.limit:.0%} of its rating for {protection.delay:g} s, "
                f"last at {self._reports[index]['loading']:.0%}"
            )
            self._actions.schedule.add(self.tick + 1, partial(self._actions.trip, index, "protection", cause))

    def _log(self, source: str, **fields: Any) -> None:
        self.recorder.log({"tick": self.tick, "t": self.timebase.time(self.tick), "source": source, **fields})

    def _collapse(self) -> DivergedError:
        network = self._plant.network
        weakest = np.argmin(np.where(network.live, np.abs(self._plant.v) / network.v_nom, np.inf))
        return self._diverged(
            f"bus {network.bus_names[weakest]}",
            "the network cannot carry its constant-power load. Lower the load, or use type: impedance",
        )

    def _diverged(self, place: str, what: str) -> DivergedError:
        return DivergedError(
            f"the run diverged at t = {self.timebase.time(self.tick):g} s at {place}: {what}"
        )
