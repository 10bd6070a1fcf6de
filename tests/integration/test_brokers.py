"""Both brokers, the direct path beside them, and brokers that are stricter or broken."""

import asyncio
import json
import os
import socket
import stat
from pathlib import Path

import aiomqtt
import msgpack
import pytest
from support.cli import cli
from support.grids import assert_same_run, column, happenings, wait_for
from support.mqtt import strict_broker
from support.scenarios import embedded, paper_grid

import droopnet
from droopnet._running.broker_programs import Mosquitto
from droopnet._running.launch.on_bus import free_port
from droopnet_core.bus.address import BusAddress
from droopnet_core.bus.client import BusClient
from droopnet_core.bus.link import Link
from droopnet_core.bus.stream import is_listening

DRIFTING = paper_grid(step=0.005, events=[{"at": 0, "do": "set_skew", "converter": "c1", "ppm": 30}])


@pytest.fixture
def port(start):
    port = free_port()
    start("serve", "broker", f"--port={port}")
    wait_for(lambda: is_listening("127.0.0.1", port))
    return port


async def test_ticks_pass_the_broker_by_until_another_program_listens(broker_program):
    async with droopnet.launch(DRIFTING, out="run") as grid:
        folder, address = Path(grid._backend._meeting_folder), BusAddress.parse(grid.broker)
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
        # A client of ours does not count as another program, and so shows what the broker carries.
        ours = Link(address, [address.topic("tick", 0)])
        ours.receive(0.1)
        await grid.run_for(1)
        carried = ours.poll()
        ours.close()
        # A busy host may have a few resent.
        assert len(carried) < 20

        await grid.restart("broker")
        await grid.run_for(0.5)
        async with aiomqtt.Client(address.host, address.port) as watcher:
            await watcher.subscribe(address.topic("#"))
            wait_for((folder / "watched").exists)
            await grid.run_for(0.5)
            seen = set()
            async for message in watcher.messages:
                body = msgpack.unpackb(message.payload)
                seen.add((body["type"], body.get("tick")))
                if "rows" in body and body["tick"] == 400:
                    break
        assert seen >= {(kind, tick) for kind in ("tick", "answer") for tick in range(301, 401)}
    assert not folder.exists()
    assert not happenings(grid.result, "node_lost", "master_lost")
    assert_same_run(embedded(DRIFTING, {"duration": 2}), grid.result, rel=0)


async def test_a_spare_on_the_broker_serves_beside_direct_nodes(start, monkeypatch):
    monkeypatch.setenv("DROOPNET_BROKER_PROGRAM", "nats")
    async with droopnet.launch(DRIFTING, out="run") as grid:
        await grid.kill("c2")
        await grid.run_for(0.1)
        spare = start("serve", "node", f"--broker={grid.broker}")
        assert "running c2" in await asyncio.to_thread(spare.stderr.readline)
        assert (await grid.run_for(1.5))["c2.connected"] == 1
    assert_same_run(grid.result, droopnet.replay("run"), rel=0)


async def test_thousands_of_converters_pass_a_broker_that_takes_256_kb(port):
    # From 5,400 on, even an answer is longer than that.
    options = {"converters": 5400, "overrides": {"step": 0.01, "duration": 0.03}}
    with strict_broker(port, largest=256_000) as (strict, sizes):
        async with (
            droopnet.launch("lab", nodes=1, broker=f"127.0.0.1:{strict}", **options) as grid,
            BusClient(BusAddress.parse(grid.broker)) as client,
        ):
            await grid.run_for(0.03)
            assert len((await client.request("describe"))["scenario"]["converters"]) == 5400
            assert column(await client.request("status"), "connected").sum() == 5400
            with pytest.raises(droopnet.InputError):
                await client.request("inject", event={"do": "trip", "converter": "x" * 300_000})
    assert 250_000 < max(sizes) < 256_000
    assert grid.result.across("p")[-1] == pytest.approx(grid.result.across("p")[0], rel=1e-3)


def test_a_broker_that_takes_less_is_blamed_and_not_the_node(port):
    with (
        strict_broker(port, largest=10_000) as (strict, _),
        pytest.raises(droopnet.RunError, match="hangs up on a packet of"),
    ):
        droopnet.run("lab", converters=40, nodes=1, broker=f"127.0.0.1:{strict}", overrides={"duration": 1})


def test_a_refused_subscription_is_named(port, start):
    with strict_broker(port, forbidden="beacon") as (strict, _):
        node = start("serve", "node", f"--broker=127.0.0.1:{strict}")
        for printed in (node.communicate(timeout=60)[1], cli("status", f"--broker=127.0.0.1:{strict}").err):
            assert "refused the subscription to droopnet/default/beacon;" in printed
    with (
        strict_broker(port, forbidden="tick") as (strict, _),
        pytest.raises(droopnet.RunError, match="refused the subscription to droopnet/default/tick/0;"),
    ):
        droopnet.run(paper_grid(1, duration=1), broker=f"127.0.0.1:{strict}")


def test_a_mosquitto_that_will_not_start_is_replaced(start, monkeypatch):
    # As under AppArmor.
    Path("mosquitto").write_text("#!/bin/sh\necho Error: Unable to open config file $2. >&2\nexit 3\n")
    Path("mosquitto").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}")
    assert Mosquitto.find() == str(Path.cwd() / "mosquitto")
    run = start("run", "lab", "--converters=1", "--set=duration=0.1", "--out=run")
    printed = run.communicate(timeout=120)[1]
    assert "Mosquitto did not start: Error: Unable to open config file" in printed
    assert "using the NATS server instead" in printed
    assert json.loads(Path("run/summary.json").read_text())["status"] == "finished"


def test_a_taken_port_is_named(start):
    with socket.create_server(("127.0.0.1", 0)) as other:
        broker = start("serve", "broker", f"--port={other.getsockname()[1]}")
        printed = broker.communicate(timeout=60)[1]
    assert broker.returncode == 1
    assert printed.startswith("droopnet: the broker cannot listen on 127.0.0.1 port")
