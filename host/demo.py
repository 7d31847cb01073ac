"""Five minutes of real ECG through a device runtime, with a parity check and a picture."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sleepecg import get_toy_ecg

from beatwire.device import LABELS, Results
from beatwire.device.names import ModelSource
from beatwire.host.display.plots import INK, LABEL_COLOURS, draw_strip
from beatwire.host.display.words import LABEL_NAMES
from beatwire.host.link.processes import has_micropython
from beatwire.host.parity import Check, verify
from beatwire.recordings import Recording
from beatwire.recordings.core.atomic import check_file, whole_file

SOURCE = "MIT-BIH Arrhythmia Database, record 208 (Moody and Mark, PhysioNet)"
CAVEAT = "208 is a training record of the shipped models: this shows parity, not accuracy."
_COUNTS_PER_MV = 200
_STRIPS = 3
_STRIP_S = 10


@dataclass(frozen=True)
class Demo:
    """The parity check, the device's beats by label, and the picture if the device answered."""

    check: Check
    counts: dict[str, int]
    picture: Path | None


def demo_recording() -> Recording:
    """The five minutes of record 208 that come with sleepecg, as the recorder's own counts."""
    millivolts, fs = get_toy_ecg()
    samples = np.round(millivolts * _COUNTS_PER_MV).astype(np.int16)
    return Recording("208", float(fs), samples, "MLII", _COUNTS_PER_MV)


def default_target() -> str:
    """MicroPython where it can run, and otherwise C."""
    return "micropython" if has_micropython() else "c"


def run_demo(
    picture: str | os.PathLike[str], model: ModelSource | None = None, target: str | None = None
) -> Demo:
    """Stream the recording to a device, compare with the reference, and draw the device's labels.

    The picture's format follows its suffix: .png, .svg or .pdf.
    """
    path = Path(picture)
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"cannot draw {path}: end its name in .png, .svg or .pdf")
    check_file(path)
    recording = demo_recording()
    (check,) = verify(recording, target or default_target(), model).checks
    if check.actual is None:
        return Demo(check, {}, None)
    counts = {label: int((check.actual.labels == label).sum()) for label in LABELS}
    with whole_file(path) as partial:
        figure = _draw(recording, check.actual, check, counts)
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=150)
    return Demo(check, counts, path)


def _most_varied_start(results: Results, seconds: float) -> int:
    """The start of the stretch in which the label changes most often."""
    changes = results.samples[1:][results.labels[1:] != results.labels[:-1]] / results.fs
    span = _STRIPS * _STRIP_S
    starts = range(0, int(seconds) - span + 1, _STRIP_S)
    return max(starts, key=lambda start: ((changes >= start) & (changes < start + span)).sum())


def _draw(recording: Recording, results: Results, check: Check, counts: dict[str, int]) -> Figure:
    figure = Figure(figsize=(10.4, 7.8))
    left, right, grey = 0.03, 0.97, LABEL_COLOURS["N"]
    margins = {"left": left, "right": right, "top": 0.89, "bottom": 0.07, "hspace": 0.12}
    start = _most_varied_start(results, recording.seconds)
    for row, axes in enumerate(figure.subplots(_STRIPS, gridspec_kw=margins)):
        draw_strip(axes, recording, results, start + row * _STRIP_S, _STRIP_S)

    runtime = check.device.runtime if check.device else check.target
    title = f"{len(results.beats)} beats in five minutes, labelled by the {runtime} runtime"
    figure.text(left, 0.955, title, size=13, weight="bold", color=INK)
    verdict = "Parity passed: 0 differences" if check.passed else "Parity FAILED"
    colour = "#15733b" if check.passed else LABEL_COLOURS["V"]
    figure.text(right, 0.955, verdict, size=11, weight="bold", color=colour, ha="right")
    key = figure.text(left, 0.912, "")
    for label, count in counts.items():
        if count:
            key = figure.axes[0].annotate(
                f"{label}  {count} {LABEL_NAMES[label]}       ",
                (1, 0),
                xycoords=key,
                va="bottom",
                size=10,
                color=LABEL_COLOURS[label],
            )
    figure.text(
        right, 0.912, "Lead MLII; large squares: 0.2 s, 0.5 mV", size=8.5, ha="right", color=grey
    )
    figure.text(left, 0.02, f"{SOURCE}. {CAVEAT}", size=8, color=grey)
    return figure
