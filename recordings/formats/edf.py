"""EDF, EDF+ and BDF, handed to edfio a few data records at a time."""

import logging
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.recordings.core.leads import listing
from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import (
    Channel,
    Signal,
    Start,
    Values,
    check_channel_count,
    check_duration,
    millivolts_in,
    settle_rate,
)

log = logging.getLogger(__name__)

MAX_RECORD_BYTES = 2**27
_BLOCK_BYTES = 2**22
# Places in the header: the fixed part, and where each signal's count of samples lies after it.
_FIXED_BYTES = 256
_KIND, _RECORDS, _DURATION, _SIGNALS = slice(192, 197), slice(236, 244), slice(244, 252), 252
_HEADER_SIZE, _BEFORE_COUNTS = slice(184, 192), 216
_NOTE = re.compile(rb"([-+]\d{1,12}\.?\d*)(?:\x15[\d.]*)?\x14([^\0]*)")
_BDF = b"\xffBIOSEMI"


def is_edf(start: bytes) -> bool:
    """Whether the first 256 bytes of a file are those of EDF or BDF."""
    return start[:8] in (b"0       ", _BDF) and b"\n" not in start and len(start) == _FIXED_BYTES


def _with_points(header: bytes, part: slice) -> bytes:
    return header[: part.start] + header[part].replace(b",", b".") + header[part.stop :]


class EdfSource:
    def __init__(self, path: Path, fs: float | None) -> None:
        self._path = path
        self._asked_fs = fs
        try:
            self._read_sizes()
            self._signals = self._parse(0, 1).signals
            self._calibrations = [(*s.physical_range, *s.digital_range) for s in self._signals]
        except RecordingError:
            raise
        except (ValueError, ArithmeticError, IndexError) as error:
            raise RecordingError("its EDF header is damaged") from error
        self.channels = [
            Channel(signal.label or f"signal {n}", signal.physical_dimension.replace("Â", ""))
            for n, signal in enumerate(self._signals, 1)
        ]

    def _read_sizes(self) -> None:
        """Check what the header claims, before anything is allocated on its word."""
        with self._path.open("rb") as file:
            fixed = file.read(_FIXED_BYTES)
            if not is_edf(fixed):
                raise RecordingError("it does not start with an EDF header")
            count = int(fixed[_SIGNALS:])
            check_channel_count(count)
            fields = file.read(_FIXED_BYTES * max(0, count))
        # Each signal's four limits lie together, after its name, sensor and unit.
        limits = slice(104 * count, 136 * count)
        if b"," in fixed[_DURATION] + fields[limits]:
            log.warning("%s: its header has decimal commas, which are read as points", self._path)
            fixed, fields = _with_points(fixed, _DURATION), _with_points(fields, limits)
        self._header = fixed + fields
        self._sample_bytes = 3 if fixed.startswith(_BDF) else 2
        counts = [int(fields[count * _BEFORE_COUNTS + 8 * n :][:8]) for n in range(count)]
        is_notes = [fields[16 * n + 1 :].startswith(b"DF Annotations") for n in range(count)]
        if all(is_notes):
            raise RecordingError("it holds only annotations, and no signal")
        self._record_seconds = float(fixed[_DURATION])
        if min(counts) < 1 or not 0 < self._record_seconds < np.inf:
            raise RecordingError("its header gives data records without samples or duration")
        self._record_bytes = sum(counts) * self._sample_bytes
        if self._record_bytes > MAX_RECORD_BYTES:
            raise RecordingError(f"its data records are over the limit of {MAX_RECORD_BYTES} bytes")
        self._note_places = [
            (sum(counts[:n]) * self._sample_bytes, counts[n] * self._sample_bytes)
            for n in range(count)
            if is_notes[n]
        ]
        self._notes_at = None
        if fixed[_KIND].endswith(b"+D") and any(is_notes):
            self._notes_at = self._note_places[0][0]
        claimed = int(fixed[_RECORDS])
        check_duration(claimed * self._record_seconds)
        held = (self._path.stat().st_size - len(self._header)) // self._record_bytes
        if held < 1:
            raise RecordingError("it ends before its first data record")
        if claimed > held:
            log.warning("%s: cut short: %d of %d data records are there", self._path, held, claimed)
        # A recorder that was never stopped leaves -1.
        self._records = min(claimed, held) if claimed > 0 else held

    def _parse(self, first: int, end: int) -> Any:
        """Some data records as a file of their own: edfio would map or load them all."""
        import edfio

        content = bytearray(self._header)
        # The count of signals settles it, whatever the field says.
        content[_HEADER_SIZE] = f"{len(content):<8}".encode()
        content[_RECORDS] = f"{end - first:<8}".encode()
        with self._path.open("rb") as file:
            file.seek(len(self._header) + first * self._record_bytes)
            content += file.read((end - first) * self._record_bytes)
        read = edfio.read_bdf if self._sample_bytes == 3 else edfio.read_edf
        with warnings.catch_warnings(action="ignore"):
            return read(bytes(content), header_encoding="latin-1")

    def _record_starts(self, each: int) -> NDArray[np.int64]:
        """The sample at which each data record begins: in EDF+D, they need not follow on."""
        if self._notes_at is None:
            return np.arange(self._records) * each
        onsets = np.empty(self._records)
        with self._path.open("rb") as file:
            for record in range(self._records):
                file.seek(len(self._header) + record * self._record_bytes + self._notes_at)
                if not (onset := re.match(rb"[-+]\d+\.?\d*", file.read(32))):
                    raise RecordingError(f"its data record {record + 1} has no start time")
                onsets[record] = float(onset[0])
        check_duration(np.ptp(onsets))
        starts = np.rint((onsets - onsets[0]) * each / self._record_seconds).astype(np.int64)
        if np.any(np.diff(starts) < each - 1):
            raise RecordingError("its data records overlap, or are out of order")
        return starts

    @property
    def start(self) -> Start | None:
        """None if it was taken out, which leaves the first moment that EDF can name."""
        day, time = (
            [int(n) for n in re.findall(rb"\d+", self._header[at : at + 8])] for at in (168, 176)
        )
        if len(time) != 3 or (day == [1, 1, 85] and not any(time)):
            return None
        if len(day) != 3 or self._header[88:].startswith(b"Startdate X"):
            return Start.of((0, 0, 0), time)
        return Start.of((day[2] + (1900 if day[2] >= 85 else 2000), day[1], day[0]), time)

    def notes(self) -> list[tuple[float, str]]:
        """The annotations of EDF+, each with its time from the first sample."""
        found, first = [], None
        with self._path.open("rb") as file:
            for record in range(self._records if self._note_places else 0):
                for at, size in self._note_places:
                    file.seek(len(self._header) + record * self._record_bytes + at)
                    for onset, texts in _NOTE.findall(file.read(size)):
                        first = float(onset) if first is None else first
                        words = filter(None, texts.decode(errors="replace").split("\x14"))
                        found += [(float(onset) - first, text) for text in words]
        return found

    def choose_unnamed(self, candidates: Sequence[int]) -> int:
        if len(self.channels) > 1:
            raise RecordingError(
                f"none of its signals is named ECG; give --lead one of: {listing(self.channels)}"
            )
        return candidates[0]

    def signal(self, index: int) -> Signal:
        channel = self.channels[index]
        each = self._signals[index].samples_per_data_record
        starts = self._record_starts(each)
        low, high, digital_low, digital_high = self._calibrations[index]
        is_calibrated = low != high and digital_low != digital_high
        gain = (digital_high - digital_low) / (high - low) if is_calibrated else 1.0
        # A range written upside down means that the signal is stored upside down.
        sign = 1 if gain > 0 else -1
        at_once = max(1, _BLOCK_BYTES // self._record_bytes)

        def read(start: int, stop: int) -> Values:
            values = np.full(stop - start, np.nan)
            first, end = np.searchsorted(starts, [start - each + 1, stop]).tolist()
            for record in range(first, end, at_once):
                last = min(record + at_once, end)
                stored = self._parse(record, last).signals[index].digital
                places = (starts[record:last, None] - start + np.arange(each)).ravel()
                inside = (places >= 0) & (places < len(values))
                values[places[inside]] = stored[inside]
            return values * sign

        size = millivolts_in(channel.unit) if is_calibrated else None
        return Signal(
            channel.name,
            settle_rate(each / self._record_seconds, self._asked_fs),
            int(starts[-1]) + each,
            read,
            size and abs(gain) / size,
            sign * (digital_low - low * gain),
            self._sample_bytes == 2,
            ("EDF" if self._sample_bytes == 2 else "BDF", f"in {channel.unit or 'no unit'}"),
        )
