"""WFDB records: any signal format, several rates, skew, and segments."""

import logging
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import (
    PIECE_SAMPLES,
    Channel,
    Signal,
    Values,
    check_duration,
    millivolts_in,
    settle_rate,
)
from beatwire.recordings.wfdb.header import Header, wfdb_errors

log = logging.getLogger(__name__)

_BYTES_A_SAMPLE = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 1.5}
_BYTES_A_SAMPLE |= {"310": 4 / 3, "311": 4 / 3}
_COMPRESSED_FORMATS = {"508", "516", "524"}
_WIDE_FORMATS = {"8", "24", "32", "524"}
_NOTHING = "~"


class _Segment:
    """A record with signal files of its own: a whole recording, or one stretch of it."""

    def __init__(self, record: Path, fs: float | None) -> None:
        self._folder = record.parent
        self._file = Header(record, fs)
        self.header = header = self._file.fields
        described = 0 if self._file.is_segmented else len(self._file.files)
        if not described or described != header.n_sig:
            raise RecordingError(
                f"{record.name}.hea announces {header.n_sig} signals and describes {described}"
            )
        if min(header.samps_per_frame) < 1 or max(s or 0 for s in header.skew) > PIECE_SAMPLES:
            raise RecordingError(f"{record.name}.hea gives an impossible skew or frame size")
        if not np.isfinite(header.adc_gain).all():
            raise RecordingError(f"{record.name}.hea gives an impossible gain")
        self.names = [name or f"signal {n}" for n, name in enumerate(header.sig_name, 1)]
        self._read_whole = cache(lambda index: self._read(index, 0, None))

    def per_mv(self, index: int) -> float:
        """Stored counts for one mV, or for one of the signal's own units if it is no voltage."""
        return float(self.header.adc_gain[index] / (millivolts_in(self.header.units[index]) or 1))

    def frames(self, index: int) -> int:
        """How many frames of a signal are really there."""
        header = self.header
        name, claimed, form = self._file.files[index], header.sig_len, header.fmt[index]
        check_duration((claimed or 0) / header.fs)
        if form not in _BYTES_A_SAMPLE and form not in _COMPRESSED_FORMATS:
            raise RecordingError(f"{name} has format {form}, which is not a WFDB signal format")
        if not (self._folder / name).is_file():
            raise RecordingError(f"its signal file {name} is missing")
        if form in _COMPRESSED_FORMATS:
            return int(claimed or 0)
        size = (self._folder / name).stat().st_size - (header.byte_offset[index] or 0)
        counts = zip(header.samps_per_frame, self._file.files, strict=True)
        frame = sum(count for count, file in counts if file == name)
        held = max(0, int(size / _BYTES_A_SAMPLE[form] + 1e-6) // frame)
        if claimed and held < claimed:
            raise RecordingError(
                f"{name} is cut short: it holds {held} of the {claimed} frames in its header"
            )
        if not claimed:
            self._file.state_length(held)
        return int(claimed or held)

    def millivolts(self, index: int, start: int, stop: int) -> Values:
        """A signal from one frame to another."""
        if self.header.fmt[index] == "8":
            # wfdb cannot start in the middle of differences.
            each = self.header.samps_per_frame[index]
            return self._read_whole(index)[start * each : stop * each]
        # wfdb unpacks all the signals of a file to give one.
        step = max(1, 4 * PIECE_SAMPLES // sum(self.header.samps_per_frame))
        starts = range(start, stop, step)
        return np.concatenate([self._read(index, at, min(at + step, stop)) for at in starts])

    def _read(self, index: int, start: int, stop: int | None) -> Values:
        import wfdb

        with wfdb_errors(self._file.files[index]):
            part = wfdb.rdrecord(str(self._file.record), start, stop, [index], smooth_frames=False)
        values: Values = part.e_p_signal[0] * (millivolts_in(self.header.units[index]) or 1)
        return values


class WfdbSource:
    """A WFDB record, named without `.hea`."""

    def __init__(self, record: Path, fs: float | None) -> None:
        header = Header(record, fs)
        if header.bad_date:
            log.warning("%s: the time and date in its header are not as WFDB writes them", record)
        self._asked_fs, self.start = fs, header.start
        self._frame_rate = settle_rate(float(header.fields.fs), None)
        self._is_segmented = header.is_segmented
        lengths = header.fields.seg_len if header.is_segmented else [0]
        names = header.files if header.is_segmented else [record.name]
        # Each stretch, with the frames that the main header gives it; None is a gap.
        self._stretches = [
            (None if name == _NOTHING else _Segment(record.parent / name, self._frame_rate), length)
            for name, length in zip(names, lengths, strict=True)
        ]
        segments = [segment for segment, _ in self._stretches if segment]
        if not segments:
            raise RecordingError("all its segments are empty")
        if any(segment.header.fs != self._frame_rate for segment in segments):
            raise RecordingError("its segments differ in rate")
        # The first segment lists the signals, which may come and go in the others.
        self._by_name = any(segment.names != segments[0].names for segment in segments)
        self.channels = list(map(Channel, segments[0].names, segments[0].header.units))

    def choose_unnamed(self, candidates: Sequence[int]) -> int:
        return candidates[0]

    def _locate(self, index: int) -> tuple[list[tuple[_Segment, int, int, int]], int]:
        """(segment, channel, first frame, end frame) wherever a signal is, and the total frames."""
        name = self.channels[index].name
        spans = []
        at = 0
        for segment, frames in self._stretches:
            if self._is_segmented and not frames:
                continue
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
