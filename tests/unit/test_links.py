"""Delay, jitter and loss on a node's links."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.scenarios import embedded, paper_grid

import droopnet
from droopnet_core.scenario.links import Link
from droopnet_solver.runtime.links import DelayLine

SCENARIO = droopnet.load_scenario(paper_grid())
STEP_AT_100_MS = [{"at": 0.1, "do": "set_load", "load": "wall", "power": 3800}]


def received(link, ticks, name="c1"):
    """For each tick, the tick at which the value then in use was sent."""
    line, seen = DelayLine(SCENARIO, "test", ["other", name], [Link(), link]), []
    for tick in range(ticks):
        values = np.full((2, 1), float(tick))
        age = line.carry(tick, values)
        assert (values[0, 0], values[1, 0]) == (tick, tick - age[0])
        seen.append(values[1, 0])
    return np.array(seen)


@given(st.integers(1, 20), st.integers(0, 20))
def test_values_arrive_in_order_and_within_the_jitter(delay, jitter):
    sent = received(Link(delay=delay * 1e-3, jitter=jitter * 1e-3), 150)
    age = (np.arange(150) - sent)[50:]
    assert (np.diff(sent) >= 0).all()
    assert delay <= age.min() <= age.max() <= delay + jitter


def test_loss_has_its_rate_and_its_own_stream():
    sent = received(Link(loss=0.3), 4000)
    assert np.mean(sent != np.arange(4000)) == pytest.approx(0.3, abs=0.025)
    assert np.array_equal(sent[:200], received(Link(loss=0.3), 200))
    assert not np.array_equal(sent[:200], received(Link(loss=0.3), 200, name="c2"))


def test_a_measurement_delay_holds_back_the_controller():
    result = embedded(paper_grid(events=STEP_AT_100_MS), {"converters.c1.links.measurement.delay": 0.02})
    first_move = [result["t"][np.abs(result[f"{name}.f"] - 50) > 1e-6][0] for name in ("c1", "c2")]
    assert first_move == [0.12, 0.1]


def test_a_phasor_delay_holds_back_the_bus_but_shifts_no_angle():
    plain = embedded(paper_grid(1, events=STEP_AT_100_MS))
    late = embedded(paper_grid(1, events=STEP_AT_100_MS), {"converters.c1.links.phasor.delay": 0.02})
    moving = np.abs(np.diff(late["pcc.angle"])) > 1e-9
    assert late["t"][1:][moving][:2].tolist() == [0.1, 0.121]
    assert late["pcc.angle"][-1] == pytest.approx(plain["pcc.angle"][-1], abs=1e-6)


def test_enough_delay_destabilises_the_pair():
    # dx/dt = −a·x − b·x(t − τ), with a = γ/2α and b = K/2α, is stable for τ < acos(−a/b)/√(b² − a²) = 47.7 ms.
    def growth(delay):
        overrides = {"converters.*.links.measurement.delay": delay, "duration": 3}
        nudge = [{"at": 0, "do": "set_power", "converter": "c1", "power": 1450}]
        p = embedded(paper_grid(events=nudge), overrides)["c1.p"]
        return np.ptp(p[-500:]) / np.ptp(p[500:1000])

    assert growth(0.045) < 1 < growth(0.050)
