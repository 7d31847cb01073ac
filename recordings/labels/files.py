"""Reads and writes annotation files."""

import logging
import os
import re
import struct
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from beatwire.recordings.core.annotations import CODES, Annotations
from beatwire.recordings.core.atomic import whole_file
from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import StrPath, check_duration
from beatwire.recordings.databases.find import (
    FILE_SUFFIXES,
    LABEL_ENDINGS,
    TEXT_SUFFIXES,
    VENDOR_SUFFIXES,
    data_folder,
    distinct_recordings,
    find_recordings,
    is_wfdb,
    locate,
    recording_name,
)
from beatwire.recordings.formats.reader import RecordingReader, naming, open_recording
from beatwire.recordings.labels.check import lie_on_beats
from beatwire.recordings.labels.table import read_label_table
from beatwire.recordings.wfdb.header import wfdb_errors

log = logging.getLogger(__name__)

_SKIP, _AUX = 59, 63
_LONGEST_STEP = 1023
_UNKNOWN_DEFINITION = rb"(?s)\x00\x58.\xfc## (?!time resolution: \d|annotation type def|end of def)"
# Times without a recording are counted in milliseconds.
_RATE_OF_TIMES = 1000


def _label_files(stem: Path, extension: str) -> list[Path]:
    """Where the labels of the recording `stem` may be, in order of preference."""
    endings = (f".{extension}.csv", *(LABEL_ENDINGS if extension == "atr" else ()))
    return [Path(f"{stem}{ending}") for ending in (f".{extension}", *endings)]


def _find_labels(source: StrPath, extension: str) -> tuple[Path, Path | None]:
    """The file of labels, and the recording that they belong to, if it is there."""
    for given in (Path(source), data_folder() / source):
        if given.is_file() and not is_wfdb(given):
            own = next(
                (e for e in (*LABEL_ENDINGS, ".beats.csv") if given.name.lower().endswith(e)), None
            )
            if own or given.suffix == f".{extension}":
                stem = given.with_name(given.name[: -len(own or given.suffix)])
                return given, _recording_at(stem)
    try:
        recording = locate(source)
    except RecordingError:
        for stem in (Path(source), data_folder() / source):
            for path in filter(Path.is_file, _label_files(stem, extension)):
                return path, _recording_at(stem)
        raise
    stem = recording.with_name(recording_name(recording))
    for path in filter(Path.is_file, _label_files(stem, extension)):
        return path, recording
    table = "labels" if extension == "atr" else extension
    raise RecordingError(
        f"{source} has no annotations: neither {stem.name}.{extension} nor "
        f"{stem.name}.{table}.csv is beside it"
    )


def has_labels(recording: Path, extension: str) -> bool:
    """Whether `read_annotations` has a file to read for this recording."""
    stem = recording.with_name(recording_name(recording))
    return any(map(Path.is_file, _label_files(stem, extension)))


def find_labelled(sources: StrPath | Iterable[StrPath], extension: str = "atr") -> list[Path]:
    """As `find_recordings`, but a folder's files without labels are left out, with a warning."""
    return find_where(sources, lambda path: has_labels(path, extension))


def find_where(
    sources: StrPath | Iterable[StrPath], is_labelled: Callable[[Path], bool]
) -> list[Path]:
    """As `find_labelled`, for labels of any form."""
    found = []
    for source in [sources] if isinstance(sources, str | os.PathLike) else sources:
        paths = find_recordings(source)
        bare = [path for path in paths if not is_labelled(path)]
        # If none has labels, reading the first says what is missing.
        if 0 < len(bare) < len(paths):
            names = ", ".join(path.name for path in bare[:5]) + ", ..." * (len(bare) > 5)
            log.warning("%s: %d left out for want of labels: %s", source, len(bare), names)
            paths = [path for path in paths if path not in bare]
        found += paths
    return distinct_recordings(found)


def _recording_at(stem: Path) -> Path | None:
    files = (Path(f"{stem}{suffix}") for suffix in FILE_SUFFIXES + VENDOR_SUFFIXES)
    return stem if is_wfdb(stem) else next(filter(Path.is_file, files), None)


def _open_if_possible(recording: Path | None, fs: float | None) -> RecordingReader | None:
    """The rate and length are those of every lead, so any will do if the default is in doubt."""
    for lead in (None, "2", "1") if recording else ():
        with suppress(RecordingError):
            return open_recording(recording or "", lead, fs)
    return None


def _from_table(path: Path, recording: Path | None, fs: float | None) -> Annotations:
    table = read_label_table(path)
    reader = _open_if_possible(recording, fs)
    rate = reader.fs if reader else fs
    if rate is None and table.are_samples:
        raise RecordingError("it counts samples at an unknown rate; give it with --fs")
    rate = rate or _RATE_OF_TIMES
    samples = table.positions * (1 if table.are_samples else rate)
    last = samples.max(initial=0) / rate
    if reader and last > reader.seconds + 1:
        raise RecordingError(
            f"it has a label at {last:.1f} s, but the recording lasts {reader.seconds:.1f} s; "
            "times must count from its first sample"
        )
    check_duration(last)
    marks = _without_repeats(Annotations(rate, np.rint(samples), table.symbols, table.notes), path)
    if reader and not lie_on_beats(marks.beats().samples, reader):
        log.warning(
            "%s: its labels do not lie on the beats of %s; they must count from its first sample, "
            "at %g Hz",
            *(path, reader.path.name, rate),
        )
    return marks


def _without_repeats(marks: Annotations, path: Path) -> Annotations:
    """Corrections are often added below the labels that they replace."""
    beats = np.flatnonzero(marks.labels != "")
    earlier = beats[:-1][np.diff(marks.samples[beats]) == 0]
    if not len(earlier):
        return marks
    log.warning("%s: %d labels are replaced by later ones for the same beat", path, len(earlier))
    kept = np.delete(np.arange(len(marks)), earlier)
    return Annotations(marks.fs, marks.samples[kept], marks.symbols[kept], marks.notes[kept])


def _from_wfdb(path: Path, recording: Path | None, fs: float | None) -> Annotations:
    import wfdb

    content = path.read_bytes()
    if not content.endswith(b"\0\0"):
        raise RecordingError("it is cut short, or not a WFDB annotation file")
    # wfdb never returns from a definition that it does not know.
    if re.search(_UNKNOWN_DEFINITION, content) or content.count(b"## time resolution") > 1:
        raise RecordingError("it starts with a ## definition that wfdb cannot read")
    with wfdb_errors("it"):
        marks = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    rate = marks.fs
    if rate is None:
        reader = _open_if_possible(recording, fs)
        rate = reader.fs if reader else fs
    if rate is None:
        raise RecordingError("it gives no sampling rate; give it with --fs")
    notes = [note.split("\0")[0].strip() for note in marks.aux_note]
    return Annotations(rate, marks.sample, [str(symbol) for symbol in marks.symbol], notes)


def read_annotations(
    source: StrPath, extension: str = "atr", fs: float | None = None
) -> Annotations:
    """The labels of a recording, from the files beside it.

    They are the WFDB annotation file `<stem>.<extension>`, or else a table of times and labels:
    `<stem>.<extension>.csv`, or `<stem>.labels.csv` in place of `atr`. `source` may also be one
    of these files. `fs` is the rate, where neither the labels nor the recording give one.
    """
    path, recording = _find_labels(source, extension)
    with naming(path):
        return (_from_table if path.suffix.lower() == ".csv" else _from_wfdb)(path, recording, fs)


def read_label_file(
    path: StrPath, recording: StrPath | None = None, fs: float | None = None
) -> Annotations:
    """The labels in one file of any name: a WFDB annotation file, or a table.

    They are checked against `recording`, where it is given. `fs` is as for `read_annotations`.
    """
    file = Path(path)
    with file.open("rb") as opened:
        opened.seek(max(0, file.stat().st_size - 2))
        is_binary = opened.read() == b"\0\0" and file.suffix.lower() not in TEXT_SUFFIXES
    owner = None if recording is None else locate(recording)
    with naming(file):
        return (_from_wfdb if is_binary else _from_table)(file, owner, fs)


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
    if unknown := set(annotations.symbols.tolist()) - set(CODES):
        raise ValueError(f"these are not WFDB annotation symbols: {sorted(unknown)}")
    if annotations.samples.min(initial=0) < 0:
        raise ValueError("an annotation lies before the start of the recording")
    encoded = bytearray(_mark(CODES['"'], 0, f"## time resolution: {annotations.fs:.12g}"))
    last = 0
    for sample, symbol, note in zip(
        annotations.samples, annotations.symbols, annotations.notes, strict=True
    ):
        encoded += _mark(CODES[symbol], int(sample) - last, note)
        last = int(sample)
    return bytes(encoded) + b"\0\0"


def write_annotations(annotations: Annotations, path: StrPath) -> Path:
    """Write a WFDB annotation file, whole or not at all; `path` has its extension: `100.atr`."""
    with whole_file(path) as partial:
        partial.write_bytes(encode_annotations(annotations))
    return Path(path)
