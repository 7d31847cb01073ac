"""The cards of the shape gallery."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from beatwire.device import LABELS, Results
from beatwire.host.report.drawing.strips import (
    MM_PER_S,
    Lane,
    Scale,
    Strip,
    cleanest,
    read_trace,
    strip,
)
from beatwire.host.report.holter.summary import Summary
from beatwire.train.wearer.beat_groups import BeatGroup

EXAMPLES = 2
EXAMPLE_S = 3.0
CANDIDATES = 5
OVERLAID = 12
CARD_MM = (20, 30)


@dataclass(frozen=True)
class Card:
    """`cloud` is a path of some of the group's own beats, to show how well the template fits."""

    group: BeatGroup
    template: Lane
    cloud: str
    examples: list[Strip]
    device_labels: list[tuple[str, int]]
    rr_ms: float | None
    choice: str


def cards(summary: Summary, groups: list[BeatGroup]) -> list[Card]:
    """A card for each group. Templates share one gain, so that their sizes can be compared."""
    spans = [float(np.ptp(group.template)) for group in groups]
    # One huge artefact must not shrink every beat.
    span = min(max(spans, default=0), 2.5 * spans[0]) if spans else 0
    scale = Scale.fitting(span, summary.recording.counts_per_mv, CARD_MM)
    return [_card(summary, group, scale) for group in groups]


def _spread(members: np.ndarray, count: int) -> np.ndarray:
    """Some members from all through the recording, but not its very first or last."""
    return np.unique(members[((np.arange(count) + 0.5) * len(members) / count).astype(np.int64)])


def _card(summary: Summary, group: BeatGroup, scale: Scale) -> Card:
    recording, times = summary.recording, summary.times_s
    before, width_s = -group.times_s[0], float(np.ptp(group.times_s))
    middle = (group.template.min() + group.template.max()) / 2
    path = scale.path(group.times_s + before, group.template, middle)
    cloud = []
    for time_s in times[_spread(group.members, OVERLAID)]:
        offsets, values = read_trace(recording, time_s - before, width_s)
        if np.isfinite(values).any():
            cloud.append(scale.path(offsets, values - np.nanmedian(values), middle))
    chosen = [
        cleanest(recording, times[_spread(part, CANDIDATES)], EXAMPLE_S)
        for part in np.array_split(group.members, min(EXAMPLES, group.count))
    ]
    examples = [
        strip(
            "",
            summary.clock(time_s),
            [recording],
            time_s - 0.55 * EXAMPLE_S,
            {"": (times, summary.labels)},
            (time_s - 0.12, time_s + 0.12),
            EXAMPLE_S,
            say=summary.tick,
        )
        for time_s in chosen
    ]
    return Card(
        group,
        Lane(path, round(width_s * MM_PER_S, 1), scale.height_mm, scale.words),
        "".join(cloud),
        examples,
        Counter(unreviewed(summary).labels[group.members].tolist()).most_common(),
        _median_rr_ms(summary, group),
        _earlier_choice(summary, group),
    )


def unreviewed(summary: Summary) -> Results:
    """The beats as they were before any shape was labelled, so that the shapes stay the same."""
    return (summary.review and summary.review.before_shapes) or summary.results


def _earlier_choice(summary: Summary, group: BeatGroup) -> str:
    """The label that all of the group's beats were given, if there is one."""
    if not (summary.review and summary.review.chosen):
        return ""
    beats, codes = summary.review.chosen
    own = codes[np.isin(beats, group.members)]
    return LABELS[own[0]] if len(own) == group.count and not np.ptp(own) else ""


def _median_rr_ms(summary: Summary, group: BeatGroup) -> float | None:
    beats = summary.tachogram
    own = group.members[group.members > 0] - 1
    rr_ms = beats.rr_ms[own][beats.readable[own]]
    return float(np.median(rr_ms)) if len(rr_ms) else None
