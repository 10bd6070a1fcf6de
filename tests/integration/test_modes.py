"""The three modes are one model."""

import asyncio
import itertools

import pytest
from support.grids import MODES, assert_same_run, happenings
from support.scenarios import drift_ramp, embedded, paper_grid

import droopnet

EVENTFUL = paper_grid(
    4,
    duration=0.8,
    step=2e-3,
    sync={"type": "ptp", "interval": 0.05, "loss": 0.1},
    events=[
        {"at": 0.1, "do": "set_load", "load": "wall", "power": 8000},
        {"at": 0.2, "do": "cut_sync", "converter": "c1"},
        {"at": 0.25, "do": "set_skew", "converter": "c1", "ppm": 300},
        {"at": 0.3, "do": "step_clock", "converter": "c2", "seconds": 5e-5},
        {"at": 0.35, "do": "trip", "converter": "c3"},
        {"at": 0.4, "do": "set_power", "converter": "c4", "power": 3000},
        {"at": 0.5, "do": "restore_sync"},
        {"at": 0.6, "do": "connect", "converter": "c3"},
        {"at": 0.7, "do": "trip", "line": "l2"},
    ],
)
IMPERFECTIONS = {
    "converters.*.clock.type": "xo",
    "converters.c1.control.ride_through": True,
    "converters.c2.sensors": {},
    "converters.c3.arithmetic.precision": "single",
    "converters.c4.control": {"type": "frequency_droop", "power_filter": 0.02, "q_droop": 0.02},
    "converters.c4.links": {"measurement": {"jitter": 4e-3}, "phasor": {"loss": 0.2}},
}


# The compose tests compare phasor runs in containers.
@pytest.mark.parametrize(
    ("mode", "model"),
    [
        *itertools.product(["embedded", "processes"], ["phasor", "emt"]),
        pytest.param("docker", "emt", marks=pytest.mark.docker),
    ],
)
def test_every_mode_and_every_repeat_gives_the_same_numbers(mode, model):
    overrides = {**IMPERFECTIONS, "model": model}
    reference = embedded(EVENTFUL, overrides)
    result = droopnet.run(EVENTFUL, mode=mode, overrides=overrides)
    assert_same_run(reference, result, rel=0 if mode == "embedded" else 1e-9)
    assert result.events == reference.events
    assert len(result.events) >= len(EVENTFUL["events"])


def test_many_converters_a_node_and_several_tick_topics():
    events = [
        {"at": 0.05, "do": "cut_sync"},
        {"at": 0.1, "do": "set_skew", "converter": "c70", "ppm": 500},
        {"at": 0.1, "do": "trip", "converter": "c40"},
    ]
    options = {"converters": 75, "overrides": {"duration": 0.3, "events": events}}
    assert_same_run(embedded("lab", **options), droopnet.run("lab", nodes=5, **options), rel=0)


@pytest.mark.parametrize("mode", MODES)
async def test_skew_does_nothing_until_the_master_dies(mode):
    async with droopnet.launch(paper_grid(step=0.01), mode=mode, out="run") as grid:
        await grid.inject("set_skew", converter="c2", ppm=50)
        locked = await grid.run_for(1)
        assert (locked["t"], locked["c2.clock_error"]) == (1, 0)
        assert locked["c2.p"] == pytest.approx(locked["c1.p"], abs=1e-6)

        with pytest.raises(droopnet.InputError, match="did you mean 'c2'"):
            await grid.inject("set_skew", converter="c22", ppm=1)
        await grid.kill("clock-master")
        early, late = await grid.run_for(1), await grid.run_for(2)
        assert late["c2.clock_error"] == pytest.approx(50e-6 * 2.99)
        assert (late["c2.p"] - early["c2.p"]) / 2 == pytest.approx(drift_ramp(50), rel=0.01)
        assert grid.result["t"][-1] == 4

        await grid.restart("clock-master")
        assert (await grid.run_for(3))["c2.clock_error"] == pytest.approx(0, abs=2e-9)
    assert droopnet.load("run") == grid.result
    assert grid.result.summary["status"] == "finished"
    assert [event["t"] for event in happenings(grid.result, "master_lost", "master_joined")] == [1.01, 4.01]
    assert_same_run(grid.result, droopnet.replay("run"))


@pytest.mark.parametrize("mode", MODES)
async def test_a_killed_node_trips_and_comes_back_through_its_pll(mode):
    async with droopnet.launch(paper_grid(step=0.005), mode=mode) as grid:
        await grid.inject("set_power", converter="c2", power=2000)
        before = await grid.run_for(1)
        await grid.kill("c2")
        alone = await grid.run_for(0.5)
        assert (alone["c2.connected"], alone["c1.p"]) == (0, pytest.approx(2880, rel=0.001))
        await grid.restart("c2")
        after = await grid.run_for(1.5)
    assert after.across("p") == pytest.approx(before.across("p"), abs=0.01)
    assert grid.result["c2.p"].max() < 2000
    assert grid.result.summary["trips"] == [{"t": 1.005, "converter": "c2", "cause": "its node was killed"}]


@pytest.mark.parametrize("mode", ["embedded", "processes"])
async def test_run_works_inside_an_event_loop_as_in_a_notebook(mode):
    assert droopnet.run(paper_grid(duration=0.1), mode=mode)["t"][-1] == 0.1


@pytest.mark.parametrize("mode", [pytest.param("docker", marks=pytest.mark.docker)])
async def test_containers_are_not_root_and_are_removed_after_an_error(mode, monkeypatch, caplog):
    import docker

    engine, remove_network = docker.from_env(), docker.APIClient.remove_network

    def remove_but_complain(api, network):
        remove_network(api, network)
        raise docker.errors.APIError("403", explanation="it has active endpoints")

    monkeypatch.setattr(docker.APIClient, "remove_network", remove_but_complain)

    def ours():
        label = {"label": "droopnet.run"}
        return {*engine.containers.list(all=True, filters=label), *engine.networks.list(filters=label)}

    before = ours()
    with pytest.raises(ZeroDivisionError):
        async with droopnet.launch(paper_grid(), mode=mode) as grid:
            containers = [each for each in ours() - before if hasattr(each, "exec_run")]
            assert len(containers) == 5
            assert {int(each.exec_run("id -u").output) for each in containers}.isdisjoint({0})
            await grid.pause("c1")
            raise ZeroDivisionError
    assert ours() <= before
    assert "would not remove the network" in caplog.text
    assert grid.result.summary["status"] == "stopped"
    engine.close()


@pytest.mark.parametrize("mode", ["embedded", "processes"])
async def test_a_cancelled_run_for_halts_the_grid(mode):
    async with droopnet.launch(paper_grid(), mode=mode) as grid:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(grid.run_for(1e6), 0.3)
        halted = (await grid.run_for(0))["t"]
        await asyncio.sleep(0.2)
        assert (await grid.run_for(0.1))["t"] == pytest.approx(halted + 0.1)
