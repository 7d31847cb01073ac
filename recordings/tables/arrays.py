"""NumPy arrays as tables: one lead, or one a column or row, with or without times."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

import numpy as np
from numpy.typing import NDArray

from beatwire.recordings.core.leads import is_named_ecg
from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import Channel, Values, check_channel_count
from beatwire.recordings.text.headings import split_unit, stated_rates, stated_unit

# An .npz file cannot be read in pieces.
MAX_NPZ_BYTES = 2**30
_HEAD_ROWS = 3000
_BLOCK_BYTES = 2**23


Array = NDArray[Any]


def _columns(array: Array) -> list[tuple[str, Array]]:
    """The named fields of an array, or else its lines along the longer axis."""
    array = np.atleast_1d(np.squeeze(array))
    if array.ndim > 2 or (array.dtype.names and array.ndim > 1):
        raise RecordingError(f"its array has shape {array.shape}; one or two axes are needed")
    if array.dtype.names:
        columns = [(name, array[name]) for name in array.dtype.names]
    elif array.ndim == 2:
        check_channel_count(min(array.shape))
        columns = [("", line) for line in (array.T if len(array) >= array.shape[1] else array)]
    else:
        columns = [("", array)]
    if not array.size:
        raise RecordingError("it holds no samples")
    for _, column in columns:
        if column.dtype.kind not in "iufbmM" or column.ndim > 1:
            raise RecordingError(f"its array holds {column.dtype}, not real numbers")
    return columns


def _numbers(column: Array, start: int, stop: int) -> Values:
    """Part of a column; dates and durations become seconds."""
    part = column[start:stop]
    if part.dtype.kind in "mM":
        part = (part - column[0]) / np.timedelta64(1, "s")
    return part.astype(np.float64)


class ArrayTable:
    """`load` gives the array anew for each block, so that a mapped file never stays in memory."""

    is_numeric = True

    def __init__(
        self,
        path: Path,
        load: Callable[[], Array | dict[str, Array]],
        rates: set[float] | None = None,
        unit: str = "",
    ) -> None:
        self.path = path
        self._load = load
        columns = self._columns()
        check_channel_count(len(columns))
        self._length = len(columns[0][1])
        self._block_rows = max(1, _BLOCK_BYTES // (8 * len(columns)))
        self.columns = [split_unit(name) for name, _ in columns]
        if len(columns) == 1 and not self.columns[0].name:
            self.columns = [Channel("ECG")]
        self.clock_columns = {n for n, (_, array) in enumerate(columns) if array.dtype.kind in "mM"}
        self.head = self._rows(range(len(columns)), 0, _HEAD_ROWS)
        self.rates = rates or set()
        self.unit = unit
        self.notes: tuple[str, ...] = ("NumPy",)

    def _columns(self) -> list[tuple[str, Array]]:
        loaded = self._load()
        if not isinstance(loaded, dict):
            return _columns(loaded)
        columns = []
        for key, array in loaded.items():
            parts = _columns(array)
            columns += [
                (name or (key if len(parts) == 1 else f"{key} {number}"), column)
                for number, (name, column) in enumerate(parts, 1)
            ]
        # Other sensors may run faster than the ECG, and so have longer arrays.
        named = [column for name, column in columns if is_named_ecg(split_unit(name))]
        longest = max(map(len, named or [column for _, column in columns]))
        return [(name, column) for name, column in columns if len(column) == longest]

    def _rows(self, wanted: Sequence[int], start: int, stop: int) -> Values:
        columns = self._columns()
        return np.column_stack([_numbers(columns[n][1], start, stop) for n in wanted])

    def blocks(self, columns: Sequence[int]) -> Iterator[Values]:
        for start in range(0, self._length, self._block_rows):
            yield self._rows(columns, start, start + self._block_rows)

    def column(self, index: int) -> tuple[int, Callable[[int, int], Values]]:
        def read(start: int, stop: int) -> Values:
            starts = range(start, stop, self._block_rows)
            parts = [self._rows([index], at, min(stop, at + self._block_rows)) for at in starts]
            return np.concatenate(parts)[:, 0]

        return self._length, read


def _load_npz(path: Path) -> ArrayTable:
    with ZipFile(path) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > MAX_NPZ_BYTES:
            raise RecordingError(
                f"it unpacks to {size} bytes; past {MAX_NPZ_BYTES}, save the ECG as .npy"
            )
    with np.load(path, allow_pickle=False) as archive:
        arrays = {key: np.asarray(archive[key]) for key in archive}
    numbers = {key: array for key, array in arrays.items() if array.dtype.kind in "iufbmMV"}
    signals = {key: array for key, array in numbers.items() if array.size > 1}
    if not signals:
        raise RecordingError("it holds no samples")
    words = [f"{key}={a.item()}" for key, a in arrays.items() if a.size == 1]
    return ArrayTable(path, lambda: signals, stated_rates(words), stated_unit(words))


def load_array_table(path: Path) -> ArrayTable:
    """An `.npy` or `.npz` file. Pickled objects are refused."""
    try:
        if is_zipfile(path) and path.suffix.lower() == ".npz":
            return _load_npz(path)
        return ArrayTable(path, lambda: np.lib.format.open_memmap(path, "r"))
    except RecordingError:
        raise
    except Exception as error:  # NumPy and zipfile meet damage with exceptions of every kind
        if getattr(error, "filename", None) and isinstance(error, OSError):
            raise
        raise RecordingError(f"it is cut short, or no array of numbers ({error})") from error
