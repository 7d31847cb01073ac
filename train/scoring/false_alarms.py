"""Which reported events are false, by the reference's rhythm marks and by its beats."""

from collections.abc import Collection, Sequence
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from beatwire.device import EVENT_KINDS, Episode, Limits
from beatwire.recordings import Annotations
from beatwire.train.scoring.episodes import annotated_episodes, covered, spans_of

DAY_S = 86400
# VF is among these because a heart with annotated beats is not fibrillating.
_TOLD_BY_BEAT_TIMES = {"bradycardia", "tachycardia", "pause", "asystole", "vf"}
_TOLD_BY_BEAT_CLASSES = {"bigeminy", "trigeminy", "couplet", "vt"}
# The device's heart rate is the mean over as many.
_RATE_INTERVALS = 6


@dataclass(frozen=True)
class FalseAlarms:
    """One kind of event; `+` gives gross statistics.

    The reference can tell right from wrong for `judged_s` seconds, which hold `judged` of the
    `reported` events.
    """

    reported: int = 0
    judged: int = 0
    false: int = 0
    judged_s: float = 0.0

    def __add__(self, other: "FalseAlarms") -> "FalseAlarms":
        return FalseAlarms(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def per_day(self) -> float | None:
        """False alarms in 24 h, or None if the reference cannot tell."""
        return self.false * DAY_S / self.judged_s if self.judged_s else None

    def to_dict(self) -> dict[str, float | None]:
        """The counts and the rate, for JSON."""
        return {**vars(self), "per_day": self.per_day}


def kinds_told_by(database: Sequence[Annotations]) -> list[set[str]]:
    """For each record of one database, the kinds that did not occur unless its reference says so.

    The authors of a database may not use every rhythm mark, and some label every beat N.
    """
    marked = {episode.kind for record in database for episode in annotated_episodes(record, 0)}
    has_classes = any(np.isin(record.labels, ["S", "V", "F"]).any() for record in database)
    by_beats = _TOLD_BY_BEAT_TIMES | (_TOLD_BY_BEAT_CLASSES if has_classes else set())
    return [
        (marked if record.rhythms() or record.vf_stretches() else set())
        | (by_beats if len(record.beats()) else set())
        for record in database
    ]


def episodes_in_beats(reference: Annotations, limits: Limits) -> list[Episode]:
    """Wherever the annotated beats bear out an event. A run of V beats is `vt` at any rate."""
    beats = reference.beats()
    times, is_v = beats.times, beats.labels == "V"

    def stretches(kind: str, starts: NDArray[np.bool_], intervals: int) -> list[Episode]:
        return [Episode(times[i], times[i + intervals], kind) for i in np.flatnonzero(starts)]

    def pattern(kind: str, letters: str) -> list[Episode]:
        if len(is_v) < len(letters):
            return []
        windows = np.lib.stride_tricks.sliding_window_view(is_v, len(letters))
        matches = (windows == [letter == "V" for letter in letters]).all(1)
        return stretches(kind, matches, len(letters) - 1)

    # No beats are annotated in VF, which does not make it a pause.
    vf = spans_of(annotated_episodes(reference, times.max(initial=0)), "vf")
    gaps_ms = 1000 * np.diff(times) * (covered(np.column_stack([times[:-1], times[1:]]), vf) == 0)
    beat_s = (times[_RATE_INTERVALS:] - times[:-_RATE_INTERVALS]) / _RATE_INTERVALS
    return [
        *stretches("bradycardia", beat_s > 60 / limits.bradycardia_bpm, _RATE_INTERVALS),
        *stretches("tachycardia", beat_s < 60 / limits.tachycardia_bpm, _RATE_INTERVALS),
        *stretches("pause", gaps_ms > limits.pause_ms, 1),
        *stretches("asystole", gaps_ms > limits.asystole_ms, 1),
        *pattern("bigeminy", "V.V.V"),
        *pattern("trigeminy", "V..V..V"),
        *pattern("couplet", "VV"),
        *pattern("vt", "V" * limits.vt_beats),
    ]


def count_false_alarms(
    reference: Annotations,
    found: Sequence[Episode],
    start_s: float,
    end_s: float,
    limits: Limits,
    told: Collection[str],
) -> dict[str, FalseAlarms]:
    """An event is false if neither a rhythm mark nor the beats bear out any part of it.

    Only the kinds in `told`, from `kinds_told_by`, are judged. AF in flutter is not false.
    """
    truth = annotated_episodes(reference, end_s) + episodes_in_beats(reference, limits)
    truth += [Episode(e.start_s, e.end_s, "af") for e in truth if e.kind == "flutter"]
    counts = {}
    for kind in EVENT_KINDS:
        # An event that is under way at `start_s` may be borne out by what came before.
        reported = spans_of(found, kind, 0, end_s)
        reported = reported[reported[:, 1] > start_s]
        if kind in told:
            false = int((covered(reported, spans_of(truth, kind, 0, end_s)) == 0).sum())
            counts[kind] = FalseAlarms(len(reported), len(reported), false, end_s - start_s)
        else:
            counts[kind] = FalseAlarms(len(reported))
    return counts
