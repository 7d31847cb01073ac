"""Delivers a backlog to an MQTT broker, in order, through one connection after another.

Each connection has a new client, since paho would send its own old messages again out of turn.
"""

import logging
import ssl
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion

from beatwire.host.monitor.outputs.backlog import Backlog, Letter

REFUSED_RETRY_S = 5.0
_KEEPALIVE_S = 15
_LONGEST_RETRY_S = 10
_MOST_IN_FLIGHT = 10
_UNSUPPORTED_VERSION = 0x84
_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    tls: ssl.SSLContext | None
    user: str | None
    password: str | None


class Broker:
    """`on_connect` runs before each connection's first letter. `refused` has each topic that the
    broker will not take, with its device and the reason; its letters wait, and are tried again."""

    def __init__(
        self, address: Address, backlog: Backlog, will: Letter, on_connect: Callable[[], None]
    ) -> None:
        self.problem: str | None = None
        self.refused: dict[str, tuple[str, str]] = {}
        self._address, self._backlog, self._will = address, backlog, will
        self._on_connect = on_connect
        self._client: Client | None = None
        self._news: SimpleQueue[tuple[Any, ...]] = SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._versions_that_worked: set[int] = set()

    @property
    def name(self) -> str:
        return f"the MQTT broker at {self._address.host}:{self._address.port}"

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self.wake()
        self._thread.join(2)

    def wake(self) -> None:
        if self._client:
            self._news.put(("letter",))

    def send_passing(self, topic: str, payload: Callable[[], str]) -> None:
        """At most once, and only while connected."""
        if client := self._client:
            client.publish(topic, payload())

    def _run(self) -> None:
        wait_s, hang_ups = 1, 0
        while not self._closing.is_set():
            # An old broker may hang up on MQTT 5 without a word. So may any that is starting.
            doubted = hang_ups % 3 == 2 and MQTTv5 not in self._versions_that_worked
            outcome = self._converse(MQTTv311 if doubted else MQTTv5)
            if outcome == "too new":
                outcome = self._converse(MQTTv311)
            hang_ups = hang_ups + 1 if outcome == "hung up" else 0
            wait_s = 1 if outcome == "worked" else wait_s
            self._closing.wait(wait_s)
            wait_s = min(2 * wait_s, _LONGEST_RETRY_S)

    def _converse(self, version: Any) -> str:
        address, will = self._address, self._will
        client = Client(CallbackAPIVersion.VERSION2, protocol=version, reconnect_on_failure=False)
        news = self._news = SimpleQueue()
        if address.tls:
            client.tls_set_context(address.tls)
        if address.user:
            client.username_pw_set(address.user, address.password)
        client.will_set(will.topic, will.payload, qos=1, retain=True)
        client.on_connect = lambda *given: news.put(("answer", *given[3:]))
        client.on_publish = lambda *given: news.put(("receipt", *given[2:4]))
        client.on_disconnect = lambda *_: news.put(("closed",))
        try:
            client.connect(address.host, address.port, _KEEPALIVE_S)
        except (OSError, ValueError) as error:
            self._report(f"cannot be reached: {getattr(error, 'strerror', None) or error}")
            return "failed"
        client.loop_start()
        try:
            return self._after_connecting(client, version)
        finally:
            self._client = None
            client.disconnect()
            client.loop_stop()

    def _after_connecting(self, client: Client, version: int) -> str:
        answer: tuple[Any, ...] = ("closed",)
        with suppress(Empty):
            answer = self._news.get(timeout=_KEEPALIVE_S)
        if answer[0] != "answer":
            self._report("closed the connection")
            return "hung up"
        _, reason, properties = answer
        if reason.value == _UNSUPPORTED_VERSION and version == MQTTv5:
            return "too new"
        if reason.is_failure:
            self._report(f"refuses the connection: {reason}")
            return "failed"
        if self.problem:
            _logger.warning("the MQTT broker is back")
        if version != MQTTv5 and version not in self._versions_that_worked:
            _logger.warning("%s lacks MQTT 5, so it will not say if it drops a message", self.name)
        self._versions_that_worked.add(version)
        self._on_connect()
        self.problem, self._client = None, client
        self._deliver(client, min(getattr(properties, "ReceiveMaximum", 99), _MOST_IN_FLIGHT))
        return "worked"

    def _deliver(self, client: Client, window: int) -> None:
        flying: dict[int, tuple[int, Letter]] = {}
        resting: dict[str, float] = {}
        while not self._closing.is_set():
            resting = {topic: at for topic, at in resting.items() if at > time.monotonic()}
            self._fill(client, flying, resting, window)
            try:
                kind, *told = self._news.get(timeout=1)
            except Empty:
                continue
            if kind == "closed":
                return self._report("closed the connection")
            if kind == "receipt" and told[0] in flying:
                number, letter = flying.pop(told[0])
                if told[1].is_failure:
                    resting[letter.topic] = time.monotonic() + REFUSED_RETRY_S
                    self._note_refusal(letter, str(told[1]))
                else:
                    self._backlog.remove(number)
                    self.refused = {t: why for t, why in self.refused.items() if t != letter.topic}

    def _fill(
        self,
        client: Client,
        flying: dict[int, tuple[int, Letter]],
        resting: Iterable[str],
        window: int,
    ) -> None:
        """One letter of a topic at a time, so that neither a refusal nor a repeat swaps two."""
        while len(flying) < window:
            busy = [letter.topic for _, letter in flying.values()]
            if not (found := self._backlog.oldest([*busy, *resting])):
                return
            _, topic, payload, retain = found[1]
            flying[client.publish(topic, payload, 1, retain).mid] = found

    def _note_refusal(self, letter: Letter, reason: str) -> None:
        if not self.refused:
            _logger.warning("%s refuses %s: %s; it is kept", self.name, letter.topic, reason)
        self.refused = self.refused | {letter.topic: (letter.device, reason)}

    def _report(self, what: str) -> None:
        problem = f"{self.name} {what}"
        if problem != self.problem and not self._closing.is_set():
            _logger.warning("%s; alarms are kept until it answers", problem)
        self.problem = problem
