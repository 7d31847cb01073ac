"""WFDB records: any signal format, several rates, skew, and segments."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from beatwire.recordings.recording import RecordingError
from beatwire.recordings.source import (
    MAX_HEADER_BYTES,
    Channel,
    Signal,
    Values,
    check_channel_count,
    check_duration,
    millivolts_in,
    settle_rate,
)

log = logging.getLogger(__name__)

_BYTES_A_SAMPLE = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 1.5}
_BYTES_A_SAMPLE |= {"310": 4 / 3, "311": 4 / 3}
_WIDE_FORMATS = {"8", "24", "32", "524"}
_NOTHING = "~"


@contextmanager
def wfdb_errors(what: str) -> Iterator[None]:
    """wfdb meets damage with exceptions of every kind, bare `Exception` among them."""
    try:
        yield
    except (OSError, RecordingError):
        raise
    except Exception as error:
        raise RecordingError(f"{what} is damaged or not WFDB ({error})") from error


def _check_record_line(header: Path) -> None:
    """wfdb reads a missing or garbled rate as 250 Hz, and believes any count."""
    if header.stat().st_size > MAX_HEADER_BYTES:
        raise RecordingError(f"{header.name} is over the limit of {MAX_HEADER_BYTES} bytes")
    lines = (line.split() for line in header.read_text("utf-8-sig", "replace").splitlines())
    words = next((words for words in lines if words and not words[0].startswith("#")), [])
    if len(words) < 2 or not words[1].isdecimal():
        raise RecordingError(f"{header.name} does not start with a WFDB record line")
    check_channel_count(int(words[1]))
    if len(words) > 2 and not words[2].split("/")[0].replace(".", "", 1).isdecimal():
        raise RecordingError(f"{header.name} gives {words[2]!r} as its sampling rate")


def read_header(record: Path) -> Any:
    """The header of a record, named without `.hea`."""
    import wfdb

    _check_record_line(Path(f"{record}.hea"))
    with wfdb_errors(f"{record.name}.hea"):
        return wfdb.rdheader(str(record))


class _Segment:
    """A record with signal files of its own: a whole recording, or one stretch of it."""

    def __init__(self, record: Path) -> None:
        self.record = record
        self.header = header = read_header(record)
        described = len(getattr(header, "file_name", None) or [])
        if not described or described != header.n_sig:
            raise RecordingError(
                f"{record.name}.hea announces {header.n_sig} signals and describes {described}"
            )
        self.names = [name or f"signal {n}" for n, name in enumerate(header.sig_name, 1)]
        self._read_whole = cache(lambda index: self._read(index, 0, None))

    def per_mv(self, index: int) -> float:
        """Stored counts for one mV, or for one of the signal's own units if it is no voltage."""
        return float(self.header.adc_gain[index] / (millivolts_in(self.header.units[index]) or 1))

    def frames(self, index: int) -> int:
        """How many frames of a signal are really there."""
        header = self.header
        name, claimed = header.file_name[index], header.sig_len
        check_duration((claimed or 0) / header.fs)
        size = (self.record.parent / name).stat().st_size - (header.byte_offset[index] or 0)
        if header.fmt[index] not in _BYTES_A_SAMPLE:
            return int(claimed or 0)
        counts = zip(header.samps_per_frame, header.file_name, strict=True)
        frame = sum(count for count, file in counts if file == name)
        held = max(0, int(size / _BYTES_A_SAMPLE[header.fmt[index]] + 1e-6) // max(1, frame))
        if claimed and held < claimed:
            raise RecordingError(
                f"{name} is cut short: it holds {held} of the {claimed} frames in its header"
            )
        return int(claimed or held)

    def millivolts(self, index: int, start: int, stop: int) -> Values:
        """A signal from one frame to another."""
        # wfdb cannot start in the middle of differences, nor stop early without a stated length.
        if self.header.fmt[index] == "8" or not self.header.sig_len:
            each = self.header.samps_per_frame[index]
            return self._read_whole(index)[start * each : stop * each]
        return self._read(index, start, stop)

    def _read(self, index: int, start: int, stop: int | None) -> Values:
        import wfdb

        with wfdb_errors(self.header.file_name[index]):
            part = wfdb.rdrecord(str(self.record), start, stop, [index], smooth_frames=False)
        values: Values = part.e_p_signal[0] * (millivolts_in(self.header.units[index]) or 1)
        return values


class WfdbSource:
    """A WFDB record, named without `.hea`."""

    def __init__(self, record: Path, fs: float | None) -> None:
        header = read_header(record)
        self._asked_fs = fs
        self._frame_rate = settle_rate(float(header.fs), None)
        self._is_segmented = hasattr(header, "seg_name")
        self._by_name = self._is_segmented and header.seg_len[0] == 0
        # Each stretch, with the frames that the main header gives it; None is a gap.
        self._stretches: list[tuple[_Segment | None, int]] = (
            [(_Segment(record), 0)]
            if not self._is_segmented
            else [
                (None if name == _NOTHING else _Segment(record.with_name(name)), int(frames))
                for name, frames in zip(header.seg_name, header.seg_len, strict=True)
            ]
        )
        first = next((segment for segment, _ in self._stretches if segment), None)
        if first is None:
            raise RecordingError("all its segments are empty")
        self.channels = list(map(Channel, first.names, first.header.units))

    def choose_unnamed(self, candidates: Sequence[int]) -> int:
        return candidates[0]

    def _locate(self, index: int) -> tuple[list[tuple[_Segment, int, int, int]], int]:
        """(segment, channel, first frame, end frame) wherever a signal is, and the total frames."""
        name = self.channels[index].name
        spans = []
        at = 0
        for segment, frames in self._stretches[self._by_name :]:
            if segment and (name in segment.names or not self._by_name):
                own = segment.names.index(name) if self._by_name else index
                held = segment.frames(own)
                frames = frames if self._is_segmented else held
                spans.append((segment, own, at, at + min(frames, held)))
            at += frames
        if not spans:
            raise RecordingError(f"none of its segments holds {name}")
        return spans, at

    def signal(self, index: int) -> Signal:
        channel = self.channels[index]
        spans, frames = self._locate(index)
        check_duration(frames / self._frame_rate)
        forms = {
            (s.per_mv(i), s.header.baseline[i], s.header.samps_per_frame[i]) for s, i, *_ in spans
        }
        per_mv, zero, each = max(forms)
        if any(form[2] != each for form in forms):
            raise RecordingError(f"the rate of {channel.name} changes between segments")

        def read(start: int, stop: int) -> Values:
            first, end = start // each, -(-stop // each)
            values = np.full((end - first) * each, np.nan)
            for segment, own, begins, ends in spans:
                low, high = max(first, begins), min(end, ends)
                if low < high:
                    part = segment.millivolts(own, low - begins, high - begins)
                    values[(low - first) * each :][: len(part)] = part
            return np.rint(values[start - first * each :][: stop - start] * per_mv + zero)

        return Signal(
            channel.name,
            settle_rate(self._frame_rate * each, self._asked_fs),
            frames * each,
            read,
            per_mv if millivolts_in(channel.unit) else None,
            zero,
            len(forms) == 1 and not any(s.header.fmt[i] in _WIDE_FORMATS for s, i, *_ in spans),
            ("WFDB",),
        )
