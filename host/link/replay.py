"""Replay: the host sends samples, and collects everything that the device makes of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from beatwire.device import Limits, Results
from beatwire.device.reference.link.frames import NUMBER_MASK, Frame, Kind, Send, start_body
from beatwire.device.reference.results import sample_step
from beatwire.host.link.errors import DeviceReset, LinkError
from beatwire.host.link.session import Request, Session
from beatwire.host.link.stream import Ended, decode_end, decode_results, decode_signal

_MOST_PASSES = 20
_MOST_FRUITLESS_PASSES = 4


@dataclass(frozen=True, eq=False)
class Capture:
    """One whole stream from a device, with no gap in it."""

    results: Results
    signal: NDArray[np.int16]  # the input as the device saw it, if that was asked for
    ended: Ended
    passes: int  # above 1 where the device's frames were lost and the stream was run again
    rate_hz: float | None = None  # of telemetry, by the host's clock


def replay(
    session: Session,
    samples: NDArray[np.int16],
    fs: float,
    limits: Limits | None = None,
    *,
    send: Send = Send.DETAIL | Send.CHECKS,
    seed: int | None = None,
) -> Capture:
    """Run samples through the device, in chunks of random size if there is a `seed`.

    A device has no room to keep what it sent. So where its frames are lost the stream is run
    again, as far as the last missing one: the same input gives the same frames by the same
    numbers. Raises `LinkError` if a gap remains.
    """
    start = (Kind.REPLAY, start_body(send, sample_step(fs), limits))
    data = np.asarray(samples, "<i2").tobytes()
    model_hash = session.greeting.model_hash
    collection = _Collection()
    passes = fruitless = resets = 0
    while not collection.complete:
        if passes == _MOST_PASSES or fruitless == _MOST_FRUITLESS_PASSES:
            raise LinkError(collection.describe_gap(passes, resets))
        passes += 1
        known = len(collection.frames)
        collection.begin(session.new_stream())
        chunks = _chunks(data, session.greeting.body_bytes // 2, seed)
        try:
            session.exchange(_requests(start, chunks, collection), collection.add)
        except DeviceReset:
            resets += 1
            if session.greet().model_hash != model_hash:
                raise LinkError("the device was reset, and came back with another model") from None
        fruitless = fruitless + 1 if len(collection.frames) == known else 0
    frames = [collection.frames[number] for number in range(len(collection.frames))]
    signal = [decode_signal(frame).samples for frame in frames if frame.kind == Kind.SIGNAL]
    return Capture(
        decode_results(frames, fs),
        np.concatenate([np.empty(0, np.int16), *signal]),
        decode_end(frames[-1]),
        passes,
    )


def _chunks(data: bytes, most_samples: int, seed: int | None) -> Iterator[bytes]:
    generator = np.random.default_rng(seed)
    at = 0
    while at < len(data):
        count = most_samples
        if seed is not None:
            # Squared, so that the smallest chunks are common.
            count = 1 + int(generator.random() ** 2 * most_samples)
        yield data[at : at + 2 * count]
        at += 2 * count


def _requests(
    start: Request, chunks: Iterator[bytes], collection: "_Collection"
) -> Iterator[Request]:
    yield start
    for chunk in chunks:
        if collection.complete:
            break
        yield Kind.SAMPLES, chunk
    yield Kind.STOP, b""


class _Collection:
    """The frames of one stream by number, gathered over several passes."""

    def __init__(self) -> None:
        self.frames: dict[int, Frame] = {}
        self._total: int | None = None
        self._stream = self._next = 0

    def begin(self, stream: int) -> None:
        self._stream, self._next = stream, 0

    @property
    def complete(self) -> bool:
        return len(self.frames) == self._total

    def add(self, frame: Frame) -> None:
        if frame.kind < Kind.SIGNAL or frame.stream != self._stream or self.complete:
            return
        skipped = (frame.number - self._next) & NUMBER_MASK
        if skipped > NUMBER_MASK // 2:  # a repeat made by the line
            return
        number = self._next + skipped
        self._next = number + 1
        earlier = self.frames.setdefault(number, frame)
        beyond_end = self._total is not None and number >= self._total
        if beyond_end or (earlier.kind, earlier.body) != (frame.kind, frame.body):
            raise LinkError(f"the device gave two answers to the same input, in frame {number}")
        if frame.kind == Kind.END:
            self._total = number + 1

    def describe_gap(self, passes: int, resets: int) -> str:
        missing = sorted(set(range(max(self.frames, default=0) + 1)) - self.frames.keys())
        lost = [f"{len(missing)} of its frames, from number {missing[0]}"] if missing else []
        lost += [] if self._total else ["the end of its stream"]
        cause = f"; it was reset {resets} times" if resets else ""
        return (
            f"a gap remains in the device's results after {passes} passes: "
            f"{' and '.join(lost)} never arrived{cause}"
        )
