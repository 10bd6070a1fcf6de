"""Everything that the solver owns, linearised: the power stages and DC sides on their circuit."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from droopnet._analysis.circuit import Circuit
from droopnet._analysis.equations import Dual, Equations
from droopnet._analysis.operating_point import OperatingPoint
from droopnet_core.messages import V_DC
from droopnet_core.timebase import Array
from droopnet_solver.steady_devices import supply_current
from droopnet_solver.steady_state.closed_loop import AMPLITUDE_STATE, ANGLE_STATE
from droopnet_solver.tables import at_speed, column, thevenin


class LinearPlant:
    """`system` follows the phasors `angle`, `amplitude` and `slip`, and `outputs` gives P, Q, V and V_dc.

    `h` is the fast step, or 0 in continuous time. With one, `emt` also integrates P and Q in `energy`.
    """

    def __init__(self, point: OperatingPoint, h: float) -> None:
        network, states, count = point.network, point.rest.states, len(point.names)
        self._point, self._h = point, h
        capacity = 2 * network.size + 2 * len(network.series) + 3 * len(network.sinks) + 15 * count
        self._equations = equations = Equations(capacity)
        self.angle = equations.unknown(point.names, "angle", states[ANGLE_STATE])
        self.amplitude = equations.unknown(point.names, "amplitude", states[AMPLITUDE_STATE])
        self.slip = equations.unknown(point.names, "frequency", np.zeros(count))
        equations.set(self.angle, 1.0, solved=self.slip)
        equations.set(self.amplitude, 1.0)
        equations.set(self.slip, 1.0)
        self._circuit = circuit = Circuit(point, equations, h)

        sides = network.dc_sides
        boosted = np.flatnonzero(sides["boost"])
        self._link = equations.unknown(point.names[boosted], "dc_voltage", point.measured[boosted, V_DC])
        v_dc = self._link.summed_at(boosted, count) + sides["voltage"] * ~sides["boost"]
        amplitude: Dual = self.amplitude
        if (follows_link := ~sides["compensate"] & ~network.stages["indirect"]).any():
            amplitude = amplitude * (v_dc / sides["voltage"]) ** (1.0 * follows_link)

        self._rows = rows = np.flatnonzero(network.stages["closed"])
        self._stages = network.stages[rows]
        v, emt = circuit.v[self._stages["bus"]], point.scenario.model == "emt"
        add_stages = self._add_filters if emt else self._add_sources
        i_out, drawn = add_stages(v, amplitude[rows], self.angle[rows].turn())
        circuit.close()
        if len(boosted):
            self._add_boost(boosted, drawn.summed_at(rows, count)[boosted])

        power = (3 * v * i_out.conj()).summed_at(rows, count)
        self.energy = np.zeros(0, int)
        if emt and h:
            energy = equations.unknown(point.names, "power", np.zeros(count, complex))
            equations.set(energy, 1.0, solved=power)
            self.energy = energy.places
        measured = (power.real, power.imag, abs(v).summed_at(rows, count), v_dc)
        self.outputs = sparse.vstack([equations.slope_of(each) for each in measured], format="csr")
        self.system = equations.system()

    def _add_sources(self, v: Dual, amplitude: Dual, turn: Dual) -> tuple[Dual, Dual]:
        """`phasor`: Thevenin sources. Returns their output current, and the power that the bridges draw."""
        stages, point, circuit = self._stages, self._point, self._circuit
        gain, impedance = thevenin(stages, 1.0)
        i_out = self._equations.unknown(point.names[self._rows], "current", point.rest.flow.i[self._rows])
        self._equations.set(i_out, 0.0, solved=gain * amplitude * turn - v - impedance * i_out)
        circuit.inflow += i_out.summed_at(stages["bus"], point.network.size)
        loss = stages["filter_z"].real * abs(i_out + stages["filter_y"] * v) ** 2
        return i_out, 3 * ((v * i_out.conj()).real + loss)

    def _add_filters(self, v: Dual, amplitude: Dual, turn: Dual) -> tuple[Dual, Dual]:
        """`emt`: bridges behind LC filters. Returns the same."""
        stages, point, circuit, rows = self._stages, self._point, self._circuit, self._rows
        network, bus = point.network, stages["bus"]
        omega, speed = network.timebase.omega, circuit.speed[bus]
        steady = point.rest.flow.i[rows] + stages["filter_y"] * speed * v.value
        i = self._equations.unknown(point.names[rows], "current", steady)
        c = stages["filter_y"].imag / omega
        circuit.inflow += i.summed_at(bus, network.size)
        circuit.capacitance += network.at_buses(bus, c).real
        # The filter's capacitor takes its share of what flows into the bus's capacitance.
        share = c / np.where(c > 0, circuit.capacitance[bus], 1.0)
        i_out = i - share * (circuit.inflow + circuit.held_inflow)[bus]

        drop = v + at_speed(stages["filter_z"], speed) * i
        bridge = amplitude * ~stages["indirect"]
        if len(inner := np.flatnonzero(stages["indirect"])):
            to_dq = turn[inner].conj()
            in_dq = (each[inner] * to_dq for each in (v, i, i_out, drop))
            bridge += self._add_inner_loops(rows[inner], amplitude[inner], *in_dq).summed_at(inner, len(rows))
        bridge *= turn * (self.slip[rows] * (self._h / 2)).turn()
        self._equations.set(i, stages["filter_z"].imag / omega, solved=-drop, held=bridge)
        return i_out, 3 * (bridge * i.conj()).real

    def _add_inner_loops(self, rows: Array, amplitude: Dual, *in_dq: Dual) -> Dual:
        """The indirect scheme's bridge voltage, in the dq frame of its phasor."""
        v, i, i_out, steady_bridge = in_dq
        equations, names, stages = self._equations, self._point.names[rows], self._point.network.stages[rows]
        loops = [self._point.scenario.converters[row].inner_loops for row in rows]

        voltage_error = amplitude - stages["virtual_z"] * i_out - v
        wanted_i = stages["filter_y"] * v + i_out + column(loops, "voltage_kp") * voltage_error
        voltage_integral = equations.unknown(names, "voltage_loop", i.value - wanted_i.value)
        equations.set(voltage_integral, 1.0, held=column(loops, "voltage_ki") * voltage_error)

        current_error = wanted_i + voltage_integral - i
        wanted = stages["filter_z"] * i + v + column(loops, "current_kp") * current_error
        current_integral = equations.unknown(names, "current_loop", steady_bridge.value - wanted.value)
        equations.set(current_integral, 1.0, held=column(loops, "current_ki") * current_error)
        return wanted + current_integral

    def _add_boost(self, rows: Array, drawn: Dual) -> None:
        equations, names, v_dc = self._equations, self._point.names[rows], self._link
        sides = self._point.network.dc_sides[rows]
        current = equations.unknown(names, "dc_current", supply_current(sides, v_dc.value, drawn.value))

        voltage_error = sides["voltage"] - v_dc
        link_current = sides["g"] * v_dc + sides["voltage_kp"] * voltage_error
        steady = current.value * sides["supply"] / v_dc.value - link_current.value
        voltage_integral = equations.unknown(names, "dc_voltage_loop", steady)
        equations.set(voltage_integral, 1.0, held=sides["voltage_ki"] * voltage_error)

        current_error = v_dc / sides["supply"] * (link_current + voltage_integral) - current
        current_integral = equations.unknown(names, "dc_current_loop", np.zeros(len(rows)))
        equations.set(current_integral, 1.0, held=sides["current_ki"] * current_error)

        across = sides["current_kp"] * current_error + current_integral
        equations.set(current, sides["l"], held=across)
        switched = sides["supply"] - sides["r"] * current - across
        delivered = switched * (current + self._h / sides["l"] * across)
        equations.set(v_dc, sides["c"], held=(delivered - drawn) / v_dc - sides["g"] * v_dc)
