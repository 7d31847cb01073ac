"""Model-labelled beats for resting ECGs of many leads, guided by a cardiologist's statement.

A beat is one that most leads show. Its class follows from how like the record's usual QRS it is, in
all leads together, and from its timing. What is in doubt stays unknown.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from beatwire.device import LABELS
from beatwire.recordings import Recording
from beatwire.train.examples.annotated import NO, UNCLEAR, YES, Example, Mark, never
from beatwire.train.examples.model_labels import detections
from beatwire.train.scoring.ptbxl import Statement

Integers = NDArray[np.int64]

_N, _S, _V = map(LABELS.index, "NSV")
_SAME_BEAT_S, _HALF_QRS_S, _MOST_LAG_S, _UNKNOWN_S = 0.12, 0.09, 0.04, 0.16
# Correlations with the usual QRS, and RRs against the usual RR.
_UNLIKE, _ALIKE = 0.8, 0.88
_EARLY, _ON_TIME = 0.87, 0.93
_FEWEST_BEATS = 5


def _shown_beats(leads: Sequence[Example]) -> tuple[Integers, Integers]:
    """Those that most leads show, and those that only several do."""
    found = np.sort(np.concatenate([detections(lead) for lead in leads]))
    groups = np.split(found, np.flatnonzero(np.diff(found) > _SAME_BEAT_S * leads[0].fs) + 1)
    sure = [np.median(group) for group in groups if len(group) > len(leads) / 2]
    doubtful = [np.median(group) for group in groups if 2 <= len(group) <= len(leads) / 2]
    return np.array(sure, np.int64), np.array(doubtful, np.int64)


def _likeness(leads: Sequence[Example], beats: Integers) -> NDArray[np.float64]:
    """Each QRS's correlation with the usual one: that whose like end most of the RR intervals."""
    half, lag = (round(seconds * leads[0].fs) for seconds in (_HALF_QRS_S, _MOST_LAG_S))
    waves = np.array([lead.samples for lead in leads], float)

    def shapes(shift: int) -> NDArray[np.float64]:
        cuts = waves.take(beats[:, None] + shift + np.arange(-half, half + 1), axis=1, mode="clip")
        rows = np.hstack(list(cuts - cuts.mean(2, keepdims=True)))
        return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-9)

    alike = np.max([shapes(0) @ shapes(shift).T for shift in range(-lag, lag + 1)], axis=0)
    intervals = np.diff(beats, prepend=beats[0] - np.median(np.diff(beats)))
    return alike[(alike.clip(0) ** 8 @ intervals).argmax()]


def _classes(told: Statement, likeness: NDArray[np.float64], beats: Integers) -> Integers:
    """-1 where in doubt."""
    alike = likeness > _ALIKE
    if told.is_free_of_ectopy:
        return np.where(likeness > _UNLIKE, _N, -1)
    intervals = np.diff(beats)
    between_usual = intervals[alike[1:] & alike[:-1]]
    usual = np.percentile(between_usual if len(between_usual) > 1 else intervals, 60)
    rr = np.append(np.nan, intervals / usual)
    may_be_early = told.has_s or not told.has_v
    on_time = told.is_atrial | (rr > _ON_TIME) | (np.isnan(rr) & (not may_be_early))
    # The first two intervals show a device no rhythm for a beat to be early in.
    early = told.has_s & (rr < _EARLY) & (np.arange(len(beats)) > 1)
    return np.select(
        [(likeness < _UNLIKE) & told.has_v, alike & on_time, alike & early], [_V, _N, _S], -1
    )


def labelled_leads(recordings: Sequence[Recording], told: Statement) -> list[Example]:
    """None if the record shows too few beats."""
    leads = [Example.unlabelled(recording) for recording in recordings]
    beats, doubtful = _shown_beats(leads)
    if len(beats) < _FEWEST_BEATS:
        return []
    classes = _classes(told, _likeness(leads, beats), beats)
    # A QRS that the record's end cuts has lost its shape, and must not be taken for a V.
    end = len(leads[0].samples) - _HALF_QRS_S * leads[0].fs
    classes[beats > end] = _N
    doubtful = np.append(doubtful[doubtful < end], beats[classes < 0])
    unknown = np.sort(doubtful)[:, None] + np.multiply([-1, 1], round(_UNKNOWN_S * leads[0].fs))
    af = YES if told.is_atrial else NO if told.is_sinus else UNCLEAR
    marks = (*never("vf", "standstill", "unreadable"), Mark("af", af))
    known = {"beats": beats[classes >= 0], "labels": classes[classes >= 0], "unknown": unknown}
    return [replace(lead, patient=told.patient, marks=marks, **known) for lead in leads]  # type: ignore[arg-type]
