"""The compiled C runtime, with its records as arrays and its positions unwrapped."""

import importlib
from dataclasses import astuple
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference.constants import CUE_COUNT, POSITION_HZ, POSITION_MASK
from beatwire.device.reference.limits import Limits
from beatwire.device.reference.model import Model
from beatwire.device.reference.results import BEAT, BLOCK, EVENT, VITALS, Results, sample_step

# Every envelope peak that the gate judged: what the gate is trained on.
PEAK = np.dtype([("position", "<i8"), ("score", "<i4"), ("cues", "i1", CUE_COUNT)])
# Far less than half the range of a position, even at the lowest rate.
_LONGEST_PUSH = 2**24


def extension() -> ModuleType | None:
    """The compiled runtime, or None where the package was installed without a compiler."""
    try:
        return importlib.import_module("beatwire.device._native")
    except ImportError:
        return None


class NativeStream:
    """One stream through the C runtime."""

    def __init__(
        self, fs: float, model: Model, limits: Limits, trace: bool, keep_peaks: bool = False
    ) -> None:
        native = extension()
        if native is None:
            raise ValueError(
                "the C runtime is not built: install a C compiler, then beatwire again"
            )
        self._native = native
        self._fs = fs
        self._sample_count = 0
        self._keep_peaks = keep_peaks
        self._stream = native.start(
            model.to_bytes(card=False), sample_step(fs), astuple(limits), trace, keep_peaks
        )
        self.peaks: list[NDArray[np.void]] = []

    def push(self, samples: NDArray[np.int16]) -> Results:
        if len(samples) > _LONGEST_PUSH:
            starts = range(0, len(samples), _LONGEST_PUSH)
            return Results.join(self.push(samples[at : at + _LONGEST_PUSH]) for at in starts)
        self._sample_count += len(samples)
        return self._results(self._native.push(self._stream, np.ascontiguousarray(samples)))

    def flush(self) -> Results:
        return self._results(self._native.flush(self._stream))

    def _results(self, records: tuple[bytearray, ...]) -> Results:
        dtypes = (BEAT, EVENT, VITALS, BLOCK, PEAK)
        beats, events, vitals, blocks, peaks = map(np.frombuffer, records, dtypes)
        now = int(self._sample_count / self._fs * POSITION_HZ)
        half = (POSITION_MASK + 1) // 2
        if now >= half:
            for placed in (beats, events, vitals):
                placed["position"] = (
                    now + ((placed["position"] - now + half) & POSITION_MASK) - half
                )
        if self._keep_peaks:
            self.peaks.append(peaks)
        return Results(self._fs, beats, events, vitals, blocks)
