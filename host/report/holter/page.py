"""The Holter report."""

from collections.abc import Sequence
from os import PathLike

import numpy as np

from beatwire.host.measurements.intervals import FIGURES, typical_intervals
from beatwire.host.report.drawing.pages import write_page
from beatwire.host.report.holter import trends
from beatwire.host.report.holter.daytime import NIGHT_HOURS
from beatwire.host.report.holter.examples import Examples, measured_beat
from beatwire.host.report.holter.gallery import cards, unreviewed
from beatwire.host.report.holter.opinions import ask
from beatwire.host.report.holter.summary import Summary
from beatwire.host.report.holter.text import review_facts
from beatwire.recordings.formats.reader import Lead
from beatwire.train.methods import TrainedMethod
from beatwire.train.wearer.beat_groups import beat_groups
from beatwire.train.wearer.label_file import shape_labels_document

MOST_LISTED = 100


def write_report(
    summary: Summary,
    path: str | PathLike[str],
    other_leads: Sequence[Lead] = (),
    methods: Sequence[TrainedMethod] = (),
) -> None:
    """Write a summary as one self-contained HTML file.

    `other_leads`, from `open_recording` or `read_leads`, are shown beside the one that was
    analysed. Each of `methods` (see `load_method`) adds a second opinion.
    """
    recording = summary.recording
    examples = Examples(summary, other_leads)
    whole = examples.whole()
    groups = beat_groups(recording, unreviewed(summary))
    write_page(
        path,
        "holter.html",
        summary=summary,
        recording=recording,
        others=other_leads,
        total=len(summary.labels),
        lengths={kind: np.diff(spans).ravel() for kind, spans in summary.spans.items()},
        most_listed=MOST_LISTED,
        heart_rate=trends.heart_rate(summary),
        lanes=trends.episode_lanes(summary),
        ectopy=trends.ectopy(summary),
        hours=trends.hours(summary),
        tachogram=trends.tachogram_chart(summary),
        poincare=trends.poincare(summary),
        intervals=typical_intervals(summary.intervals),
        interval_ranges=_ranges(summary),
        interval_trends=trends.interval_trends(summary),
        measured_beat=measured_beat(summary),
        whole=whole,
        rhythm_strips=[] if whole else examples.rhythm(),
        episode_strips=examples.episodes(),
        note_strips=examples.notes(),
        reviewed=summary.review and review_facts(summary),
        night_hours=NIGHT_HOURS,
        panels=examples.panels(),
        opinions=[ask(method, examples) for method in methods],
        cards=cards(summary, groups),
        shape_labels=shape_labels_document(recording, unreviewed(summary), groups),
    )


def _ranges(summary: Summary) -> dict[str, list[float]]:
    """Each interval's 5th and 95th percentile, where there are enough stretches to tell."""
    ranges = {}
    for name in FIGURES:
        values = [v for each in summary.intervals if (v := getattr(each, name)) is not None]
        if len(values) >= 10:
            ranges[name] = np.percentile(values, [5, 95]).tolist()
    return ranges
