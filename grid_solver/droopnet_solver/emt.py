"""The `emt` model: the paper's averaged three-phase circuit, for any balanced network."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from droopnet_core.messages import P, Q, V
from droopnet_core.scenario.schema import Scenario
from droopnet_core.timebase import Array
from droopnet_solver.emt_kernel import run_substeps
from droopnet_solver.emt_loads import EMPTY_PU, RECTIFIED
from droopnet_solver.emt_switching import settle_currents
from droopnet_solver.emt_tables import BRANCH, BRIDGE, NODE, WAVE_WIDTH
from droopnet_solver.network import nodal_matrix
from droopnet_solver.numerics.factors import factorise
from droopnet_solver.numerics.pade import FRACTION, PARTS
from droopnet_solver.plant import Collapse, Plant, Start
from droopnet_solver.sensors import Sensors
from droopnet_solver.steady_devices import steady_admittance
from droopnet_solver.steady_state.power_flow import Flow
from droopnet_solver.tables import (
    ARC,
    FIXED,
    GENERATOR,
    PHASOR_AMPLITUDE,
    PHASOR_ANGLE,
    RECTIFIER,
    at_speed,
    column,
)

# A choke's X/R, and the leak (per unit of the converters' rating) that gives a floating bus a voltage.
_CHOKE_QUALITY = 10
_LEAK_PU = 1e-9


class EmtPlant(Plant):
    """Branches are the filters, then the network's series elements, then the loads that have an inductor."""

    def __init__(self, scenario: Scenario, start: Start) -> None:
        super().__init__(scenario, start)
        network, count = self.network, len(self.stages)
        self._timebase = network.timebase
        self._h = scenario.step / self.substeps
        self._sensors = Sensors(scenario, samples=self.substeps)
        self._bridges = self._bridge_table(scenario)
        self._nodes = np.zeros(network.size + 1, NODE)
        self._nodes["v"][:-1] = self._nodes["mean"][:-1] = self.v
        self._work = np.zeros((2, PARTS * (network.size + 1)), complex)
        self._branches = self._branch_table(scenario)
        self._series_rows = slice(count, count + len(network.series))
        self._no_waves = np.zeros((0, WAVE_WIDTH, count), complex)
        self.waves = self._no_waves
        """Given a buffer of (substeps, WAVE_WIDTH, converters), `advance` fills it."""
        self._opened = False
        self._factorise()
        if start.flow is not None:
            self._energise(start, start.flow)

    def advance(self, phasors: Array, tick: int) -> None:
        network, noise, done = self.network, self._sensors.noise(tick), 0
        phase = self._timebase.phase(tick - 1)
        while done < self.substeps:
            if self._stale:
                self._factorise()
            if self._opened:
                self._settle_currents()
            done = run_substeps(
                self.stages, self._bridges, network.dc_sides, self._sensors.table, network.sinks,
                self._nodes, self._branches, self._factors, self._pivots, self._work,
                phasors, noise, self.waves, self.v, phase, self._timebase.omega, self._h, done, self.substeps,
            )  # fmt: skip
            self._stale, done = done < 0, abs(done)

    def measure(self) -> None:
        """An event changes the step after it, not the means over the step before."""

    def keep_waves(self, on: bool) -> None:
        self.waves = np.zeros((self.substeps, *self._no_waves.shape[1:]), complex) if on else self._no_waves

    def sensed_power(self, tick: int, measurements: Array) -> None:
        rows = (self._sensors.table["column"] >= 0) & self.stages["closed"] & (self._bridges["v_sum"] > 0)
        power = 3 * self._bridges["sensed_sum"][rows] / self.substeps
        measurements[rows, P], measurements[rows, Q] = power.real, power.imag
        measurements[rows, V] = self._bridges["v_sum"][rows] / self.substeps

    def switch_converter(self, index: int, closed: bool) -> None:
        super().switch_converter(index, closed)
        stage, bridge, inductor = self.stages[index], self._bridges[index], self._branches[index]
        bridge["output"] = bridge["voltage_integral"] = bridge["current_integral"] = 0
        inductor["i"] = inductor["mean"] = 0
        if closed:
            own = stage["gain"] * bridge["amplitude"] * bridge["turn"] * stage["ramp"]
            inductor["i"] = stage["filter_y"] * own
            node = self._nodes[stage["bus"]]
            if bridge["c"]:
                node["v"] += (own - node["v"]) * bridge["c"] / (node["c"] + bridge["c"])
                node["c"] += bridge["c"]

    def switch_sink(self, row: int, on: bool) -> None:
        sink = self.network.sinks[row]
        if on and not sink["on"]:
            # A rectifier's capacitor has run down meanwhile.
            sink["v_dc"] = EMPTY_PU * sink["v_nom"]
        self._opened |= not on
        super().switch_sink(row, on)

    def set_sink_power(self, row: int, power: complex) -> None:
        sink = self.network.sinks[row]
        if sink["kind"] == FIXED and sink["branch"] >= 0 and abs(power) < abs(sink["power"]):
            # The part of an R-L load that is switched off takes its current with it.
            self._branches[sink["branch"]]["i"] *= abs(power) / abs(sink["power"])
        self._opened |= bool(sink["kind"] != GENERATOR and abs(power) < abs(sink["power"]) / 2)
        super().set_sink_power(row, power)
        self._stale |= bool(sink["kind"] not in (GENERATOR, RECTIFIER))

    def clear_fault(self, bus: int) -> None:
        self.network.sinks[self.network.fault_row(bus)]["kind"] = ARC

    def _topology_changed(self) -> None:
        self._stale = self._opened = True

    def _settle_currents(self) -> None:
        network, sinks = self.network, self.network.sinks
        feeding = sinks[sinks["kind"] == GENERATOR]
        drawn = steady_admittance(feeding, np.abs(feeding["v_seen"])) * feeding["v_seen"]
        injected = -network.at_buses(feeding["bus"], drawn)
        settle_currents(self._branches, self._nodes, self._conductance, injected, self._h)
        self._opened = False

    def _bridge_table(self, scenario: Scenario) -> Array:
        converters, stages = scenario.converters, self.stages
        bridges = np.zeros(len(converters), BRIDGE)
        for gain in ("voltage_kp", "voltage_ki", "current_kp", "current_ki"):
            bridges[gain] = column(converters, f"inner_loops.{gain}")
        bridges["c"] = column(converters, "filter.c")
        bridges["current_limit"] = (
            column(converters, "current_limit") * stages["rating"] / (3 * stages["v_nom"])
        )
        sensed = self._sensors.table["column"] >= 0
        bridges["detailed"] = stages["indirect"] | sensed | bool(scenario.record.waveforms)
        return bridges

    def _branch_table(self, scenario: Scenario) -> Array:
        network, omega = self.network, self._timebase.omega
        stages, series, sinks = self.stages, network.series, network.sinks
        loads = scenario.grid.loads
        may_lag = np.zeros(len(sinks), bool)
        may_lag[: len(loads)] = [load.type in ("impedance", "rectifier") for load in loads]
        may_lag |= (sinks["kind"] == FIXED) & (sinks["power"].imag > 0)
        first = len(stages) + len(series)
        sinks["branch"] = np.where(may_lag, first + np.cumsum(may_lag) - 1, -1)

        branches = np.zeros(first + may_lag.sum(), BRANCH)
        branches["start"] = np.r_[np.full(len(stages), network.size), series["start"], sinks["bus"][may_lag]]
        branches["end"] = np.r_[stages["bus"], series["end"], np.full(may_lag.sum(), network.size)]
        branches["turns"] = np.r_[np.ones(len(stages)), series["turns"], np.ones(may_lag.sum())]
        impedance = np.r_[stages["filter_z"], series["z"]]
        branches["r"][:first], branches["l"][:first] = impedance.real, impedance.imag / omega
        branches["source"][len(stages) : first] = series["source"]
        branches["plain"] = (branches["turns"] == 1) & (branches["source"] == 0)
        branches["plain"][sinks["branch"][sinks["kind"] == RECTIFIER]] = False
        for load, sink in zip(loads, sinks, strict=False):
            if sink["kind"] == RECTIFIER:
                choke, reactance = (
                    branches[sink["branch"]],
                    load.choke_pu * 3 * sink["v_nom"] ** 2 / load.power,
                )
                choke["r"], choke["l"] = reactance / _CHOKE_QUALITY, reactance / omega
                sink["dc_c"] = load.hold_up_time * load.power / (RECTIFIED * sink["v_nom"]) ** 2
                sink["v_dc"] = max(RECTIFIED * abs(sink["v_seen"]) * sink["on"], EMPTY_PU * sink["v_nom"])
        return branches

    def _factorise(self) -> None:
        network, branches, omega = self.network, self._branches, self._timebase.omega
        network.find_islands()
        conductance, capacitance = self._sort_sinks()
        branches["on"][: len(self.stages)] = self.stages["closed"]
        branches["on"][self._series_rows] = network.series["on"]
        branches["i"] *= branches["on"]

        charging = network.charging()
        own = network.at_buses(self.stages["bus"], self._bridges["c"] * self.stages["closed"])
        capacitance += own.real + charging.imag / omega
        self._nodes["c"][:-1] = capacitance
        leak = _LEAK_PU * self.stages["rating"].sum() / (3 * network.v_nom**2) * ~network.live
        self._conductance = conductance = conductance + charging.real + leak

        matrices = []
        for part, fraction in enumerate(FRACTION):
            s = 1 / (fraction * self._h)
            impedance = branches["r"] + (s + 1j * omega) * branches["l"]
            g = branches["g"][:, part] = branches["on"] / np.where(branches["on"], impedance, 1)
            branches["carry"][:, part] = g * s * branches["l"]
            diagonal = conductance + (s + 1j * omega) * capacitance
            matrices.append(nodal_matrix(branches["start"], branches["end"], branches["turns"], g, diagonal))
        interleaved = np.arange(PARTS * network.size).reshape(PARTS, -1).T.ravel()
        try:
            matrix = sparse.block_diag(matrices, format="csc")[interleaved][:, interleaved]
            self._factors, self._pivots = factorise(sparse.csc_array(matrix))
        except RuntimeError:
            raise Collapse from None
        self._stale = False

    def _sort_sinks(self) -> tuple[Array, Array]:
        """Give each sink its place in the circuit. Returns each bus's conductance and capacitance."""
        network, branches, omega = self.network, self._branches, self._timebase.omega
        sinks = network.sinks
        kind = sinks["kind"]
        # Grid-following generation drops out when its island goes dark.
        sinks["dark"] = (kind == GENERATOR) & ~network.live[sinks["bus"]]
        sinks["v_seen"][sinks["dark"]] = sinks["slip"][sinks["dark"]] = 0

        y = sinks["admittance"] * ((kind != GENERATOR) & (kind != RECTIFIER))
        lags = (kind == FIXED) & (y.imag < 0)
        rows, impedance = sinks["branch"][lags], 1 / y[lags]
        branches["r"][rows], branches["l"][rows] = impedance.real, impedance.imag / omega
        branches["on"][self._series_rows.stop :] = False
        branches["on"][sinks["branch"][lags | ((kind == RECTIFIER) & sinks["on"])]] = True

        sinks["factored"] = y
        susceptance = np.where((kind == FIXED) & ~lags, y.imag, 0.0)
        conductance = network.at_buses(sinks["bus"], (y - 1j * susceptance) * ~lags)
        return conductance, network.at_buses(sinks["bus"], susceptance).real / omega

    def _energise(self, start: Start, flow: Flow) -> None:
        """Put every inductor and integrator where the steady state has it."""
        stages, bridges, branches, count = self.stages, self._bridges, self._branches, len(self.stages)
        omega = self._timebase.omega
        v, speed = self._nodes["v"], np.r_[self._speed, 1.0]
        rest = branches[count:]
        impedance = rest["r"] + 1j * omega * rest["l"] * speed[np.minimum(rest["start"], rest["end"])]
        across = rest["turns"] * v[rest["start"]] - v[rest["end"]] + rest["source"]
        rest["i"] = rest["on"] * across / np.where(rest["on"], impedance, 1)
        rectifiers = self.network.sinks[self.network.sinks["kind"] == RECTIFIER]
        branches["i"][rectifiers["branch"]] = rectifiers["admittance"] * rectifiers["v_seen"]

        terminal, speed = v[stages["bus"]], speed[stages["bus"]]
        inductor = (flow.i + stages["filter_y"] * speed * terminal) * stages["closed"]
        branches["i"][:count], bridges["output"] = inductor, flow.i
        bridges["amplitude"] = start.phasors[:, PHASOR_AMPLITUDE]
        bridges["turn"] = np.exp(1j * start.phasors[:, PHASOR_ANGLE])
        # The feed-forward terms assume the nominal frequency; the integrators make up the rest.
        to_dq = np.conj(bridges["turn"]) * stages["closed"]
        bridges["voltage_integral"] = stages["filter_y"] * (speed - 1) * terminal * to_dq
        bridges["current_integral"] = (
            (at_speed(stages["filter_z"], speed) - stages["filter_z"]) * inductor * to_dq
        )
