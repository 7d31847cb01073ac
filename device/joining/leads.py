"""Mends the first lead's beats and episodes from the other leads of its recording.

The first lead stands wherever it can be read. Another speaks only where it is readable itself.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from beatwire.device.joining.pooling import Pool
from beatwire.device.recount import REACH, recounted
from beatwire.device.reference.constants import EVENT_KINDS, LABELS, POSITION_HZ
from beatwire.device.reference.limits import Limits
from beatwire.device.reference.results import Results
from beatwire.device.spans import (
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

_BLIND = ("unreadable", "lead_off")
_SILENT = ("pause", "asystole")
_PATTERNS = ("couplet", "bigeminy", "trigeminy")
_N, _S, _V, _Q = map(LABELS.index, "NSVQ")
_SAME_BEAT = POSITION_HZ // 5
# Chosen on training patients, as is the next. A quality covers the two frames before it.
_LEAST_QUALITY, _QUALITY_COVERS = 50, 2048
# A brief fault seldom spares the other lead altogether, so its lone odd beats are not believed.
_BRIEF_LOSS = 30 * POSITION_HZ


def join_leads(leads: Iterable[Results], limits: Limits | None = None) -> Results:
    """The first lead's results, mended from the others in turn. Its rate and vitals stay."""
    each = iter(leads)
    joined = first = next(each)
    pool = None
    for other in each:
        pool = pool or Pool(first)
        pool.add(other)
        joined = _join_two(joined, other)
    return _relabelled(joined, first, pool.labels(), limits or Limits()) if pool else first


def _relabelled(joined: Results, first: Results, labels: np.ndarray, limits: Limits) -> Results:
    """`labels` are for the first lead's beats. VT stays, since it has a score of its own."""
    beats, spans = joined.beats.copy(), spans_by_kind(joined.events)
    _, ours, theirs = np.intersect1d(
        beats["position"], first.beats["position"], return_indices=True
    )
    is_changed = labels[theirs] != first.beats["label"][theirs]
    turns = (labels[theirs] == _V) != (first.beats["label"][theirs] == _V)
    beats["label"][ours[is_changed]] = labels[theirs[is_changed]]
    # The beat and the episode may come from different leads.
    in_af = inside(beats["position"], spans["af"] + np.arange(2))
    beats["label"][in_af & (beats["label"] == _S)] = _N
    changed, end = (
        around(beats["position"][ours[turns]], REACH, REACH),
        beats["position"].max(initial=0) + 1,
    )
    spans = recounted(beats, spans, _PATTERNS, changed, limits, int(end))
    spans["couplet"] = spans["couplet"][
        ~(overlaps(spans["couplet"], spans["vt"]) & overlaps(spans["couplet"], changed))
    ]
    return replace(joined, beats=beats, events=as_events(spans))


def _join_two(first: Results, other: Results) -> Results:
    ours, theirs = spans_by_kind(first.events), spans_by_kind(other.events)
    poor = other.vitals["position"][other.vitals["quality"] < _LEAST_QUALITY]
    blind = union([*(theirs[kind] for kind in _BLIND), around(poor, _QUALITY_COVERS, 0)])

    silences = union(ours[kind] for kind in _SILENT)
    seen = other.beats["position"][other.beats["label"] != _Q]
    refuted = silences[(count_in(silences, seen, -_SAME_BEAT) > 0) & ~overlaps(silences, blind)]
    lost = shared(union(ours[kind] for kind in _BLIND), outside(blind))
    lost = lost[np.diff(lost).ravel() >= POSITION_HZ]
    holes = union([refuted, lost])

    kept = first.beats[~inside(first.beats["position"], lost)]
    taken = around(kept["position"], _SAME_BEAT, _SAME_BEAT)
    added = other.beats[inside(other.beats["position"], shared(holes, outside(taken)))]
    runs = union(theirs[kind] + np.arange(2) for kind in ("couplet", "vt"))
    doubted = shared(holes[np.diff(holes).ravel() < _BRIEF_LOSS], outside(runs))
    added["label"][inside(added["position"], doubted) & (added["label"] != _N)] = _Q
    beats = np.concatenate([kept, added])

    spans = {}
    for kind in EVENT_KINDS:
        own, filled = ours[kind], shared(theirs[kind], holes)
        if kind in (*_BLIND, *_SILENT):
            own = shared(own, outside(holes))
        if kind in (*_SILENT, "couplet", "vt"):
            # These are nothing in part.
            whole = inside(theirs[kind][:, 0], holes) | overlaps(theirs[kind], refuted)
            filled = theirs[kind][whole]
        spans[kind] = union([own, filled])
    return replace(
        first,
        beats=beats[np.argsort(beats["position"], kind="stable")],
        events=as_events(spans),
        verdict=other.verdict if first.verdict == "unreadable" else first.verdict,
    )
