"""Angular droop with `ride_through`, against the bounds of docs/ride-through.md."""

import numpy as np
import pytest
from support.scenarios import OMEGA, embedded, paper_grid

import droopnet
from droopnet_core.messages import HOLDOVER, LOCKED

RATING = 15000
# 2α + γτ with the defaults, W·s/rad.
DAMPING = 8000


def crystals(skews, ride_through=True, **top):
    overrides = {f"converters.c{n + 1}.clock.skew_ppm": ppm for n, ppm in enumerate(skews)}
    overrides["converters.*.control.ride_through"] = ride_through
    return droopnet.load_scenario(paper_grid(len(skews), **{"step": 0.02, **top}), overrides=overrides)


def off_share(result):
    p = result.across("p")
    return p - p.mean(axis=1, keepdims=True)


def test_an_hour_without_the_master():
    skews = [50, -50, 35, 10]
    events = [
        {"at": 1, "do": "stop_master"},
        {"at": 1000, "do": "set_load", "load": "wall", "power": 12000},
        {"at": 3601, "do": "start_master"},
    ]
    plain = embedded(crystals(skews, False, duration=60, events=events))
    assert plain.summary["trips"][0]["cause"].startswith("overload")

    result = embedded(crystals(skews, duration=3760, events=events))
    assert result.summary["trips"] == []
    assert np.abs(off_share(result)).max() < 0.02 * RATING
    held = off_share(result)[round(3600 / 0.02)]
    assert held == pytest.approx(DAMPING * OMEGA * 1e-6 * (skews - np.mean(skews)), rel=0.01)
    assert result.across("f")[-1] == pytest.approx(50, abs=1e-6)
    assert np.abs(off_share(result)[-1]).max() < 0.01
    assert np.abs(result.across("clock_error")[-1]).max() < 2e-9


def test_locked_it_is_plain_angular_droop():
    events = [{"at": 0.1, "do": "set_load", "load": "wall", "power": 3800}]
    with_it, without = (embedded(crystals([50, -50], on, events=events)) for on in (True, False))
    assert with_it["c1.angle"] == pytest.approx(without["c1.angle"], abs=1e-12)


def test_neither_fallback_nor_return_bumps_a_loaded_converter():
    # Off its set point the error angle is not 0, which a fallback that forgot it would release at once.
    scenario = crystals(
        [0, 0], duration=6, events=[{"at": 1, "do": "cut_sync"}, {"at": 3, "do": "restore_sync"}]
    )
    result = embedded(scenario, {"converters.c1.control.p_set": 6000})
    assert [result.at(t)["c1.lock"] for t in (0.5, 2, 6)] == [LOCKED, HOLDOVER, LOCKED]
    assert np.ptp(result.across("p"), axis=0).max() < 1e-6
    assert np.ptp(result.across("f")) < 1e-9


@pytest.mark.parametrize("turns", [0.1, 0.4, 0.499, 0.5, 0.501, 0.75, 3.5])
def test_the_way_back_has_no_surge_from_any_offset(turns):
    # A common skew leaves the grid so many turns from its nominal angle. At half a turn the two converters
    # are on either side of the point where the shorter way back changes direction.
    common = turns / (50 * 4e-6) / 5
    events = [{"at": 0, "do": "cut_sync"}, {"at": 20, "do": "restore_sync"}]
    result = embedded(crystals([common + 50, common - 50], duration=180, events=events))
    assert np.abs(off_share(result)[1000:]).max() < 0.02 * RATING
    assert np.abs(result.across("f")[1100:] - 50).max() < 0.03 / (2 * np.pi) * 1.2
    assert result.across("f")[-1] == pytest.approx(50, abs=1e-6)
    assert np.abs(off_share(result)[-1]).max() < 0.1


@pytest.mark.parametrize("kind", ["fibre", "ptp", "gps"])
def test_one_converter_loses_sync(kind):
    events = [
        {"at": 1, "do": "cut_sync", "converter": "c1"},
        {"at": 10, "do": "set_skew", "converter": "c1", "ppm": 50},
        {"at": 100, "do": "restore_sync"},
    ]
    result = embedded(crystals([0, 0], duration=160, events=events, sync={"type": kind, "jitter": 0}))
    assert result.at(99)["c1.p"] - result["c1.p"][0] == pytest.approx(DAMPING * OMEGA * 50e-6, rel=0.01)
    assert np.abs(off_share(result)).max() < 0.02 * RATING
    assert np.abs(off_share(result)[-1]).max() < 0.1


async def test_a_node_that_restarts_in_holdover_rejoins_and_all_return():
    async with droopnet.launch(crystals([500, 450, 480]), mode="embedded") as grid:
        await grid.kill("clock-master")
        await grid.run_for(15)
        await grid.restart("c2")
        await grid.run_for(5)
        await grid.restart("clock-master")
        state = await grid.run_for(150)
    assert grid.result.across("loading").max() < 0.25
    assert state.across("p") == pytest.approx(grid.result.across("p")[0], abs=0.1)
