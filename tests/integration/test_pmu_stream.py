"""A live grid's PMU stream, as concentrators and Wireshark read it."""

import asyncio
import json
import math
import re
import socket
import time
from pathlib import Path

import numpy as np
import pytest
from support.cli import cli
from support.dashboard import running
from support.pmu import CFG_1, CFG_2, EPOCH, HEADER, OFF, ON, concentrator, dissect, pmu_stream, read_data
from support.scenarios import OMEGA, embedded, paper_grid

import droopnet

AHEAD = 100e-6  # s


def on_a_utility():
    """Two converters on a stiff bus, whose angle is known whatever they do. c1 is spoofed, and c2's fibre cut."""
    return {
        "duration": 3,
        "step": 5e-3,
        "grid": {"external_grids": [{"name": "utility", "bus": "pcc", "angle": 0.5}]},
        "converters": [
            {"name": "c1", "bus": "pcc", "control": {"p_set": 3000}},
            {"name": "c2", "bus": "pcc", "control": {"p_set": 1000}, "clock": {"skew_ppm": 20}},
        ],
        "sync": {"relock": "step"},
        "events": [
            {"at": 1, "do": "spoof", "converter": "c1", "seconds": AHEAD},
            {"at": 1, "do": "cut_sync", "converter": "c2"},
        ],
    }


async def test_concentrators_and_wireshark_see_a_spoofed_and_a_drifting_clock(tmp_path):
    async with (
        droopnet.launch(on_a_utility(), nodes=1) as grid,
        pmu_stream(grid.broker) as port,
        concentrator(port) as first,
        concentrator(port) as second,
    ):
        for idcode, client in enumerate((first, second), 1):
            await client.ask(idcode, HEADER)
            await client.ask(idcode, CFG_1)
            client.send(idcode, ON)
            await client.ask(idcode, CFG_2)
        await grid.run_for(2.5)
        spoofed, drifting = await first.data_until(2.5), await second.data_until(2.5)
        first.send(1, OFF)
        await first.ask(1, HEADER)
        await grid.run_for(0.5)
        await second.data_until(3)
        assert (await first.ask(1, HEADER))[1] >> 4 == 1, "data came although it was off"

    alone = embedded(on_a_utility())
    np.testing.assert_array_equal(grid.result["c1.p"], alone["c1.p"])
    for idcode, stream in enumerate((spoofed, drifting), 1):
        assert {data.idcode for data in stream} == {idcode}
        assert [data.t for data in stream] == pytest.approx(np.arange(3, 126) / 50)

    # The bus has not moved, and the spoofed PMU vouches for an angle that is off by ω·Δt.
    assert spoofed[20].angle == pytest.approx(0.5, abs=1e-7)
    assert spoofed[-1].angle == pytest.approx(0.5 - OMEGA * AHEAD, abs=1e-7)
    assert {(data.quality, data.stat) for data in spoofed} == {(0, 0x0040)}
    # The other is 20 ppm fast for 1.5 s, and says so.
    assert drifting[-1].angle == pytest.approx(0.5 - OMEGA * 30e-6, abs=1e-6)
    assert drifting[-1].f == pytest.approx(50 / (1 + 20e-6), abs=4e-6)

    read = dissect(second.traffic, tmp_path / "stream.pcap")
    assert len(read) == len(second.traffic)
    assert {frame["checksum.status"][0] for frame in read} == {"1"}
    assert {int(frame["frtype"][0], 0) for frame in read} == {0, 1, 2, 3, 4}
    [configuration] = [frame for frame in read if int(frame["frtype"][0], 0) == 3]
    assert configuration["rate_of_transmission"] == ["50"]
    assert configuration["conf.fnom"][0].endswith("50Hz")
    assert any(re.match('Station #1: "c2 ', text) for text in configuration[""])
    data = [frame for frame in read if "phasor" in frame]
    early, late = data[20], data[122]
    flags = ("data.sync", "timeqal.timequalindic", "data.pmu_tq", "data.status")
    assert [int(early[flag][0], 0) for flag in flags] == [0, 0, 1, 0]
    assert [int(late[flag][0], 0) for flag in flags] == [1, 6, 4, 0], "unlocked, and within 100 µs"
    assert late["fracsec_ms"] == ["500"]

    def polar(text):
        return [float(number) for number in re.search(r'", +([\d.]+) ?[VA][^-\d]+(-?[\d.]+)', text).groups()]

    assert polar(early["phasor"][0]) == pytest.approx([230, math.degrees(0.5)], abs=0.01)
    amperes, degrees = polar(early["phasor"][1])
    assert 3 * 230 * amperes * math.cos(math.radians(degrees) - 0.5) == pytest.approx(1000, rel=1e-3)
    assert 3 * 230 * amperes * math.sin(0.5 - math.radians(degrees)) == pytest.approx(alone["c2.q"][9], abs=1)
    assert float(early["analog_value"][0].split(",")[1].split()[0]) == pytest.approx(1000, rel=1e-3)
    assert float(early["actual_frequency_value"][0]) == 50


async def test_the_command_finds_a_grid_of_60_hz_and_a_dead_node_falls_silent(monkeypatch, tmp_path):
    # No engine is asked for compose projects.
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/absent")
    scenario = paper_grid(step=1e-2)
    scenario["grid"]["frequency"] = 60
    with running("pmu", "--port", 0, "--rate", 30, "--epoch", "2030-03-17T17:46:40") as server:
        port = int((await asyncio.to_thread(server.stdout.readline)).rpartition(":")[2])
        async with droopnet.launch(scenario) as grid:
            assert "IDCODE 1 is c1, 2 is c2" in await asyncio.to_thread(server.stdout.readline)
            async with concentrator(port) as client:
                client.send(1, ON)
                client.send(2, ON)
                assert (await client.ask(2, CFG_2))[-8:-2] == bytes([0, 0, 0, 0, 0, 30])
                await grid.run_for(0.51)
                await grid.kill("c1")
                await grid.run_for(0.5)
                data = await client.data_until(1)
                times = [[each.t for each in data if each.idcode == idcode] for idcode in (1, 2)]
                assert times[0] == pytest.approx(np.arange(3, 16) / 30, abs=5e-7)
                assert times[1] == pytest.approx(np.arange(3, 31) / 30, abs=5e-7)

                with running("pmu", "--port", 0, "--rate", 25) as misfit:
                    assert await asyncio.to_thread(misfit.wait, 60) == 2
                    assert "at 60 Hz it is one of 10, 12" in misfit.stderr.read()
                server.terminate()
                assert await client.reader.read() == b""
        assert await asyncio.to_thread(server.wait, 60) == 0
        assert "Traceback" not in server.stderr.read()


async def test_a_run_serves_its_own_stream_on_the_wall_clock():
    Path("two.json").write_text(json.dumps(paper_grid(duration=None, step=1e-2)))
    started = time.time()
    with running("run", "two.json", "--nodes", 1, "--pmu", 0) as run:
        port = int((await asyncio.to_thread(run.stdout.readline)).rpartition(":")[2])
        await asyncio.to_thread(run.stdout.readline)
        async with concentrator(port) as client:
            client.send(2, ON)
            data = read_data(await client.receive())
    assert started - 1 < EPOCH + data.t < time.time() + 1
    assert data.p == pytest.approx(1443.7, abs=0.1)  # The paper's grid.


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        (("run", "lab", "--pmu", "TAKEN"), "is taken; choose another with --pmu PORT"),
        (("run", "lab", "--pmu", 0, "--mode", "embedded"), "embedded mode has none"),
        (("run", "lab", "--pmu", 0, "--set", "grid.frequency=55"), "50 and 60 Hz only"),
    ],
)
def test_what_cannot_be_served_stops_a_run_before_it_starts(arguments, why):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = cli(*(taken.getsockname()[1] if each == "TAKEN" else each for each in arguments))
    assert outcome.status == 2
    assert why in outcome.err
    assert not Path("runs").exists()
