"""One lead of ECG, in the form that the device takes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

NO_SIGNAL = -32768


class RecordingError(ValueError):
    """A file cannot be read, or could be read in more than one way."""


@dataclass(frozen=True, eq=False)
class Recording:
    """Evenly spaced 16-bit samples, with `NO_SIGNAL` in the gaps.

    `counts_per_mv` is None where the file gives no gain; `zero` is the count that means 0 mV.
    """

    name: str
    fs: float
    samples: NDArray[np.int16]
    lead: str = "ECG"
    counts_per_mv: float | None = None
    zero: float = 0.0

    @property
    def seconds(self) -> float:
        """The length of the recording."""
        return len(self.samples) / self.fs

    def millivolts(self) -> NDArray[np.float64]:
        """The samples in mV, with NaN in the gaps."""
        if self.counts_per_mv is None:
            raise RecordingError(
                f"{self.name} gives no voltage unit, so its millivolts are unknown"
            )
        values = (self.samples.astype(np.float64) - self.zero) / self.counts_per_mv
        values[self.samples == NO_SIGNAL] = np.nan
        return values
