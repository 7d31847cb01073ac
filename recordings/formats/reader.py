"""Opens a recording in any format, to be read whole or in pieces."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beatwire.recordings.core.leads import ecg_channels, is_named_ecg, select_lead
from beatwire.recordings.core.recording import NO_SIGNAL, Recording, RecordingError
from beatwire.recordings.core.source import (
    PIECE_SAMPLES,
    Signal,
    Source,
    Start,
    StrPath,
    check_duration,
    millivolts_in,
)
from beatwire.recordings.databases.find import is_wfdb, locate, recording_name
from beatwire.recordings.formats.edf import EdfSource, is_edf
from beatwire.recordings.formats.foreign import refuse_foreign, xml_root
from beatwire.recordings.formats.scaling import fit_scale
from beatwire.recordings.formats.slowing import slowed, slowing_factor
from beatwire.recordings.tables.arrays import ArrayTable, load_array_table
from beatwire.recordings.tables.columns import PacketsInRows, Table, TableSource
from beatwire.recordings.tables.matlab import load_matlab_table
from beatwire.recordings.tables.packets import Unpacked
from beatwire.recordings.text.across import turned
from beatwire.recordings.text.rewritten import Rewritten
from beatwire.recordings.text.table import HEAD_ROWS, LONG_HEAD_ROWS, TextTable
from beatwire.recordings.text.workbook import OLD_OFFICE, ZIP, sheet_as_text
from beatwire.recordings.vendors import aecg, ishne, kardia, sound
from beatwire.recordings.wfdb.record import WfdbSource


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before any error about it."""
    try:
        yield
    except RecordingError as error:
        raise RecordingError(f"{path}: {error}") from error
    except OSError as error:
        if error.filename or not error.errno:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error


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

    @property
    def samples(self) -> "StoredSamples":
        """As a `Recording`'s, but they can only be sliced, and are read on demand."""
        return StoredSamples(self)

    def head(self, seconds: float) -> "RecordingReader":
        """The same lead, ending after `seconds` at the latest."""
        head, length = copy(self), round(min(seconds, self.seconds) * self.fs)
        head._signal, head.seconds = replace(self._signal, length=length), length / self.fs
        return head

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


@dataclass(frozen=True)
class StoredSamples:
    reader: RecordingReader

    def __len__(self) -> int:
        return len(self.reader)

    def __getitem__(self, span: slice) -> NDArray[np.int16]:
        return self.reader.read(*span.indices(len(self))[:2]).samples


Lead = Recording | RecordingReader
AnyLead = TypeVar("AnyLead", bound=Lead)


def pieces_of(lead: Lead, size: int = PIECE_SAMPLES) -> Iterator[NDArray[np.int16]]:
    """All of a lead's samples, whether they are in memory or not."""
    return (lead.samples[at : at + size] for at in range(0, len(lead.samples), size))


def _check_rate(fs: float | None) -> None:
    if fs is not None and not 0 < fs < math.inf:
        raise RecordingError(f"a sampling rate of {fs} Hz is impossible")


def open_source(path: Path, fs: float | None) -> Source:
    """The file's format is told by its content, where that has a signature."""
    _check_rate(fs)
    if is_wfdb(path):
        return WfdbSource(path, fs)
    if not path.is_file():
        raise RecordingError("it is a pipe or a device; save its output to a file first")
    with path.open("rb") as file:
        start, suffix = file.read(4096), path.suffix.lower()
    if suffix in (".edf", ".bdf") or is_edf(start[:256]):
        return EdfSource(path, fs)
    if suffix in (".npy", ".npz") or start.startswith(b"\x93NUMPY"):
        return _table_source(load_array_table(path), fs)
    if start.startswith(ishne.MAGIC):
        return ishne.open_ishne(path, fs)
    if start.startswith(kardia.MAGIC):
        return kardia.open_kardia(path, fs)
    if sound.is_wav(start):
        return sound.open_wav(path, fs)
    if xml_root(start) == aecg.ROOT:
        return aecg.open_aecg(path, fs)
    refuse_foreign(start, path.stat().st_size)
    # Version 4 has no signature.
    if start.startswith(b"MATLAB 5") or (suffix == ".mat" and b"\0" in start[:20]):
        return _table_source(load_matlab_table(path), fs)
    is_workbook = start.startswith((ZIP, OLD_OFFICE))
    return _open_text(
        path, fs, sheet_as_text(path, start.startswith(OLD_OFFICE)) if is_workbook else None
    )


def _table_source(table: Table, fs: float | None) -> TableSource:
    try:
        return TableSource(table, fs)
    except PacketsInRows as packets:
        return TableSource(Unpacked(table, packets.samples, packets.clock), fs)


def _open_text(path: Path, fs: float | None, rewritten: Rewritten | None) -> TableSource:
    if across := turned(rewritten.path if rewritten else path):
        across.beside = rewritten.beside if rewritten else []
        across.notes = (*rewritten.notes, across.notes[-1]) if rewritten else across.notes
    source = _table_source(TextTable(path, HEAD_ROWS, across or rewritten), fs)
    if source.starts_empty:
        return _table_source(TextTable(path, LONG_HEAD_ROWS, across or rewritten), fs)
    return source


def read_start_and_notes(
    source: StrPath, fs: float | None = None
) -> tuple[Start | None, list[tuple[float, str]]]:
    """When a recording began, if its file tells, and the notes in an EDF+ file."""
    path = locate(source)
    with naming(path):
        opened = open_source(path, fs)
        return opened.start, opened.notes() if isinstance(opened, EdfSource) else []


def open_recording(
    source: StrPath, lead: str | int | None = None, fs: float | None = None
) -> RecordingReader:
    """Open one lead of a file or WFDB record, without holding its samples in memory.

    `lead` is a name, a number from 1, or a lead that can be derived; the default is lead II,
    or else the first ECG signal. `fs` is the sampling rate of a file that does not give one.
    """
    path = locate(source)
    with naming(path):
        return RecordingReader(path, select_lead(open_source(path, fs), lead))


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
        opened = open_source(path, fs)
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


def for_device(lead: AnyLead) -> AnyLead:
    """The lead itself, or above 2000 Hz the same at a whole fraction of its rate."""
    path = lead.path if isinstance(lead, RecordingReader) else Path(lead.name)
    with naming(path):
        if (factor := slowing_factor(lead.fs)) == 1:
            return lead
        if isinstance(lead, RecordingReader):
            return cast(AnyLead, RecordingReader(path, slowed(lead._signal, factor)))

        def read(start: int, stop: int) -> NDArray[np.float64]:
            part = lead.samples[start:stop]
            return np.where(part == NO_SIGNAL, np.nan, part.astype(np.float64))

        signal = Signal(lead.lead, lead.fs, len(lead.samples), read, lead.counts_per_mv, lead.zero)
        slow = RecordingReader(path, slowed(signal, factor))
    return cast(AnyLead, replace(slow.read(), name=lead.name))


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
