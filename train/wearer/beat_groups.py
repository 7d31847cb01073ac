"""Sorts a recording's beats into a few groups, each of which a person can label at a glance."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from beatwire.device import LABELS, Results
from beatwire.device.brief import earliness
from beatwire.recordings import NO_SIGNAL
from beatwire.recordings.formats.reader import Lead
from beatwire.train.methods.measures.signals import Floats, Indices
from beatwire.train.methods.unsupervised.shapes import (
    TEMPLATE_AFTER_S,
    TEMPLATE_BEFORE_S,
    cut_piecewise,
    group_shapes,
)

MOST_GROUPS = 10
SHAPES_SEARCHED = 32
TEMPLATE_BEATS = 300
# `rr_over_sinus` counts 1/128 octave.
EARLY_BELOW = 128 * np.log2(0.8)
# When groups compete for a place, a beat that the device took for ectopic counts this many times,
# and one that it could not read counts this little.
ECTOPIC_WEIGHT = 10.0
UNREADABLE_WEIGHT = 0.1

_WEIGHTS = np.array(
    [{"N": 1.0, "Q": UNREADABLE_WEIGHT}.get(label, ECTOPIC_WEIGHT) for label in LABELS]
)
_S = LABELS.index("S")
_VENTRICULAR = [LABELS.index(label) for label in "VF"]


@dataclass(frozen=True, eq=False)
class BeatGroup:
    """Beats of one shape.

    `members` are rising indices into `results.beats`, and `label` is the device's commonest label
    among them. `early` marks premature beats that the device did not take for ventricular.
    `template` is the median beat in the recording's counts, at `times_s` from the R peak.
    """

    members: Indices
    label: str
    early: bool
    template: Floats
    times_s: Floats

    @property
    def count(self) -> int:
        """How many beats the group has."""
        return len(self.members)


def beat_groups(recording: Lead, results: Results, most: int = MOST_GROUPS) -> list[BeatGroup]:
    """At most `most` groups of the beats in `results`, commonest first; always the same ones.

    A rare shape that looks ectopic is kept before a commoner one that looks like noise. A beat like
    no other is in no group, unless the device took it for ventricular and there is room for it.
    """
    if most < 1:
        raise ValueError(f"cannot sort beats into {most} groups; ask for 1 or more")
    positions = results.samples.clip(0, len(recording.samples) - 1)
    labels = results.beats["label"]
    early = ((earliness(results.beats) < EARLY_BELOW) & ~_in_af(results)) | (labels == _S)
    found = group_shapes(recording.samples, recording.fs, positions, max_shapes=SHAPES_SEARCHED)
    ventricular = np.isin(labels, _VENTRICULAR)

    # One lead may show a V beat much like the usual one. The device also weighs width and timing,
    # so its verdict splits a shape too, and one label never has to cover both halves.
    parts = ((~ventricular & ~early, False), (~ventricular & early, True), (ventricular, False))
    candidates = [
        (shape.members[part[shape.members]], is_early)
        for shape in found.shapes
        for part, is_early in parts
        if part[shape.members].any()
    ]
    loners = np.flatnonzero((found.shape_of < 0) & ventricular)[:most]
    candidates += [(np.array([index]), False) for index in loners]
    candidates.sort(key=lambda candidate: -_WEIGHTS[labels[candidate[0]]].sum())
    groups = [
        BeatGroup(
            members,
            LABELS[np.bincount(labels[members]).argmax()],
            is_early,
            _median_beat(recording, positions[members]),
            found.times_s,
        )
        for members, is_early in candidates[:most]
    ]
    return sorted(groups, key=lambda group: -group.count)


def _in_af(results: Results) -> NDArray[np.bool_]:
    """Where no beat is on time, none is early."""
    times = results.samples / results.fs
    inside = np.zeros(len(times), bool)
    for episode in results.episodes:
        if episode.kind == "af":
            inside[slice(*times.searchsorted([episode.start_s, episode.end_s or np.inf]))] = True
    return inside


def _median_beat(recording: Lead, positions: NDArray[np.int64]) -> Floats:
    before, after = round(TEMPLATE_BEFORE_S * recording.fs), round(TEMPLATE_AFTER_S * recording.fs)
    some = np.random.default_rng(0).permutation(positions)[:TEMPLATE_BEATS]
    raw = cut_piecewise(recording.samples, some, before, before + after)
    windows = np.ma.masked_equal(raw, NO_SIGNAL)
    levelled = windows.astype(np.float64) - np.ma.median(windows, axis=1, keepdims=True)
    return np.ma.median(levelled, axis=0).filled(0)
