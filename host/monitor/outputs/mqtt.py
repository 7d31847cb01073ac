"""Publishes the monitor's messages to an MQTT broker, for fleets of gateways."""

import json
import logging
import os
import socket
import ssl
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from beatwire.host.monitor.names import address_id
from beatwire.host.monitor.outputs.backlog import Backlog, Letter
from beatwire.host.monitor.outputs.broker import Address, Broker
from beatwire.host.monitor.state.channel import MESSAGE_VERSION
from beatwire.host.monitor.state.events import Message

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FAREWELL_S = 5.0
# Sent at least once, and kept while the broker is away. Beats and vitals are soon old news.
_KEPT = ("alarm", "event", "link", "parity")
_RETAINED = ("link", "parity")
_PASSING = ("beat", "vitals")
# The upper part of the queue is for alarms alone.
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
    says why the broker is out of reach or refuses messages, while it does.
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
            host, port = parts.hostname, parts.port or _DEFAULT_PORTS[parts.scheme]
        except (ValueError, KeyError):
            host = None
        if not host:  # the address is not repeated, as it may hold a password
            raise ValueError("give the broker as mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")
        if parts.scheme != "mqtts" and (ca or certificate or key):
            raise ValueError("certificates are for TLS: give the broker as mqtts://")
        prefix = [address_id(level) for level in unquote(parts.path).split("/") if level]
        self._gateway = address_id(gateway or socket.gethostname())
        self._root = "/".join([*(prefix or ["beatwire"]), self._gateway])
        self._dropped = 0
        self._lock = threading.Lock()
        self._backlog = Backlog()
        self._retained = {self._status("online").topic: self._status("online")}
        tls = _tls(ca, certificate, key) if parts.scheme == "mqtts" else None
        user, secret = (unquote(part or "") for part in (parts.username, parts.password))
        address = Address(host, port, tls, user, secret or password)
        self._broker = Broker(address, self._backlog, self._status("lost"), self._renew_retained)

    @property
    def problem(self) -> str | None:
        return self._broker.problem or self.refusal(None)

    def __enter__(self) -> Self:
        self._broker.start()
        return self

    def __exit__(self, *error: object) -> None:
        deadline = time.monotonic() + _FAREWELL_S
        # While it is `online` the retained states hold, so they go first.
        for farewell in (None, self._status("stopped")):
            if farewell:
                self._keep(farewell, MOST_WAITING)
            while self._backlog.oldest(self._broker.refused) and time.monotonic() < deadline:
                time.sleep(0.02)
            deadline = max(deadline, time.monotonic() + 0.5)
        self._broker.close()
        self.save()
        if undelivered := len(self._backlog) + self._dropped:
            _logger.warning("%d messages have not reached the MQTT broker", undelivered)

    def __call__(self, message: Message) -> None:
        kind, device = message["type"], message.get("device", "")
        topic = f"{self._root}/{device}/{kind}"

        def payload() -> str:
            return json.dumps(message | {"gateway": self._gateway})

        if kind in _PASSING:
            self._broker.send_passing(topic, payload)
        elif kind in _KEPT:
            room = MOST_WAITING if kind == "alarm" else MOST_WAITING_BESIDE_ALARMS
            self._keep(Letter(device, topic, payload(), kind in _RETAINED), room)

    def refusal(self, device: str | None) -> str | None:
        """Why the broker does not take a device's messages, or with None anyone's."""
        for owner, reason in self._broker.refused.values():
            if device in (None, owner):
                return f"{self._broker.name} refuses messages: {reason}"
        return None

    def keep_in(self, folder: Path, devices: Iterable[str]) -> None:
        self._backlog.keep_in(folder, devices)
        self._broker.wake()

    def save(self) -> None:
        self._backlog.save()

    def _status(self, state: str) -> Letter:
        fields = {"type": "status", "gateway": self._gateway, "state": state}
        payload = json.dumps({"version": MESSAGE_VERSION, **fields})
        return Letter("", f"{self._root}/status", payload, True)

    def _keep(self, letter: Letter, room: int) -> None:
        with self._lock:
            is_full = len(self._backlog) >= room
            self._dropped += is_full and (not letter.retain or self._backlog.holds(letter.topic))
            if letter.retain:
                self._retained[letter.topic] = letter
            if letter.retain or not is_full:
                self._backlog.add(letter, replace=is_full and letter.retain)
        self._broker.wake()

    def _renew_retained(self) -> None:
        """A broker that was restarted may have forgotten them."""
        with self._lock:
            for topic, letter in self._retained.items():
                if not self._backlog.holds(topic):
                    self._backlog.add(letter)
