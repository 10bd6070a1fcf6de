"""Limits, faults, breakers, lamps and the boost converter, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.emt import FAST, RATED_CURRENT, abc, bench, between, harmonics, rms
from support.scenarios import OMEGA, embedded, paper_grid

FILTER_Z = 0.1 + 1j * OMEGA * 2.36e-3
FILTER_Y = 1j * OMEGA * 1e-5
BOOST = {"dc": {"type": "boost"}}
both_schemes = pytest.mark.parametrize("scheme", ["direct", "indirect"])
both_models = pytest.mark.parametrize("model", ["emt", "phasor"])


def fault(r, duration=0.1):
    return [{"at": 0.05, "do": "fault", "bus": "b1", "r": r, "duration": duration}]


def test_waveforms_are_the_papers_sines_and_carry_the_recorded_power():
    step = [{"at": 0.05, "do": "set_load", "load": "wall", "power": 6000}]
    load = {"type": "impedance", "reactive_power": 1000}
    result = embedded(bench(load, {"scheme": "indirect"}, duration=0.1, events=step))
    waves = result.waveforms
    v, i, early = abc(waves, "v"), abc(waves, "i"), waves["t"] <= 0.05
    assert waves["t"] == pytest.approx(FAST * np.arange(1, 2001))
    angle = OMEGA * waves["t"] - 2 * np.pi / 3 * np.arange(3)[:, None]
    assert v[:, early] == pytest.approx(230 * np.sqrt(2) * np.sin(angle[:, early]), abs=1e-3)

    p, q = (v * i).sum(axis=0), (i * (np.roll(v, -1, 0) - np.roll(v, 1, 0))).sum(axis=0) / np.sqrt(3)
    for power, column in ((p, "c1.p"), (q, "c1.q")):
        by_trapezoid = ((power + np.r_[power[0], power[:-1]]) / 2).reshape(-1, 20).mean(axis=1)
        assert by_trapezoid == pytest.approx(result[column][1:], abs=6)


def test_duty_cycles_make_the_bridge_voltage():
    duty = abc(embedded(bench(duration=0.02)).waveforms, "d")
    assert np.abs(harmonics(duty[0], 1)[:2]) == pytest.approx([1, 0.8674 / 2], rel=1e-4)


def test_a_mild_fault_is_a_voltage_divider():
    result = embedded(bench(events=fault(10.0, 0.15)))
    divided = 230 / abs(1 + FILTER_Z * (FILTER_Y + 1 / 10 + 2880 / (3 * 230**2)))
    assert result.at(0.19)["c1.v"] == pytest.approx(divided, rel=1e-3)
    assert result["c1.v"][-1] == pytest.approx(result["c1.v"][0], rel=1e-3)


@both_schemes
def test_current_is_limited_in_a_fault_and_nothing_winds_up(scheme):
    converter = {"scheme": scheme, "current_limit": 1.5, "protection": {"enabled": False}}
    waves = embedded(bench(None, converter, duration=1.2, events=fault(0.2, 1.0))).waveforms
    t, current, voltage = waves["t"], rms(abc(waves, "i")), rms(abc(waves, "v"))
    # The filter capacitor's own discharge is over within a millisecond.
    assert current[(t > 0.051) & (t < 1.05)].max() < 1.03 * 1.5 * RATED_CURRENT
    assert current[(t > 0.2) & (t < 1.05)] == pytest.approx(1.5 * RATED_CURRENT, rel=0.01)
    # A second of integrating the missing 220 V would have asked for 88 A more.
    assert voltage[t > 1.08] == pytest.approx(230, rel=0.02)
    assert np.abs(abc(waves, "d") - 0.5).max() <= 0.5 + 1e-12


def test_modulation_is_limited_and_nothing_winds_up():
    """655 V makes 231.6 V rms: enough at first, and too little for the reactive load."""
    events = [
        {"at": 0.05, "do": "set_load", "load": "wall", "reactive_power": 9000},
        {"at": 1.05, "do": "set_load", "load": "wall", "reactive_power": 100},
    ]
    converter = {"scheme": "indirect", "dc": {"voltage": 655}}
    result = embedded(
        bench({"type": "impedance", "reactive_power": 100}, converter, duration=1.2, events=events)
    )
    most = 655 / np.sqrt(8) / abs(1 + FILTER_Z * (FILTER_Y + (2880 - 9000j) / (3 * 230**2)))
    assert result.at(1.0)["c1.v"] == pytest.approx(most, rel=1e-3)
    assert np.abs(abc(result.waveforms, "d") - 0.5).max() == pytest.approx(0.5, abs=1e-6)
    assert result["c1.v"][-1] == pytest.approx(230, abs=0.3)


@pytest.mark.parametrize("opened", [{"converter": "c2"}, {"line": "l2"}, {"load": "wall"}], ids=str)
def test_an_ideal_switch_leaves_no_impulse_at_a_bus_between_inductors(opened):
    scenario = paper_grid(model="emt", breakers="instant", step=FAST, duration=0.02, record={"every": FAST})
    scenario["events"] = [{"at": 0.01, "do": "trip", **opened}]
    load = {"type": "impedance", "power": 5000, "reactive_power": 2000}
    scenario["grid"]["loads"][0] |= load
    result = embedded(scenario, {"grid.lines.*.l": 10e-3})
    # With no capacitor of its own, such a bus lies between the voltages of the buses around it.
    highest = np.maximum(result["b1.v"], result["c2.v"])
    assert np.all(np.maximum(result["pcc.v"], result["b2.v"]) <= highest * 1.001)


@both_models
def test_lamp_inrush_follows_the_filament_equation(model):
    """On a stiff bus: heat_time·dT/dt = T^−1.2 − T⁴, from the temperature at which R is 1/14 of the hot one."""
    scenario = bench({"type": "lamp"}, duration=0.2, record={}, model=model, step=FAST * 2)
    scenario["grid"]["external_grids"] = [{"name": "mains", "bus": "b1", "r": 1e-3}]
    scenario["events"] = [{"at": 0, "do": "set_load", "load": "wall", "power": 3800}]
    result = embedded(scenario, {"converters.c1.connected": False})
    t = result["t"][2:]
    [heat] = solve_ivp(
        lambda _, x: (x**-1.2 - x**4) / 0.085, (0, 0.2), [14 ** (-1 / 1.2)], t_eval=t, rtol=1e-9
    ).y
    drawn = 3 * 230 * (230 - result["b1.v"][2:]) / 1e-3
    assert drawn == pytest.approx(2880 + 920 * heat**-1.2, rel=0.01)


@both_models
def test_boost_converter_follows_the_papers_equations(model):
    step = [{"at": 0, "do": "set_load", "load": "wall", "power": 8000}]
    result = embedded(bench(None, BOOST, duration=0.15, record={}, events=step, model=model))
    before, after = (bridge_power(power) for power in (2880, 8000))

    def rates(_, state):
        current, v_dc, outer, inner = state
        reference = v_dc / 600 * (1e-5 * v_dc + 0.4 * (750 - v_dc) + outer)
        across = 0.05 * current + 5 * (reference - current) + inner
        charging = ((600 - across) * current - after) / v_dc - 1e-5 * v_dc
        return (
            (across - 0.05 * current) / 1.3e-3,
            charging / 2e-3,
            20 * (750 - v_dc),
            2000 * (reference - current),
        )

    current = min(np.roots([0.05, -600, before + 1e-5 * 750**2]))
    start = [current, 750, current * 600 / 750 - 1e-5 * 750, 0]
    v_dc = solve_ivp(rates, (0, 0.15), start, t_eval=result["t"], rtol=1e-9, atol=1e-9).y[1]
    assert result["c1.v_dc"] == pytest.approx(v_dc, abs=0.05 * np.ptp(v_dc))


def bridge_power(load):
    y = FILTER_Y + load / (3 * 230**2)
    return 3 * 230**2 * (y / (1 + FILTER_Z * y)).real


def test_boost_converter_starts_softly_and_balances_its_power():
    waves = embedded(bench(None, BOOST, duration=0.9, start="black")).waveforms
    assert np.interp([0, 0.15], waves["t"], waves["c1.v_dc"]) == pytest.approx([600, 675], abs=1)
    assert waves["c1.v_dc"].max() < 1.01 * 750
    current = min(np.roots([0.05, -600, bridge_power(2880) + 1e-5 * 750**2]))
    assert waves["c1.i_b"][-1] == pytest.approx(current, rel=1e-4)
    assert waves["c1.d_boost"][-1] == pytest.approx(1 - (600 - 0.05 * current) / 750, rel=1e-4)


def test_supply_current_is_limited_and_the_link_recovers_without_windup():
    events = [{"at": at, "do": "set_load", "load": "wall", "power": p} for at, p in ((0, 7800), (0.5, 2880))]
    converter = {"current_limit": 0.5, "dc": {"type": "boost", "supply": 400, "g": 3e-3}}
    waves = embedded(bench(None, converter, duration=0.8, events=events)).waveforms
    assert between(waves, "c1.i_b", 0.3, 0.5) == pytest.approx(7500 / 400, rel=1e-3)
    assert between(waves, "c1.v_dc", 0.3, 0.5).max() < 700
    assert between(waves, "c1.v_dc", 0.5, 0.8).max() < 1.02 * 750
    assert waves["c1.v_dc"][-1] == pytest.approx(750, abs=0.1)


def test_a_rectifier_that_returns_has_an_empty_capacitor():
    def inrush(connected):
        events = [{"at": 0.05, "do": "trip", "load": "wall"}, {"at": 0.4, "do": "connect", "load": "wall"}]
        waves = embedded(
            bench({"type": "rectifier", "connected": connected}, duration=0.45, events=events)
        ).waveforms
        return np.abs(between(waves, "c1.ia", 0.4, 0.45)).max()

    fresh = inrush(False)
    assert fresh > 3 * np.sqrt(2) * 2880 / (3 * 230), "no inrush above the peak of its rated current"
    assert inrush(True) == pytest.approx(fresh, rel=0.05)
