"""The emt model's oscillations grow and decay as the circuit's eigenvalues say."""

import numpy as np
import pytest
from support.emt import FAST, bench, between, nudged_pair, strongest_mode
from support.scenarios import OMEGA, embedded

L, C, LINE_R, LINE_L = 2.36e-3, 1e-5, 0.02, 700e-6
INDIRECT = {"converters.*.scheme": "indirect"}


def swing(result, start, stop, order=6):
    difference = between(result, "c1.p", start, stop) - between(result, "c2.p", start, stop)
    return strongest_mode(difference, 1e-3, order)


def differential_mode(r):
    """The slowest-decaying swing of a converter against a stiff bus, linearised without the capacitor."""
    resistance, inductance, volts = r + LINE_R, L + LINE_L, 230
    # States: i_d, i_q and the angle.
    a = [
        [-resistance / inductance, OMEGA, 0],
        [-OMEGA, -resistance / inductance, volts / inductance],
        [-3 * volts / 4000, 0, -5e4 / 4000],
    ]
    return max(np.linalg.eigvals(a), key=lambda mode: mode.imag)


def test_printed_filter_resistance_is_unstable():
    mode = swing(nudged_pair({"converters.*.filter.r": 1e-3}, step=FAST, duration=0.3), 0.1, 0.3)
    assert mode.real == pytest.approx(13.4, rel=0.1)
    assert mode.imag == pytest.approx(316, rel=0.01)
    assert mode.real == pytest.approx(differential_mode(1e-3).real, rel=0.03)


def test_default_filter_resistance_is_stable():
    mode = swing(nudged_pair({}, step=FAST, duration=0.3), 0.15, 0.3)
    assert mode.real < 0
    assert mode.real == pytest.approx(differential_mode(0.1).real, rel=0.03)


def test_a_power_filter_steadies_the_printed_resistance():
    result = nudged_pair(
        {"converters.*.filter.r": 1e-3, "converters.*.control.power_filter": 0.01}, duration=2
    )
    assert np.ptp(between(result, "c1.p", 1.9, 2)) < 0.1 * np.ptp(between(result, "c1.p", 0.4, 0.5))


@pytest.mark.parametrize("r", [0, 0.1])
def test_the_integration_neither_damps_nor_excites_the_filter_resonance(r):
    """Against a stiff grid, C rings with L and the line in parallel, and the filter's R alone damps it."""
    scenario = bench(
        {"power": 500},
        {"filter": {"r": r}, "control": {"alpha": 1e12, "gamma": 1e12, "theta_set": 0}},
        duration=0.1,
        events=[{"at": 0.005, "do": "trip", "load": "wall"}],
    )
    scenario["grid"]["external_grids"] = [{"name": "mains", "bus": "b1", "l": LINE_L}]
    voltage = between(embedded(scenario).waveforms, "c1.vb", 0.01, 0.1)
    # Half a period apart, the 50 Hz parts cancel.
    mode = strongest_mode(voltage[200:] + voltage[:-200], FAST, order=3 if r else 2)

    exact = max(np.roots([L * LINE_L * C, r * LINE_L * C, L + LINE_L, r]), key=lambda root: root.imag)
    assert mode.imag == pytest.approx(exact.imag, rel=1e-4)
    # The (2, 3) Padé approximant loses (ωh)⁶/7200 a step, which is 0.3 /s here.
    assert exact.real - 0.35 < mode.real <= exact.real


def test_two_indirect_converters_are_unstable_on_the_papers_lines():
    mode = swing(nudged_pair(INDIRECT, step=FAST, duration=0.15), 0.05, 0.15)
    assert mode.real == pytest.approx(39.8, rel=0.1)
    assert mode.imag == pytest.approx(70, rel=0.1)


@pytest.mark.parametrize(
    "remedy", [{"grid.lines.*.r": 0.5}, {"converters.*.virtual_impedance": {"r": 0.5, "l": 1e-3}}], ids=str
)
def test_resistance_steadies_two_indirect_converters(remedy):
    result = nudged_pair(INDIRECT | remedy, duration=3)
    assert np.ptp(between(result, "c1.p", 2.5, 3)) < 0.01 * np.ptp(between(result, "c1.p", 0, 0.5))
