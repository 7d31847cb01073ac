"""Follows a device that runs beatwire."""

import time
from collections.abc import Callable, Iterable

import numpy as np
import serial

from beatwire.device import Results
from beatwire.device.names import recognise
from beatwire.device.reference.link.frames import Deframer, Frame, Kind
from beatwire.host.link import (
    DeviceReset,
    Ended,
    Gap,
    LinkError,
    Recalled,
    Refused,
    Send,
    Session,
    Signal,
    Started,
    StreamReader,
)
from beatwire.host.link.ble import is_ble
from beatwire.host.link.ports import absence, read_some
from beatwire.host.monitor.sources.shadow import CannotCompare, Shadow
from beatwire.host.monitor.sources.source import Watch
from beatwire.host.monitor.state.track import Stream

SILENCE_S = 5.0
# A restart mends what a gap broke, but the device has to learn its wearer again.
RESTART_SPACING_S = 60.0
RESTART_SPACING_IN_EPISODE_S = 300.0
# After a radio's return, for the events that it kept.
CATCH_UP_S = 1.5
WITH_SIGNAL = Send.SIGNAL | Send.DETAIL
# Between reads, so that one port that never rests leaves time for the others.
BREATH_S = 0.005


def _describe(started: Started) -> Stream:
    greeting = started.greeting
    return Stream(started.fs, greeting.counts_per_mv, has_signal=bool(greeting.send & Send.SIGNAL))


class Follower:
    """Passes a device's frames to its channel, and its samples through the shadow."""

    def __init__(self, watch: Watch, describe: Callable[[Started], Stream] = _describe) -> None:
        self.reader = StreamReader()
        self.broken_at: float | None = None  # when the stream first lost something
        self.ended = False
        self._watch, self._channel, self._describe = watch, watch.channel, describe
        self._shadow: Shadow | None = None
        self._signal: list[Signal] = []
        self._results: list[Results] = []
        self._fs = 0.0

    def feed(self, frames: Iterable[Frame]) -> None:
        for update in self.reader.feed(frames):
            if isinstance(update, Signal):
                self._signal.append(update)
            elif isinstance(update, Results):
                self._results.append(update)
            else:
                self._deliver(update if isinstance(update, Ended) else None)
                if isinstance(update, Started):
                    self._begin(update)
                elif isinstance(update, Gap):
                    self._lose(update)
                elif isinstance(update, Recalled):
                    self._channel.catch_up(update.samples, update.results)
        self._deliver()

    def _begin(self, started: Started) -> None:
        greeting, self._fs, self.ended = started.greeting, started.fs, False
        runtime = f"{greeting.runtime} on {greeting.name}" if greeting.name else greeting.runtime
        wanted = self._watch.chosen
        held = wanted.held_as(greeting.model_hash, greeting.pipeline_version)
        known = held or recognise(greeting.model_hash)
        name = known.name if known else f"{greeting.model_hash or 0:08x}"
        self._channel.begin(self._describe(started), runtime, greeting.samples, name)
        is_wrong = self._watch.expects_chosen and not held
        detail = f"it holds {name}, not this wearer's {wanted.name}: use beatwire deploy"
        self._channel.set_fault("wrong_model", detail if is_wrong else None)
        self.broken_at = None if started.from_start else time.monotonic()
        try:
            self._shadow = Shadow(started, known.model if known else None)
            self._channel.set_parity("equal")
        except CannotCompare as reason:
            self._shadow = None
            self._channel.set_parity("off", str(reason))

    def _lose(self, gap: Gap) -> None:
        self._channel.lose_frames(gap.frames)
        self.broken_at = self.broken_at or time.monotonic()
        if self._shadow:
            self._shadow = None
            self._channel.set_parity("paused", "frames were lost")

    def _deliver(self, ended: Ended | None = None) -> None:
        if not (self._signal or self._results or ended):
            return
        first = self._signal[0].first if self._signal else 0
        samples = np.concatenate([np.empty(0, np.int16), *(s.samples for s in self._signal)])
        results = _join(self._fs, self._results)
        self._signal, self._results = [], []
        self._channel.add(first, samples, results)
        if self._shadow and (difference := self._shadow.check(samples, results, ended)):
            self._shadow = None
            self._channel.set_parity("differs", str(difference))
        if ended:
            self._shadow, self.ended = None, True


def _join(fs: float, pieces: list[Results]) -> Results:
    """As `Results.join`, which is slow for thousands of pieces of one record each."""
    if len(pieces) == 1:
        return pieces[0]
    parts = {}
    for name in ("beats", "events", "vitals"):
        if filled := [records for piece in pieces if len(records := getattr(piece, name))]:
            parts[name] = np.frombuffer(b"".join(r.tobytes() for r in filled), filled[0].dtype)
    return Results(fs, verdict=None, **parts)


def follow_telemetry(session: Session, watch: Watch, signal: bool | None) -> None:
    """Restart the device's sampling, so that its state is known, and follow it through resets.

    `signal` says whether it should send samples; None leaves that as the device has it.
    """
    greeting = session.greeting
    if greeting.model_refusal:
        raise LinkError(f"the device on {session.port.name} has no model: {greeting.model_refusal}")
    if not greeting.fs:
        raise LinkError(
            f"the device on {session.port.name} has no ADC to sample: give it one "
            "(`beatwire deploy --board`), or make it the --target of a --replay"
        )
    if signal is None:
        signal = greeting.mode != "telemetry" or bool(greeting.send & Send.SIGNAL)
    send = WITH_SIGNAL if signal else Send.EVENTS_ONLY
    follower, channel = Follower(watch), watch.channel
    on_air = is_ble(session.port.name)
    earlier = session.receive()
    # A restart would lose the events that a device on a radio kept while nobody listened.
    until = time.monotonic() + CATCH_UP_S * (on_air and greeting.mode == "telemetry")
    while time.monotonic() < until:
        earlier += session.receive(0.1)
    if missed := on_air and any(frame.kind in (Kind.RECALL, Kind.EVENT) for frame in earlier):
        follower.feed(earlier)
    if not (missed and channel.in_episode):
        session.start_telemetry(send, watch.limits)
        follower.feed(f for f in session.receive() if missed or f.stream == session.stream)
    heard_at = restarted_at = time.monotonic()
    noise, connections, rejoined_at = session.noise_bytes, _connections(session), 0.0

    def restart_is_due(now: float) -> bool:
        if now - rejoined_at < CATCH_UP_S:
            return False
        if (started := follower.reader.started) is None:
            return now - restarted_at > 1
        own = started.greeting
        if bool(own.send & Send.SIGNAL) != signal or watch.limits not in (None, own.limits):
            return now - restarted_at > 1  # a reset brought back the device's own settings
        if follower.broken_at is None:
            return False
        if channel.in_episode:
            return now - follower.broken_at > RESTART_SPACING_IN_EPISODE_S
        return now - restarted_at > RESTART_SPACING_S

    while not watch.over:
        frames = session.receive(0.2)
        follower.feed(frames)
        channel.health.noise_bytes += session.noise_bytes - noise
        noise, now = session.noise_bytes, time.monotonic()
        if frames:
            heard_at = now
        elif now - heard_at > SILENCE_S:
            silence = absence(session.port) or f"the device on {session.port.name} fell silent"
            if not on_air:
                raise LinkError(silence)
            channel.set_link("lost", silence, may_resume=True)
        try:
            if connections != (latest := _connections(session)):
                session.greet()  # which draws the kept events
                connections, rejoined_at = latest, time.monotonic()
            elif frames and restart_is_due(now):
                session.greet()
                session.start_telemetry(send, watch.limits)
                heard_at = restarted_at = time.monotonic()
        except DeviceReset:
            # Its new stream is followed, and restarted in turn if need be.
            heard_at = restarted_at = time.monotonic()
        except LinkError as error:
            if not on_air or isinstance(error, Refused):
                raise
        watch.pause(BREATH_S)


def _connections(session: Session) -> int:
    return getattr(session.port, "connections", 0)


def overhear(port: serial.Serial, watch: Watch) -> None:
    """Follow a device that cannot hear the host, from its next greeting on."""
    deframer, follower = Deframer(), Follower(watch)
    watch.channel.set_link("connecting", "the device does not hear; waiting for its next greeting")
    heard_at = time.monotonic()
    while not watch.over:
        frames = deframer.feed(read_some(port, 0.2))
        follower.feed(frames)
        watch.channel.health.noise_bytes += deframer.noise
        deframer.noise = 0
        if frames:
            heard_at = time.monotonic()
        elif time.monotonic() - heard_at > SILENCE_S:
            raise LinkError(f"the device on {port.name} fell silent")
        watch.pause(BREATH_S)
