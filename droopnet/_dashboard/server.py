"""The web server. Its routes under /_ are private to the page."""

from __future__ import annotations

import asyncio
import contextlib
import json
import socket
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from aiohttp import web

from droopnet._dashboard.feed import Feed
from droopnet._dashboard.guards import add_headers, refuse_strangers
from droopnet._dashboard.watcher import Watcher
from droopnet._running.attached import cancel
from droopnet_core.bus.address import BusAddress
from droopnet_core.errors import InputError, RunError
from droopnet_core.messages import BAD_BODY

_LONGEST_REQUEST = 4096  # bytes
_CLOSING_DEADLINE = 0.5  # s
# Not left to `mimetypes`, which on Windows may call a module text/plain.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@contextlib.asynccontextmanager
async def serving(
    listener: socket.socket, find: Callable[[], BusAddress], *, ends_with_run: bool = False
) -> AsyncIterator[None]:
    """Serve the grid at the address that `find` gives. It is asked again whenever the solver is gone."""
    watcher = Watcher(find)
    site = _Site(watcher)
    runner = web.AppRunner(site.application(), access_log=None, shutdown_timeout=_CLOSING_DEADLINE)
    await runner.setup()
    watching = asyncio.create_task(watcher.watch())
    try:
        await web.SockSite(runner, listener).start()
        yield
    finally:
        if ends_with_run:
            await watcher.catch_up()
        await cancel(watching)
        await site.dismiss_browsers(ends_with_run)
        await runner.cleanup()


class _Site:
    def __init__(self, watcher: Watcher) -> None:
        self._watcher = watcher
        self._files = _files()
        self._browsers: dict[web.WebSocketResponse, Feed] = {}

    def application(self) -> web.Application:
        application = web.Application(middlewares=[refuse_strangers], client_max_size=_LONGEST_REQUEST)
        application.on_response_prepare.append(add_headers)
        application.router.add_get("/_frames", self._frames)
        application.router.add_post("/_command", self._command)
        for route in self._files:
            application.router.add_get(route, self._file)
        return application

    async def dismiss_browsers(self, run_ended: bool) -> None:
        async def dismiss(browser: web.WebSocketResponse, feed: Feed) -> None:
            with contextlib.suppress(ConnectionError, TimeoutError):
                async with asyncio.timeout(_CLOSING_DEADLINE):
                    await browser.send_json(feed.frame() | {"ended": run_ended})
                    await browser.close()

        await asyncio.gather(*(dismiss(*each) for each in self._browsers.items()))

    async def _file(self, request: web.Request) -> web.StreamResponse:
        path = self._files[request.path]
        return web.FileResponse(path, headers={"Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8"})

    async def _frames(self, request: web.Request) -> web.StreamResponse:
        browser = web.WebSocketResponse(compress=False, max_msg_size=_LONGEST_REQUEST)
        await browser.prepare(request)
        feed = self._browsers[browser] = Feed(self._watcher)
        try:
            with contextlib.suppress(ConnectionError):
                async for _ in browser:
                    await feed.until_due()
                    await browser.send_json(feed.frame())
        finally:
            del self._browsers[browser]
        return browser

    async def _command(self, request: web.Request) -> web.StreamResponse:
        # A form on another page cannot send this type.
        if request.content_type != "application/json":
            return _refusal(415, "a command is sent as application/json")
        try:
            command = json.loads(await request.read())
            if command["op"] not in ("inject", "pause", "resume"):
                raise InputError("the dashboard can only inject, pause and resume")
            fields = {"event": dict(command["event"])} if command["op"] == "inject" else {}
            reply = await self._watcher.command(command["run"], command["op"], **fields)
        except InputError as error:
            return _refusal(400, str(error))
        except RunError as error:
            return _refusal(503, str(error))
        except (*BAD_BODY, RecursionError):
            return _refusal(400, "the command cannot be read")
        return web.json_response({"t": reply.get("t")})


def _refusal(status: int, why: str) -> web.Response:
    return web.json_response({"error": why}, status=status)


def _files() -> dict[str, Path]:
    """Every file that is served, by its route."""
    folder = Path(__file__).with_name("static")
    files = {f"/_static/{path.name}": path for path in folder.iterdir() if path.suffix in _TYPES}
    return files | {"/": folder / "index.html"}
