"""The charts and the hourly table of a Holter report."""

import math

import numpy as np
from numpy.typing import NDArray

from beatwire.host.display.words import KIND_NAMES, LABEL_NAMES, duration
from beatwire.host.measurements.hrv import Floats
from beatwire.host.report.drawing.charts import Axis, Chart, time_axis, time_step, value_axis
from beatwire.host.report.holter.summary import Period, Summary

MOST_RATE_POINTS = 360
MOST_BARS = 72
LONGEST_RR_SHOWN_MS = 3000
# Markers would hide each other long before this many, so they are drawn smaller and sparser.
CROWD = 600
_BIN_WIDTHS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400)


def _edges(seconds: float, most: int, least_s: float = 1) -> Floats:
    fitting = (w for w in _BIN_WIDTHS_S if w >= least_s and seconds / w <= most)
    width = next(fitting, _BIN_WIDTHS_S[-1])
    return np.minimum(width * np.arange(math.ceil(seconds / width) + 1), seconds)


def _extremes(times: Floats, values: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest value in each bin; NaN in an empty one."""
    low, high = np.full((2, len(edges) - 1), np.nan)
    bins = (edges.searchsorted(times, "right") - 1).clip(0, len(low) - 1)
    np.fmin.at(low, bins, values)
    np.fmax.at(high, bins, values)
    return low, high


def _mean_rates(summary: Summary, edges: Floats) -> Floats:
    beats = summary.tachogram
    times, rr_ms = beats.times_s[beats.readable], beats.rr_ms[beats.readable]
    counts, total_ms = np.histogram(times, edges)[0], np.histogram(times, edges, weights=rr_ms)[0]
    return 60_000 * counts / np.where(total_ms > 0, total_ms, np.nan)


def _began_s(summary: Summary) -> float | None:
    start = summary.daytime and summary.daytime.start
    return start.seconds if start else None


def _time_axis(summary: Summary) -> Axis:
    seconds, began_s = summary.recording.seconds, _began_s(summary)
    if began_s is None:
        return time_axis(seconds)
    step = time_step(seconds)
    ticks = {at: summary.clock(at) for at in np.arange(-began_s % step, seconds, step).tolist()}
    cut = None if step < 60 else -3 if step < 86400 else -9
    return Axis(0, seconds, {at: text[:cut].rstrip(",") for at, text in ticks.items()})


def _over_time(summary: Summary, title: str, y: Axis) -> Chart:
    chart = Chart(title, _time_axis(summary), y)
    chart.shade(summary.unreadable)
    return chart


def heart_rate(summary: Summary) -> Chart | None:
    """The rate over 10 s; in a long recording, each bin's mean and range."""
    times, rates = summary.rates
    if len(rates) < 2:
        return None
    chart = _over_time(summary, "Heart rate, beats a minute", value_axis(rates, 40))
    edges = _edges(summary.recording.seconds, MOST_RATE_POINTS)
    if edges[1] < 30:
        breaks = np.flatnonzero(np.diff(times) > 10) + 1
        chart.line("line", "over 10 s", *(np.insert(v, breaks, np.nan) for v in (times, rates)))
        return chart
    low, high = _extremes(times, rates, edges)
    chart.boxes("band", "lowest to highest over 10 s", edges[:-1], edges[1:], low, high)
    middles = (edges[:-1] + edges[1:]) / 2
    chart.line("line", f"mean over {duration(edges[1])}", middles, _mean_rates(summary, edges))
    return chart


def episode_lanes(summary: Summary) -> Chart | None:
    """A lane for each kind of event, named inside the chart."""
    if not summary.spans:
        return None
    lanes = list(enumerate(reversed(summary.spans)))
    y = Axis(0, len(lanes), {float(lane): KIND_NAMES[kind] for lane, kind in lanes})
    chart = Chart("Episodes", _time_axis(summary), y)
    for lane, kind in lanes:
        starts, ends = summary.spans[kind].T
        chart.boxes("track", "", [0], [chart.x.high], lane, lane + 0.4)
        chart.boxes("bar", "", starts, ends, lane, lane + 0.4)
    return chart


def ectopy(summary: Summary) -> list[Chart]:
    """How many V and S beats came when; nothing for a recording of a few minutes."""
    if summary.recording.seconds < 600:
        return []
    edges = _edges(summary.recording.seconds, MOST_BARS, 60)
    charts = []
    for label in "VS":
        counts = np.histogram(summary.times_s[summary.labels == label], edges)[0]
        if counts.any():
            title = f"{LABEL_NAMES[label].capitalize()} beats in each {duration(edges[1])}"
            chart = _over_time(summary, title, value_axis([0, counts.max()], 2, steps=2))
            gap, heights = np.diff(edges) / 10, np.where(counts, counts, np.nan)
            chart.boxes(f"bar {label}", "", edges[:-1] + gap, edges[1:] - gap, 0, heights)
            charts.append(chart)
    return charts


def _rr_axis(summary: Summary) -> Axis:
    beats = summary.tachogram
    rr_ms = beats.rr_ms[beats.readable]
    # A few long pauses must not squeeze the rest; they are drawn on the upper edge.
    most = min(1.1 * np.percentile(rr_ms, 99.5), LONGEST_RR_SHOWN_MS)
    axis = value_axis(np.minimum(rr_ms, most), 400, steps=6)
    if rr_ms.max() > axis.high:
        axis.ticks[axis.high] = f"≥{axis.ticks[axis.high]}"
    return axis


def _scatter(
    chart: Chart,
    points: Floats,
    labels: NDArray[np.str_],
    normal: NDArray[np.bool_],
    cell: tuple[int, int],
) -> None:
    ectopic = np.isin(labels, ["S", "V"])
    few = "" if len(labels) > CROWD else " large"
    chart.dots(f"dots other{few}", "left out", points[:, ~normal & ~ectopic], cell)
    chart.dots(f"dots{few}", "NN", points[:, normal], cell)
    sparse = (4 * cell[0], 4 * cell[1])
    for label in "SV":
        style = label if ectopic.sum() <= CROWD else f"{label}-small"
        chart.mark(style, f"ends in {label}", points[:, labels == label], sparse)


def tachogram_chart(summary: Summary) -> Chart | None:
    """Every readable RR interval at its time."""
    beats = summary.tachogram
    shown = beats.readable
    if not shown.any():
        return None
    chart = _over_time(summary, "Tachogram: RR interval, ms", _rr_axis(summary))
    points = np.array([beats.times_s, beats.rr_ms])
    _scatter(chart, points[:, shown], beats.labels[shown], beats.normal[shown], (2, 8))
    return chart


def poincare(summary: Summary) -> Chart | None:
    """Every readable RR interval against the one before it."""
    beats = summary.tachogram
    shown = beats.readable[:-1] & beats.readable[1:]
    if not shown.any():
        return None
    axis = _rr_axis(summary)
    chart = Chart("Poincaré plot: RR against the RR before, ms", axis, axis)
    chart.line("guide", "", [axis.low, axis.high], [axis.low, axis.high])
    points = np.array([beats.rr_ms[:-1], beats.rr_ms[1:]])
    normal = beats.normal[:-1] & beats.normal[1:]
    _scatter(chart, points[:, shown], beats.labels[1:][shown], normal[shown], (4, 4))
    return chart


def interval_trends(summary: Summary) -> list[Chart]:
    """QTc, PR and QRS in one chart and the ST level in another, given a few stretches."""
    stretches = summary.intervals
    if len(stretches) < 4:
        return []
    middles = np.array([(each.start_s + each.end_s) / 2 for each in stretches])
    breaks = np.flatnonzero(np.diff(middles) > 1.5 * (stretches[0].end_s - stretches[0].start_s))

    def series(name: str) -> Floats:
        return np.insert(np.array([getattr(s, name) for s in stretches], float), breaks + 1, np.nan)

    times = np.insert(middles, breaks + 1, np.nan)
    lines = {
        ("line", "QTcF"): series("qtc_fridericia_ms"),
        ("line dashed", "PR"): series("pr_ms"),
        ("line dotted", "QRS"): series("qrs_ms"),
    }
    every = np.concatenate([[0], *lines.values()])
    charts = [_over_time(summary, "Intervals, ms", value_axis(every, 400, steps=6))]
    for (style, name), values in lines.items():
        charts[0].line(style, name, times, values)
    if summary.recording.counts_per_mv:
        levels = series("st_mv")
        charts.append(
            _over_time(summary, "ST level, mV", value_axis(np.r_[-0.2, 0.2, levels], 0.4))
        )
        charts[1].line("guide", "", [0, summary.recording.seconds], [0, 0])
        charts[1].line("line", "", times, levels)
    return charts


def hours(summary: Summary) -> list[tuple[str, Period]]:
    """A row an hour, or for every few hours of several days; none under two hours."""
    seconds = summary.recording.seconds
    if seconds < 7200:
        return []
    if (began_s := _began_s(summary)) is None:
        edges = _edges(seconds, 48, 3600)
        names = [f"{start / 3600:,.0f} h" for start in edges]
    else:
        width = _edges(seconds + 3600, 48, 3600)[1]
        edges = np.r_[0, np.arange(width - began_s % width, seconds, width), seconds]
        names = [summary.clock(start)[:-3] for start in edges]
    spans = np.column_stack([edges[:-1], edges[1:]])
    return [(name, summary.period(span[None])) for name, span in zip(names, spans, strict=False)]
