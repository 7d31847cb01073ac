"""The compiled C runtime, with its records as arrays and its positions unwrapped."""

import importlib
from dataclasses import astuple, replace
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from beatwire.device import interpreted
from beatwire.device.reference.constants import (
    CUE_COUNT,
    FEATURE_NAMES,
    POSITION_HZ,
    POSITION_MASK,
    VERDICTS,
)
from beatwire.device.reference.limits import Limits
from beatwire.device.reference.model import Model
from beatwire.device.reference.model.inputs import LABEL_INPUTS, RHYTHM_CUES
from beatwire.device.reference.results import BEAT, BLOCK, EVENT, VITALS, Results, sample_step

# Every envelope peak that the gate judged: what the gate is trained on.
PEAK = np.dtype([("position", "<i8"), ("score", "<i4"), ("cues", "i1", CUE_COUNT)])
# Every step of the rhythm networks, with all that it could read but for their memories.
STEP_INPUTS = (*FEATURE_NAMES, *LABEL_INPUTS, *RHYTHM_CUES)
STEP = np.dtype([("position", "<i8"), ("is_beat", "?"), ("inputs", "<i2", len(STEP_INPUTS))])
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
        self,
        fs: float,
        model: Model,
        limits: Limits,
        trace: bool,
        keep_inputs: bool = False,
        may_interpret: bool = False,
    ) -> None:
        native = extension() or (interpreted if may_interpret else None)
        if native is None:
            raise ValueError(
                "the C runtime is not built: install a C compiler, then beatwire again"
            )
        self._native = native
        self._fs = fs
        self._sample_count = 0
        self._keep_inputs = keep_inputs
        self._stream = native.start(
            model.to_bytes(card=False), sample_step(fs), astuple(limits), trace, keep_inputs
        )
        self.peaks: list[NDArray[np.void]] = []
        self.steps: list[NDArray[np.void]] = []

    def push(self, samples: NDArray[np.int16]) -> Results:
        if len(samples) > _LONGEST_PUSH:
            starts = range(0, len(samples), _LONGEST_PUSH)
            return Results.join(self.push(samples[at : at + _LONGEST_PUSH]) for at in starts)
        self._sample_count += len(samples)
        return self._results(self._native.push(self._stream, np.ascontiguousarray(samples)))

    def flush(self) -> Results:
        results = self._results(self._native.flush(self._stream))
        verdict = self._native.verdict(self._stream)
        return replace(results, verdict=VERDICTS[verdict] if verdict >= 0 else None)

    def _results(self, records: tuple[bytearray, ...]) -> Results:
        dtypes = (BEAT, EVENT, VITALS, BLOCK, PEAK, STEP)
        beats, events, vitals, blocks, peaks, steps = map(np.frombuffer, records, dtypes)
        now = int(self._sample_count / self._fs * POSITION_HZ)
        half = (POSITION_MASK + 1) // 2
        if now >= half:
            for placed in (beats, events, vitals):
                placed["position"] = (
                    now + ((placed["position"] - now + half) & POSITION_MASK) - half
                )
        if self._keep_inputs:
            self.peaks.append(peaks)
            self.steps.append(steps)
        return Results(self._fs, beats, events, vitals, blocks)
