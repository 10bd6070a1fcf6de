"""The dashboard as a client of a live grid's bus."""

import asyncio
import base64
import socket
from urllib.parse import urlsplit

import aiohttp
import numpy as np
import pytest
from support.dashboard import dashboard, frames_until, running, url_from
from support.scenarios import embedded, paper_grid

import droopnet

EVENTS = [{"at": 0.5, "do": "cut_sync"}, {"at": 0.5, "do": "set_skew", "converter": "c1", "ppm": 50}]


def stalled_browser(url):
    """Asks for frames without end, and never reads one."""
    address = urlsplit(url)
    stalled = socket.socket()
    stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    stalled.connect((address.hostname, address.port))
    stalled.sendall(
        b"GET /_frames HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
        + b"\x81\x84\0\0\0\0next"
        * 1000
    )
    return stalled


async def test_browsers_stalled_or_not_leave_the_numbers_alone():
    scenario = paper_grid(duration=3, step=1e-2, events=EVENTS)
    async with droopnet.launch(scenario, nodes=1) as grid, aiohttp.ClientSession() as session:
        async with dashboard(grid.broker) as url:
            stalled = stalled_browser(url)
            early = await session.ws_connect(f"{url}/_frames")
            seen = await frames_until(early, lambda status: status["t"] == 0)
            for second in (1, 2, 3):
                await grid.run_for(1)
                seen += await frames_until(early, lambda status, t=second: status["t"] == t)
            late = await session.ws_connect(f"{url}/_frames")
            [whole] = await frames_until(late, lambda _: True)

            stale = await session.post(f"{url}/_command", json={"run": "an earlier one", "op": "pause"})
            assert "another has begun" in (await stale.json())["error"]
        # The server has shut down, although one browser never let go.
        with stalled:
            assert stalled.recv(12) == b"HTTP/1.1 101"

    alone = embedded(scenario)
    for column in ("t", "c1.p", "c2.p", "c1.f", "c1.angle", "c1.clock_error"):
        np.testing.assert_array_equal(grid.result[column], alone[column])

    # A page that is opened late gets all that an early one got, and those are the run's own values.
    times = whole["samples"]["t"]
    assert times == [t for frame in seen if "samples" in frame for t in frame["samples"]["t"]]
    assert {0, 1, 2, 3} <= set(times)
    assert [event["do"] for event in whole["events"]] == ["cut_sync", "set_skew"]
    values = np.frombuffer(base64.b64decode(whole["samples"]["values"]), "<f4").reshape(-1, 6, 2)
    for second in (1, 2, 3):
        recorded = [
            alone[f"c1.{name}"][100 * second] for name in ("p", "f", "angle", "clock_error", "q", "v")
        ]
        expected = np.subtract(recorded, [0, 50, 0, 0, 0, 0]) / [1, 1, 1, 1, 1, 230]
        assert values[times.index(second), :, 0] == pytest.approx(expected)
    assert whole["status"]["now"]["skew_ppm"] == [50, 0]
    assert whole["status"]["now"]["sync_cut"] == [1, 1]


async def test_a_browser_that_takes_nothing_holds_up_neither_another_nor_the_end(monkeypatch):
    # Far more than the sockets' buffers hold, so that the server's write really blocks.
    frames = iter([{"padding": "x" * 20_000_000}])
    monkeypatch.setattr("droopnet._dashboard.feed.Feed.frame", lambda _: next(frames, {"problem": "none"}))
    async with asyncio.timeout(60), aiohttp.ClientSession() as session, dashboard() as url:
        stalled = stalled_browser(url)
        stalled.setblocking(False)
        received = b""
        while b"padding" not in received:
            received += await asyncio.get_running_loop().sock_recv(stalled, 1024)
        other = await session.ws_connect(f"{url}/_frames")
        await other.send_str("next")
        assert await other.receive_json() == {"problem": "none"}
    stalled.close()


async def test_without_a_broker_it_finds_the_grid_that_starts_here(monkeypatch, tmp_path):
    # No engine is asked for compose projects.
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/absent")
    with running("dashboard", "--port", 0) as server:
        url = await url_from(server)
        async with (
            droopnet.launch(paper_grid(name="found"), nodes=1),
            aiohttp.ClientSession() as session,
            session.ws_connect(f"{url}/_frames") as socket,
        ):
            frames = await frames_until(socket, lambda status: status["now"])
    assert [frame["run"]["name"] for frame in frames if "run" in frame] == ["found"]
