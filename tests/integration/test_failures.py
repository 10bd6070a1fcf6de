"""Services that freeze, die, lie or never come."""

import asyncio
import json
import random
from pathlib import Path

import aiomqtt
import msgpack
import pytest
from support.cli import cli
from support.grids import assert_same_run, column, happenings, status_when, wait_for
from support.scenarios import embedded, paper_grid

import droopnet
from droopnet._running.launch.on_bus import free_port
from droopnet_core.bus.address import BusAddress
from droopnet_core.bus.client import BusClient
from droopnet_core.messages import encode

DRIFTING = paper_grid(
    step=0.005,
    events=[{"at": 0, "do": "set_skew", "converter": "c1", "ppm": 30}, {"at": 0.3, "do": "cut_sync"}],
)
SLEEPY_LAW = """
import time
from droopnet import Controller

class Sleepy(Controller):
    name = "sleepy"
    slept = False

    def frequency(self, m):
        if m.p[0] > 2000 and not self.slept:
            self.slept = True
            time.sleep(4)
        return (self.p_set - m.p) / 4000
"""


async def test_a_frozen_node_is_given_up_and_its_late_answer_is_refused():
    async with droopnet.launch(DRIFTING, deadline=2, out="run") as grid:
        await grid.run_for(0.2)
        await grid.pause("c1")
        assert (await grid.run_for(0.2))["c1.connected"] == 0
        await grid.resume("c1")
        assert (await grid.run_for(1))["c1.connected"] == 1
    assert "was silent" in grid.result.summary["trips"][0]["cause"]
    assert_same_run(grid.result, droopnet.replay("run"), rel=0)


async def test_with_no_deadline_the_solver_waits_and_says_for_whom():
    async with (
        droopnet.launch(DRIFTING, deadline=None) as grid,
        BusClient(BusAddress.parse(grid.broker)) as client,
    ):
        await grid.pause("c2")
        running = asyncio.ensure_future(grid.run_for(1))
        status = await status_when(client, lambda status: status["state"] == "waiting")
        assert status["waiting_for"] == ["the node of c2"]
        await grid.resume("c2")
        await running
    assert_same_run(embedded(DRIFTING), grid.result, rel=0)


def test_a_slow_controller_is_not_taken_for_a_dead_one():
    Path("sleepy.py").write_text(SLEEPY_LAW)
    events = [{"at": 0.05, "do": "set_load", "load": "wall", "power": 5000}]
    scenario = paper_grid(duration=0.1, controllers=["sleepy.py"], events=events)
    result = droopnet.run(scenario, overrides={"converters.c1.control.type": "sleepy"}, deadline=2)
    assert result["c1.p"][-1] > 2000
    assert not happenings(result, "node_lost")


async def test_a_restarted_or_frozen_broker_costs_no_tick():
    async with droopnet.launch(DRIFTING, deadline=2) as grid:
        await grid.run_for(0.1)
        await grid.restart("broker")
        running = asyncio.ensure_future(grid.run_for(9.9))
        await asyncio.sleep(0.1)
        await grid.restart("broker")
        await grid.pause("broker")
        await asyncio.sleep(5)
        await grid.resume("broker")
        await running
    reference = embedded(DRIFTING, {"duration": 10})
    assert_same_run(reference, grid.result, rel=0)
    assert grid.result.events == reference.events


async def test_a_standby_master_takes_over_from_a_killed_one():
    async with droopnet.launch(paper_grid(step=0.01, sync={"standby": {}}), out="run") as grid:
        await grid.inject("set_skew", converter="c1", ppm=50)
        await grid.run_for(0.5)
        await grid.kill("clock-master")
        state = await grid.run_for(2)
    assert 10e-6 < grid.result["c1.clock_error"].max() < 20e-6
    assert state["c1.clock_error"] == pytest.approx(0, abs=2e-9)
    assert_same_run(grid.result, droopnet.replay("run"), rel=0)


async def test_malformed_messages_are_dropped_and_the_run_goes_on():
    stream = random.Random(1)
    junk = [b"", b"\xc1", b"[]", msgpack.packb([1]), msgpack.packb({"v": 99}), stream.randbytes(300)]
    values = [None, -1, 1.5, "x", "a/#", [], {}, b"\x00", float("nan")]
    fields = [
        "peer",
        "run",
        "tick",
        "client",
        "serial",
        "op",
        "event",
        "rows",
        "label",
        "kind",
        "incarnation",
    ]
    for kind in ("hello", "answer", "command", "tick", "assign", "bye", "dismiss", "nonsense") * 8:
        junk.append(
            encode({"type": kind, **{name: stream.choice(values) for name in stream.sample(fields, 8)}})
        )

    async with droopnet.launch(DRIFTING) as grid:
        address = BusAddress.parse(grid.broker)
        async with aiomqtt.Client(address.host, address.port) as stranger:
            for payload in junk:
                for topic in ("solver", "beacon", "tick/0"):
                    await stranger.publish(address.topic(topic), payload)
        await grid.run_for(1)
    assert grid.result.summary["malformed_messages"] >= 30
    assert_same_run(embedded(DRIFTING), grid.result, rel=0)


async def test_a_killed_solver_is_named_and_its_folder_opens():
    with pytest.raises(droopnet.RunError, match="the grid-solver died") as failure:
        async with droopnet.launch(DRIFTING, out="run") as grid:
            await grid.run_for(1)
            await grid.kill("grid-solver")
            await grid.run_for(1)
    assert failure.value.result.summary["status"] == "failed"
    assert_same_run(embedded(DRIFTING), droopnet.load("run"), rel=0)


@pytest.fixture
def broker(start):
    port = free_port()
    start("serve", "broker", f"--port={port}")
    return f"--broker=mqtt://127.0.0.1:{port}"


async def test_hand_started_services_spares_duplicates_and_a_lost_solver(start, broker):
    nodes = [start("serve", "node", broker, f"--converter={name}") for name in ("c1", "c2")]
    master = start("serve", "master", broker)
    solver = start("serve", "solver", "lab", "--converters=2", "--realtime", "--out=run", broker)
    async with BusClient(BusAddress.parse(broker.partition("=")[2])) as client:
        await status_when(client, lambda status: status["t"] > 0.2)
        spare = start("serve", "node", broker)
        refused = [start("serve", "node", broker, f"--converter={name}") for name in ("c2", "c9")]
        second_solver = start("serve", "solver", "lab", "--out=second", broker)
        errors = [
            (await asyncio.to_thread(each.communicate, timeout=90))[1] for each in (*refused, second_solver)
        ]
        assert "'c2' is already run by" in errors[0]
        assert "has no 'c9'" in errors[1]
        assert "another grid-solver runs" in errors[2]
        assert spare.poll() is None

        nodes[0].kill()
        await status_when(client, lambda status: status["event_count"] and column(status, "connected").all())
        status = await client.request("status")
        seen = (await status_when(client, lambda later: later["t"] > status["t"] + 1.5))["t"]
    solver.kill()
    for peer in (nodes[1], spare, master):
        assert "no grid-solver answers" in peer.communicate(timeout=90)[1]
        assert peer.returncode == 1

    result = droopnet.load("run")
    assert result.summary["status"] == "unfinished"
    assert result["t"][-1] > seen - 1.2
    assert [event["do"] for event in happenings(result, "trip", "node_joined", "connect")] == [
        "trip",
        "node_joined",
        "connect",
    ]
    assert_same_run(result, droopnet.replay("run"), rel=0)


def test_a_service_that_never_comes_is_named(start, broker):
    solver = start("serve", "solver", "clock-drift", "--wait=3", broker)
    node = start("serve", "node", broker, "--converter=c1")
    assert "never came: the node of c2, clock-master" in solver.communicate(timeout=90)[1]
    assert (solver.returncode, node.wait(timeout=90)) == (1, 0)


def test_a_broker_that_never_comes_is_named(start):
    port = free_port()
    node = start("serve", "node", f"--broker=127.0.0.1:{port}", "--wait=1")
    assert f"the broker at mqtt://127.0.0.1:{port} did not answer" in node.communicate(timeout=90)[1]


def test_a_second_run_on_one_broker_leaves_the_first_alone(start, broker):
    first = start("run", "lab", "--converters=1", "--realtime", "--out=first", broker)
    wait_for(lambda: any(Path("first").glob("series/*")))
    second = start("run", "lab", "--converters=1", "--set=duration=0.1", "--out=second", broker)
    assert "another grid-solver runs on" in second.communicate(timeout=90)[1]
    assert second.returncode == 1
    assert json.loads(cli("status", "--json", broker).out)["state"] == "running"
    assert first.poll() is None
