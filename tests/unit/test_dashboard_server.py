"""What the dashboard's server lets in, and how it starts."""

import re
import socket

import aiohttp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.cli import cli
from support.dashboard import dashboard

from droopnet._dashboard.guards import is_own_host
from droopnet._running.attached import open_listener
from droopnet_core.errors import InputError

PAUSE = {"run": "any", "op": "pause"}


@pytest.fixture
async def client():
    async with dashboard() as url, aiohttp.ClientSession(url) as session:
        yield session


async def statuses(client, headers):
    """Of the page, a command and the WebSocket."""
    try:
        await (await client.ws_connect("/_frames", headers=headers)).close()
        upgrade = 101
    except aiohttp.WSServerHandshakeError as refusal:
        upgrade = refusal.status
    page = await client.get("/", headers=headers)
    command = await client.post("/_command", json=PAUSE, headers=headers)
    return page.status, command.status, upgrade


@pytest.mark.parametrize("host", ["localhost:8080", "LOCALHOST", "127.0.0.1:18080", "[::1]:9"])
async def test_its_own_page_gets_in_under_any_published_port(client, host):
    # 503: past the guards, and there is no grid.
    assert await statuses(client, {"Host": host, "Origin": f"http://{host}"}) == (200, 503, 101)


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.test:8080"},
        {"Host": "other.test:8080", "Origin": "http://other.test:8080"},
        {"Host": "localhost.other.test"},
        {"Host": "localhost:8080", "Origin": "http://other.test:8080"},
        {"Host": "localhost:8080", "Origin": "http://localhost:8888"},
        {"Host": "localhost:8080", "Origin": "null"},
    ],
    ids=str,
)
async def test_other_host_names_and_origins_are_refused(client, headers):
    assert await statuses(client, headers) == (403, 403, 403)


def test_beyond_loopback_only_its_own_address_is_added():
    assert is_own_host("192.0.2.7:8080", "192.0.2.7")
    assert not is_own_host("192.0.2.8:8080", "192.0.2.7")


@given(
    st.lists(st.sampled_from("a0.:@/ -[]"), min_size=1).map("".join),
    st.sampled_from(["{}localhost", "localhost.{}", "localhost:1@{}", "127.0.0.1.{}"]),
)
def test_no_name_passes_for_holding_ours(text, form):
    assert not is_own_host(form.format(text), "127.0.0.1")


@pytest.mark.parametrize(
    ("body", "kind", "status", "why"),
    [
        ('{"run": "any", "op": "pause"}', "text/plain", 415, "application/json"),
        ('{"run": "any", "op": "stop"}', "application/json", 400, "only inject, pause and resume"),
        ('{"run": "any", "op": "inject", "event": 3}', "application/json", 400, "cannot be read"),
        ("{", "application/json", 400, "cannot be read"),
        ("[" * 4000, "application/json", 400, "cannot be read"),
        (" " * 5000, "application/json", 413, "size"),
    ],
    ids=["a form", "stop", "no event", "no JSON", "deep", "long"],
)
async def test_a_bad_command_is_refused_with_its_cause(client, body, kind, status, why):
    reply = await client.post("/_command", data=body, headers={"Content-Type": kind})
    assert reply.status == status
    assert why in await reply.text()


async def test_the_page_needs_nothing_from_outside_and_may_load_nothing(client):
    page = await client.get("/")
    policy = dict(part.split(None, 1) for part in page.headers["Content-Security-Policy"].split(";"))
    assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
    assert policy["script-src"] == policy["connect-src"] == "'self'"
    links = re.findall(r'(?:src|href)="([^"]+)"', await page.text())
    assert "_static/main.js" in links
    for link in links:
        assert link.startswith("_static/")
        assert (await client.get(f"/{link}")).status == 200
    assert (await client.get("/_static/..%2Fserver.py")).status == 404


def test_a_taken_port_stops_a_run_before_anything_starts(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        outcome = cli("run", "clock-drift", "--dashboard", port)
    assert outcome.status == 2
    assert f"port {port} is taken; choose another with --dashboard PORT" in outcome.err
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("address", "port", "why"), [("127.0.0.1", 65536, "between 0 and 65535"), ("my pc", 0, "an IP address")]
)
def test_a_bad_address_is_named(address, port, why):
    with pytest.raises(InputError, match=why):
        open_listener(address, port, "--port")
