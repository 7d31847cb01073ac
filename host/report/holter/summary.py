"""The figures of a Holter report, without any drawing."""

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.device import LABELS, Limits, Model, Results, run
from beatwire.device.names import ModelSource, named_model
from beatwire.host.analyze.analysis import verdict_if_short
from beatwire.host.display.words import KIND_NAMES
from beatwire.host.measurements.hrv import Floats, Hrv, Tachogram, heart_rate_variability, tachogram
from beatwire.host.measurements.intervals import (
    FIGURES,
    WINDOW_S,
    Intervals,
    measure_intervals,
    typical_intervals,
)
from beatwire.recordings import Recording

JSON_VERSION = 1
RATE_WINDOW_S = 10.0
MOST_STRETCHES = 720
NOT_READABLE = ("unreadable", "lead_off")
# The pipeline's first and last ticks may lie this far inside the recording.
_EDGE_S = 0.02


@dataclass(frozen=True)
class Moment:
    """A value, and the middle of the time in which it held."""

    value: float
    time_s: float


@dataclass(frozen=True)
class Runs:
    """How the beats of one class came: alone, in pairs, or three and more in a row."""

    singles: int
    pairs: int
    runs: int
    longest: int
    longest_at_s: float | None


@dataclass(frozen=True, eq=False)
class Summary:
    """A recording and what the device pipeline made of it. Figures are worked out on demand."""

    recording: Recording
    results: Results
    model: Model
    limits: Limits
    model_name: str | None = None

    @property
    def verdict(self) -> str | None:
        """As in `analyze`: None beyond two minutes, and with a model of pipeline 1."""
        recording = self.recording
        return verdict_if_short(self.results.verdict, len(recording.samples), recording.fs)

    @cached_property
    def times_s(self) -> Floats:
        """The time of each beat."""
        return self.results.samples / self.recording.fs

    @cached_property
    def labels(self) -> NDArray[np.str_]:
        """The class of each beat."""
        return self.results.labels

    @cached_property
    def beat_counts(self) -> dict[str, int]:
        """How many beats each class has."""
        return {label: int(np.count_nonzero(self.labels == label)) for label in LABELS}

    @cached_property
    def spans(self) -> dict[str, Floats]:
        """For each kind of event that occurred, gravest first: rows of start and end."""
        end = self.recording.seconds
        found: dict[str, list[tuple[float, float]]] = {kind: [] for kind in KIND_NAMES}
        for episode in self.results.episodes:
            start = 0.0 if episode.start_s < _EDGE_S else episode.start_s
            stop = end if episode.end_s is None or episode.end_s > end - _EDGE_S else episode.end_s
            found[episode.kind].append((start, stop))
        return {kind: np.clip(rows, 0, end) for kind, rows in found.items() if rows}

    @cached_property
    def unreadable(self) -> Floats:
        """Rows of start and end in which the signal was lost or too noisy, without overlaps."""
        merged: list[list[float]] = []
        rows = (row for kind in NOT_READABLE for row in self.spans.get(kind, ()))
        for start, end in sorted(map(tuple, rows)):
            if merged and start <= merged[-1][1]:
                merged[-1][1] = max(merged[-1][1], end)
            else:
                merged.append([start, end])
        return np.reshape(merged, (-1, 2))

    @property
    def unreadable_s(self) -> float:
        """How long the signal was lost or too noisy."""
        return float(np.diff(self.unreadable).sum())

    @cached_property
    def tachogram(self) -> Tachogram:
        """Every RR interval."""
        results = self.results
        return tachogram(results.samples, self.labels, results.fs, results.episodes)

    @cached_property
    def hrv(self) -> Hrv:
        """Heart-rate variability over the whole recording."""
        return heart_rate_variability(self.tachogram)

    @cached_property
    def intervals(self) -> list[Intervals]:
        """A measurement every 30 s, or at 720 even steps through a longer recording."""
        window_s = max(WINDOW_S, self.recording.seconds / MOST_STRETCHES)
        samples, episodes = self.results.samples, self.results.episodes
        return measure_intervals(self.recording, samples, self.labels, episodes, window_s)

    @cached_property
    def rates(self) -> tuple[Floats, Floats]:
        """The middle and the heart rate of each readable run of beats that lasts 10 s."""
        times = self.times_s
        ends = times.searchsorted(times + RATE_WINDOW_S)
        starts = np.flatnonzero(ends < len(times))
        ends = ends[starts]
        breaks = np.r_[0, np.cumsum(~self.tachogram.readable)]
        whole = breaks[starts] == breaks[ends]
        starts, ends = starts[whole], ends[whole]
        return (times[starts] + times[ends]) / 2, 60 * (ends - starts) / (
            times[ends] - times[starts]
        )

    @property
    def mean_rate(self) -> float | None:
        """Beats a minute, over the readable time."""
        rr_ms = self.tachogram.rr_ms[self.tachogram.readable]
        return 60_000 / float(rr_ms.mean()) if rr_ms.any() else None

    @property
    def slowest(self) -> Moment | None:
        """The lowest rate over 10 s."""
        times, rates = self.rates
        return Moment(float(rates.min()), float(times[rates.argmin()])) if len(rates) else None

    @property
    def fastest(self) -> Moment | None:
        """The highest rate over 10 s."""
        times, rates = self.rates
        return Moment(float(rates.max()), float(times[rates.argmax()])) if len(rates) else None

    @property
    def longest_rr(self) -> Moment | None:
        """The longest readable interval, in seconds."""
        beats = self.tachogram
        rr_s = beats.rr_ms * beats.readable / 1000
        if not rr_s.any():
            return None
        return Moment(float(rr_s.max()), float(beats.times_s[rr_s.argmax()] - rr_s.max() / 2))

    def runs(self, label: str) -> Runs:
        """How the beats of one class are grouped."""
        starts, stops = np.flatnonzero(np.diff(np.r_[0, self.labels == label, 0])).reshape(-1, 2).T
        lengths = stops - starts
        singles, pairs, runs = np.bincount(np.minimum(lengths, 3), minlength=4)[1:].tolist()
        at_s = float(self.times_s[starts[lengths.argmax()]]) if len(lengths) else None
        return Runs(singles, pairs, runs, int(lengths.max(initial=0)), at_s)

    def to_dict(self) -> dict[str, Any]:
        """Every figure, for JSON."""
        recording, total = self.recording, len(self.labels)
        moments = {"slowest": self.slowest, "fastest": self.fastest}
        figures = {
            "version": JSON_VERSION,
            "recording": recording.name,
            "lead": recording.lead,
            "fs": recording.fs,
            "seconds": recording.seconds,
            "model_hash": f"{self.model.hash:08x}",
            "verdict": self.verdict,
            "unreadable_s": self.unreadable_s,
            "beats": self.beat_counts,
            "ectopy": {
                label: {"percent": 100 * self.beat_counts[label] / total if total else None}
                | asdict(self.runs(label))
                for label in "SV"
            },
            "heart_rate": {"mean": self.mean_rate}
            | {name: moment and asdict(moment) for name, moment in moments.items()},
            "longest_rr_s": self.longest_rr and asdict(self.longest_rr),
            "episodes": {
                kind: {"count": len(rows), "seconds": np.diff(rows).sum(), "spans": rows.tolist()}
                for kind, rows in self.spans.items()
            },
            "hrv": asdict(self.hrv),
            "intervals": typical_intervals(self.intervals),
            "stretches": [
                {"start_s": each.start_s, "end_s": each.end_s, "rr_ms": each.rr_ms}
                | {name: getattr(each, name) for name in FIGURES}
                | {"beats": len(each.beat.samples), "limits_ms": asdict(each.limits)}
                for each in self.intervals
            ],
        }
        return _rounded(figures) | {"fs": recording.fs}


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_rounded, value))
    return round(float(value), 3) if isinstance(value, float) else value


def summarize(
    recording: Recording, model: ModelSource | None = None, limits: Limits | None = None
) -> Summary:
    """Run the device pipeline over a recording, by default with the shipped `mlp`."""
    named, limits = named_model(model), limits or Limits()
    results = run(recording.samples, recording.fs, named.model, limits)
    # The page is passed on, so it holds no folder's name.
    return Summary(recording, results, named.model, limits, Path(named.name).name)
