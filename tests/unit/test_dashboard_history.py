"""What the dashboard keeps of a run, and what each browser gets of it."""

import asyncio
import base64
import json
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from droopnet._dashboard.feed import Feed
from droopnet._dashboard.history import MOST_SAMPLES, MOST_VALUES, History, Tail
from droopnet._dashboard.watcher import Watcher
from droopnet_core.bus.address import BusAddress
from droopnet_core.bus.client import BusClient
from droopnet_core.errors import RunError
from droopnet_core.messages import pack_rows
from droopnet_core.run_format import CONVERTER_QUANTITIES


def history_of(count):
    converters, buses = [{"bus": 1}] * count, [{"voltage": 11e3}, {"voltage": 400.0}]
    return History({"id": "run", "frequency": 50.0, "converters": converters, "buses": buses})


def status(tick, count=2, **given):
    values = {name: pack_rows(np.full(count, given.get(name, 1.0))) for name in CONVERTER_QUANTITIES}
    values |= {"bus_v": pack_rows(np.array([9.9e3, 420.0])), "bus_angle": pack_rows(np.zeros(2))}
    progress = {"state": "running", "tick": tick, "t": tick / 10, "speed": 1.0, "waiting_for": []}
    rest = {"absent": [], "events": [], "event_count": 0, "settings": {"paused": False}}
    return progress | rest | {"values": values}


def feed_of(history):
    return Feed(SimpleNamespace(history=history, problem=None, version=0))


@given(st.integers(1, 9), st.lists(st.integers(0, 12)))
def test_a_reader_gets_each_kept_item_once_and_in_order(capacity, bursts):
    tail, place = Tail(capacity), 0
    for burst in bursts:
        for item in range(place, place + burst):
            tail.append(item)
        assert tail.since(place) == list(range(place, place + burst))[-capacity:]
        place = tail.count


@pytest.mark.parametrize("count", [2, 20_000])
def test_history_is_bounded_and_a_browser_left_behind_is_told(count):
    history, last = history_of(count), min(MOST_SAMPLES, MOST_VALUES // (6 * count)) + 5
    feed = feed_of(history)
    history.take(status(0, count))
    assert not feed.frame()["samples"]["gap"]
    for tick in range(1, last + 1):
        history.take(status(tick, count))
    samples = feed.frame()["samples"]
    assert samples["gap"]
    assert samples["t"] == [tick / 10 for tick in range(6, last + 1)]
    assert feed.frame()["samples"]["t"] == []


def test_a_paused_run_is_no_news_and_pushes_out_no_history():
    history = history_of(2)
    assert [history.take(status(7)) for _ in range(3)] == [True, False, False]
    assert history.samples.count == 1


def test_a_microhertz_survives_and_an_open_converter_leaves_a_gap():
    history = history_of(2)
    history.take(status(0, f=50.000001, v=380.0, connected=[1, 0], loading=np.inf))
    frame = json.loads(json.dumps(feed_of(history).frame(), allow_nan=False))
    _, f, angle, _, _, v = np.frombuffer(base64.b64decode(frame["samples"]["values"]), "<f4").reshape(6, 2)
    assert f[0] == pytest.approx(1e-6, rel=1e-6)
    assert np.isnan([f[1], angle[1], v[1]]).all()
    assert v[0] == pytest.approx(0.95)
    assert frame["status"]["now"]["bus_v"] == pytest.approx([0.9, 1.05])


def test_a_leap_second_shows_in_the_clock_but_not_in_the_angle():
    history = history_of(2)
    history.take(status(0, clock_error=[-1, 0.015], angle=[0.1 - 100 * np.pi, 0.1]))
    values = base64.b64decode(feed_of(history).frame()["samples"]["values"])
    _, _, angle, clock_error, _, _ = np.frombuffer(values, "<f4").reshape(6, 2)
    assert [*angle, *clock_error] == pytest.approx([0.1, 0.1, -1, 0.015])


async def test_an_end_that_follows_a_refused_poll_reaches_the_browsers(monkeypatch):
    async def refuse(client, op, **_):
        raise RunError("too fast")

    async def listen(client):
        await asyncio.sleep(0.02)
        for run, why in (("run", "too fast"), ("another", "not ours")):
            client._receive({"type": "end", "run": run, "status": "diverged", "error": why})

    monkeypatch.setattr(BusClient, "request", refuse)
    monkeypatch.setattr(BusClient, "_listen", listen)
    watcher = Watcher(None)
    watcher.history = history_of(2)
    with pytest.raises(RunError):
        await watcher._follow(BusAddress.parse("mqtt://127.0.0.1"))
    assert Feed(watcher).frame()["end"] == {"status": "diverged", "error": "too fast"}
