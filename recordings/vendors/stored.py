"""What these formats share: signals at a stated rate, whose header is known at once."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from beatwire.recordings.core.leads import is_waveform, listing
from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import Channel, Signal, Start, Values, settle_rate

_BLOCK_FRAMES = 2**17


class StoredSignals:
    def __init__(
        self, signals: Sequence[Signal], fs: float | None, start: Start | None = None
    ) -> None:
        if not signals:
            raise RecordingError("it holds no signal")
        self._signals, self._asked_fs, self.start = signals, fs, start
        self.channels = [Channel(each.name, "mV" if each.per_mv else "") for each in signals]

    def choose_unnamed(self, candidates: Sequence[int]) -> int:
        """A Holter's channels are all ECG. Of a sound file's, only one may be."""
        if self._signals[candidates[0]].per_mv:
            return candidates[0]
        heads = {n: next(self._signals[n].pieces(_BLOCK_FRAMES), np.empty(0)) for n in candidates}
        first, *others = [n for n in candidates if is_waveform(heads[n])] or candidates[:1]
        if any(not np.array_equal(heads[first], heads[other]) for other in others):
            raise RecordingError(
                "several channels could be the ECG; give --lead the name or number of one: "
                + listing(self.channels)
            )
        return first

    def signal(self, index: int) -> Signal:
        signal = self._signals[index]
        return replace(signal, fs=settle_rate(signal.fs, self._asked_fs))


def interleaved(path: Path, offset: int, width: int, index: int) -> Callable[[int, int], Values]:
    """Reads one of `width` little-endian 16-bit signals that take turns from `offset` on."""

    def read(start: int, stop: int) -> Values:
        values = np.empty(stop - start)
        with path.open("rb") as file:
            file.seek(offset + 2 * width * start)
            for at in range(0, len(values), _BLOCK_FRAMES):
                part = values[at : at + _BLOCK_FRAMES]
                frames = np.fromfile(file, "<i2", width * len(part))
                if len(frames) < width * len(part):
                    raise RecordingError("it became shorter while it was read")
                part[:] = frames[index::width]
        return np.where(values == -32768, np.nan, values)

    return read
