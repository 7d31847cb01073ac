"""What a pipeline reports, in the same form from every runtime."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beatwire.device.reference.constants import (
    BLOCK_TICKS,
    EVENT_KINDS,
    FEATURE_COUNT,
    HIGHEST_RATE_HZ,
    LABELS,
    LOWEST_RATE_HZ,
    POSITION_HZ,
    TICK_BITS,
    TICK_HZ,
)

STEPS_PER_POSITION = 2**TICK_BITS * TICK_HZ // POSITION_HZ

BEAT = np.dtype(
    [
        ("position", "<i8"),
        ("label", "u1"),
        ("scores", "<i2", len(LABELS)),
        ("features", "i1", FEATURE_COUNT),
    ]
)
# `position` is where the episode began (active = 1) or ended (0), which precedes the report.
EVENT = np.dtype([("position", "<i8"), ("kind", "u1"), ("active", "u1")])
# `heart_rate` is in beats a minute, 0 where unknown; `quality` runs from 0 to 100.
VITALS = np.dtype([("position", "<i8"), ("heart_rate", "<u2"), ("quality", "u1")])
# The signal stages of one block, for finding where two runtimes part.
BLOCK = np.dtype(
    [
        ("resampled", "<i2", BLOCK_TICKS),
        ("filtered", "<i2", BLOCK_TICKS),
        ("envelope", "<i4", BLOCK_TICKS // 2),
    ]
)


def sample_step(fs: float) -> int:
    """The length of one input sample in 2**-15 ticks: how a runtime is told the rate."""
    if not LOWEST_RATE_HZ <= fs <= HIGHEST_RATE_HZ:
        raise ValueError(
            f"the sampling rate is {fs:g} Hz, "
            f"but must be from {LOWEST_RATE_HZ} to {HIGHEST_RATE_HZ} Hz"
        )
    return round(TICK_HZ * 2**TICK_BITS / fs)


@dataclass(frozen=True)
class Episode:
    """One rhythm event from its start to its end; `end_s` is None while it lasts."""

    start_s: float
    end_s: float | None
    kind: str


@dataclass(frozen=True, eq=False)
class Results:
    """Beats, events and vitals in the order reported; `blocks` is filled only when tracing.

    `verdict` is one of `VERDICTS` once the stream has ended, if the model gives one.
    """

    fs: float
    beats: NDArray[np.void] = field(default_factory=lambda: np.empty(0, BEAT))
    events: NDArray[np.void] = field(default_factory=lambda: np.empty(0, EVENT))
    vitals: NDArray[np.void] = field(default_factory=lambda: np.empty(0, VITALS))
    blocks: NDArray[np.void] = field(default_factory=lambda: np.empty(0, BLOCK))
    verdict: str | None = None

    @classmethod
    def join(cls, parts: Iterable["Results"]) -> "Results":
        """The results of one stream, from those of its pieces (at least one)."""
        pieces = list(parts)
        names = ("beats", "events", "vitals", "blocks")
        joined = {name: np.concatenate([getattr(p, name) for p in pieces]) for name in names}
        verdict = next((piece.verdict for piece in reversed(pieces) if piece.verdict), None)
        return cls(pieces[0].fs, verdict=verdict, **joined)

    def sample_at(self, position: ArrayLike) -> NDArray[np.int64]:
        """The input sample that holds each position."""
        return np.asarray(position, np.int64) * STEPS_PER_POSITION // sample_step(self.fs)

    @property
    def samples(self) -> NDArray[np.int64]:
        """Each beat's R peak, counted at the input's own rate."""
        return self.sample_at(self.beats["position"])

    @property
    def labels(self) -> NDArray[np.str_]:
        """Each beat's AAMI class: N, S, V, F or Q."""
        return np.array(LABELS)[self.beats["label"]]

    @property
    def episodes(self) -> list[Episode]:
        """The events, with starts and ends paired, in order of their starts."""
        episodes = []
        starts: dict[str, float] = {}
        times = self.sample_at(self.events["position"]) / self.fs
        for event, time in zip(self.events, times.tolist(), strict=True):
            kind = EVENT_KINDS[event["kind"]]
            if event["active"]:
                starts[kind] = time
            elif kind in starts:
                episodes.append(Episode(starts.pop(kind), time, kind))
        episodes += [Episode(start, None, kind) for kind, start in starts.items()]
        return sorted(episodes, key=lambda episode: episode.start_s)
