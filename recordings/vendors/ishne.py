"""The ISHNE Holter Standard Output File Format (Badilini, 1998)."""

import logging
import struct
from pathlib import Path

from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import Signal, Start
from beatwire.recordings.vendors.stored import StoredSignals, interleaved

log = logging.getLogger(__name__)

MAGIC = b"ISHNE1.0"
# The signal's size and place; its day and time; the leads' count, kinds and nV a count; the rate.
_HEADER = struct.Struct("<14xI4xI112x3h6x3hh12h24x12h42xH248x")
_LEADS = ["", "", "X", "Y", "Z", "I", "II", "III", "aVR", "aVL", "aVF"]
_LEADS += [*(f"V{number}" for number in range(1, 7)), "ES", "AS", "AI"]


def open_ishne(path: Path, fs: float | None) -> StoredSignals:
    with path.open("rb") as file:
        header = file.read(_HEADER.size)
    if len(header) < _HEADER.size:
        raise RecordingError("it ends within its ISHNE header")
    claimed, offset, day, month, year, *rest = _HEADER.unpack(header)
    time, count, kinds, steps_nv, rate = rest[:3], rest[3], rest[4:16], rest[16:28], rest[28]
    if not 1 <= count <= len(kinds) or offset < _HEADER.size:
        raise RecordingError(f"its ISHNE header is damaged: {count} leads from byte {offset}")
    # Writers differ on whether the stated size counts one lead or all, so the file's own is used.
    frames = max(path.stat().st_size - offset, 0) // (2 * count)
    if claimed > frames and claimed not in (frames * count, 2 * frames * count):
        log.warning("%s: it is shorter than its header says; %d samples are there", path, frames)
    names = [_LEADS[kind] if 0 <= kind < len(_LEADS) else "" for kind in kinds[:count]]
    signals = [
        Signal(
            # A name that is no standard lead's would not be taken for ECG beside one that is.
            name if 5 <= kinds[index] <= 16 else f"ECG {name or index + 1}",
            rate,
            frames,
            interleaved(path, offset, count, index),
            1e6 / steps_nv[index] if steps_nv[index] > 0 else None,
            is_16_bit=True,
            notes=("ISHNE",),
        )
        for index, name in enumerate(names)
    ]
    start = Start.of((year, month, day), time)
    return StoredSignals(signals, fs, start if start and (start.day or start.seconds) else None)
