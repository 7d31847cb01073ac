"""Opens a recording in any format, to be read whole or in pieces."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beatwire.recordings.core.leads import ecg_channels, is_named_ecg, select_lead
from beatwire.recordings.core.recording import Recording, RecordingError
from beatwire.recordings.core.source import (
    PIECE_SAMPLES,
    Signal,
    Source,
    StrPath,
    check_duration,
    millivolts_in,
)
from beatwire.recordings.databases.find import is_wfdb, locate, recording_name
from beatwire.recordings.formats.edf import EdfSource, is_edf
from beatwire.recordings.formats.scaling import fit_scale
from beatwire.recordings.tables.arrays import ArrayTable, load_array_table
from beatwire.recordings.tables.columns import TableSource
from beatwire.recordings.text.table import LONG_HEAD_ROWS, TextTable
from beatwire.recordings.wfdb.record import WfdbSource


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before any error about it."""
    try:
        yield
    except RecordingError as error:
        raise RecordingError(f"{path}: {error}") from error


class RecordingReader:
    """One lead of an open recording; `open_recording` makes it. `len()` counts its samples."""

    def __init__(self, path: Path, signal: Signal) -> None:
        if not signal.length:
            raise RecordingError("it holds no samples")
        check_duration(signal.length / signal.fs)
        self._signal = signal
        self._scale = scale = fit_scale(signal)
        self.path = path
        self.name = recording_name(path)
        self.fs = signal.fs
        self.lead = signal.name
        self.seconds = signal.length / signal.fs
        self.counts_per_mv = signal.per_mv and signal.per_mv * scale.factor
        self.zero = (signal.zero - scale.centre) * scale.factor if scale.drift is None else 0.0

    def __len__(self) -> int:
        return self._signal.length

    @property
    def description(self) -> str:
        """What was understood of the file, in one line."""
        drift = () if self._scale.drift is None else ("baseline drift removed",)
        notes = ", ".join((*self._signal.notes, *drift))
        return f"{self.lead} at {self.fs:g} Hz, {self.seconds:.1f} s ({notes})"

    def pieces(
        self, size: int = PIECE_SAMPLES, start: int = 0, stop: int | None = None
    ) -> Iterator[NDArray[np.int16]]:
        """The samples from `start` to `stop`, at most `size` at a time, in fixed memory."""
        if size < 1 or start < 0:
            raise ValueError(f"cannot read pieces of {size} samples from sample {start}")
        end = len(self) if stop is None else min(stop, len(self))
        for at in range(start, end, size):
            with naming(self.path):
                values = self._signal.read(at, min(at + size, end))
            yield self._scale.counts(values, at)

    def read(self, start: int = 0, stop: int | None = None) -> Recording:
        """The samples from `start` to `stop`; by default, all of them."""
        samples = np.concatenate([np.empty(0, np.int16), *self.pieces(start=start, stop=stop)])
        return Recording(self.name, self.fs, samples, self.lead, self.counts_per_mv, self.zero)


def _check_rate(fs: float | None) -> None:
    if fs is not None and not 0 < fs < math.inf:
        raise RecordingError(f"a sampling rate of {fs} Hz is impossible")


def _open_source(path: Path, fs: float | None) -> Source:
    _check_rate(fs)
    if is_wfdb(path):
        return WfdbSource(path, fs)
    if not path.is_file():
        raise RecordingError("it is a pipe or a device; save its output to a file first")
    with path.open("rb") as file:
        start = file.read(256)
    if path.suffix.lower() in (".edf", ".bdf") or is_edf(start):
        return EdfSource(path, fs)
    if path.suffix.lower() in (".npy", ".npz") or start.startswith(b"\x93NUMPY"):
        return TableSource(load_array_table(path), fs)
    table = TableSource(TextTable(path), fs)
    return TableSource(TextTable(path, LONG_HEAD_ROWS), fs) if table.starts_empty else table


def open_recording(
    source: StrPath, lead: str | int | None = None, fs: float | None = None
) -> RecordingReader:
    """Open one lead of a file or WFDB record, without holding its samples in memory.

    `lead` is a name, a number from 1, or a lead that can be derived; the default is lead II,
    or else the first ECG signal. `fs` is the sampling rate of a file that does not give one.
    """
    path = locate(source)
    with naming(path):
        return RecordingReader(path, select_lead(_open_source(path, fs), lead))


def read_recording(
    source: StrPath, lead: str | int | None = None, fs: float | None = None
) -> Recording:
    """Read one lead whole. The arguments are those of `open_recording`."""
    return open_recording(source, lead, fs).read()


def read_leads(
    source: StrPath, leads: Sequence[str | int] | None = None, fs: float | None = None
) -> list[Recording]:
    """Read some leads whole; by default, every ECG signal, in the order of the file."""
    path = locate(source)
    with naming(path):
        opened = _open_source(path, fs)
        if leads is None:
            found: Sequence[int] = ecg_channels(opened.channels)
            if isinstance(opened, TableSource) and not is_named_ecg(opened.channels[found[0]]):
                found = opened.likeliest(found)
            signals = [opened.signal(index) for index in found]
        else:
            names = [leads] if isinstance(leads, str) else leads
            signals = [select_lead(opened, lead) for lead in names]
        readers = [RecordingReader(path, signal) for signal in signals]
    return [reader.read() for reader in readers]


def open_other_leads(reader: RecordingReader, fs: float | None = None) -> list[RecordingReader]:
    """The signals beside an open lead whose name or unit shows that they are ECG too.

    `fs` is the one given to `open_recording`.
    """
    with naming(reader.path):
        opened = _open_source(reader.path, fs)
        channels = opened.channels
        leads = [
            index
            for index in ecg_channels(channels)
            if is_named_ecg(channels[index]) or millivolts_in(channels[index].unit)
        ]
        if len(leads) < 2:
            return []
        others = [RecordingReader(reader.path, opened.signal(index)) for index in leads]
    # Two signals may have one name, so the samples decide which of them is the open one.
    start = next(reader.pieces())
    return [
        other
        for other in others
        if other.lead != reader.lead or not np.array_equal(next(other.pieces()), start)
    ]


def recording_from_array(
    values: ArrayLike, fs: float, unit: str = "", name: str = "array"
) -> Recording:
    """A recording from one lead's numbers, of any type and size, with NaN or a mask in the gaps.

    `unit` is `V`, `mV` or `uV`, where it is known.
    """
    array = np.asarray(values)
    if np.ma.is_masked(values):
        array = np.where(np.ma.getmaskarray(np.ma.asarray(values)), np.nan, array)
    if array.ndim != 1:
        raise RecordingError(f"the array has shape {array.shape}; give one lead, as a flat array")
    if unit and millivolts_in(unit) is None:
        raise RecordingError(f"{unit!r} is no voltage; use V, mV or uV")
    _check_rate(fs)
    table = ArrayTable(Path(name), lambda: array, unit=unit)
    return RecordingReader(Path(name), TableSource(table, fs).signal(0)).read()
