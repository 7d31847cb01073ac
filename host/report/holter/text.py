"""A summary as text for a terminal."""

import textwrap
from collections.abc import Mapping

import numpy as np

from beatwire.host.display.words import (
    HRV_FIGURES,
    INTERVAL_FIGURES,
    Figure,
    counted,
    duration,
    share,
)
from beatwire.host.measurements.intervals import typical_intervals
from beatwire.host.report.holter.summary import Summary


def format_summary(summary: Summary) -> str:
    """The main figures, a topic a line; those that could not be measured are left out."""
    total, seconds = len(summary.labels), summary.recording.seconds
    classes = [f"{n} {label} ({share(n, total)})" for label, n in summary.beat_counts.items() if n]
    rates = [f"mean {summary.mean_rate:.0f} a minute"] if summary.mean_rate else []
    if summary.slowest and summary.fastest:
        rates.append(f"{summary.slowest.value:.0f} to {summary.fastest.value:.0f} over 10 s")
    if summary.longest_rr:
        rates.append(f"longest RR {summary.longest_rr.value:.2f} s")
    episodes = [
        f"{len(rows)} {kind} ({duration(np.diff(rows).sum())})"
        for kind, rows in summary.spans.items()
    ]
    topics = {"verdict": [summary.verdict]} if summary.verdict else {}
    topics |= {
        "beats": classes or ["none"],
        "unreadable": [
            f"{duration(summary.unreadable_s)} ({share(summary.unreadable_s, seconds)})"
        ],
        "heart rate": rates,
        "episodes": episodes or ["none"],
        "intervals": _figures(INTERVAL_FIGURES, typical_intervals(summary.intervals)),
        "HRV": _figures(HRV_FIGURES, vars(summary.hrv)),
    }
    for name, period in summary.day_and_night.items():
        rate = [f"mean {period.mean:.0f} a minute"] if period.mean else []
        ectopic = f"{period.supraventricular} S", f"{period.ventricular} V"
        topics[name] = [duration(period.seconds), *rate, *ectopic, counted(period.pauses, "pause")]
    if summary.daytime and summary.daytime.notes:
        topics["notes"] = [str(len(summary.daytime.notes))]
    if summary.review:
        topics["reviewed"] = review_facts(summary)
    return "\n".join(_line(topic, items or ["not measured"]) for topic, items in topics.items())


def review_facts(summary: Summary) -> list[str]:
    """What was reviewed, and what that changed."""
    review, facts = summary.review, []
    assert review
    if review.annotated:
        start, end = map(summary.clock, review.annotated_s)
        facts.append(f"{counted(review.annotated, 'beat')} from annotations ({start} to {end})")
    if review.before_shapes:
        facts.append(f"{review.by_shape:,} of {counted(len(summary.labels), 'beat')} by shape")
    facts.append(f"{counted(review.changed, 'label')} changed")
    if review.annotated:
        facts += [f"{counted(review.added, 'beat')} added", f"{review.removed:,} removed"]
    return [*facts, f"{counted(len(review.rejected), 'episode')} rejected"]


def _figures(figures: Mapping[str, Figure], values: Mapping[str, float | None]) -> list[str]:
    return [
        f"{figure.name} {values[key]:z.{figure.decimals}f} {figure.unit.replace('²', '^2')}".strip()
        for key, figure in figures.items()
        if values[key] is not None
    ]


def _line(topic: str, items: list[str]) -> str:
    # Lines break between items, never inside one.
    text = ", ".join(item.replace(" ", "\0") for item in items)
    lines = textwrap.fill(text, 96, initial_indent=f"  {topic:12}", subsequent_indent=" " * 14)
    return lines.replace("\0", " ")
