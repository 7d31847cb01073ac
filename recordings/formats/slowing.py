"""Brings a signal that is too fast for the device down to a rate that it takes."""

import math
from dataclasses import replace

import numpy as np

from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import PIECE_SAMPLES, USUAL_RATES, Signal, Values

HIGHEST_HZ = 400_000
_AIM_HZ = 1000
# How far the filter reaches to each side, in samples of the new rate.
_REACH = 6


def slowing_factor(fs: float) -> int:
    """Every this many samples become one: 1 for a rate that the device takes."""
    if fs <= USUAL_RATES[1]:
        return 1
    if fs > HIGHEST_HZ:
        raise RecordingError(f"its sampling rate is {fs:g} Hz; the limit is {HIGHEST_HZ} Hz")
    least = math.ceil(fs / _AIM_HZ)
    return next((factor for factor in range(least, 2 * least) if not fs % factor), least)


def slowed(signal: Signal, factor: int) -> Signal:
    """Sample n lies at sample n * `factor` of the original, and is a gap if that one is."""
    from scipy.signal import firwin, upfirdn

    taps, margin = firwin(2 * _REACH * factor + 1, 0.5 / factor), _REACH * factor

    def read_piece(start: int, stop: int) -> Values:
        first, end = start * factor - margin, (stop - 1) * factor + margin + 1
        values = signal.read(max(first, 0), min(end, signal.length))
        values = np.pad(values, (max(-first, 0), max(end - signal.length, 0)), "edge")
        known = np.isfinite(values)
        if known.any() and not known.all():
            places = np.arange(len(values))
            values = np.interp(places, places[known], values[known])
        smooth = upfirdn(taps, values, down=factor)[2 * _REACH :][: stop - start]
        return np.where(known[margin::factor][: stop - start], smooth, np.nan)

    def read(start: int, stop: int) -> Values:
        size = max(1, PIECE_SAMPLES // factor)
        starts = range(start, stop, size)
        return np.concatenate([read_piece(at, min(at + size, stop)) for at in starts])

    return replace(
        signal,
        fs=signal.fs / factor,
        length=-(-signal.length // factor),
        read=read,
        is_16_bit=False,
        notes=(*signal.notes, f"resampled from {signal.fs:g} Hz"),
    )
