"""What the monitor tells other programs: JSON Lines, HTTP, the WebSocket and MQTT."""

import asyncio
import getpass
import json
import math
import socket
import subprocess
import time
from contextlib import suppress
from types import SimpleNamespace

import aiohttp
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.subscribeoptions import SubscribeOptions
from release.pins import MODELS, RHYTHMS, assert_kept, fact, json_facts
from serial.tools import list_ports

from beatwire.device import load_model
from beatwire.host.monitor import Monitor, MqttPublisher, Replay, serve_page
from beatwire.recordings import read_recording

LOOPBACK = "127.0.0.1"
PATIENCE_S = 60
REPLAY = ("monitor", "--replay", RHYTHMS, "--speed", "max", "--model", MODELS["mlp"], "--no-page")


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def message_facts(messages):
    """Each type's keys, and the words that a program may branch on."""
    for kind in sorted({message["type"] for message in messages}):
        alike = [message for message in messages if message["type"] == kind]
        yield from json_facts(kind, *alike)
        for key in ("kind", "priority", "state"):
            # A link is also stale for a moment if the machine is busy.
            if words := {message.get(key) for message in alike} - {None, "stale"}:
                yield fact(f"{kind} $.{key} values", "has", sorted(words))


def replaying(**options):
    source = Replay(read_recording(RHYTHMS), math.inf)
    return Monitor([source], load_model(MODELS["mlp"]), **options)


def test_json_lines_and_recorded_files_are_kept(cli, tmp_path):
    status, printed, errors = cli(*REPLAY, "--json", "--record", tmp_path)
    assert status == 0, errors
    facts = list(message_facts([json.loads(line) for line in printed.splitlines()]))
    facts.append(fact("--record", "has", sorted(path.suffix for path in tmp_path.iterdir())))
    assert_kept("monitor", "JSON Lines", facts)


def test_the_list_of_ports_is_kept(cli, monkeypatch):
    board = SimpleNamespace(device="/dev/ttyACM0", description="Board", vid=0x2E8A)
    monkeypatch.setattr(list_ports, "comports", lambda: [board])
    assert_kept("monitor", "ports", message_facts([json.loads(cli("monitor", "--json")[1])]))


async def visit(address):
    facts, timeout = [], aiohttp.ClientTimeout(PATIENCE_S)
    async with aiohttp.ClientSession(address, timeout=timeout) as client:

        async def get(route):
            async with client.get(route) as reply:
                facts.append(f"GET {route} is {reply.status} {reply.content_type}")
                if reply.content_type == "application/json":
                    facts.extend(json_facts(f"GET {route}", await reply.json()))

        for route in ("/", "/devices", "/devices/rhythms/events/1"):
            await get(route)
        async with client.ws_connect("/live") as line:
            await line.send_str("next")
            update = await line.receive_json(timeout=PATIENCE_S)
            alarms = update["devices"][0]["summary"]["alarms"]
            await line.send_json({"device": "rhythms", **{k: alarms[0][k] for k in ("id", "kind")}})
            await line.send_str("next")
            after = await line.receive_json(timeout=PATIENCE_S)
    assert len(after["devices"][0]["summary"]["alarms"]) == len(alarms) - 1, "not acknowledged"
    return facts + json_facts("/live", update)


def test_routes_and_the_websocket_are_kept():
    with replaying() as monitor, serve_page(monitor, LOOPBACK, 0) as address:
        assert monitor.wait(PATIENCE_S)
        assert_kept("monitor", "HTTP", asyncio.run(visit(address)))


@pytest.fixture
def broker(need_tool, tmp_path):
    """The port of a mosquitto of this test's own."""
    program = need_tool("mosquitto", package="mosquitto")
    settings = tmp_path / "mosquitto.conf"
    # Bound but not listening, so that nothing else takes the port before the broker does.
    with socket.socket() as held:
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        held.bind((LOOPBACK, 0))
        port = held.getsockname()[1]
        lines = [f"user {getpass.getuser()}", f"listener {port} {LOOPBACK}", "allow_anonymous true"]
        settings.write_text("\n".join(lines) + "\n")

        def answers():
            with suppress(OSError), socket.create_connection((LOOPBACK, port)):
                return True

        with subprocess.Popen([program, "-c", settings]) as process:
            try:
                until(answers)
                yield port
            finally:
                process.terminate()


def test_mqtt_topics_and_payloads_are_kept(broker):
    heard, subscribed = [], []
    client = Client(CallbackAPIVersion.VERSION2, protocol=5)
    client.on_message = lambda _, __, message: heard.append(message)
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.connect(LOOPBACK, broker)
    client.subscribe("#", options=SubscribeOptions(qos=2, retainAsPublished=True))
    client.loop_start()
    try:
        until(lambda: subscribed)
        with MqttPublisher(f"mqtt://{LOOPBACK}:{broker}", "ward") as publisher:
            until(lambda: heard)  # beats are dropped until it is connected
            with replaying(listeners=[publisher]) as monitor:
                assert monitor.wait(PATIENCE_S)
        until(lambda: any(b'"stopped"' in message.payload for message in heard))
    finally:
        client.disconnect()
        client.loop_stop()
    topics = sorted({f"{m.topic} is QoS {m.qos}{', retained' * m.retain}" for m in heard})
    payloads = message_facts([json.loads(message.payload) for message in heard])
    assert_kept("monitor", "MQTT", [*topics, *payloads])
