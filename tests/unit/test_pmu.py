"""The PMUs against closed forms, and their server against bad clients."""

import asyncio
import contextlib
import math
import socket
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.pmu import CFG_2, EPOCH, HEADER, ON, command, concentrator, read_data
from support.scenarios import OMEGA, paper_grid

from droopnet._pmu import server as server_module
from droopnet._pmu.frames import CommandReader
from droopnet._pmu.stations import Stations
from droopnet._pmu.time_quality import time_quality
from droopnet._prepare.plan import make_plan
from droopnet_core.errors import InputError
from droopnet_core.messages import ACQUIRING, FREE, HOLDOVER, LOCKED, encode
from droopnet_core.synchrophasors import REPORT
from droopnet_core.timebase import wrap
from droopnet_solver.runtime import synchrophasors
from droopnet_solver.runtime.synchrophasors import Pmus, Synchrophasors

SEEDED = settings(derandomize=True, deadline=None)


@pytest.fixture(scope="module")
def scenario():
    return make_plan(paper_grid(1)).scenario


def columns(angle=0.0, error=0.0, v=230.0, lock=LOCKED, count=1):
    values = {"bus_angle": wrap(angle), "bus_v": v, "clock_error": error, "lock": lock}
    return {
        name: np.full(count, value) for name, value in (values | {"p": 1.0, "q": 0.0, "connected": 1}).items()
    }


def measure(scenario, at, step=1e-2, duration=2, rate=50):
    pmus, times = Pmus(scenario, rate), np.arange(round(duration / step) + 1) * step
    return np.concatenate([batch for t in times for batch in pmus.measure(t, columns(**at(t)))])


@settings(SEEDED, max_examples=15)
@given(
    st.floats(-2, 2),
    st.floats(-0.01, 0.01),
    st.floats(-3, 3),
    st.sampled_from([3e-3, 1e-2, 0.11]),
    st.sampled_from([10, 25, 50, 100]),
)
def test_the_phasor_is_that_of_the_waveform_on_the_local_clock(scenario, hertz, skew, offset, step, rate):
    reports = measure(
        scenario, lambda t: {"angle": math.tau * hertz * t, "error": offset + skew * t}, step, 1, rate
    )
    local = reports["number"] / rate
    true = (local - offset) / (1 + skew)
    assert len(local) >= 0.98 * rate - 3
    assert (np.diff(reports["number"]) == 1).all()
    assert wrap(OMEGA * local + reports["angle"] - math.tau * (50 + hertz) * true) == pytest.approx(
        0, abs=1e-9
    )
    assert reports["f"] == pytest.approx((50 + hertz) / (1 + skew), abs=1e-8)


def test_a_ramp_of_frequency_shows_half_an_interval_late(scenario):
    reports = measure(scenario, lambda t: {"angle": math.pi * 1.5 * t**2})
    assert reports["rocof"] == pytest.approx(1.5)
    assert reports["f"] == pytest.approx(50 + 1.5 * (reports["number"] - 0.5) / 50)


@pytest.mark.parametrize(("jump", "after"), [(1.0, 101), (-1.0, 1)])
def test_a_leap_skips_or_repeats_a_second_and_leaves_the_frequency(scenario, jump, after):
    reports = measure(scenario, lambda t: {"error": 1e-3 + jump * (t > 1.005)})
    assert reports["number"].tolist() == [*range(3, 51), *range(after, after + 50)]
    assert reports["f"] == pytest.approx(50)


def test_a_dead_bus_has_no_frequency(scenario):
    reports = measure(scenario, lambda t: {"v": 0.0 if 0.5 < t < 1 else 230.0, "angle": 2.0})
    dead = reports[(reports["number"] > 26) & (reports["number"] < 49)]
    assert np.isnan(dead["f"]).all()
    assert not dead["angle"].any()
    assert reports["f"][np.isfinite(reports["f"])] == pytest.approx(50)
    sent = [
        read_data(frame) for _, frame in Stations(scenario.to_dict(), None, EPOCH).data_frames(dead.tobytes())
    ]
    assert {(data.v, data.i) for data in sent} == {(0, 0)}


def test_in_holdover_a_pmu_knows_its_drift_but_not_what_it_was_told_before(scenario):
    def at(t):
        return {"error": 1e-3 + 5e-6 * max(t - 1, 0), "lock": HOLDOVER if t > 1.001 else LOCKED}

    last = measure(scenario, at)[-1]
    assert (last["unlocked_for"], last["drift"]) == pytest.approx((1, 5e-6))


@pytest.mark.parametrize(
    ("lock", "unlocked_for", "error", "message", "status"),
    [
        (LOCKED, 0, 45e-9, 0, 0b0000_0000_0100_0000),
        (LOCKED, 0, 300e-9, 0, 0b0000_0000_1000_0000),
        (HOLDOVER, 9, 0, 1, 0b0010_0000_0100_0000),
        (HOLDOVER, 10, 2e-6, 5, 0b0010_0000_1101_0000),
        (ACQUIRING, 100, 5e-3, 8, 0b0010_0001_1010_0000),
        (HOLDOVER, 1001, 2, 11, 0b0010_0001_1111_0000),
        (HOLDOVER, 0, 11, 15, 0b0010_0001_1100_0000),
        (FREE, 0, 0, 15, 0b0010_0001_1100_0000),
    ],
)
def test_time_quality_has_the_standards_codes(lock, unlocked_for, error, message, status):
    assert time_quality(lock, unlocked_for, error) == (message, status)


def test_time_stamps_are_tied_to_the_wall_clock_at_the_first_frame_of_a_moving_run(scenario):
    stations, report, stamps = Stations(scenario.to_dict(), 25, None), np.zeros(1, REPORT), []
    for t, wall_clock in ((0, EPOCH - 60), (2, EPOCH + 2.5), (3, EPOCH + 99)):
        stations.keep_up_with(t, b"", wall_clock)
        report["number"] = 25 * t
        stamps += [read_data(frame).t for _, frame in stations.data_frames(report.tobytes())]
    assert stamps == pytest.approx([-60, 2.48, 3.48])


def test_another_nominal_frequency_is_refused(scenario):
    described = scenario.to_dict()
    described["grid"]["frequency"] = 400.0
    with pytest.raises(InputError, match="50 and 60 Hz only, and this one has 400 Hz"):
        Stations(described, None, None)


def test_replies_stay_small_a_slow_reader_is_told_and_an_idle_tap_ends(monkeypatch):
    count = 1500
    scenario = SimpleNamespace(
        grid=SimpleNamespace(frequency=50),
        converters=[SimpleNamespace(bus="b")] * count,
        bus_voltages=lambda: {"b": 230},
    )
    timebase = SimpleNamespace(time=lambda tick: tick / 50 + 1e-3)
    solver = SimpleNamespace(
        scenario=scenario, timebase=timebase, finished_tick=0, snapshot=lambda: columns(count=count)
    )
    source, asked = (
        Synchrophasors(solver, SimpleNamespace(nodes=[])),
        {"rate": 50, "converters": range(count)},
    )
    monkeypatch.setattr(synchrophasors, "_MOST_KEPT", 4 * count)
    replies = [source.reply(asked)]
    for solver.finished_tick in range(11):
        source.after_tick()
    while len(replies) == 1 or replies[-1]["more"]:
        replies.append(source.reply(asked | {"since": replies[-1]["next"]}))
    assert [reply["gap"] for reply in replies[:3]] == [False, True, False]
    assert max(len(encode(reply)) for reply in replies) < 256_000
    numbers = np.frombuffer(b"".join(reply["reports"] for reply in replies), REPORT)["number"]
    assert numbers.tolist() == np.repeat([7, 8, 9, 10], count).tolist()
    monkeypatch.setattr(synchrophasors, "_LEASE", 0)
    source.after_tick()
    assert not source.taps


WORD = st.integers(0, 0xFFFF)
NOISE = st.lists(
    st.sampled_from([b"\xaa", b"\xaa\x41", b"\xaa\x41\x03\xff", b"\0\x12"]) | st.binary(max_size=30)
).map(b"".join)


@SEEDED
@given(st.lists(st.tuples(NOISE, WORD, WORD, st.sampled_from([b"", b"\xaa\x41\0\x12"]))), st.integers(1, 40))
def test_commands_are_found_among_noise_however_the_stream_is_cut(parts, size):
    stream = b"".join(noise + command(*rest) for noise, *rest in parts)
    reader = CommandReader()
    found = [
        each for start in range(0, len(stream), size) for each in reader.feed(stream[start : start + size])
    ]
    assert found == [(idcode, code) for _, idcode, code, _ in parts]
    assert reader.skipped == sum(len(noise) for noise, *_ in parts)


def test_no_damaged_command_is_obeyed_and_none_hides_the_next():
    for bit in range(18 * 8):
        damaged = (int.from_bytes(command(1, ON)) ^ 1 << bit).to_bytes(18)
        assert CommandReader().feed(damaged + command(2, CFG_2)) == [(2, CFG_2)]


def test_endless_noise_takes_no_memory():
    reader = CommandReader()
    for _ in range(20):
        assert not reader.feed(b"\xaa\x41\x04\x00" * 1000)
    assert reader.skipped >= 80_000 - 1024


@contextlib.asynccontextmanager
async def served(scenario, name="c1"):
    described = scenario.to_dict()
    described["converters"][0]["name"] = name
    server = server_module.Server()
    server.begin_run(Stations(described, None, EPOCH))
    accepting = await asyncio.start_server(server.attend, "127.0.0.1", 0)
    yield server, accepting.sockets[0].getsockname()[1]
    accepting.close()
    await server.close(0.1)


async def test_bad_commands_get_no_reply_and_the_user_is_told(scenario, caplog):
    async with served(scenario, "Süd\n" + "x" * 30) as (_, port), concentrator(port) as client:
        client.writer.write(b"GET / HTTP/1.1\r\n" + command(0, ON) + command(2, CFG_2) + command(1, 6))
        configuration = await client.ask(1, CFG_2)
        assert configuration[:2] + configuration[20:38] == b"\xaa\x31S?d?" + b"x" * 12 + b"\0\1"
        assert (await client.ask(1, HEADER))[14:-2].isascii()
    for cause in ("IDCODE 2, but this grid has 1 to 1", "the command 6", "no command frame"):
        assert cause in caplog.text


async def test_a_client_that_does_not_read_is_dropped_and_holds_up_no_other(scenario, caplog):
    async with served(scenario) as (server, port), concentrator(port) as good:
        with socket.create_connection(("127.0.0.1", port)) as stalled:
            stalled.sendall(command(1, ON))
            good.send(1, ON)
            await good.ask(1, HEADER)
            # As `nc` does at the end of its input.
            good.writer.write_eof()
            block = bytes(100_000)
            for _ in range(300):
                server.send([(1, block)])
                assert await good.reader.readexactly(len(block)) == block
            assert "reads too slowly" in caplog.text
        server.end_run()
        assert await good.reader.read() == b""


async def test_one_client_too_many_is_refused(scenario, monkeypatch):
    monkeypatch.setattr(server_module, "MOST_CLIENTS", 1)
    async with served(scenario) as (_, port), concentrator(port) as first:
        await first.ask(1, HEADER)
        async with concentrator(port) as second:
            assert await second.reader.read() == b""
