"""Reads and writes annotation files."""

import struct
from pathlib import Path

from beatwire.recordings.annotations import Annotations
from beatwire.recordings.atomic import whole_file
from beatwire.recordings.databases import data_folder, locate, recording_name
from beatwire.recordings.recording import RecordingError
from beatwire.recordings.source import StrPath
from beatwire.recordings.wfdb_source import wfdb_errors

# WFDB's annotation codes, from 1; a space marks an unused one.
_CODES = {
    symbol: code
    for code, symbol in enumerate('NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r', 1)
    if symbol != " "
}
_SKIP, _AUX = 59, 63
_LONGEST_STEP = 1023


def _stem(source: StrPath, extension: str) -> Path:
    """The path, less its extension, of a recording's annotation files."""
    for path in (Path(source), data_folder() / source):
        if Path(f"{path}.{extension}").is_file():
            return path
    path = locate(source)
    return path.with_name(recording_name(path))


def read_annotations(
    source: StrPath, extension: str = "atr", fs: float | None = None
) -> Annotations:
    """The labels of a recording, from the WFDB annotation file `<stem>.<extension>`.

    `fs` is the rate of a file that neither states one nor has a header beside it.
    """
    import wfdb

    stem = _stem(source, extension)
    path = Path(f"{stem}.{extension}")
    if not path.is_file():
        raise RecordingError(f"{source} has no annotations: {path.name} is missing")
    with wfdb_errors(str(path)):
        marks = wfdb.rdann(str(stem), extension)
    rate = marks.fs or fs
    if rate is None:
        raise RecordingError(f"{path} gives no sampling rate; give it with --fs")
    notes = [note.split("\0")[0].strip() for note in marks.aux_note]
    return Annotations(rate, marks.sample, [str(symbol) for symbol in marks.symbol], notes)


def _mark(code: int, step: int, note: str) -> bytes:
    encoded = b""
    while step > _LONGEST_STEP:
        skip = min(step, 2**31 - 1)
        encoded += struct.pack("<3H", _SKIP << 10, skip >> 16, skip & 0xFFFF)
        step -= skip
    encoded += struct.pack("<H", code << 10 | step)
    if text := note.encode("latin-1", "replace")[:255]:
        encoded += struct.pack("<H", _AUX << 10 | len(text)) + text + b"\0" * (len(text) % 2)
    return encoded


def encode_annotations(annotations: Annotations) -> bytes:
    """The bytes of a WFDB annotation file, with its rate.

    `wfdb.wrann` refuses an empty set, and names with dots or spaces.
    """
    if unknown := set(annotations.symbols.tolist()) - set(_CODES):
        raise ValueError(f"these are not WFDB annotation symbols: {sorted(unknown)}")
    if annotations.samples.min(initial=0) < 0:
        raise ValueError("an annotation lies before the start of the recording")
    encoded = bytearray(_mark(_CODES['"'], 0, f"## time resolution: {annotations.fs:.12g}"))
    last = 0
    for sample, symbol, note in zip(
        annotations.samples, annotations.symbols, annotations.notes, strict=True
    ):
        encoded += _mark(_CODES[symbol], int(sample) - last, note)
        last = int(sample)
    return bytes(encoded) + b"\0\0"


def write_annotations(annotations: Annotations, path: StrPath) -> Path:
    """Write a WFDB annotation file, whole or not at all; `path` has its extension: `100.atr`."""
    with whole_file(path) as partial:
        partial.write_bytes(encode_annotations(annotations))
    return Path(path)
