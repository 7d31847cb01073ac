"""Reads a stretch back from a record, which may still be growing."""

import threading
from pathlib import Path

import numpy as np

from beatwire.host.monitor.state.events import Message
from beatwire.host.monitor.state.track import HISTORY_S, as_text
from beatwire.recordings import Annotations, open_recording, read_annotations

_lock = threading.Lock()
# A day's marks take long to read, so those of the record last shown are kept.
_latest: dict[Path, tuple[Annotations, float]] = {}


def read_strip(record: Path, start_s: float, stop_s: float) -> Message | None:
    """As `Track.strip`, with `origin`, the sample at `start_s`. None if the files are gone."""
    try:
        beats = _beats(record, stop_s)
        start, stop = round(start_s * beats.fs), round(stop_s * beats.fs)
        samples, gain = np.empty(0, np.int16), None
        if has_signal := Path(f"{record}.dat").exists():
            reader = open_recording(record)
            length, gain = round(reader.seconds * reader.fs), reader.counts_per_mv
            if max(start, 0) < min(stop, length):
                samples = reader.read(max(start, 0), min(stop, length)).samples
    except (OSError, ValueError):
        return None
    inside = (start <= beats.samples) & (beats.samples < stop)
    return {
        "origin": start,
        "first": max(start, 0),
        "samples": as_text(samples),
        "fs": beats.fs,
        "counts_per_mv": gain,
        "has_signal": has_signal,
        "beats": list(
            zip(beats.samples[inside].tolist(), beats.labels[inside].tolist(), strict=True)
        ),
    }


def _beats(record: Path, stop_s: float) -> Annotations:
    with _lock:
        if record not in _latest or _latest[record][1] < stop_s:
            beats = read_annotations(record, "bw").beats()
            _latest.clear()
            _latest[record] = beats, beats.times.max(initial=0) - HISTORY_S
        return _latest[record][0]
