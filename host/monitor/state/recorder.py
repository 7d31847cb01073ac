"""Writes a track to WFDB files that are whole after every write, so a kill loses nothing."""

import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from datetime import datetime
from io import FileIO
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beatwire.device import Episode
from beatwire.host.analyze.analysis import Analysis
from beatwire.host.monitor.state.events import Event
from beatwire.host.monitor.state.track import HISTORY_S, Track
from beatwire.recordings import Annotations
from beatwire.recordings.core.atomic import whole_file
from beatwire.recordings.labels.files import encode_annotations

RETRY_S = 5.0
LONGEST_RECORD_S = 30 * 86400
_END_OF_MARKS = b"\0\0"

# Sample, WFDB symbol, note.
Mark = tuple[int, str, str]


def write_at(file: FileIO, offset: int, data: bytes) -> None:
    file.seek(offset)
    while data:
        data = data[file.write(data) :]


class _AnnotationFile:
    """Marks must be stored in order, but episodes are reported late: so the tail is rewritten."""

    def __init__(self, file: FileIO, fs: float) -> None:
        self.marks: list[Mark] = []
        self.events: dict[int, Event] = {}
        self._file, self._fs = file, fs
        empty = encode_annotations(Annotations(fs, [], []))
        write_at(file, 0, empty)
        self._preamble = self._settled_bytes = len(empty) - len(_END_OF_MARKS)
        self._settled_until = self._last_settled = 0
        self._tail = _END_OF_MARKS
        self._starts: dict[int, int] = {}
        self._ends: dict[int, int] = {}

    def save(self, first: int, length: int) -> None:
        """Write what is new. `first` is where the record begins on the track."""
        marks = sorted(self._rhythm_marks(first, length) + self.marks, key=lambda mark: mark[0])
        until = max(self._settled_until, length - round(HISTORY_S * self._fs))
        old = [mark for mark in marks if mark[0] < until]
        last = old[-1][0] if old else self._last_settled
        settled = self._encode(old, self._last_settled)
        tail = self._encode(marks[len(old) :], last) + _END_OF_MARKS
        try:
            write_at(self._file, self._settled_bytes, settled + tail)
        except OSError:
            write_at(self._file, self._settled_bytes, self._tail)  # it needs no new room
            self._file.truncate()
            raise
        self._file.truncate()
        self._settled_bytes += len(settled)
        self._settled_until, self._last_settled, self._tail = until, last, tail
        self.marks = [mark for mark in self.marks if mark[0] >= until]

    def _rhythm_marks(self, first: int, length: int) -> list[Mark]:
        episodes = []
        for event in list(self.events.values()):
            # What is settled cannot change, so an edge reported later still is moved up.
            start = max(round(event.start_s * self._fs) - first, self._settled_until)
            start = self._starts.setdefault(event.id, start)
            end_s = None
            if event.end_s is not None:
                end = max(round(event.end_s * self._fs) - first, self._settled_until)
                if (end := self._ends.setdefault(event.id, end)) < self._settled_until:
                    del self.events[event.id], self._starts[event.id], self._ends[event.id]
                    continue
                end_s = end / self._fs
            episodes.append(Episode(start / self._fs, end_s, event.kind))
        no_beats = np.empty(0, np.int64), np.empty(0, np.str_)
        rhythm = Analysis(self._fs, length, *no_beats, episodes).annotations()
        marks = zip(rhythm.samples.tolist(), rhythm.symbols, rhythm.notes, strict=True)
        return [mark for mark in marks if mark[0] >= self._settled_until]

    def _encode(self, marks: list[Mark], after: int) -> bytes:
        if not marks:
            return b""
        samples, symbols, notes = zip(*marks, strict=True)
        steps = np.maximum(np.array(samples) - after, 0)
        encoded = encode_annotations(Annotations(self._fs, steps, symbols, notes))
        return encoded[self._preamble : -len(_END_OF_MARKS)]


class _Record:
    """Until it is closed its header gives no length, so readers take that from the signal file."""

    def __init__(self, folder: Path, stem: str, name: str, track: Track, first: int) -> None:
        self.first, self.length, self._name = first, 0, name
        self._stream = stream = track.stream
        self._began = datetime.fromtimestamp(track.began + first / stream.fs).astimezone()
        self._initial = self._checksum = 0
        self._files = ExitStack()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.path, file = self._claim(folder / f"{stem}-{self._began:%Y%m%d-%H%M%S}")
        try:
            self.annotations = _AnnotationFile(file, stream.fs)
            if stream.has_signal:
                self._signal = self._files.enter_context(FileIO(f"{self.path}.dat", "w"))
            self._write_header()
        except OSError:
            self.close()
            raise

    def _claim(self, path: Path) -> tuple[Path, FileIO]:
        free, number = path, 1
        while True:
            with suppress(FileExistsError):
                return free, self._files.enter_context(FileIO(f"{free}.bw", "x"))
            number += 1
            free = Path(f"{path}-{number}")

    def append(self, samples: NDArray[np.int16]) -> None:
        try:
            write_at(self._signal, 2 * self.length, samples.astype("<i2").tobytes())
        except OSError:
            self._signal.truncate(2 * self.length)
            raise
        if not self.length:
            self._initial = int(samples[0])
        self._checksum += int(samples.sum(dtype=np.int64))
        self.length += len(samples)

    def close(self) -> None:
        with suppress(OSError):  # the header that is there stays valid
            self._files.close()
            if self.length:
                self._write_header(f" {self.length} {self._began:%H:%M:%S %d/%m/%Y}")
            else:
                for ending in ("bw", "dat", "hea"):
                    Path(f"{self.path}.{ending}").unlink(missing_ok=True)

    def _write_header(self, ending: str = "") -> None:
        name, stream = self.path.name, self._stream
        lines = [f"{name} {int(stream.has_signal)} {stream.fs:.12g}{ending}"]
        if stream.has_signal:
            unit = "mV" if stream.counts_per_mv else "adu"
            gain = f"{stream.counts_per_mv or 1:.12g}({round(stream.zero)})/{unit}"
            checksum = (self._checksum + 2**15) % 2**16 - 2**15
            lead = " ".join(stream.lead.split())
            lines.append(f"{name}.dat 16 {gain} 16 0 {self._initial} {checksum} 0 {lead}")
        lines.append(f"# began {self._began.isoformat(timespec='seconds')}")
        lines.append(f"# name {self._name}")
        with whole_file(f"{self.path}.hea") as header:
            header.write_text("\n".join(lines) + "\n", "utf-8")


class Recorder:
    """Records one device. After a failed write it sets `problem`, and later tries a new record."""

    def __init__(self, folder: Path, stem: str, name: str = "") -> None:
        self.problem: str | None = None
        self._folder, self._stem, self._name = folder, stem, name or stem
        self._record: _Record | None = None
        self._track: Track | None = None
        self._retry_at = 0.0

    @property
    def path(self) -> Path | None:
        """The record being written."""
        return self._record.path if self._record else None

    def place(self, track_s: float) -> tuple[str, float] | None:
        """Where a second of the present track lies: its record's ending, and the second of that."""
        if not (self._record and self._track):
            return None
        ending = self._record.path.name.removeprefix(f"{self._stem}-")
        return ending, track_s - self._record.first / self._track.stream.fs

    def path_of(self, ending: str) -> Path:
        return self._folder / f"{self._stem}-{Path(ending).name}"

    def save(
        self,
        track: Track,
        samples: NDArray[np.int16],
        marks: list[Mark],
        changed: list[Event],
        open_episodes: Iterable[Event],
    ) -> None:
        """Add the samples that end at the track's head, new marks, and changed episodes."""
        record = self._record
        if record and (track is not self._track or record.length > self._longest(track)):
            self.close()
        if self.problem and time.monotonic() < self._retry_at:
            return
        try:
            if not self._record:
                resumed = track.stream.has_signal or track is self._track
                first = track.head - len(samples) if resumed else 0
                self._track = track
                self._record = _Record(self._folder, self._stem, self._name, track, first)
                changed = [*open_episodes, *changed]
            self._write(self._record, track, samples, marks, changed)
            self.problem = None
        except OSError as error:
            self.problem = f"cannot write to {self._folder}: {error.strerror or error}"
            self._retry_at = time.monotonic() + RETRY_S
            self.close()

    def close(self) -> None:
        if self._record:
            self._record.close()
            self._record = None

    @staticmethod
    def _longest(track: Track) -> float:
        return LONGEST_RECORD_S * track.stream.fs

    @staticmethod
    def _write(
        record: _Record,
        track: Track,
        samples: NDArray[np.int16],
        marks: list[Mark],
        changed: list[Event],
    ) -> None:
        if not track.stream.has_signal:
            record.length = track.head - record.first
        elif len(samples):
            record.append(samples)
        if marks or changed:
            annotations, first = record.annotations, record.first
            annotations.marks += [(m[0] - first, m[1], m[2]) for m in marks if m[0] >= first]
            annotations.events |= {event.id: event for event in changed}
            annotations.save(first, record.length)
