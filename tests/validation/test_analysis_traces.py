"""`analyze` with traces and flicker, against runs and closed forms."""

from pathlib import Path

import numpy as np
import pytest
from support.scenarios import embedded

import droopnet
from droopnet._analysis.clocks import FreeClocks
from droopnet._prepare.plan import make_plan
from droopnet_core.oscillator import Oscillator


def grid(clock, sync, **more):
    layout = {"converters": 2, "load": {"power": 3000}, "variants": [{"clock": clock}, {}]}
    return {"step": 0.01, "layout": layout, "sync": sync, **more}


@pytest.mark.parametrize("sync", [{"type": "fibre"}, {"type": "ptp", "jitter": 0}])
def test_the_time_to_trip_follows_the_trace(sync):
    Path("t.csv").write_text("t (s),phase (us)\n0,0\n3,30\n12,210\n40,4200\n")  # 10, 20 and 142.5 ppm
    scenario = grid({"trace": "t.csv"}, sync, duration=40, events=[{"at": 6, "do": "cut_sync"}])
    tripped = embedded(scenario).summary["trips"][0]["t"]
    assert droopnet.analyze(scenario)["drift"]["time_to_trip"] == pytest.approx(tripped - 6, rel=0.01)


def test_a_prediction_past_a_traces_end_says_so():
    Path("t.csv").write_text("t (s),phase (us)\n0,0\n20,200\n")
    traced, skewed = (
        droopnet.analyze(grid(clock, {"type": "none"})) for clock in ({"trace": "t.csv"}, {"skew_ppm": 10})
    )
    assert traced["drift"]["time_to_trip"] == pytest.approx(skewed["drift"]["time_to_trip"], rel=1e-3)
    assert "A trace ends 20 s into that time" in traced["verdict"]


def test_flicker_counts_in_the_noise_holdover():
    scenario = make_plan(grid({"adev_flicker": 1e-9}, {"type": "none"})).scenario
    clock = scenario.converters[0].clock.model_dump()
    many = Oscillator({f"c{n}": clock for n in range(1000)}, 1, 1.0)
    rates = np.array([many.rate(sample) for sample in range(301)])
    spread = np.std(np.sum(rates[1:] - rates[0], axis=0))
    assert FreeClocks(scenario).noise_time(3 * spread) == pytest.approx(300, rel=0.06)
