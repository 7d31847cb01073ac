"""Fits a signal of any size into 16 bits."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from beatwire.recordings.core.recording import NO_SIGNAL, RecordingError
from beatwire.recordings.core.source import PIECE_SAMPLES, Signal, Values

FULL_SCALE = 32767
# Counts for a typical beat: the most that is useful, and the least that is given up for range.
FINEST_HEIGHT = 4000
COARSEST_HEIGHT = 400
WINDOW_SECONDS = 2


@dataclass(frozen=True, eq=False)
class Scale:
    """counts = (value - centre) * factor, less `drift` (one level a window) where it is set."""

    factor: float = 1.0
    centre: float = 0.0
    drift: Values | None = None
    window: int = 1
    lowest: int = -FULL_SCALE

    def counts(self, values: Values, start: int) -> NDArray[np.int16]:
        """The piece of the signal that begins at sample `start`, as the device takes it."""
        scaled = values - self.centre
        if self.drift is not None:
            at = np.arange(start, start + len(values)) / self.window - 0.5
            scaled -= np.interp(at, np.arange(len(self.drift)), self.drift)
        with np.errstate(over="ignore"):
            scaled *= self.factor
        np.clip(np.rint(scaled, out=scaled), self.lowest, FULL_SCALE, out=scaled)
        scaled[~np.isfinite(values)] = NO_SIGNAL
        return scaled.astype(np.int16)


def _survey(signal: Signal, window: int) -> tuple[Values, bool]:
    """Each window's lowest, middle and highest value, and whether all values are whole."""
    rows = []
    whole = True
    for piece in signal.pieces(max(1, PIECE_SAMPLES // window) * window):
        valid = np.isfinite(piece)
        whole = whole and bool(np.all((piece == np.rint(piece)) | ~valid))
        padded = np.full(-(-len(piece) // window) * window, np.nan)
        np.copyto(padded[: len(piece)], piece, where=valid)
        ordered = np.sort(padded.reshape(-1, window))
        last = np.maximum(np.count_nonzero(ordered == ordered, axis=1) - 1, 0)[:, None]
        rows.append(np.take_along_axis(ordered, last * np.array([0, 1, 2]) // 2, axis=1))
    return np.concatenate(rows).T, whole


def fit_scale(signal: Signal) -> Scale:
    """Whole numbers that fit stay as they are; others are scaled by the height of a typical beat.

    An artefact too large to fit beside the beats saturates alone. A baseline that wanders
    further than 16 bits reach is taken off.
    """
    if signal.is_16_bit:
        return Scale()
    window = min(max(2, round(WINDOW_SECONDS * signal.fs)), PIECE_SAMPLES)
    (lows, middles, highs), whole = _survey(signal, window)
    filled = np.flatnonzero(np.isfinite(middles))
    if not len(filled):
        raise RecordingError(f"{signal.name} holds no valid sample")
    low, high = float(lows[filled].min()), float(highs[filled].max())
    if whole and low >= NO_SIGNAL and high <= FULL_SCALE:
        # Among such numbers, -32768 marks an invalid sample, as it does in WFDB.
        return Scale(lowest=NO_SIGNAL)
    if low == high or (whole and high - low <= 2 * FULL_SCALE):
        return Scale(centre=(low + high) // 2)
    heights = (highs - lows)[filled]
    height = float(np.median(heights[heights > 0])) if heights.any() else high - low
    factor = min(FINEST_HEIGHT / height, 2 * FULL_SCALE / (high - low))
    if factor * height >= COARSEST_HEIGHT:
        return Scale(factor, (low + high) / 2)
    factor = COARSEST_HEIGHT / height
    centre = float(np.median(middles[filled]))
    if np.abs(middles[filled] - centre).max() * factor < FULL_SCALE - 4 * COARSEST_HEIGHT:
        return Scale(factor, centre)
    drift = np.interp(np.arange(len(middles)), filled, middles[filled] - centre)
    return Scale(factor, centre, drift, window)
