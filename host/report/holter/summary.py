"""The figures of a Holter report, without any drawing."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.device import LABELS, Episode, Limits, Model, Results, run
from beatwire.device.names import ModelSource, named_model
from beatwire.host.analyze.analysis import verdict_if_short
from beatwire.host.display.words import KIND_NAMES, clock
from beatwire.host.measurements.hrv import Floats, Hrv, Tachogram, heart_rate_variability, tachogram
from beatwire.host.measurements.intervals import (
    FIGURES,
    WINDOW_S,
    Intervals,
    measure_intervals,
    typical_intervals,
)
from beatwire.host.report.holter.daytime import DAY_S, Daytime
from beatwire.recordings import Recording
from beatwire.recordings.formats.reader import Lead, for_device
from beatwire.train.scoring.findings import find_in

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


@dataclass(frozen=True)
class Period:
    """An hour, the days or the nights. Rates are beats a minute; the extremes are over 10 s."""

    seconds: float
    beats: int
    lowest: float | None
    mean: float | None
    highest: float | None
    supraventricular: int
    ventricular: int
    pauses: int
    af_s: float
    unreadable_s: float


@dataclass(frozen=True, eq=False)
class Review:
    """What a person's labels covered, and how many of the device's beats they put right."""

    annotated: int = 0
    annotated_s: tuple[float, ...] = ()
    by_shape: int = 0
    changed: int = 0
    added: int = 0
    removed: int = 0
    rejected: Sequence[Episode] = ()
    # The gallery shows the same shapes again, with the beats and labels that were chosen.
    before_shapes: Results | None = field(default=None, repr=False)
    chosen: tuple[NDArray[np.int64], NDArray[np.uint8]] | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        counts = ("annotated", "by_shape", "changed", "added", "removed")
        return {name: getattr(self, name) for name in counts} | {
            "annotated_s": list(self.annotated_s) or None,
            "rejected": [asdict(episode) for episode in self.rejected],
        }


@dataclass(frozen=True, eq=False)
class Summary:
    """A recording and what the device pipeline made of it. Figures are worked out on demand."""

    recording: Lead
    results: Results
    model: Model
    limits: Limits
    model_name: str | None = None
    joined_leads: Sequence[str] = ()
    review: Review | None = None
    daytime: Daytime | None = None

    def clock(self, time_s: float) -> str:
        """A moment, by the time of day if that is shown; with its day if one could mistake it."""
        if not self.daytime:
            return clock(time_s)
        return self.daytime.say(time_s, with_day=self.recording.seconds > DAY_S)

    def tick(self, time_s: float) -> str:
        """As `clock`, but never with the day."""
        return self.daytime.say(time_s) if self.daytime else clock(time_s)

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
        if self.model.follows_rhythm:
            # The device reports no couplet inside VT or beside noise, but each is a pair.
            firsts, lengths = self._groups("V")
            pairs = firsts[lengths == 2]
            found["couplet"] = list(zip(self.times_s[pairs], self.times_s[pairs + 1], strict=True))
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

    def _groups(self, label: str) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The first beat and the length of each row of beats of one class."""
        edges = np.diff(np.r_[False, self.labels == label, False])
        starts, stops = np.flatnonzero(edges).reshape(-1, 2).T
        return starts, stops - starts

    def runs(self, label: str) -> Runs:
        """How the beats of one class are grouped."""
        starts, lengths = self._groups(label)
        singles, pairs, runs = np.bincount(np.minimum(lengths, 3), minlength=4)[1:].tolist()
        at_s = float(self.times_s[starts[lengths.argmax()]]) if len(lengths) else None
        return Runs(singles, pairs, runs, int(lengths.max(initial=0)), at_s)

    def period(self, spans: Floats) -> Period:
        """The figures of some stretches of time together: rows of start and end, in order."""

        def within(times: Floats) -> NDArray[np.intp]:
            firsts, stops = times.searchsorted(spans.T)
            return np.concatenate([np.empty(0, np.intp), *map(np.arange, firsts, stops)])

        def covered(others: Floats) -> float:
            return float(sum(np.diff(others.clip(*span)).sum() for span in spans))

        beats, none = self.tachogram, np.empty((0, 2))
        labels, intervals = self.labels[within(self.times_s)], within(beats.times_s)
        rr_ms = beats.rr_ms[intervals[beats.readable[intervals]]]
        rates = self.rates[1][within(self.rates[0])]
        return Period(
            float(np.diff(spans).sum()),
            len(labels),
            float(rates.min()) if len(rates) else None,
            60_000 / float(rr_ms.mean()) if rr_ms.any() else None,
            float(rates.max()) if len(rates) else None,
            int(np.count_nonzero(labels == "S")),
            int(np.count_nonzero(labels == "V")),
            sum(len(within(self.spans.get(kind, none)[:, 0])) for kind in ("pause", "asystole")),
            covered(self.spans.get("af", none)),
            covered(self.unreadable),
        )

    @cached_property
    def day_and_night(self) -> dict[str, Period]:
        """Those of the two that the recording touches; nothing without the time of day."""
        if not (self.daytime and self.daytime.start):
            return {}
        nights = self.daytime.nights(self.recording.seconds)
        days = np.r_[0, nights.ravel(), self.recording.seconds].reshape(-1, 2)
        both = {"day": self.period(days), "night": self.period(nights)}
        return {name: period for name, period in both.items() if period.seconds}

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
        figures |= {"joined_leads": list(self.joined_leads)} if self.joined_leads else {}
        figures |= {"review": self.review.to_dict()} if self.review else {}
        if daytime := self.daytime:
            start = daytime.start
            figures["clock"] = {
                "began": start and daytime.say(0),
                "date": start and start.day and start.day.isoformat(),
                "notes": [{"time_s": time_s, "text": text} for time_s, text in daytime.notes],
            } | {name: asdict(period) for name, period in self.day_and_night.items()}
        return _rounded(figures) | {"fs": recording.fs}


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_rounded, value))
    return round(float(value), 3) if isinstance(value, float) else value


def summarize(
    recording: Lead,
    model: ModelSource | None = None,
    limits: Limits | None = None,
    other_leads: Sequence[Lead] = (),
) -> Summary:
    """Run the device pipeline over a recording, by default with the shipped `mlp`.

    `other_leads` are analysed too, and mend what was found where the first lead fails. With them,
    or for a lead from `open_recording`, which is read in pieces, beats keep no features or scores.
    """
    named, limits, recording = named_model(model), limits or Limits(), for_device(recording)
    if isinstance(recording, Recording) and not other_leads:
        results = run(recording.samples, recording.fs, named.model, limits)
    else:
        results = find_in([recording, *other_leads], named.model, limits)
    # The page is passed on, so it holds no folder's name.
    name, joined = Path(named.name).name, [lead.lead for lead in other_leads]
    return Summary(recording, results, named.model, limits, name, joined)
