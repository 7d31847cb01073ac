"""Publishing to a real mosquitto, started here on loopback."""

import getpass
import json
import math
import select
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from support.link import PATIENCE_S, until
from support.monitor import Heard, calm, eventful, reserved_port

from beatwire.host.monitor import Monitor, MqttPublisher, Replay
from beatwire.host.monitor.names import name_id
from beatwire.host.monitor.outputs import broker as delivery
from beatwire.host.monitor.outputs import mqtt
from beatwire.recordings import write_recording

LOOPBACK = "127.0.0.1"


class Broker:
    """`port` is open to all. More settings can add a listener on `spare_port`."""

    def __init__(self, program, folder, port, spare_port):
        self._program, self._folder = program, folder
        self.port, self.spare_port = port, spare_port
        self.url = f"mqtt://{LOOPBACK}:{self.port}"
        self.settings = [
            f"user {getpass.getuser()}",
            "per_listener_settings true",
            "persistence true",
            f"persistence_location {folder}/",
            f"listener {self.port} {LOOPBACK}",
            "allow_anonymous true",
        ]
        self._process = None

    def start(self):
        settings = self._folder / "mosquitto.conf"
        settings.write_text("\n".join(self.settings) + "\n")
        self._process = subprocess.Popen([self._program, "-c", settings])
        until(self._answers)

    def _answers(self):
        assert self._process.poll() is None
        with suppress(OSError), socket.create_connection((LOOPBACK, self.port)):
            return True

    def reload(self):
        self._process.send_signal(signal.SIGHUP)

    def stop(self):
        if self._process:
            self._process.terminate()
            self._process.wait(PATIENCE_S)

    @contextmanager
    def subscriber(self):
        """Gives the messages, each with its `topic`. The broker keeps its session."""
        heard, subscribed = Heard(), []
        client = Client(CallbackAPIVersion.VERSION2, "central", clean_session=False)
        client.on_message = lambda _, __, m: heard(json.loads(m.payload) | {"topic": m.topic})
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect(LOOPBACK, self.port)
        client.subscribe("#", qos=1)
        client.loop_start()
        try:
            until(lambda: subscribed)
            yield heard
        finally:
            client.disconnect()
            client.loop_stop()


@pytest.fixture
def broker(need_tool, tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "_FAREWELL_S", PATIENCE_S)
    with reserved_port() as port, reserved_port() as spare_port:
        broker = Broker(need_tool("mosquitto", package="mosquitto"), tmp_path, port, spare_port)
        yield broker
        broker.stop()


def replay_to(publisher, name="sim"):
    with Monitor([Replay(eventful(name), math.inf)], listeners=[publisher]) as monitor:
        assert monitor.wait(PATIENCE_S)


def test_two_gateways_publish_under_plain_topics(broker):
    broker.start()
    with broker.subscriber() as heard:
        for gateway in ("north", "ward/#"):
            with MqttPublisher(f"{broker.url}/site/ecg", gateway) as publisher:
                heard.wait("status", state="online", gateway=gateway.strip("/#"))
                replay_to(publisher, "bed/+/#1")
            heard.wait("status", state="stopped", gateway=gateway.strip("/#"))
    kinds = ("beat", "vitals", "event", "alarm", "link", "parity")
    assert {message["topic"] for message in heard} == {
        f"site/ecg/{gateway}/{rest}"
        for gateway in ("north", "ward")
        for rest in ("status", *(f"{name_id('bed/+/#1')}/{kind}" for kind in kinds))
    }
    assert heard.of("beat", label="V")
    assert heard.of("link", name="bed/+/#1", state="ended")
    with broker.subscriber() as late:
        late.wait("link", state="ended", gateway="north")


@pytest.mark.parametrize("was_connected", [False, True])
def test_alarms_raised_while_the_broker_is_down_arrive_later(broker, was_connected, monkeypatch):
    monkeypatch.setattr(mqtt, "MOST_WAITING_BESIDE_ALARMS", 2)  # alarms have room of their own
    broker.start()
    with broker.subscriber() as heard:
        if not was_connected:
            broker.stop()
        with MqttPublisher(broker.url, "gate") as publisher:
            if was_connected:
                heard.wait("status", state="online")
                broker.stop()
            until(lambda: publisher.problem)
            replay_to(publisher)
            assert not heard.of("alarm")
            broker.start()
            heard.wait("alarm", kind="vt", active=False)
            heard.wait("link", state="ended")
            assert publisher.problem is None
    assert [alarm["active"] for alarm in heard.of("alarm", kind="vt")][:2] == [True, False]
    assert not heard.of("beat")


def test_a_killed_gateway_leaves_its_last_will(broker, tmp_path):
    broker.start()
    command = [sys.executable, "-m", "beatwire.host", "monitor", "--no-page", "--loop"]
    command += ["--replay", write_recording(eventful(), tmp_path / "sim")]
    command += ["--mqtt", broker.url, "--gateway", "gate"]
    with broker.subscriber() as heard, subprocess.Popen(command) as process:
        try:
            heard.wait("link", state="live")
        finally:
            process.kill()
        heard.wait("status", state="lost", topic="beatwire/gate/status")


def test_tls_and_credentials(broker, need_tool, tmp_path, cli, monkeypatch):
    def certificate(name):
        files = tmp_path / f"{name}.crt", tmp_path / f"{name}.key"
        command = [need_tool("openssl", package="openssl"), "req", "-x509", "-nodes"]
        command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]
        command += ["-subj", f"/CN={name}", "-addext", f"subjectAltName=IP:{LOOPBACK}"]
        subprocess.run([*command, "-out", files[0], "-keyout", files[1]], check=True)
        return files

    (ca, server_key), (own, own_key) = certificate("broker"), certificate("gateway")
    passwords, port = tmp_path / "passwords", broker.spare_port
    tool = need_tool("mosquitto_passwd", package="mosquitto")
    subprocess.run([tool, "-c", "-b", passwords, "gate", "right"], check=True)
    broker.settings += [f"listener {port} {LOOPBACK}", f"certfile {ca}", f"keyfile {server_key}"]
    broker.settings += [f"cafile {own}", "require_certificate true", f"password_file {passwords}"]
    broker.start()
    url = f"mqtts://gate@{LOOPBACK}:{port}"
    monkeypatch.setattr(mqtt, "_FAREWELL_S", 0)
    for password, trusted, complaint in (("wrong", ca, "Not authorized"), ("right", own, "verify")):
        with MqttPublisher(url, password=password, ca=trusted, certificate=own, key=own_key) as bad:
            until(lambda: complaint in (bad.problem or ""))  # noqa: B023
    monkeypatch.setattr(mqtt, "_FAREWELL_S", PATIENCE_S)
    monkeypatch.setenv("BEATWIRE_MQTT_PASSWORD", "right")
    words = ["--replay", write_recording(eventful(), tmp_path / "sim"), "--speed", "max"]
    words += ["--mqtt", url, "--mqtt-ca", ca, "--mqtt-cert", own, "--mqtt-key", own_key]
    with broker.subscriber() as heard:
        assert cli("monitor", "--no-page", *words)[0] == 0
        heard.wait("alarm", kind="vt")


def test_a_refusal_is_an_alarm_and_what_was_refused_arrives_once_allowed(
    broker, tmp_path, monkeypatch
):
    monkeypatch.setattr(delivery, "REFUSED_RETRY_S", 0.2)
    rules = tmp_path / "acl"
    rules.write_text("topic readwrite #\ntopic deny beatwire/gate/sim/alarm\n")
    broker.settings.append(f"acl_file {rules}")
    broker.start()
    sources = Replay(eventful(), 20, loop=True), Replay(eventful("ben"), math.inf)
    own = Heard()
    with (
        broker.subscriber() as heard,
        MqttPublisher(broker.url, "gate") as publisher,
        Monitor(sources, listeners=[publisher, own]),
    ):
        assert "Not authorized" in own.wait("alarm", kind="not_publishing", device="sim")["detail"]
        assert "refuses messages" in publisher.problem
        heard.wait("alarm", kind="vt", device="ben")
        own.wait("alarm", kind="vt", active=False, device="sim")
        assert not heard.of("alarm", device="sim")
        assert not own.of("alarm", kind="not_publishing", device="ben")
        rules.write_text("topic readwrite #\n")
        broker.reload()
        heard.wait("alarm", kind="not_publishing", active=False)
        raised, arrived = (
            [(m["id"], m["active"]) for m in side.of("alarm", device="sim")]
            for side in (own, heard)
        )
        assert arrived == raised[: len(arrived)]


@contextmanager
def without_mqtt_5(port, answers):
    """A port that leads to the broker, but turns version 5 away as an old broker does."""

    def relay(server):
        with suppress(OSError):
            while True:
                with server.accept()[0] as near:
                    if b"MQTT\5" in (first := near.recv(4096)):
                        near.sendall(b"\x20\2\0\1" * answers)
                        continue
                    with socket.create_connection((LOOPBACK, port)) as far:
                        far.sendall(first)
                        while data := (end := select.select([near, far], [], [])[0][0]).recv(4096):
                            (far if end is near else near).sendall(data)

    with socket.create_server((LOOPBACK, 0)) as server:
        threading.Thread(target=relay, args=(server,), daemon=True).start()
        yield f"mqtt://{LOOPBACK}:{server.getsockname()[1]}"


@pytest.mark.parametrize("answers", [True, False], ids=["refuses", "hangs up"])
def test_a_broker_without_mqtt_5_is_used_with_a_warning(broker, answers, caplog):
    broker.start()
    with (
        broker.subscriber() as heard,
        without_mqtt_5(broker.port, answers) as url,
        MqttPublisher(url, "gate") as publisher,
    ):
        replay_to(publisher)
        heard.wait("alarm", kind="vt")
    assert "lacks MQTT 5" in caplog.text


def test_retained_states_keep_their_order_through_restarts_of_the_broker(broker):
    broker.start()
    count = 0

    def states():
        return [message["state"] for message in heard.of("link")]

    with broker.subscriber() as heard, MqttPublisher(broker.url, "gate") as publisher:
        for step in (lambda: None, broker.stop, broker.start, broker.stop, broker.start):
            for _ in range(40):
                publisher({"type": "link", "device": "bed", "state": (count := count + 1)})
            step()
        until(lambda: count in states())
    # The broker itself repeats what it was not sure of having delivered.
    assert list(dict.fromkeys(states())) == list(range(1, count + 1))
    with broker.subscriber() as late:
        assert until(lambda: late.of("link"))[-1]["state"] == count


def test_the_backlog_outlives_a_killed_monitor(broker, tmp_path):
    command = [sys.executable, "-m", "beatwire.host", "monitor", "--no-page", "--loop"]
    command += ["--replay", write_recording(eventful(), tmp_path / "sim"), "--speed", "30"]
    command += ["--mqtt", broker.url, "--gateway", "gate", "--record", tmp_path / "out"]
    with subprocess.Popen(command) as process:
        try:
            until(lambda: any("/alarm" in f.read_text() for f in tmp_path.glob("out/.*/*.mqtt")))
        finally:
            process.kill()
    broker.start()
    with broker.subscriber() as heard, MqttPublisher(broker.url, "gate") as publisher:
        source = Replay(calm(), math.inf, label="sim")
        with Monitor([source], record=tmp_path / "out", listeners=[publisher]):
            heard.wait("alarm", active=True)
            heard.wait("link", state="ended")
    assert not list(tmp_path.glob("out/.*/*.mqtt"))
