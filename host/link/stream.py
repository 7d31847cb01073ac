"""Turns a device's frames into samples and results, and says where some are missing."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from beatwire.device import Results
from beatwire.device.reference import results as layouts
from beatwire.device.reference.constants import (
    EVENT_KINDS,
    LABELS,
    POSITION_MASK,
    TICK_BITS,
    TICK_HZ,
    VERDICTS,
)
from beatwire.device.reference.link.constants import LINK_KEPT_EDGES
from beatwire.device.reference.link.frames import (
    END_BODY,
    NUMBER_MASK,
    RECORDS,
    Frame,
    Greeting,
    Kind,
)
from beatwire.host.link.errors import LinkError

_SAMPLE_MASK = 2**32 - 1


@dataclass(frozen=True)
class Started:
    """A new stream. If `from_start`, nothing of it was missed, so the host can recompute it."""

    greeting: Greeting
    fs: float
    from_start: bool


@dataclass(frozen=True, eq=False)
class Signal:
    """Samples as the device's pipeline got them; `first` counts from the start of the stream."""

    first: int
    samples: NDArray[np.int16]


@dataclass(frozen=True)
class Gap:
    """Frames that the device dropped or the line lost. The next `Signal` tells how many samples."""

    frames: int


@dataclass(frozen=True)
class Ended:
    """The stream's totals. The checksums are 0 unless `Send.CHECKS` was asked for."""

    samples: int
    input_crc: int
    block_crc: int
    verdict: str | None = None  # one of `VERDICTS`, if the model gives one


@dataclass(frozen=True)
class Recalled:
    """An event from a gap, which a device on a radio kept. The stream is now at `samples`."""

    results: Results
    samples: int


Update = Started | Signal | Results | Gap | Ended | Recalled


def _nearest(wrapped: int, near: int, mask: int) -> int:
    """The number closest to `near` that equals `wrapped` under `mask`."""
    half = mask // 2 + 1
    return near + ((wrapped - near + half) & mask) - half


def _malformed(kind: int) -> LinkError:
    return LinkError(f"the device sent a malformed {Kind(kind).name} frame: is it up to date?")


def decode_signal(frame: Frame, near: int = 0) -> Signal:
    if len(frame.body) < 4 or len(frame.body) % 2:
        raise _malformed(frame.kind)
    first = _nearest(int.from_bytes(frame.body[:4], "little"), near, _SAMPLE_MASK)
    return Signal(first, np.frombuffer(frame.body, "<i2", offset=4).astype(np.int16))


def decode_end(frame: Frame) -> Ended:
    totals, verdict = frame.body[: END_BODY.size], frame.body[END_BODY.size :]
    if len(totals) < END_BODY.size or len(verdict) > 1 or sum(verdict) >= len(VERDICTS):
        raise _malformed(frame.kind)
    samples, input_crc, block_crc = END_BODY.unpack(totals)
    return Ended(samples, input_crc, block_crc, VERDICTS[verdict[0]] if verdict else None)


def decode_results(frames: Sequence[Frame], fs: float, near: int = 0) -> Results:
    """The results among `frames`, whose positions begin near `near`.

    Short beats get zeros for their scores and features. The verdict is that of an END.
    """

    def gather(kind: Kind, layout: np.dtype[np.void]) -> NDArray[np.void]:
        bodies = [frame.body for frame in frames if frame.kind == kind]
        if not bodies:
            return np.empty(0, layout)
        if any(len(body) != RECORDS[kind].itemsize for body in bodies):
            raise _malformed(kind)
        wire = np.frombuffer(b"".join(bodies), RECORDS[kind])
        records = np.zeros(len(wire), layout)
        for name in wire.dtype.names or ():
            records[name] = wire[name]
        if kind != Kind.BLOCK:
            half = POSITION_MASK // 2 + 1
            steps = (np.diff(records["position"], prepend=near) + half & POSITION_MASK) - half
            records["position"] = near + np.cumsum(steps)
        return records

    beats = gather(Kind.BEAT, layouts.BEAT)
    if not len(beats):
        beats = gather(Kind.SHORT_BEAT, layouts.BEAT)
    events = gather(Kind.EVENT, layouts.EVENT)
    if (beats["label"] >= len(LABELS)).any():
        raise _malformed(Kind.BEAT)
    if (events["kind"] >= len(EVENT_KINDS)).any():
        raise _malformed(Kind.EVENT)
    vitals, blocks = gather(Kind.VITALS, layouts.VITALS), gather(Kind.BLOCK, layouts.BLOCK)
    verdict = next((decode_end(frame).verdict for frame in frames if frame.kind == Kind.END), None)
    return Results(fs, beats, events, vitals, blocks, verdict)


class StreamReader:
    """Follows whatever stream a device is sending, through gaps, restarts and resets.

    It needs no `Session`: frames from a `Deframer` will do. Until a greeting tells it about the
    stream, `started` is None and frames are skipped; `Session.greet` ends the wait at once.
    """

    def __init__(self) -> None:
        self.started: Started | None = None
        self._stream = self._number = self._samples = self._position = 0
        self._edges: deque[bytes] = deque(maxlen=4 * LINK_KEPT_EDGES * len(EVENT_KINDS))

    def feed(self, frames: Iterable[Frame]) -> list[Update]:
        """What the frames say, in order. Samples come before the results that they caused."""
        updates: list[Update] = []
        for frame in frames:
            if frame.kind == Kind.GREETING:
                self._read_greeting(frame, updates)
            elif frame.kind == Kind.RECALL:
                self._recall(frame, updates)
            elif frame.kind >= Kind.SIGNAL and self._count(frame, updates):
                self._number += 1
                self._read_content(frame, updates)
        return updates

    def _recall(self, frame: Frame, updates: list[Update]) -> None:
        if self.started and frame.stream == self._stream and frame.body not in self._edges:
            self._edges.append(frame.body)
            event = decode_results(
                [frame._replace(kind=Kind.EVENT)], self.started.fs, self._position
            )
            updates.append(Recalled(event, self._samples))

    def _continues(self, frame: Frame) -> bool:
        return (
            frame.stream == self._stream
            and _nearest(frame.number, self._number, NUMBER_MASK) >= self._number
        )

    def _count(self, frame: Frame, updates: list[Update]) -> bool:
        """Check the frame's number; says whether it belongs to the stream being followed."""
        if self.started and not self._continues(frame):
            updates.append(Gap(1))  # at least the new stream's greeting
            self.started = None
        if self.started and (lost := (frame.number - self._number) & NUMBER_MASK):
            updates.append(Gap(lost))
            self._number += lost
        return self.started is not None

    def _read_greeting(self, frame: Frame, updates: list[Update]) -> None:
        try:
            greeting = Greeting.from_bytes(frame.body)
        except ValueError as error:
            raise LinkError(str(error)) from None
        if greeting.mode == "idle" or not greeting.step:
            self.started = None
            return
        samples = _nearest(greeting.samples, self._samples, _SAMPLE_MASK)
        if self.started and self._continues(frame) and samples >= self._samples:
            self._count(frame, updates)
        else:
            sampling = greeting.mode == "telemetry" and greeting.fs
            fs = sampling or TICK_HZ * 2**TICK_BITS / greeting.step
            self.started = Started(greeting, fs, frame.number == 0 and greeting.samples == 0)
            self._stream, self._number, samples = frame.stream, frame.number, greeting.samples
            self._edges.clear()
            updates.append(self.started)
        self._samples = samples
        self._position = samples * greeting.step // layouts.STEPS_PER_POSITION

    def _read_content(self, frame: Frame, updates: list[Update]) -> None:
        assert self.started
        if frame.kind == Kind.SIGNAL:
            signal = decode_signal(frame, self._samples)
            if signal.first < self._samples:  # a reset, and its greeting was lost
                self.started = None
                return
            self._samples = signal.first + len(signal.samples)
            updates.append(signal)
        elif frame.kind == Kind.END:
            updates.append(decode_end(frame))
            self.started = None
        elif frame.kind in RECORDS:
            if frame.kind == Kind.EVENT:
                self._edges.append(frame.body)
            updates.append(decode_results([frame], self.started.fs, self._position))
