"""Averages like beats into one clean beat, on which small waves can be measured."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from beatwire.recordings import NO_SIGNAL
from beatwire.recordings.formats.reader import Lead

Floats = NDArray[np.float64]

# Every median beat has this time axis, whatever the recording's rate.
BEAT_HZ = 500
BEFORE_S, AFTER_S = 0.45, 0.75
R_INDEX = round(BEFORE_S * BEAT_HZ)
TIMES_S = np.arange(-R_INDEX, round(AFTER_S * BEAT_HZ)) / BEAT_HZ

FEWEST_BEATS = 3
MOST_BEATS = 60
QRS_REACH_S = 0.08
MOST_SHIFT_S = 0.05
LEAST_LIKENESS = 0.9
LEVEL_S = (0.1, 0.06)  # before the R peak: about the PR segment
MAINS_HZ = (50, 60)


@dataclass(frozen=True, eq=False)
class MedianBeat:
    """`values` at `TIMES_S` and their standard `error`, in counts, from the beats at `samples`."""

    values: Floats
    error: Floats
    samples: NDArray[np.int64]


def median_beat(recording: Lead, positions: NDArray[np.int64]) -> MedianBeat | None:
    """The median of the beats at `positions`, without wander, hum or beats of another shape.

    None if fewer than three are alike.
    """
    fs, length = recording.fs, len(recording.samples)
    before, after = int(BEFORE_S * fs) + 2, int(AFTER_S * fs) + 2
    slack = round(MOST_SHIFT_S * fs)
    marks = positions[(positions >= before + slack) & (positions + after + slack < length)]
    marks = marks[np.diff(marks, prepend=-1) > 0][:MOST_BEATS]
    if len(marks) < FEWEST_BEATS:
        return None
    first = marks[0] - before - slack
    signal, marks = recording.samples[first : marks[-1] + after + slack + 1], marks - first
    marks = marks[(signal[_spans(marks, before + slack, after + slack)] != NO_SIGNAL).all(axis=1)]
    if len(marks) >= FEWEST_BEATS:
        marks = np.unique(_aligned(signal, marks, round(QRS_REACH_S * fs), slack))
    if len(marks) < FEWEST_BEATS:
        return None

    times = np.arange(-before, after + 1) / fs
    spans = _spans(marks, before, after)
    beats = _without_hum(signal[spans].astype(np.float64), times, fs)
    # A line through the same point of each beat follows the wander, and unlike a high-pass filter
    # it cannot tilt the ST segment.
    resting = (times >= -LEVEL_S[0]) & (times <= -LEVEL_S[1])
    beats -= np.interp(spans, spans[:, resting].mean(axis=1), beats[:, resting].mean(axis=1))
    values = np.median(beats, axis=0)
    error = 1.5 * np.abs(beats - values).mean(axis=0) / np.sqrt(len(marks))
    smooth = CubicSpline(times, values)(TIMES_S)
    return MedianBeat(smooth, np.interp(TIMES_S, times, error), first + marks)


def _spans(marks: NDArray[np.int64], before: int, after: int) -> NDArray[np.int64]:
    return marks[:, None] + np.arange(-before, after + 1)


def _unit(windows: Floats) -> Floats:
    level = windows - windows.mean(axis=-1, keepdims=True)
    return level / np.maximum(np.linalg.norm(level, axis=-1, keepdims=True), 1e-9)


def _aligned(
    signal: NDArray[np.int16], marks: NDArray[np.int64], reach: int, slack: int
) -> NDArray[np.int64]:
    """The marks of the commonest shape, each moved to where it fits that shape best."""
    wide = signal[_spans(marks, reach + slack, reach + slack)].astype(np.float64)
    shifted = _unit(sliding_window_view(wide, 2 * reach + 1, axis=1))
    unmoved = shifted[:, slack]
    alike = unmoved @ unmoved.T >= LEAST_LIKENESS
    crowd = alike[alike.sum(axis=1).argmax()]
    fits = shifted @ _unit(unmoved[crowd].sum(axis=0))
    return (marks + fits.argmax(axis=1) - slack)[fits.max(axis=1) >= LEAST_LIKENESS]


def _without_hum(beats: Floats, times: Floats, fs: float) -> Floats:
    turns = 2 * np.pi * np.outer(times, [hertz for hertz in MAINS_HZ if hertz < 0.49 * fs])
    if not turns.size:
        return beats
    waves = np.linalg.qr(np.hstack([np.sin(turns), np.cos(turns)]))[0]
    return beats - (beats - beats.mean(axis=1, keepdims=True)) @ waves @ waves.T
