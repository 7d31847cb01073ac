"""A device's recent signal and beats, on one time axis that runs through gaps and restarts."""

import base64
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.device import NO_SIGNAL
from beatwire.host.monitor.state import clock

# Events are reported up to a minute after they begin, and their strips start earlier still.
HISTORY_S = 90
_MOST_BEATS = HISTORY_S * 5


def as_text(samples: NDArray[np.int16]) -> str:
    """For the page: little-endian, in base64."""
    return base64.b64encode(samples.astype("<i2").tobytes()).decode()


@dataclass(frozen=True)
class Stream:
    """What a device sends. Streams that are equal can share a track, and so a record."""

    fs: float
    counts_per_mv: float | None = None
    zero: float = 0.0
    lead: str = "ECG"
    has_signal: bool = True
    is_replay: bool = False


class Track:
    """`head` counts the samples so far, missing ones included."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.head = 0
        self._created = time.time()
        self._origin = self._arrived = clock.steady()
        self._backlog_until = 0.0
        self.beat_count = 0
        self._beats: deque[tuple[int, str]] = deque(maxlen=_MOST_BEATS)
        self._ring = np.full(round(HISTORY_S * stream.fs), NO_SIGNAL, np.int16)

    @property
    def seconds(self) -> float:
        return self.head / self.stream.fs

    @property
    def began(self) -> float:
        """Unix time at sample 0, by the clock as it is set now."""
        return (
            self._created if self.stream.is_replay else time.time() - clock.steady() + self._origin
        )

    @property
    def overdue_s(self) -> float:
        """How long ago the newest sample was taken."""
        return clock.steady() - self._origin - self.seconds

    def note_arrival(self) -> None:
        """A device's clock drifts, so time is reckoned back from its newest sample. But what comes
        first after a stall may have waited, and is not taken for new."""
        now = clock.steady()
        if now - self._arrived > clock.STALL_S:
            self._backlog_until = now + clock.STALL_S
        origin, self._arrived = now - self.seconds, now
        self._origin = min(self._origin, origin) if now < self._backlog_until else origin

    def append(self, samples: NDArray[np.int16]) -> None:
        self.head += len(samples)
        kept = samples[-len(self._ring) :]
        self._ring[np.arange(self.head - len(kept), self.head) % len(self._ring)] = kept

    def add_beat(self, sample: int, label: str) -> None:
        self._beats.append((sample, label))
        self.beat_count += 1

    def beats_after(self, count: int) -> list[tuple[int, str]]:
        """Those still held of the beats that followed the first `count`."""
        fresh = min(self.beat_count - count, len(self._beats))
        return [self._beats[index] for index in range(-fresh, 0)]

    def excerpt(self, start: int, stop: int) -> dict[str, Any]:
        """What is held of a stretch, for the page."""
        stop = min(stop, self.head)
        start = min(max(start, self.head - len(self._ring), 0), stop)
        samples = self._ring[np.arange(start, stop) % len(self._ring)]
        return {"first": start, "samples": as_text(samples)}

    def strip(self, start: int, stop: int) -> dict[str, Any]:
        """A stretch with its beats and scale, which outlives the track."""
        return {
            **self.excerpt(start, stop),
            "fs": self.stream.fs,
            "counts_per_mv": self.stream.counts_per_mv,
            "has_signal": self.stream.has_signal,
            "beats": [beat for beat in self._beats if start <= beat[0] < stop],
        }
