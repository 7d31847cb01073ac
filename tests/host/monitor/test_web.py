"""Who may see the page. Every server here listens on loopback only."""

import asyncio
import http.client
import json
import math
import socket
from contextlib import closing
from urllib.parse import urlsplit

import aiohttp
import pytest
from support.link import PATIENCE_S
from support.monitor import eventful, play, watching

from beatwire.host.monitor import Monitor, Replay, serve_page
from beatwire.host.monitor.outputs import web
from beatwire.host.monitor.outputs.access import Access

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
PATHS = ("/", "/main.js", "/devices", "/devices/sim/events/1", "/live")


@pytest.fixture(scope="module")
def monitor():
    return play(Replay(eventful(), math.inf))[0]


def get(url, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=PATIENCE_S)
    with closing(connection):
        connection.request("GET", path, headers=headers | (UPGRADE if path == "/live" else {}))
        response = connection.getresponse()
        response.body = response.read()
        return response


def statuses(url, **headers):
    return {get(url, path, **headers).status for path in PATHS}


def test_the_default_is_loopback_with_host_and_origin_checked(monitor):
    with serve_page(monitor, port=0) as url:
        port = urlsplit(url).port
        assert url == f"http://127.0.0.1:{port}/"
        assert statuses(url) == {200, 101}
        own = f"localhost:{port}"
        assert statuses(url, Host=own, Origin=f"http://{own}") == {200, 101}
        for host in ("other.test", f"localhost.other.test:{port}", "x@localhost", "192.0.2.1", ""):
            assert statuses(url, Host=host) == {403}
        for origin in ("http://other.test", "null", "http://127.0.0.1:1", "http://["):
            assert statuses(url, Origin=origin) == {403}
        assert "default-src 'self'" in get(url, "/").headers["Content-Security-Policy"]
        assert json.loads(get(url, "/devices").body)["devices"]["sim"]["seconds"] == 60
        for path in (
            "/web.py",
            "/..%2Fweb.py",
            "/devices/none/events/1",
            "/devices/sim/events/999",
        ):
            assert get(url, path).status == 404


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "ward.test"])
def test_any_other_address_needs_the_token(monitor, monkeypatch, host):
    on_loopback = web._listen("127.0.0.1", 0)
    monkeypatch.setattr(web, "_listen", lambda *_: on_loopback)
    with serve_page(monitor, host) as url:
        token = urlsplit(url).query.removeprefix("token=")
        assert len(token) >= 32
        assert statuses(url) == statuses(url, Authorization=f"Bearer {token[:-1]}") == {401}
        assert get(url, "/?token=%FF").status == 401
        assert statuses(url, Authorization=f"Bearer {token}", Host="192.0.2.1") == {200, 101}
        assert statuses(url, Authorization=f"Bearer {token}", Host="other.test") == {403}
        entry = get(url, f"/?token={token}")
        assert (entry.status, entry.headers["Location"]) == (303, "/")
        assert "HttpOnly" in entry.headers["Set-Cookie"]
        cookie = entry.headers["Set-Cookie"].split(";")[0]
        assert statuses(url, Cookie=cookie) == {200, 101}
        assert statuses(url, Cookie=cookie, Origin="http://other.test") == {403}


def test_tokens():
    assert [Access.for_host(host).token for host in ("127.0.0.1", "::1", "localhost")] == [None] * 3
    assert Access.for_host("::").token != Access.for_host("::").token
    assert not Access.for_host("127.0.0.1", "x" * 16).allows_token("")
    for weak in ("", "short"):
        with pytest.raises(ValueError, match="16 or more"):
            Access.for_host("0.0.0.0", weak)


def test_a_taken_port_is_an_error_only_if_it_was_asked_for(monitor, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as other:
        taken = other.getsockname()[1]
        monkeypatch.setattr(web, "DEFAULT_PORT", taken)
        with serve_page(monitor) as url:
            assert urlsplit(url).port != taken
        with pytest.raises(OSError, match="already in use"), serve_page(monitor, port=taken):
            pass


def test_a_stuck_browser_holds_up_nobody_and_later_gets_the_present():
    async def browse(url, monitor: Monitor):
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"{url}live") as stuck,
            session.ws_connect(f"{url}live") as lively,
        ):

            async def head(line):
                await line.send_str("next")
                devices = (await line.receive_json())["devices"]
                return devices[0].get("head", 0) if devices else 0

            for nonsense in ("{", "[]", '{"device": "sim", "id": 1e999, "kind": []}'):
                await stuck.send_str(nonsense)
            await head(stuck)
            while (reached := await head(lively)) < 600 * 360:
                pass
            devices = []
            while not devices:  # a busy channel is passed over until the next update
                await stuck.send_str("next")
                devices = (await stuck.receive_json())["devices"]
            (news,) = devices
            assert news["head"] >= reached
            assert news["head"] - news["signal"]["first"] <= 30 * 360

    with (
        watching(Replay(eventful(), 500, loop=True)) as (monitor, _),
        serve_page(monitor, port=0) as url,
    ):
        asyncio.run(asyncio.wait_for(browse(url, monitor), PATIENCE_S))
