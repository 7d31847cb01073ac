"""Chooses the strips of a Holter report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beatwire.host.display.words import (
    KIND_NAMES,
    LABEL_NAMES,
    STANDARD_LEADS,
    counted,
    duration,
)
from beatwire.host.measurements.intervals import ST_AFTER_J_MS, Intervals, typical_intervals
from beatwire.host.measurements.median_beat import TIMES_S
from beatwire.host.report.drawing.charts import Axis, Chart, value_axis
from beatwire.host.report.drawing.strips import (
    STRIP_S,
    Scale,
    Strip,
    cleanest,
    read_trace,
    start_around,
    strip,
    value_range,
)
from beatwire.host.report.holter.summary import NOT_READABLE, Summary
from beatwire.recordings.formats.reader import Lead

WHOLE_UP_TO_S = 65
MOST_LEADS_IN_A_STRIP = 3
LEAD_IN_S = 2.0
CANDIDATES = 50
MOST_NOTE_STRIPS = 100
PANEL_S = STRIP_S / 4
# The gravest kinds get the most room.
STRIPS_OF_KIND = {"vf": 4, "asystole": 4, "vt": 3, "af": 2, "flutter": 2, "pause": 2}


@dataclass(frozen=True)
class Examples:
    """`others` are the recording's further leads."""

    summary: Summary
    others: Sequence[Lead]

    def at(
        self, title: str, detail: str, time_s: float, focus: tuple[float, float] | None = None
    ) -> Strip:
        """A strip around one moment."""
        summary = self.summary
        leads = [summary.recording, *self.others]
        return strip(
            title,
            detail,
            leads if len(leads) <= MOST_LEADS_IN_A_STRIP else leads[:1],
            start_around(time_s, summary.recording.seconds),
            {"": (summary.times_s, summary.labels)},
            focus,
            say=summary.tick,
        )

    def span(self, title: str, detail: str, start_s: float, end_s: float) -> Strip:
        """A strip with all of a brief span in its middle, or else with the span's onset."""
        fits = end_s - start_s < STRIP_S - 0.3
        middle = (start_s + end_s) / 2 if fits else start_s - LEAD_IN_S + STRIP_S / 2
        return self.at(title, detail, middle, (start_s, end_s))

    def whole(self) -> list[Strip]:
        """All of a recording of about a minute or less, at one gain."""
        recording = self.summary.recording
        if recording.seconds > WHOLE_UP_TO_S:
            return []
        starts = STRIP_S * np.arange(max(1, math.ceil((recording.seconds - 0.2) / STRIP_S)))
        span = max(np.ptp(value_range(read_trace(recording, s, STRIP_S)[1])) for s in starts)
        scale = Scale.fitting(span, recording.counts_per_mv)
        beats = {"": (self.summary.times_s, self.summary.labels)}
        say = self.summary.tick
        return [strip("", "", [recording], at, beats, scale=scale, say=say) for at in starts]

    def rhythm(self) -> list[Strip]:
        """The usual rhythm and its extremes."""
        summary = self.summary
        usual_s = self._usual_time()
        usual = "Usual rhythm" if len(summary.labels) else "The signal"
        strips = [self.at(usual, f"at {summary.clock(usual_s)}", usual_s)]
        for title, rate in (("Slowest", summary.slowest), ("Fastest", summary.fastest)):
            if rate:
                detail = f"{rate.value:.0f} a minute over 10 s, at {summary.clock(rate.time_s)}"
                strips.append(self.at(title, detail, rate.time_s))
        # A pause that is an episode has its strip there.
        if (rr := summary.longest_rr) and not {"pause", "asystole"} & summary.spans.keys():
            start_s, end_s = rr.time_s - rr.value / 2, rr.time_s + rr.value / 2
            detail = f"{rr.value:.2f} s at {summary.clock(start_s)}"
            strips.append(self.span("Longest RR", detail, start_s, end_s))
        for label in "VS":
            runs = summary.runs(label)
            if runs.longest_at_s is not None and runs.longest >= 3:
                first = summary.times_s.searchsorted(runs.longest_at_s)
                start_s, end_s = summary.times_s[[first, first + runs.longest - 1]]
                rate_bpm = 60 * (runs.longest - 1) / (end_s - start_s)
                title = f"Longest {LABEL_NAMES[label]} run"
                detail = f"{runs.longest:,} beats at {rate_bpm:.0f} a minute"
                detail += f", from {summary.clock(start_s)}"
                strips.append(self.span(title, detail, start_s - 0.1, end_s + 0.1))
        return strips

    def episodes(self) -> dict[str, list[Strip]]:
        """For each kind, its longest episodes."""
        strips: dict[str, list[Strip]] = {}
        for kind, spans in self.summary.spans.items():
            longest = np.argsort(-np.diff(spans).ravel(), kind="stable")
            strips[kind] = []
            for rank, index in enumerate(longest[: STRIPS_OF_KIND.get(kind, 1)]):
                start_s, end_s = spans[index]
                facts = [f"{duration(end_s - start_s)} from {self.summary.clock(start_s)}"]
                times = self.summary.times_s
                inside = times[(times >= start_s - 0.01) & (times <= end_s + 0.01)]
                if len(inside) >= 3 and kind not in (*NOT_READABLE, "vf"):
                    rate = 60 * (len(inside) - 1) / np.ptp(inside)
                    facts.append(f"{counted(len(inside), 'beat')} at {rate:.0f} a minute")
                if rank == 0 and len(spans) > 1:
                    facts.append(f"the longest of {len(spans):,}")
                shown = self.span(KIND_NAMES[kind], ", ".join(facts), start_s, end_s)
                strips[kind].append(replace(shown, episode=(kind, start_s, end_s)))
        return strips

    def notes(self) -> list[Strip]:
        """A strip for each of the first notes in the file."""
        notes = self.summary.daytime.notes if self.summary.daytime else ()
        return [
            self.at(text[:200], f"at {self.summary.clock(at)}", at, (at - 0.05, at + 0.05))
            for at, text in notes[:MOST_NOTE_STRIPS]
        ]

    def panels(self) -> list[Strip]:
        """More than three leads in groups of three, all of the same moment and at one gain."""
        summary = self.summary
        leads = sorted([summary.recording, *self.others], key=_standard_place)
        if len(leads) <= MOST_LEADS_IN_A_STRIP:
            return []
        start_s = max(0.0, self._usual_time() - 0.4)
        spans = [np.ptp(value_range(read_trace(lead, start_s, PANEL_S)[1])) for lead in leads]
        sizes = [s / (lead.counts_per_mv or math.inf) for s, lead in zip(spans, leads, strict=True)]
        height = Scale.fitting(max(sizes), 1).height_mm

        def scale(lead: Lead, span: float) -> Scale:
            shared = max(sizes) * lead.counts_per_mv if lead.counts_per_mv else span
            return Scale.fitting(shared, lead.counts_per_mv, (max(height, 20), 40))

        lanes = [
            strip("", "", [lead], start_s, {}, None, PANEL_S, scale(lead, span)).lanes[0]
            for lead, span in zip(leads, spans, strict=True)
        ]
        # Leads beyond the twelfth go side by side, in a row below the four groups.
        groups = [lanes[at : at + 3] for at in range(0, min(len(lanes), 12), 3)]
        groups += [[lane] for lane in lanes[12:]]
        return [Strip("", summary.clock(start_s), group) for group in groups]

    def _usual_time(self) -> float:
        """A normal beat amid many others, at about the usual rate."""
        beats = self.summary.tachogram
        if not beats.normal.any():
            times = self.summary.times_s
            return times[len(times) // 2] if len(times) else self.summary.recording.seconds / 2
        around = np.convolve(np.pad(beats.normal, 4), np.ones(9), "valid")
        oddness = np.abs(beats.rr_ms / np.median(beats.rr_ms[beats.normal]) - 1)
        merit = around + 9 * beats.normal - 10 * oddness.clip(0, 0.5)
        best = np.argsort(-merit, kind="stable")[: min(CANDIDATES, 1 + beats.normal.sum() // 4)]
        return cleanest(self.summary.recording, beats.times_s[best], STRIP_S)


def _standard_place(lead: Lead) -> int:
    names = [name.lower() for name in STANDARD_LEADS]
    words = [word for word in lead.lead.lower().replace("_", " ").split() if word in names]
    return names.index(words[-1]) if words else len(names)


def typical_stretch(stretches: Sequence[Intervals]) -> Intervals:
    """The stretch whose PR, QRS and QT are nearest to the medians."""
    typical = typical_intervals(stretches)

    def distance(stretch: Intervals) -> float:
        pairs = ((getattr(stretch, name), typical[name]) for name in ("pr_ms", "qrs_ms", "qt_ms"))
        return sum(abs((own or 0) - (usual or 0)) for own, usual in pairs)

    return min(stretches, key=distance)


def measured_beat(summary: Summary) -> tuple[Chart, list[tuple[str, float]]] | None:
    """A typical median beat with its limits, and each wave's name and place in percent."""
    if not summary.intervals:
        return None
    stretch = typical_stretch(summary.intervals)
    limits, gain = stretch.limits, summary.recording.counts_per_mv
    waves = {
        "P": (limits.p_onset, limits.p_end),
        "QRS": (limits.qrs_onset, limits.qrs_end),
        "T": (limits.t_onset, limits.t_end),
    }
    first = min(-300, (limits.p_onset or 0) - 40)
    last = max(500, (limits.t_end or 0) + 60)
    times_ms = 1000 * TIMES_S
    shown = (times_ms >= first) & (times_ms <= last)
    values = stretch.beat.values - np.interp(limits.qrs_onset, times_ms, stretch.beat.values)
    values = values / (gain or 1)
    y = value_axis(values[shown], 0.5 if gain else 8)
    x = Axis(
        first, last, {float(ms): str(ms) for ms in range(-400, 800, 200) if first <= ms <= last}
    )
    title = (
        f"Median of {len(stretch.beat.samples)} normal beats "
        f"from {summary.clock(stretch.start_s)}, {'mV' if gain else 'counts'} against ms"
    )
    chart, names = Chart(title, x, y), []
    for name, (onset, end) in waves.items():
        if onset is not None and end is not None:
            chart.boxes("band", "", [onset], [end], y.low, y.high)
            names.append((name, round(100 * float(x.place((onset + end) / 2)), 2)))
    chart.line("line", "", times_ms[shown], values[shown])
    if gain:
        at = limits.qrs_end + ST_AFTER_J_MS
        chart.mark("point", "ST level", np.c_[[at, np.interp(at, times_ms, values)]], (1, 1))
    return chart, names
