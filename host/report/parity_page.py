"""The page of `beatwire verify`."""

from dataclasses import dataclass, field
from os import PathLike

import numpy as np

from beatwire.device import FEATURE_NAMES, LABELS, Results
from beatwire.device.reference.constants import BLOCK_TICKS, TICK_HZ
from beatwire.host.display.words import clock
from beatwire.host.parity import Check, Verdict
from beatwire.host.report.drawing.charts import Axis, Chart, value_axis
from beatwire.host.report.drawing.pages import write_page
from beatwire.host.report.drawing.strips import STRIP_S, Strip, start_around, strip
from beatwire.recordings import Recording

MOST_FAILURES_SHOWN = 8
BLOCKS_AROUND = 5
_FIELD_OF_STAGE = {"resample": "resampled", "filter": "filtered", "envelope": "envelope"}


@dataclass(frozen=True)
class BeatRow:
    """A beat as (label, scores) on each side, or None; `changes` are (feature, ours, theirs)."""

    sample: int
    sides: list[tuple[str, list[int]] | None]
    changes: list[tuple[str, int, int]]

    @property
    def differs(self) -> bool:
        return bool(self.changes) or self.sides[0] != self.sides[1]


@dataclass(frozen=True)
class CloseUp:
    """Both sides of a check around its first difference, or around its start if it has none."""

    check: Check
    strip: Strip | None = None
    charts: list[Chart] = field(default_factory=list)
    beats: list[BeatRow] = field(default_factory=list)


def write_parity_page(verdict: Verdict, path: str | PathLike[str]) -> None:
    """Write every check, and each side of the first differences, as one self-contained file."""
    failed = [check for check in verdict.checks if not check.passed]
    shown = failed[:MOST_FAILURES_SHOWN] or verdict.checks[:1]
    write_page(path, "parity.html", verdict=verdict, close_ups=list(map(_close_up, shown)))


def _close_up(check: Check) -> CloseUp:
    expected, actual, difference = check.expected, check.actual, check.difference
    if expected is None or actual is None or not len(check.samples):
        return CloseUp(check)
    if difference and difference.sample is None:
        return CloseUp(check)
    recording = Recording(check.recording, expected.fs, check.samples, "input")
    time_s = (difference.sample or 0) / expected.fs if difference else 0.0
    start_s = start_around(time_s, recording.seconds)
    sides = {"reference": expected, "target": actual}
    picture = strip(
        "Around the first difference" if difference else "The first seconds",
        f"at {clock(time_s)}" if difference else "",
        [recording],
        start_s,
        {name: (side.samples / side.fs, side.labels) for name, side in sides.items()},
        (time_s - 0.06, time_s + 0.06) if difference else None,
    )
    stage = difference.stage if difference else ""
    charts = _stage_charts(expected, actual, stage, time_s) if stage in _FIELD_OF_STAGE else []
    return CloseUp(check, picture, charts, _beat_rows(expected, actual, start_s))


def _stage_charts(expected: Results, actual: Results, stage: str, time_s: float) -> list[Chart]:
    block = int(time_s * TICK_HZ / BLOCK_TICKS)
    first = max(0, block - BLOCKS_AROUND)
    stop = min(block + BLOCKS_AROUND + 1, len(expected.blocks), len(actual.blocks))
    if stop <= first:
        return []
    ours, theirs = (
        side.blocks[_FIELD_OF_STAGE[stage]][first:stop].ravel().astype(float)
        for side in (expected, actual)
    )
    low, high = first * BLOCK_TICKS / TICK_HZ, stop * BLOCK_TICKS / TICK_HZ
    times = np.linspace(low, high, len(ours), endpoint=False)
    ticks = {at: f"{at:.1f} s" for at in value_axis([low, high], 0.5, 6).ticks if low <= at <= high}
    x = Axis(low, high, ticks)
    both = Chart(f"Output of the stage {stage}", x, value_axis([ours, theirs], 2))
    both.line("line wide", "reference", times, ours)
    both.line("line dashed", "target", times, theirs)
    apart = Chart("Target minus reference", x, value_axis(np.r_[0, theirs - ours], 2, 2))
    apart.line("line", "", times, theirs - ours)
    return [both, apart]


def _beat_rows(expected: Results, actual: Results, start_s: float) -> list[BeatRow]:
    def near(side: Results) -> dict[int, np.void]:
        times = side.samples / side.fs
        beats = side.beats[(times >= start_s) & (times <= start_s + STRIP_S)]
        return {int(beat["position"]): beat for beat in beats}

    ours, theirs = near(expected), near(actual)
    rows = []
    for position in sorted(ours | theirs):
        pair = ours.get(position), theirs.get(position)
        changes = []
        if pair[0] is not None and pair[1] is not None:
            values = pair[0]["features"].tolist(), pair[1]["features"].tolist()
            changes = [row for row in zip(FEATURE_NAMES, *values, strict=True) if row[1] != row[2]]
        sides = [None if b is None else (LABELS[b["label"]], b["scores"].tolist()) for b in pair]
        rows.append(BeatRow(int(expected.sample_at(position)), sides, changes))
    return rows
