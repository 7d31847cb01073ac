"""Counts a report again from a person's labels."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beatwire.device import LABELS, Episode, Results
from beatwire.device.brief import brief
from beatwire.device.recount import HOLDING_KINDS, REACH, recounted
from beatwire.device.reference.constants import POSITION_HZ
from beatwire.device.reference.results import STEPS_PER_POSITION, sample_step
from beatwire.device.spans import (
    FOR_EVER,
    Spans,
    around,
    as_events,
    count_in,
    inside,
    outside,
    overlaps,
    shared,
    spans_by_kind,
    union,
)
from beatwire.host.report.holter.summary import Review, Summary
from beatwire.recordings import Annotations
from beatwire.train.scoring.episodes import annotated_episodes
from beatwire.train.scoring.matching import MATCH_WINDOW_S
from beatwire.train.wearer.label_file import read_choices

log = logging.getLogger(__name__)

PATTERN_KINDS = ("couplet", "vt", "bigeminy", "trigeminy")
TIMING_KINDS = ("pause", "asystole", "bradycardia", "tachycardia")
# Beats alone cannot tell of these, so they change only with rhythm marks.
MARKED_KINDS = ("af", "flutter", "vf")
_V, _Q = LABELS.index("V"), LABELS.index("Q")
_SAME_BEAT = round(MATCH_WINDOW_S * POSITION_HZ)
# Labels that come this near to an end of the recording reach it.
_NEAR_END = 3 * POSITION_HZ


def _positions(samples: ArrayLike, fs: float) -> NDArray[np.int64]:
    """The inverse of `Results.sample_at`."""
    return -(-np.rint(samples).astype(np.int64) * sample_step(fs) // STEPS_PER_POSITION)


def _codes(labels: NDArray[np.str_]) -> NDArray[np.uint8]:
    return (labels[:, None] == np.array(LABELS)).argmax(axis=1).astype(np.uint8)


def _spans(episodes: Sequence[Episode], kind: str, fs: float) -> Spans:
    times = np.reshape([(e.start_s, e.end_s) for e in episodes if e.kind == kind], (-1, 2))
    return union([_positions(times * fs, fs)])


def _nearest(known: NDArray[np.int64], wanted: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each wanted position, the index of the same beat among the known ones, or -1."""
    if not len(known):
        return np.full(len(wanted), -1)
    nearest = ((known[1:] + known[:-1]) // 2).searchsorted(wanted)
    return np.where(np.abs(known[nearest] - wanted) <= _SAME_BEAT, nearest, -1)


def _recounted(
    summary: Summary,
    beats: NDArray[np.void],
    spans: dict[str, Spans],
    kinds: Sequence[str],
    changed: Spans,
) -> Results:
    end = int(_positions(len(summary.recording.samples), summary.recording.fs))
    spans = recounted(beats, spans, kinds, changed, summary.limits, end)
    return replace(summary.results, beats=beats, events=as_events(spans))


def with_annotations(summary: Summary, marks: Annotations, path: Path) -> Summary:
    """From its first beat to its last, the file's beats replace the device's."""
    recording, old = summary.recording, brief(summary.results).beats
    marks = marks.at_rate(recording.fs)
    given, end = marks.beats(), int(_positions(len(recording.samples), recording.fs))
    if not len(given):
        raise ValueError(f"{path} marks no beat")
    if given.times[-1] > recording.seconds + 1:
        raise ValueError(
            f"{path} has a beat at {given.times[-1]:.1f} s, "
            f"but the recording lasts {recording.seconds:.1f} s"
        )
    positions = _positions(given.samples.clip(0, len(recording.samples) - 1), recording.fs)
    positions, firsts = np.unique(positions, return_index=True)
    first, last = positions[0] - _SAME_BEAT, positions[-1] + _SAME_BEAT
    covered = np.array([[first * (first > _NEAR_END), last if last < end - _NEAR_END else end]])
    is_replaced = inside(old["position"], covered)
    same = _nearest(old["position"], positions)
    new = np.append(old, np.zeros(1, old.dtype))[same]
    changed = np.count_nonzero(
        (same >= 0) & (new["label"] != (codes := _codes(given.labels)[firsts]))
    )
    new["position"], new["label"] = positions, codes
    beats = np.sort(np.concatenate([old[~is_replaced], new]), order="position")
    if 2 * len(new) < is_replaced.sum():
        log.warning(
            "%s has %d beats where the device found %d; a beat that it leaves out counts as none",
            *(path, len(new), is_replaced.sum()),
        )

    spans = spans_by_kind(summary.results.events)
    readable = new["position"][new["label"] != _Q]
    steady = around(readable, *[summary.limits.pause_ms * POSITION_HZ // 2000 + 1] * 2)
    for kind in HOLDING_KINDS:
        spans[kind] = spans[kind][overlaps(spans[kind].clip(0, end), outside(steady))]
    if marks.rhythms() or marks.vf_stretches():
        episodes = annotated_episodes(marks, recording.seconds)
        for kind in MARKED_KINDS:
            marked = _spans(episodes, kind, recording.fs)
            spans[kind] = union([shared(spans[kind], outside(covered)), marked])
    results = _recounted(summary, beats, spans, PATTERN_KINDS + TIMING_KINDS, covered)
    review = replace(
        summary.review or Review(),
        annotated=len(new),
        annotated_s=tuple(np.clip(covered[0] / POSITION_HZ, 0, recording.seconds).tolist()),
        changed=int(changed),
        added=int(np.count_nonzero(same < 0)),
        removed=int(is_replaced.sum()) - len(np.unique(same[same >= 0])),
    )
    return replace(summary, results=results, review=review)


def with_choices(summary: Summary, path: Path) -> Summary:
    """Applies a file from the report's page: the labels of shapes, then rejected episodes."""
    recording, before = summary.recording, summary.results
    chosen, rejected = read_choices(path, recording)
    beats, spans = brief(before).beats, spans_by_kind(before.events)
    same = _nearest(beats["position"], _positions(chosen.samples, recording.fs))
    if missing := np.count_nonzero(same < 0):
        log.warning("%s: %d of its beats are not among those found now", path, missing)
    same, codes = same[same >= 0], _codes(chosen.labels)[same >= 0]
    # A shape's label does not make a beat in noise readable.
    is_held = inside(beats["position"][same], union(spans[kind] for kind in HOLDING_KINDS))
    is_changed = ~is_held & (beats["label"][same] != codes)
    beats["label"][same[is_changed]] = codes[is_changed]
    changed = around(beats["position"][same[is_changed]], REACH, REACH)
    results = _recounted(summary, beats, spans, PATTERN_KINDS, changed)
    earlier = summary.review or Review()
    review = replace(
        earlier,
        by_shape=len(same),
        changed=earlier.changed + int(is_changed.sum()),
        rejected=rejected,
        before_shapes=before,
        chosen=(same, codes),
    )
    return replace(summary, results=_without(results, rejected), review=review)


def _without(results: Results, rejected: Sequence[Episode]) -> Results:
    """What made a rejected episode must not stay in the other figures."""
    beats, spans = results.beats, spans_by_kind(results.events)
    for kind in {episode.kind for episode in rejected}:
        named = _spans(rejected, kind, results.fs)
        is_gone = count_in(spans[kind], named.sum(axis=1) // 2, 1) > 0
        gone, spans[kind] = spans[kind][is_gone], spans[kind][~is_gone]
        if kind in ("couplet", "vt"):
            within = inside(
                beats["position"], union([named + np.array([-_SAME_BEAT, _SAME_BEAT]) // 2])
            )
            beats["label"][within & (beats["label"] == _V)] = _Q
        elif kind in ("pause", "asystole", "vf"):
            spans["unreadable"] = union(
                [spans["unreadable"], gone + np.array([2, -2]) * (gone < FOR_EVER)]
            )
    return replace(results, events=as_events(spans))
