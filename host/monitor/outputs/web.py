"""Serves the page, and feeds it over a WebSocket.

A page asks for each update when it has dealt with the last, and gets what has changed since. So
nothing queues for a slow browser, and what it shows is never older than its own request.
"""

import asyncio
import errno
import json
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from aiohttp import WSMsgType, web
from aiohttp.typedefs import Handler

from beatwire.host.monitor.outputs.access import Access
from beatwire.host.monitor.state import review
from beatwire.host.monitor.state.channel import MESSAGE_VERSION, Channel, Cursor
from beatwire.host.monitor.state.trend import STEP_S, STEPS
from beatwire.host.monitor.station import Monitor

DEFAULT_PORT = 8750
_FOLDER = Path(__file__).parent / "page"
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_UPDATE_S = 0.04
_LONGEST_STRETCH_S = 120
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def _number(request: web.Request, name: str, lowest: float, highest: float) -> float:
    with suppress(KeyError, ValueError):
        if lowest <= (value := float(request.query[name])) <= highest:
            return value
    raise web.HTTPBadRequest(text=f"Give {name} as a number from {lowest:g} to {highest:g}.\n")


class _Site:
    def __init__(
        self, monitor: Monitor, access: Access, port: int, notice: Callable[[], str | None]
    ) -> None:
        self._monitor, self._access, self._notice = monitor, access, notice
        self._cookie = f"beatwire-{port}"
        self._files = {p.name: p.read_bytes() for p in _FOLDER.iterdir() if p.suffix in _TYPES}
        self.app = web.Application(middlewares=[self._guard])
        self.app.on_response_prepare.append(self._add_headers)
        self.app.add_routes(
            [
                web.get("/live", self._live),
                web.get("/devices", self._devices),
                web.get(r"/devices/{device}/events/{event:\d{1,15}}", self._strip),
                web.get("/devices/{device}/signal", self._signal),
                web.get("/devices/{device}/trend", self._trend),
                web.get("/{file:[^/]*}", self._file),
            ]
        )

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        access, host = self._access, request.headers.get("Host", "")
        if not access.allows_host(host):
            raise web.HTTPForbidden(text="This monitor does not answer to that host name.\n")
        if not access.allows_origin(request.headers.get("Origin"), host):
            raise web.HTTPForbidden(text="Other sites may not use this monitor.\n")
        if access.token and access.allows_token(request.query.get("token")):
            # Take the token out of the address bar.
            redirect = web.HTTPSeeOther("/")
            redirect.set_cookie(self._cookie, access.token, httponly=True, samesite="Lax")
            raise redirect
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if not any(map(access.allows_token, (bearer, request.cookies.get(self._cookie)))):
            raise web.HTTPUnauthorized(
                text="Open the address that the monitor printed, with its token.\n",
                headers={"WWW-Authenticate": "Bearer"},
            )
        return await handler(request)

    @staticmethod
    async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info["file"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[Path(name).suffix]
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8")

    async def _devices(self, request: web.Request) -> web.Response:
        return web.json_response({"version": MESSAGE_VERSION, "devices": self._monitor.summaries()})

    def _channel(self, request: web.Request) -> Channel:
        if not (channel := self._monitor.channels.get(request.match_info["device"])):
            raise web.HTTPNotFound
        return channel

    async def _strip(self, request: web.Request) -> web.Response:
        asked = self._channel(request), int(request.match_info["event"])
        if not (strip := await asyncio.to_thread(review.event_strip, *asked)):
            raise web.HTTPNotFound
        return web.json_response(strip)

    async def _signal(self, request: web.Request) -> web.Response:
        start = _number(request, "start", 0, 1e11) if "start" in request.query else None
        asked = self._channel(request), start, _number(request, "seconds", 1, _LONGEST_STRETCH_S)
        return web.json_response(await asyncio.to_thread(review.stretch, *asked))

    async def _trend(self, request: web.Request) -> web.Response:
        asked = self._channel(request), _number(request, "seconds", STEP_S, STEPS * STEP_S)
        return web.json_response(await asyncio.to_thread(review.trend, *asked))

    async def _live(self, request: web.Request) -> web.WebSocketResponse:
        line = web.WebSocketResponse(heartbeat=30, max_msg_size=4096, compress=False)
        await line.prepare(request)
        channels = self._monitor.channels
        cursors = {id: Cursor() for id in channels}
        with suppress(ConnectionError):
            async for message in line:
                if message.type != WSMsgType.TEXT:
                    break
                if message.data != "next":
                    self._acknowledge(message.data)
                    continue
                await asyncio.sleep(_UPDATE_S)
                news = [(id, channel.since(cursors[id])) for id, channel in channels.items()]
                devices = [{"id": id, **changes} for id, changes in news if changes]
                await line.send_json({"devices": devices, "notice": self._notice()})
        return line

    def _acknowledge(self, text: str) -> None:
        with suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
            asked = json.loads(text)
            self._monitor.channels[asked["device"]].acknowledge(int(asked["id"]), asked["kind"])


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    wanted = DEFAULT_PORT if port is None else port
    try:
        return socket.create_server((host, wanted), family=family)
    except OverflowError:
        raise ValueError(f"the page's port is {port}; use 0 to 65535") from None
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return _listen(host, 0)
        reason = (error.strerror or str(error)).split(" (while")[0]
        raise OSError(f"cannot serve the page on {host}, port {wanted}: {reason}") from None


@contextmanager
def serve_page(
    monitor: Monitor,
    host: str = "127.0.0.1",
    port: int | None = None,
    *,
    token: str | None = None,
    notice: Callable[[], str | None] = lambda: None,
) -> Iterator[str]:
    """Serve the page from a thread, and give its address, with the token if there is one.

    Without `port` it is 8750, or else any free one. `notice` gives a warning to show, if any.
    """
    access = Access.for_host(host, token)
    with _listen(host, port) as listener:
        bound = listener.getsockname()[1]
        site = _Site(monitor, access, bound, notice)
        runner = web.AppRunner(site.app, access_log=None, shutdown_timeout=0.1)
        loop = asyncio.new_event_loop()
        thread = threading.Thread(target=loop.run_forever, daemon=True)
        thread.start()

        async def start() -> None:
            await runner.setup()
            await web.SockSite(runner, listener).start()

        try:
            asyncio.run_coroutine_threadsafe(start(), loop).result()
            name = socket.gethostname() if host in ("", "0.0.0.0", "::") else host
            query = f"?token={access.token}" if access.token else ""
            yield f"http://{f'[{name}]' if ':' in name else name}:{bound}/{query}"
        finally:
            asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()
