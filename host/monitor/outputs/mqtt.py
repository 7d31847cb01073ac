"""Publishes the monitor's messages to an MQTT broker, for fleets of gateways."""

import json
import logging
import os
import socket
import ssl
import sys
import threading
import time
from collections import deque
from typing import Any, Self
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from beatwire.host.monitor.state.channel import MESSAGE_VERSION
from beatwire.host.monitor.state.events import Message
from beatwire.host.monitor.station import plain_id

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE_S = 15
_LONGEST_RETRY_S = 10
_FAREWELL_S = 5.0
# Sent at least once, and kept while the broker is away. Beats and vitals are soon old news.
_KEPT = ("alarm", "event", "link", "parity")
_RETAINED = ("link", "parity")
_PASSING = ("beat", "vitals")
# MQTT numbers its messages in 16 bits. The upper part of the queue is for alarms alone.
MOST_WAITING = 60_000
MOST_WAITING_BESIDE_ALARMS = 20_000

StrPath = str | os.PathLike[str]
_logger = logging.getLogger(__name__)


def _tls(ca: StrPath | None, certificate: StrPath | None, key: StrPath | None) -> ssl.SSLContext:
    if key and not certificate:
        raise ValueError("a key for MQTT needs its certificate")
    reading = ca
    try:
        context = ssl.create_default_context(cafile=ca and os.fspath(ca))
        if reading := certificate:
            context.load_cert_chain(certificate, key)
    except OSError as error:
        raise ValueError(f"cannot use {reading} for TLS: {error.strerror}") from None
    return context


class MqttPublisher:
    """A listener for `Monitor` that, while entered, keeps a connection to one broker.

    `url` is `mqtt://` or `mqtts://`, then `[user[:password]@]host[:port][/prefix]`. `problem`
    says why the broker is out of reach, while it is.
    """

    def __init__(
        self,
        url: str,
        gateway: str | None = None,
        *,
        password: str | None = None,
        ca: StrPath | None = None,
        certificate: StrPath | None = None,
        key: StrPath | None = None,
    ) -> None:
        try:
            parts = urlsplit(url)
            self._host, self._port = parts.hostname, parts.port or _DEFAULT_PORTS[parts.scheme]
        except (ValueError, KeyError):
            self._host = None
        if not self._host:  # the address is not repeated, as it may hold a password
            raise ValueError("give the broker as mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")
        prefix = [plain_id(level) for level in unquote(parts.path).split("/") if level]
        self._gateway = plain_id(gateway or socket.gethostname())
        self._root = "/".join([*(prefix or ["beatwire"]), self._gateway])
        self.problem: str | None = None
        self._dropped = 0
        self._lock = threading.RLock()
        self._unconfirmed: deque[MQTTMessageInfo] = deque()
        self._retained = {f"{self._root}/status": self._status("online")}
        self._closing = False
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        if parts.scheme == "mqtts":
            client.tls_set_context(_tls(ca, certificate, key))
        elif ca or certificate or key:
            raise ValueError("certificates are for TLS: give the broker as mqtts://")
        if parts.username:
            client.username_pw_set(
                unquote(parts.username), unquote(parts.password or "") or password
            )
        client.will_set(f"{self._root}/status", self._status("lost"), qos=1, retain=True)
        client.reconnect_delay_set(1, _LONGEST_RETRY_S)
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect

    def __enter__(self) -> Self:
        self._client.connect_async(self._host or "", self._port, _KEEPALIVE_S)
        self._client.loop_start()
        return self

    def __exit__(self, *error: object) -> None:
        topic, farewell = f"{self._root}/status", self._status("stopped")
        with self._lock:
            self._retained[topic] = farewell
            self._keep(topic, farewell, retain=True)
        deadline = time.monotonic() + _FAREWELL_S
        while self._waiting() and time.monotonic() < deadline:
            time.sleep(0.02)
        if undelivered := self._waiting() + self._dropped:
            _logger.warning("%d messages never reached the MQTT broker", undelivered)
        self._closing = True
        self._client.disconnect()
        self._client.loop_stop()

    def __call__(self, message: Message) -> None:
        kind = message["type"]
        if kind not in _KEPT and not (kind in _PASSING and self._client.is_connected()):
            return
        topic = f"{self._root}/{message['device']}/{kind}"
        payload = json.dumps(message | {"gateway": self._gateway})
        if kind in _PASSING:
            self._client.publish(topic, payload)
            return
        with self._lock:
            if kind in _RETAINED:
                self._retained[topic] = payload
            if self._waiting() < (MOST_WAITING if kind == "alarm" else MOST_WAITING_BESIDE_ALARMS):
                self._keep(topic, payload, retain=kind in _RETAINED)
            else:
                self._dropped += 1

    def _status(self, state: str) -> str:
        fields = {"type": "status", "gateway": self._gateway, "state": state}
        return json.dumps({"version": MESSAGE_VERSION, **fields})

    def _keep(self, topic: str, payload: str, retain: bool) -> None:
        with self._lock:
            sent = self._client.publish(topic, payload, qos=1, retain=retain)
            if sent.rc == MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
                self._dropped += 1
                return
            # paho sends it after the next connection, but would go on reporting this failure.
            sent.rc = MQTTErrorCode.MQTT_ERR_SUCCESS
            self._unconfirmed.append(sent)

    def _waiting(self) -> int:
        with self._lock:
            while self._unconfirmed and self._unconfirmed[0].is_published():
                self._unconfirmed.popleft()
            return len(self._unconfirmed)

    def _on_connect(self, _: Client, __: Any, flags: Any, reason: ReasonCode, ___: Any) -> None:
        if reason.is_failure:
            self._report(f"refuses the connection: {reason}")
            return
        if self.problem:
            _logger.warning("the MQTT broker is back")
        self.problem = None
        with self._lock:
            # A broker that was restarted may have forgotten these.
            for topic, payload in self._retained.items():
                self._keep(topic, payload, retain=True)

    def _on_connect_fail(self, _: Client, __: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error
        self._report(f"cannot be reached: {getattr(error, 'strerror', None) or error}")

    def _on_disconnect(self, *_: Any) -> None:
        if not self._closing and not self.problem:
            self._report("closed the connection")

    def _report(self, what: str) -> None:
        problem = f"the MQTT broker at {self._host}:{self._port} {what}"
        if problem != self.problem:
            _logger.warning("%s; alarms are kept until it answers", problem)
        self.problem = problem
