"""Runs a published method on the device's beats in a recording, and writes what it says."""

import csv
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.device import Model
from beatwire.host.analyze.analysis import analyze_recording
from beatwire.recordings import Recording
from beatwire.recordings.core.atomic import whole_file
from beatwire.train.methods import TrainedMethod, group_shapes, second_opinion
from beatwire.train.methods.measures.projection import LEAST_CLARITY, lead_clarity
from beatwire.train.methods.measures.signals import pieces
from beatwire.train.methods.supervised.recipes import VECTOR_HZ
from beatwire.train.methods.unsupervised.strips import STRIP_S, cut_strips, is_odd, split_strip

SAME_BEAT_S = 0.2
TAKEN_OVER_S = 1.5
BEAT_COLUMNS = ("time_s", "sample", "label")
EVENT_COLUMNS = ("start_s", "end_s", "kind")


@dataclass(frozen=True, eq=False)
class DeviceBeats:
    """R peaks counted at the first lead's rate, and the device's label for each."""

    samples: NDArray[np.int64]
    labels: NDArray[np.str_]


def find_beats(leads: Sequence[Recording], model: Model) -> DeviceBeats:
    """The device's beats on the first lead; where that is lost or noisy, on the next clear one."""
    first = analyze_recording(leads[0], model)
    if len(leads) == 1:
        return DeviceBeats(first.samples, first.labels)
    fs = leads[0].fs
    clear = _first_clear_lead(leads, first.samples) == 0
    samples, labels = first.samples[clear], first.labels[clear]
    for index, lead in enumerate(leads[1:], 1):
        other = analyze_recording(lead, model)
        marks = np.rint(other.samples * fs / lead.fs).astype(np.int64)
        marks, names = marks[marks < first.length], other.labels[marks < first.length]
        new = _first_clear_lead(leads, marks) == index
        new &= _distances(marks, samples) > SAME_BEAT_S * fs
        samples, labels = np.r_[samples, marks[new]], np.r_[labels, names[new]]
    # Where no other lead took over, an unclear beat is still the best there is.
    taken_over = _distances(first.samples, np.setdiff1d(samples, first.samples)) < TAKEN_OVER_S * fs
    unclear = ~clear & ~taken_over
    samples, labels = np.r_[samples, first.samples[unclear]], np.r_[labels, first.labels[unclear]]
    order = np.argsort(samples)
    return DeviceBeats(samples[order], labels[order])


def _first_clear_lead(leads: Sequence[Recording], marks: NDArray[np.int64]) -> NDArray[np.intp]:
    """For each mark, the first lead that shows a clear beat there, or -1."""
    parts = [lead_clarity(piece) >= LEAST_CLARITY for piece in pieces(leads, marks, VECTOR_HZ)]
    clear = np.vstack([np.empty((0, len(leads)), bool), *parts])
    return np.where(clear.any(axis=1), clear.argmax(axis=1), -1)


def _distances(marks: NDArray[np.int64], others: NDArray[np.int64]) -> NDArray[np.float64]:
    """From each mark to the nearest of the others."""
    fence = np.r_[-np.inf, np.sort(others), np.inf]
    after = np.searchsorted(fence, marks)
    return np.minimum(fence[after] - marks, marks - fence[after - 1])


def _write_csv(path: Path, columns: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    with whole_file(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(rows)
    return str(path)


def _write_beats(path: Path, beats: DeviceBeats, fs: float, **columns: Iterable[object]) -> str:
    times = (f"{sample / fs:.3f}" for sample in beats.samples)
    rows = zip(times, beats.samples, beats.labels, *columns.values(), strict=True)
    return _write_csv(path, [*BEAT_COLUMNS, *columns], rows)


def write_opinion(
    method: TrainedMethod, leads: Sequence[Recording], model: Model, folder: Path, stem: str
) -> dict[str, Any]:
    """Write `<stem>.<method>.beats.csv`, and `.events.csv` for `ischemia`. Returns a summary."""
    beats = find_beats(leads if method.name == "vectors" else leads[:1], model)
    opinion = second_opinion(method, leads, beats.samples)
    disagrees = opinion.disagrees(beats.labels)
    summary: dict[str, Any] = {
        "leads": [lead.lead for lead in leads],
        "beats": len(beats.samples),
        "opinions": dict(Counter(opinion.labels.tolist()).most_common()),
    }
    files = [
        _write_beats(
            folder / f"{stem}.{method.name}.beats.csv",
            beats,
            leads[0].fs,
            opinion=opinion.labels,
            share=(f"{share:.3f}" for share in opinion.shares),
            leads_used=opinion.leads_used,
            disagrees=disagrees.astype(int),
        )
    ]
    if method.name == "ischemia":
        summary["ischemic_stretches"] = len(opinion.stretches)
        rows = [(f"{start:.3f}", f"{end:.3f}", "ischemia") for start, end in opinion.stretches]
        files.append(_write_csv(folder / f"{stem}.ischemia.events.csv", EVENT_COLUMNS, rows))
    else:
        summary["disagreements"] = int(disagrees.sum())
    return summary | {"files": files}


def write_clusters(
    lead: Recording, model: Model, folder: Path, stem: str, *, as_published: bool = False
) -> dict[str, Any]:
    """Write each beat's shape, each shape's template and each strip's verdict. Returns a summary.

    The files are `<stem>.clusters.beats.csv`, `.templates.csv` and `.events.csv`.
    """
    beats = find_beats([lead], model)
    groups = group_shapes(lead.samples, lead.fs, beats.samples)
    strips = [
        (strip.start_s, strip.start_s + STRIP_S, "abnormal" if abnormal else "normal")
        for strip in cut_strips(lead, beats.samples)
        for abnormal in [split_strip(strip).max() > 0 if as_published else is_odd(strip)]
    ]
    unit = "mv" if lead.counts_per_mv else "counts"
    templates = [shape.template / (lead.counts_per_mv or 1) for shape in groups.shapes]
    files = [
        _write_beats(folder / f"{stem}.clusters.beats.csv", beats, lead.fs, shape=groups.shape_of),
        _write_csv(
            folder / f"{stem}.clusters.templates.csv",
            ["time_s", *(f"shape_{index}_{unit}" for index in range(len(templates)))],
            np.column_stack([groups.times_s, *templates]).round(4),
        ),
        _write_csv(folder / f"{stem}.clusters.events.csv", EVENT_COLUMNS, strips),
    ]
    return {
        "leads": [lead.lead],
        "beats": len(beats.samples),
        "shape_counts": [shape.count for shape in groups.shapes],
        "strips": dict(Counter(verdict for *_, verdict in strips).most_common()),
        "files": files,
    }
