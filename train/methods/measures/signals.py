"""Turns stored leads into what the methods work on: millivolts, beat windows and RR intervals."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy import signal as dsp

from beatwire.recordings import NO_SIGNAL, Recording

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

PIECE_S = 1800  # long recordings are worked through in pieces, to bound memory
MARGIN_S = 3.0  # lets filters settle at a piece's ends
BEAT_REACH_S = 0.3
TYPICAL_QRS_MV = 1.5
RR_RANGE_S = (0.15, 3.0)
RR_HISTORY = 10


@dataclass(frozen=True, eq=False)
class Piece:
    """Part of a recording at a method's own rate.

    `signals` is (leads, samples) in mV with gaps bridged. `present` is (beats, leads): false
    where that lead has a gap or is flat around that beat.
    """

    fs: float
    signals: Floats
    positions: Indices
    present: NDArray[np.bool_]


def checked_positions(positions: ArrayLike, length: int) -> Indices:
    """Beat positions as sample numbers, in order and inside a signal of `length` samples."""
    array = np.asarray(positions)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise ValueError("beat positions must be a flat list of whole sample numbers")
    array = array.astype(np.int64)
    if np.any(np.diff(array) < 0):
        raise ValueError("beat positions must be in rising order")
    if array.size and not 0 <= array[0] <= array[-1] < length:
        raise ValueError(
            f"beat positions run from {array[0]} to {array[-1]}, "
            f"but the signal has {length} samples"
        )
    return array


def cut(signals: NDArray, positions: Indices, before: int, width: int) -> NDArray:
    """One window a beat, as (beats, [leads,] width). The signal's end values repeat beyond it."""
    length = signals.shape[-1]
    starts = positions - before
    if length >= width:
        inside = np.clip(starts, 0, length - width)
        windows = sliding_window_view(signals, width, axis=-1)[..., inside, :]
        at_edge = inside != starts
    else:
        windows = np.empty((*signals.shape[:-1], len(starts), width), signals.dtype)
        at_edge = np.ones(len(starts), bool)
    columns = np.clip(starts[at_edge, None] + np.arange(width), 0, length - 1)
    windows[..., at_edge, :] = signals[..., columns]
    return np.moveaxis(windows, -2, 0)


def cut_around(signals: NDArray, fs: float, positions: Indices, reach_s: float) -> NDArray:
    """Windows of odd width with the beat in the middle."""
    reach = round(reach_s * fs)
    return cut(signals, positions, reach, 2 * reach + 1)


def band_pass(signals: Floats, fs: float, low_hz: float, high_hz: float) -> Floats:
    """A zero-phase Butterworth filter; the upper edge is kept below half the sampling rate."""
    sections = dsp.butter(2, [low_hz, min(high_hz, 0.45 * fs)], "bandpass", fs=fs, output="sos")
    return dsp.sosfiltfilt(sections, signals, padlen=min(signals.shape[-1] - 1, round(fs)))


def rr_intervals(positions: Indices, fs: float) -> Floats:
    """For each beat, in seconds: its own interval, and the mean of the ten before that.

    Intervals from before the start are taken as the median of the first ten.
    """
    if len(positions) < 2:
        return np.ones((len(positions), 2))
    intervals = np.clip(np.diff(positions) / fs, *RR_RANGE_S)
    padded = np.r_[np.full(RR_HISTORY + 1, np.median(intervals[:RR_HISTORY])), intervals]
    history = sliding_window_view(padded[:-1], RR_HISTORY).mean(axis=1)
    return np.column_stack([padded[RR_HISTORY:], history])


def pieces(leads: Sequence[Recording], positions: Indices, fs: float) -> Iterator[Piece]:
    """The leads at `fs`, half an hour at a time. `positions` count at the first lead's rate."""
    if not len(positions):
        return
    times = positions / leads[0].fs
    gains = [_counts_per_mv(lead, times) for lead in leads]
    count = max(1, round((times[-1] - times[0]) / PIECE_S))
    edges = np.searchsorted(times, np.linspace(times[0], times[-1], count + 1)[1:-1])
    for part in filter(len, np.split(times, edges)):
        start_s = max(0.0, part[0] - MARGIN_S)
        signals, places, present = zip(
            *(_resampled(lead, start_s, part, fs) for lead in leads), strict=True
        )
        length = len(signals[0])
        in_mv = [
            np.pad(signal[:length], (0, max(0, length - len(signal))), "edge") / gain
            for signal, gain in zip(signals, gains, strict=True)
        ]
        yield Piece(fs, np.array(in_mv), places[0].clip(0, length - 1), np.column_stack(present))


def _resampled(
    lead: Recording, start_s: float, times: Floats, fs: float
) -> tuple[Floats, Indices, NDArray[np.bool_]]:
    """One lead from `start_s` at `fs`, its beat positions there, and where it shows a beat."""
    first = round(start_s * lead.fs)
    raw = lead.samples[first : round((times[-1] + MARGIN_S) * lead.fs)]
    if len(raw) < 2:
        raw = np.full(2, NO_SIGNAL, np.int16)
    native = np.rint(times * lead.fs).astype(np.int64) - first
    windows = cut_around(raw, lead.fs, native, BEAT_REACH_S)
    lowest = windows.min(axis=1)
    present = (lowest != NO_SIGNAL) & (windows.max(axis=1) > lowest)

    signal = raw.astype(np.float64)
    gap = raw == NO_SIGNAL
    if gap.any() and not gap.all():
        signal[gap] = np.interp(np.flatnonzero(gap), np.flatnonzero(~gap), signal[~gap])
    ratio = Fraction(fs / lead.fs).limit_denominator(1000)
    signal = dsp.resample_poly(
        signal - signal.mean(), ratio.numerator, ratio.denominator, padtype="edge"
    )
    return signal, np.rint(native * float(ratio)).astype(np.int64), present


@lru_cache(maxsize=1)  # once a recording, however often it is measured
def _warn_of_unknown_scale(name: str) -> None:
    logging.getLogger(__name__).warning(
        "%s has no scale in mV, so its usual QRS is taken to span %g mV", name, TYPICAL_QRS_MV
    )


def _counts_per_mv(lead: Recording, times: Floats) -> float:
    if lead.counts_per_mv:
        return lead.counts_per_mv
    _warn_of_unknown_scale(lead.name)
    some = np.rint(times[:: 1 + len(times) // 2000] * lead.fs).astype(np.int64)
    windows = cut_around(lead.samples, lead.fs, some, 0.06).astype(np.float64)
    sizes = np.ptp(windows[windows.min(axis=1) != NO_SIGNAL], axis=1)
    return float(np.median(sizes[sizes > 0])) / TYPICAL_QRS_MV if sizes.any() else 1.0
