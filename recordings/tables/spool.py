"""Numbers set aside on disk, so that a long table is parsed once and never held whole."""

import tempfile
import weakref

import numpy as np

from beatwire.recordings.core.atomic import writing
from beatwire.recordings.core.source import Values

_IN_MEMORY_BYTES = 2**23


class Spool:
    """A growing array of floats in a nameless temporary file, or in memory while it is small."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def append(self, values: Values) -> None:
        self.write(self._length, values)

    def write(self, start: int, values: Values) -> None:
        with writing(tempfile.gettempdir()):
            self._file.seek(8 * start)
            self._file.write(values.astype(np.float64, copy=False).tobytes())
            self._file.flush()
        self._length = max(self._length, start + len(values))

    def read(self, start: int, stop: int) -> Values:
        self._file.seek(8 * start)
        return np.frombuffer(self._file.read(8 * (stop - start)))
