"""Eigenvalues against reference values, closed forms, and the ringing of emulated runs."""

import numpy as np
import pytest
from scipy.linalg import hankel
from support.scenarios import OMEGA, STIFFNESS, embedded, paper_grid

from droopnet._analysis import modes
from droopnet._analysis.growing_modes import growing_modes
from droopnet._analysis.operating_point import OperatingPoint
from droopnet._analysis.stability import Stability
from droopnet._prepare.plan import make_plan
from droopnet._running.launch.backend import Options
from droopnet._running.run import run_plan


def each(**settings):
    return {f"converters.*.{key.replace('__', '.')}": value for key, value in settings.items()}


def resolved(overrides, scenario=None):
    return make_plan(scenario or paper_grid(), overrides=overrides).scenario


def stability(overrides, scenario=None):
    return Stability(OperatingPoint(resolved(overrides, scenario)))


def instability_warning(scenario):
    return next((mode.explain() for mode in growing_modes(scenario)), None)


def dominant_poles(signal, step):
    """The exponents (1/s) that make up a signal, by the matrix pencil method. Faint ones are left out."""
    half = len(signal) // 2
    basis, weights, _ = np.linalg.svd(hankel(signal[:half], signal[half - 1 :]))
    basis = basis[:, weights > 1e-7 * weights[0]][:, :40]
    factors = np.linalg.eigvals(np.linalg.pinv(basis[:-1]) @ basis[1:]).astype(complex)
    shapes = factors ** np.arange(len(signal))[:, None]
    shapes /= np.linalg.norm(shapes, axis=0)
    strength = np.abs(np.linalg.lstsq(shapes, signal)[0])
    return np.log(factors[(strength > 0.01 * strength.max()) & (factors.imag >= 0)]) / step


EMT = {"model": "emt"}
PRINTED_FILTER = EMT | each(filter__r=1e-3)
INDIRECT = PRINTED_FILTER | each(scheme="indirect")


@pytest.mark.parametrize(("overrides", "pair"), [(PRINTED_FILTER, (13.4, 316)), (INDIRECT, (39.8, 70))])
def test_finds_the_unstable_pairs_of_the_papers_circuit(overrides, pair):
    found = stability(overrides).describe()
    worst = found["worst_mode"]
    assert (worst["real"], worst["imag"]) == pytest.approx(pair, rel=0.005)
    assert (found["stable"], found["cause"], found["settling_time"]) == (False, "loop", None)
    assert {"c1.current", "c2.current"} <= {driver["state"] for driver in worst["drivers"]}


@pytest.mark.parametrize(
    ("overrides", "stable"),
    [
        (EMT | each(filter__r=0.042), False),
        (EMT | each(filter__r=0.043), True),
        (PRINTED_FILTER | each(control__power_filter=0.01), True),
        (INDIRECT | {"grid.lines.*.r": 0.5}, True),
        (INDIRECT | each(virtual_impedance__r=0.5), True),
    ],
)
def test_the_boundary_and_the_remedies(overrides, stable):
    assert (instability_warning(resolved(overrides)) is None) == stable


def test_the_phasor_modes_are_those_of_the_droop_law():
    found = stability({})
    expected = np.array([-5e4 / 4000, -(5e4 + STIFFNESS) / 4000])
    assert found.continuous.values == pytest.approx(expected, rel=0.015)
    # Forward Euler, exactly.
    assert np.exp(found.sampled.values * 1e-3) == pytest.approx(1 + found.continuous.values * 1e-3)


def test_buses_without_capacitance_add_no_modes():
    """One converter with no capacitor on a line to a stiff grid: one R-L, and a law too slow to matter."""
    grid = {
        "lines": [{"name": "l1", "from": "b1", "to": "b2"}, {"name": "l2", "from": "b2", "to": "b3"}],
        "external_grids": [{"name": "mains", "bus": "b3", "r": 0.06, "l": 1e-3}],
    }
    converter = {"name": "c1", "bus": "b1", "filter": {"c": 0}, "control": {"alpha": 1e7, "p_set": 0}}
    values = stability(EMT, {"grid": grid, "converters": [converter]}).continuous.values
    assert len(values) == 2
    assert values[1] == pytest.approx(-0.2 / 4.76e-3 + 1j * OMEGA, rel=1e-4)


@pytest.mark.parametrize("model", ["phasor", "emt"])
def test_each_free_island_has_one_neutral_mode(model):
    scenario = paper_grid(4, model=model)
    scenario["grid"]["lines"][2]["to"] = scenario["grid"]["lines"][3]["to"] = "apart"
    found = stability(each(control={"type": "frequency_droop", "p_set": 300}), scenario)
    assert (found.cause, found.continuous.neutral, found.sampled.neutral) == (None, 2, 2)


LOAD = "grid.loads.wall"
HEAVY = {f"{LOAD}.power": 12000, "grid.lines.l2.l": 2e-3}
TRANSFORMER = {
    "grid.buses": [{"name": "mv", "voltage": 5770}],
    "grid.transformers": [{"name": "t", "from": "mv", "to": "pcc", "r": 0.05, "l": 1e-3, "shift": 2.618}],
    "grid.external_grids": [{"name": "mains", "bus": "mv", "angle": 2.618}],
    "grid.lines.l1.c": 2e-5,
}
RINGING = {
    "printed filter": PRINTED_FILTER,
    "indirect": INDIRECT | {"duration": 0.1},
    "virtual impedance": EMT | HEAVY | each(scheme="indirect", virtual_impedance={"r": 0.5, "l": 1e-3}),
    "R-L load, Q droop": EMT | HEAVY | each(control__q_droop=0.05, control__power_filter=0.02)
    | {f"{LOAD}.type": "impedance", f"{LOAD}.reactive_power": 8000},
    "R-C load": EMT | HEAVY | {f"{LOAD}.type": "impedance", f"{LOAD}.reactive_power": -3000},
    "constant power": EMT | HEAVY | {f"{LOAD}.type": "constant_power"},
    "lamp": EMT | HEAVY | {f"{LOAD}.type": "lamp"},
    "loads of two kinds": EMT | {"grid.loads": [
        {"name": f"{kind}{n}", "bus": "pcc", "type": kind, "power": 2000}
        for kind, count in (("lamp", 2), ("constant_power", 3)) for n in range(count)
    ]},
    "motor": EMT | {f"{LOAD}.type": "motor"},
    "phasor motor": {f"{LOAD}.type": "motor"},
    "generator": EMT | HEAVY | {"grid.generators": [{"name": "pv", "bus": "pcc", "power": 6000}]},
    "boost": EMT | HEAVY | each(dc={"type": "boost", "compensate": False}),
    "slipping island": EMT | HEAVY | each(control={"type": "frequency_droop", "p_set": 0}),
    "transformer": EMT | TRANSFORMER,
    "phasor devices": HEAVY | {f"{LOAD}.type": "lamp"} | each(dc={"type": "boost", "compensate": False}),
    "delays": {"converters.c2.links": {"measurement": {"delay": 0.012}, "phasor": {"delay": 0.005}}},
    "ride-through": HEAVY | {"converters.c2.control.ride_through": True},
    "neighbours": HEAVY | each(control={"type": "secondary_distributed"}),
    "matching": EMT | each(control={"type": "matching"}, dc={"type": "boost", "voltage_ki": 0}),
    "dvoc": EMT | each(control={"type": "dvoc"}),
}  # fmt: skip


@pytest.mark.parametrize("case", RINGING)
def test_the_sampled_loop_follows_an_emulated_run(case):
    """One controller starts a microradian off its rest."""
    plan = make_plan(paper_grid(duration=0.2, sync={"type": "none"}), overrides=RINGING[case])
    loop = Stability(OperatingPoint(plan.scenario)).sampled.pencil
    flat = run_plan(plan, Options("embedded"), None, False)
    plan.start.law_states[0]["angle"] += 1e-6
    kicked = run_plan(plan, Options("embedded"), None, False)

    names = loop.names.tolist()
    states = [1e-6 * (np.arange(len(names)) == names.index("c1.angle"))]
    for _ in flat["t"][1:]:
        states.append(loop.matrix @ states[-1])
    for key in ("c1.angle", "c2.angle"):
        emulated = kicked[key] - flat[key]
        miss = np.abs(np.array(states)[:, names.index(key)] - emulated).max() / np.abs(emulated).max()
        print(case, key, miss)
        assert miss < 0.002


# The cases whose modes lie far enough apart to be told from one signal.
@pytest.mark.parametrize("case", ["printed filter", "indirect", "constant power", "boost"])
def test_an_emulated_run_rings_with_the_predicted_modes(case):
    kick = {"at": 0.002, "do": "step_clock", "converter": "c1", "seconds": 1e-8}
    overrides = {"duration": 0.3, "sync.type": "none", "events": [kick]} | RINGING[case]
    run, found = embedded(paper_grid(), overrides), stability(overrides)
    seen = np.concatenate([dominant_poles(np.diff(run[key][25:]), 1e-3) for key in ("c1.p", "c2.q")])
    assert len(seen) >= 2
    for pole in seen:
        nearest = found.sampled.values[np.argmin(np.abs(found.sampled.values - pole))]
        print(case, pole, nearest)
        assert abs(nearest - pole) < 0.01 * abs(pole)
        assert nearest.real == pytest.approx(pole.real, rel=0.02)
    assert (found.cause is not None) == (seen.real.max() > 0)


@pytest.mark.parametrize("case", ["virtual impedance", "generator", "boost"])
def test_the_sampled_modes_tend_to_the_continuous_ones(case):
    found = stability(RINGING[case] | {"step": 2e-6})
    slow = found.continuous.values[np.abs(found.continuous.values) < 1000]
    assert len(slow) >= 4
    for value in slow:
        assert np.abs(found.sampled.values - value).min() < 0.005 * abs(value)


@pytest.mark.parametrize(
    ("overrides", "cause", "words"),
    [
        (each(links__measurement__delay=0.06) | {"duration": 2}, "delay", "links' delay"),
        (
            EMT | each(scheme="indirect", virtual_impedance__r=0.5, inner_loops__current_kp=110),
            "fast_loops",
            "20 kHz",
        ),
        (
            EMT | each(control__q_droop=0.05, control__q_time=0.004, control__alpha=300) | {"step": 0.005},
            "loop",
            "is unstable",
        ),
    ],
)
def test_names_the_cause_of_a_run_that_grows(overrides, cause, words):
    overrides = {
        "duration": 0.3,
        "events": [{"at": 0, "do": "set_power", "converter": "c1", "power": 1441}],
    } | overrides
    assert stability(overrides).cause == cause
    assert words in instability_warning(resolved(overrides))
    assert np.abs(embedded(paper_grid(), overrides)["c1.p"] - 1444).max() > 20


def test_the_sparse_search_agrees_with_the_dense_solution(monkeypatch):
    scenario = {"model": "emt", "layout": {"shape": "ring", "converters": 12}}
    point = OperatingPoint(resolved(each(filter__r=1e-3), scenario))
    dense = Stability(point, most=0).continuous
    monkeypatch.setattr(modes, "MOST_STATES", 10)
    searched = Stability(point, most=0).continuous
    assert (dense.complete, searched.complete, dense.grows, searched.grows) == (True, False, True, True)
    for value in searched.values:
        assert np.abs(dense.values - value).min() < 1e-3 * abs(value)


def test_the_warning_leaves_a_large_grid_alone():
    scenario = {"model": "emt", "layout": {"converters": 120, "converter": {"filter": {"r": 1e-3}}}}
    assert instability_warning(resolved({}, scenario)) is None
    assert "filter.r" in instability_warning(resolved({"layout.converters": 3}, scenario))
