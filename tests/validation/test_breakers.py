"""Breakers and faults: poles that open at their current zeros, faults that overlap, and islands that die."""

import numpy as np
import pytest
from support.emt import FAST, RATED_CURRENT, abc, bench, between
from support.scenarios import OMEGA, embedded, paper_grid
from support.spice import PHASES, needs_ngspice, simulate

MODELS = pytest.mark.parametrize("model", ["phasor", "emt"])
PEAK = 230 * np.sqrt(2)


def feeder(events, duration=0.06, **grid):
    """A utility behind 1 mH at `hv`, and 1 mH more to a light load at `end`."""
    return {
        "model": "emt",
        "duration": duration,
        "step": FAST,
        "record": {"every": FAST},
        "grid": {
            "external_grids": [{"name": "utility", "bus": "hv", "r": 0.05, "l": 1e-3}],
            "lines": [{"name": "feeder", "from": "hv", "to": "end", "r": 0.05, "l": 1e-3}],
            **grid,
            "loads": [{"name": "house", "bus": "end", "power": 500}, *grid.get("loads", [])],
        },
        "converters": [{"name": "c1", "bus": "hv", "connected": False}],
        "events": events,
    }


def with_poles_opening(circuit, told, stop):
    """ngspice's `end` as a space vector. It runs once more for each zero of its own pole currents."""
    opens = dict.fromkeys(PHASES, 2 * stop)
    probes = [f"{kind}{phase})" for kind in ("i(Vpole", "v(end") for phase in PHASES]
    for _ in range(3):
        poles = [
            line
            for phase, at in opens.items()
            for conductance in [f"(1e5*v(gate{phase})+1e-7)"]
            for line in (
                f"Vgate{phase} gate{phase} 0 PWL(0 1 {at} 1 {at + 2e-8} 0)",
                f"Vpole{phase} end{phase} contact{phase} 0",
                f"Bpole{phase} contact{phase} behind{phase} I=v(contact{phase},behind{phase})*{conductance}",
            )
        ]
        t, *columns = simulate([*circuit, *poles, ".options method=gear"], probes, stop, 4e-6)
        zeros = {}
        for phase, i in zip(PHASES, columns, strict=False):
            for k in (
                np.flatnonzero((i[:-1] * i[1:] < 0) & (t[:-1] > told))[:1] if opens[phase] > stop else ()
            ):
                zeros[phase] = t[k] + (t[k + 1] - t[k]) * i[k] / (i[k] - i[k + 1])
        if zeros:
            told = min(zeros.values())
            opens |= {phase: at for phase, at in zeros.items() if at < told + 1e-6}
    assert max(opens.values()) < stop
    vector = sum(2j / 3 * v * np.exp(1j * lag) for v, lag in zip(columns[3:], PHASES.values(), strict=True))
    return t, vector * np.exp(-1j * OMEGA * t) / PEAK, sorted(opens.values())


# What is behind the breaker in ngspice, with {0} for the phase, and the same in a scenario.
OPENINGS = {
    "fault": (["Rb{0} behind{0} star 0.2"], {}, [{"at": 0, "do": "fault", "bus": "end", "r": 0.2, "duration": 0.063}]),
    "motor-like load": (
        ["Rb{0} behind{0} coil{0} 3.174", "Lb{0} coil{0} star {1}"],
        {"loads": [{"name": "x", "bus": "end", "type": "impedance", "power": 10e3, "reactive_power": 20e3}]},
        [{"at": 0.063, "do": "trip", "load": "x"}],
    ),
    "capacitor bank": (
        ["Cb{0} behind{0} star {2}", "Rb{0} behind{0} star 15.87"],
        {"shunts": [{"name": "x", "bus": "end", "power": 10e3, "reactive_power": -5e3}]},
        [{"at": 0.063, "do": "trip", "shunt": "x"}],
    ),
}  # fmt: skip


@needs_ngspice
@pytest.mark.parametrize("capacitance", [0, 5e-6])
@pytest.mark.parametrize("case", OPENINGS)
def test_poles_open_as_in_ngspice(case, capacitance):
    behind, grid, events = OPENINGS[case]
    circuit = ["Rstar star 0 1e8"]
    for phase, lag in PHASES.items():
        circuit += [
            f"Bsource{phase} source{phase} 0 V={PEAK}*sin({OMEGA}*time-({lag}))",
            f"Rline{phase} source{phase} line{phase} 0.1",
            f"Lline{phase} line{phase} end{phase} 2m",
            f"Rhouse{phase} end{phase} 0 {3 * 230**2 / 500}",
            *([f"Cend{phase} end{phase} 0 {capacitance}"] if capacitance else []),
            *(line.format(phase, 6.348 / OMEGA, 5e3 / (3 * 230**2 * OMEGA)) for line in behind),
        ]
    t, expected, opened = with_poles_opening(circuit, 0.063, 0.085)

    cable = {"name": "cable", "bus": "end", "reactive_power": -3 * 230**2 * OMEGA * capacitance}
    run = embedded(feeder(events, 0.085, **grid | {"shunts": [cable, *grid.get("shunts", [])]}))
    # With no capacitance the voltage jumps within microseconds of an opening, which a 50 µs step smears.
    since = run["t"][:, None] - opened
    compared = (run["t"] > 0.06) & (capacitance > 0 or ~((since > -1e-6) & (since < 2 * FAST)).any(axis=1))
    ours = run["end.v_pu"] * np.exp(1j * run["end.angle"])
    assert np.abs(ours - np.interp(run["t"], t, expected))[compared].max() < 0.01
    assert run["end.v_pu"][run["t"] > 0.06].max() < np.abs(expected[t > 0.06]).max() + 0.01


BIG = {"name": "big", "bus": "end", "power": 20e3}
FAR = {
    "lines": [
        {"name": "feeder", "from": "hv", "to": "end", "l": 1e-3},
        {"name": "spur", "from": "end", "to": "far"},
    ]
}
SWITCHINGS = {
    "bolted fault": ({}, {"do": "fault", "bus": "end", "r": 0.001, "duration": 0.02}),
    **{
        kind: ({"loads": [BIG | {"type": kind}]}, {"do": "trip", "load": "big"})
        for kind in ("resistor", "lamp", "motor")
    },
    "constant power": (
        {"loads": [BIG | {"type": "constant_power", "reactive_power": 5e3}]},
        {"do": "trip", "load": "big"},
    ),
    "shedding": ({"loads": [BIG]}, {"do": "set_load", "load": "big", "power": 100}),
    "generator": ({"generators": [BIG | {"power": 5e3}]}, {"do": "trip", "generator": "big"}),
    "line": (FAR | {"loads": [BIG | {"bus": "far"}]}, {"do": "trip", "line": "spur"}),
}


@pytest.mark.parametrize("case", SWITCHINGS)
def test_an_inductive_feeder_recovers_to_about_its_source(case):
    grid, event = SWITCHINGS[case]
    v = embedded(feeder([{"at": 0.01, **event}], 0.07, **grid))["end.v_pu"]
    assert v.max() < 1.05
    assert v[-1] == pytest.approx(1, abs=2e-3)


def test_a_converters_phases_each_stop_at_a_zero():
    scenario = bench(
        converter={"control": {"p_set": 9000}},
        duration=0.04,
        events=[{"at": 0.012, "do": "trip", "converter": "c1"}],
    )
    scenario["grid"]["external_grids"] = [{"name": "utility", "bus": "b1", "r": 0.1, "l": 1e-3}]
    waves = embedded(scenario).waveforms
    currents = abc(waves, "i")
    stops = sorted(waves["t"][np.flatnonzero(np.abs(phase) > 1e-3)[-1]] for phase in currents)
    assert 0.012 <= stops[0] < 0.012 + 0.02 / 6
    assert stops[1] == stops[2] == pytest.approx(stops[0] + 0.005, abs=1e-3)
    # No step is larger than the sine's own.
    assert np.abs(np.diff(currents)).max() < 1.5 * np.sqrt(2) * 0.6 * RATED_CURRENT * OMEGA * FAST


@MODELS
@pytest.mark.parametrize("later", [0, 1e-3])
def test_a_breaker_that_closes_again_before_its_poles_part_changes_nothing(model, later):
    """Phase a has its zero at 10 ms, and the next phase 3.3 ms after it."""
    closes = 0.011 + later * (model == "emt")
    events = [{"at": 0.011, "do": "trip", "line": "l1"}, {"at": closes, "do": "connect", "line": "l1"}]
    assert np.ptp(embedded(paper_grid(model=model, duration=0.05, events=events))["c1.p"]) < 1e-3


@MODELS
def test_overlapping_faults_add_up_and_each_clears_by_itself(model):
    faults = [
        {"at": at, "do": "fault", "bus": "pcc", "r": 20, "duration": long}
        for at, long in ((0.1, 0.5), (0.2, 0.1))
    ]
    run = embedded(paper_grid(model=model, duration=0.9, events=faults))

    def divided(count):
        filter_z, filter_y = 0.1 + 1j * OMEGA * 2.36e-3, 1j * OMEGA * 1e-5
        gain = 1 / (1 + filter_z * filter_y)
        return abs(
            230
            * gain
            / (1 + (gain * filter_z + 0.02 + 1j * OMEGA * 700e-6) / 2 * (2880 / (3 * 230**2) + count / 20))
        )

    assert [run.at(t)["pcc.v"] for t in (0.29, 0.55, 0.9)] == pytest.approx(
        [divided(n) for n in (2, 1, 0)], abs=0.02
    )
    assert [event["t"] for event in run.events if event["do"] == "clear_fault"] == [0.3, 0.6]


@MODELS
def test_an_island_with_no_source_is_dead(model):
    scenario = paper_grid(model=model, duration=0.2, events=[{"at": 0.05, "do": "trip", "line": "spur"}])
    scenario["grid"]["lines"].append({"name": "spur", "from": "pcc", "to": "far"})
    scenario["grid"]["shunts"] = [{"name": "bank", "bus": "far", "reactive_power": -1000}]
    scenario["grid"]["generators"] = [{"name": "pv", "bus": "far", "power": 300}]
    run = embedded(scenario)
    assert run.at(0.04)["far.v_pu"] > 0.99
    assert not between(run, "far.v", 0.08, 0.2).any()


@pytest.mark.parametrize("network", ["balanced", "abc"])
def test_a_generator_forces_no_current_through_the_open_pole_of_its_last_source(network):
    events = [{"at": 0.01, "do": "trip", "converter": "c1"}]
    scenario = bench(None, {"control": {}}, duration=0.05, step=FAST, record={"every": FAST}, events=events)
    scenario["grid"] = {"generators": [{"name": "pv", "bus": "b1", "power": 1500}]}
    run = embedded(scenario, {"network": network})
    assert run["b1.v_pu"].max() < 1.3
    assert run["b1.v_pu"][-1] < 1e-3
