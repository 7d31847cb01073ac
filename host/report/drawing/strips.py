"""ECG on the usual paper grid. A full strip prints at a true 25 mm/s."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from beatwire.host.display.words import clock, lead_name
from beatwire.host.measurements.hrv import Floats
from beatwire.host.report.drawing.charts import polyline
from beatwire.recordings import NO_SIGNAL
from beatwire.recordings.formats.reader import Lead

# Beat times in seconds, and a label for each.
Beats = tuple[Floats, NDArray[np.str_]]

MM_PER_S = 25
STRIP_S = 7.2  # 180 mm, which fits both A4 and Letter
UNITS_PER_MM = 40
LANE_MM = (15, 40)
UNSCALED_MM = 16
GAINS_MM_PER_MV = (10, 5, 2.5)
MOST_POINTS_PER_S = 520


@dataclass(frozen=True)
class Lane:
    """One trace: `path` counts `UNITS_PER_MM`, and `note` gives the lead and the gain."""

    path: str
    width_mm: float
    height_mm: int
    note: str = ""


@dataclass(frozen=True)
class Strip:
    """Leads above each other. Places are percentages of the width.

    `rows` maps a name to a row of (place, beat label); `focus` is what the strip is there to show.
    `episode` is the kind, start and end of one that a reader may reject.
    """

    title: str
    detail: str
    lanes: list[Lane]
    ticks: list[tuple[float, str]] = field(default_factory=list)
    rows: dict[str, list[tuple[float, str]]] = field(default_factory=dict)
    focus: tuple[float, float] | None = None
    episode: tuple[str, float, float] | None = None


def read_trace(lead: Lead, start_s: float, seconds: float) -> tuple[Floats, Floats]:
    """Times from `start_s`, and the counts there with NaN in the gaps."""
    first = max(0, math.ceil(start_s * lead.fs))
    stop = max(first, math.floor((start_s + seconds) * lead.fs) + 1)
    raw = lead.samples[first:stop]
    times = (first + np.arange(len(raw))) / lead.fs - start_s
    values = np.where(raw == NO_SIGNAL, np.nan, raw)
    size = math.ceil(2 * lead.fs / MOST_POINTS_PER_S)
    if size > 2 and len(values) >= size:
        # Each group's two extremes keep spikes, which plain thinning would lose.
        groups = values[: len(values) // size * size].reshape(-1, size)
        pairs = np.sort([groups.argmin(axis=1), groups.argmax(axis=1)], axis=0).T
        kept = (pairs + size * np.arange(len(groups))[:, None]).ravel()
        return times[kept], values[kept]
    return times, values


def cleanest(lead: Lead, times_s: Floats, seconds: float) -> float:
    """Of some moments, the one with the least noise and wander around it, and no gap."""

    def dirt(time_s: float) -> float:
        values = read_trace(lead, time_s - seconds / 2, seconds)[1]
        if len(values) < 3 or np.isnan(values).any():
            return math.inf
        return float(np.abs(np.diff(values, 2)).mean() * values.std())

    return min(times_s.tolist(), key=dirt)


def value_range(*traces: Floats) -> tuple[float, float]:
    """The lowest and the highest known value."""
    values = np.concatenate([np.empty(0), *traces])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)


@dataclass(frozen=True)
class Scale:
    """The gain and the height of a lane; `words` says what a millimetre is worth."""

    mm_per_count: float
    height_mm: int
    words: str

    @classmethod
    def fitting(
        cls, span: float, counts_per_mv: float | None, heights_mm: tuple[int, int] = LANE_MM
    ) -> "Scale":
        """The standard 10 mm/mV, or a half or a quarter of it if `span` counts need that."""
        least, most = heights_mm
        if not counts_per_mv:
            return cls(UNSCALED_MM / max(span, 8), max(least, UNSCALED_MM + 4), "no mV scale")
        fits = (gain for gain in GAINS_MM_PER_MV if span / counts_per_mv * gain <= most - 2)
        gain = next(fits, GAINS_MM_PER_MV[-1])
        height = 5 * math.ceil((span / counts_per_mv * gain + 2) / 5)
        return cls(gain / counts_per_mv, min(max(height, least), most), f"{gain:g} mm/mV")

    def path(self, times: Floats, values: Floats, middle: float) -> str:
        """A trace, with the count `middle` half way up."""
        down = self.height_mm / 2 - (values - middle) * self.mm_per_count
        return polyline(times * MM_PER_S * UNITS_PER_MM, down * UNITS_PER_MM)


def _lane(lead: Lead, start_s: float, seconds: float, scale: Scale | None) -> Lane:
    times, values = read_trace(lead, start_s, seconds)
    low, high = value_range(values)
    scale = scale or Scale.fitting(high - low, lead.counts_per_mv)
    path = scale.path(times, values, (low + high) / 2)
    return Lane(path, seconds * MM_PER_S, scale.height_mm, f"{lead_name(lead.lead)}, {scale.words}")


def start_around(time_s: float, total_s: float, seconds: float = STRIP_S) -> float:
    """The start of a strip with `time_s` in its middle, as far as the recording allows."""
    start = min(time_s - seconds / 2, total_s - seconds)
    return max(0.0, round(start * 5) / 5)  # so that whole seconds fall on bold lines


def strip(
    title: str,
    detail: str,
    leads: Sequence[Lead],
    start_s: float,
    beats: Mapping[str, Beats],
    focus: tuple[float, float] | None = None,
    seconds: float = STRIP_S,
    scale: Scale | None = None,
    say: Callable[[float], str] = clock,
) -> Strip:
    """The leads from `start_s`, under a row of labels for each of `beats`; `say` writes times."""

    def place(time_s: float) -> float:
        return round(100 * min(max((time_s - start_s) / seconds, 0), 1), 2)

    rows = {}
    for name, (times, labels) in beats.items():
        shown = range(*times.searchsorted([start_s + 0.03, start_s + seconds - 0.03]))
        rows[name] = [(place(times[index]), str(labels[index])) for index in shown]
    last_s = min(start_s + seconds - 0.25, leads[0].seconds + 0.01)
    whole_seconds = range(max(0, math.ceil(start_s + 0.25)), math.ceil(last_s))
    return Strip(
        title,
        detail,
        [_lane(lead, start_s, seconds, scale) for lead in leads],
        [(place(second), say(second)) for second in whole_seconds],
        rows,
        focus and (place(focus[0]), place(focus[1])),
    )
