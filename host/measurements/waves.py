"""Finds where the P wave, the QRS complex and the T wave of a median beat begin and end.

Every threshold is a share of the beat's own size, so gain and polarity do not matter. The values
were chosen on the tuning half of benchmarks/accuracy/intervals.py.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from beatwire.host.measurements.median_beat import BEAT_HZ, R_INDEX, Floats, MedianBeat

# The QRS lasts while the signal keeps moving, by a share of its fastest movement.
QRS_SMOOTHING_S = 0.0075
QRS_BEND_S = 0.012
QRS_ONSET_SHARE = 0.05
QRS_END_SHARE = 0.08
QRS_ONSET_CALM_S = 0.012
QRS_END_CALM_S = 0.016
QRS_OVER_NOISE = 5.0
QRS_REACH_S = 0.18

# A peak beyond its usual place counts for this much: long PR and long QT must still be found.
UNUSUAL_WEIGHT = 0.4

T_SMOOTHING_S = 0.02
T_AFTER_QRS_S = 0.08
# From the QRS onset to the T peak at 60 a minute; both grow as the root of RR.
T_USUAL_S, T_LATEST_S = 0.38, 0.6
T_STEEPEST_S = 0.12
T_CORNER_S = 0.1
T_LEAST_SHARE = 0.015
# Where another peak, this far away and this high, could as well be T, no QT is better than a guess.
T_RIVAL_S, T_RIVAL_SHARE = 0.05, 0.6

P_SMOOTHING_S = 0.018
# From the P peak to the QRS onset.
P_LATEST_S, P_USUAL_S, P_EARLIEST_S = 0.02, 0.19, 0.32
P_NARROW_S = 0.03
P_SECOND_PHASE_SHARE = 0.5
P_SECOND_PHASE_S = 0.05
P_STEEPEST_S = 0.07
P_ONSET_CORNER_S = 0.05
P_END_CORNER_S = 0.032
P_LEAST_SHARE = 0.007
P_OVER_ERROR = 2.5


@dataclass(frozen=True)
class WaveLimits:
    """Milliseconds from the R mark. A wave that is not clear has None."""

    p_onset: float | None
    p_end: float | None
    qrs_onset: float
    qrs_end: float
    t_onset: float | None
    t_end: float | None


class _Peak(NamedTuple):
    place: int
    sign: int
    height: float


def find_limits(beat: MedianBeat, rr_s: float) -> WaveLimits | None:
    """The limits of a beat that repeats every `rr_s` seconds; None if its QRS has no clear ends."""
    qrs = _qrs(beat.values)
    if qrs is None:
        return None
    onset, end = qrs
    size = float(np.ptp(beat.values[onset : end + 1]))
    # With the QRS cut out, smoothing cannot smear it into its small neighbours.
    rest = beat.values.copy()
    rest[:end] = rest[end]
    t_wave = _t_wave(rest, beat.values[onset], onset, end, rr_s, T_LEAST_SHARE * size)
    rest = beat.values.copy()
    rest[onset:] = rest[onset]
    last_t_end = (t_wave[1] if t_wave else onset + _steps(0.35 * rr_s**0.5)) - _steps(rr_s)
    p_wave = _p_wave(rest, beat.error, last_t_end, onset, P_LEAST_SHARE * size)

    def pair(wave: tuple[int, int] | None) -> tuple[float | None, float | None]:
        return (_ms(wave[0]), _ms(wave[1])) if wave else (None, None)

    return WaveLimits(*pair(p_wave), _ms(onset), _ms(end), *pair(t_wave))


def _steps(seconds: float) -> int:
    return round(seconds * BEAT_HZ)


def _ms(index: int) -> float:
    return (index - R_INDEX) * 1000 / BEAT_HZ


def _smooth(values: Floats, seconds: float) -> Floats:
    return gaussian_filter1d(values, seconds * BEAT_HZ, mode="nearest")


def _qrs(values: Floats) -> tuple[int, int] | None:
    slope = np.gradient(_smooth(values, QRS_SMOOTHING_S))
    # The bend keeps a turning point, where the slope is zero, from looking like rest.
    movement = np.hypot(slope, np.gradient(slope) * QRS_BEND_S * BEAT_HZ)
    near, reach = _steps(0.05), _steps(QRS_REACH_S)
    fastest = R_INDEX - near + int(movement[R_INDEX - near : R_INDEX + near].argmax())
    floor = QRS_OVER_NOISE * np.median(np.abs(slope - _smooth(slope, 0.01)))

    def until_calm(path: Floats, share: float, calm_s: float) -> int | None:
        calm = path[:reach] < share * movement[fastest] + floor
        run = max(1, _steps(calm_s))
        starts = np.flatnonzero(np.convolve(calm, np.ones(run), "valid") == run)
        return int(starts[0]) if len(starts) else None

    before = until_calm(movement[fastest::-1], QRS_ONSET_SHARE, QRS_ONSET_CALM_S)
    after = until_calm(movement[fastest:], QRS_END_SHARE, QRS_END_CALM_S)
    return (fastest - before, fastest + after) if before and after else None


def _peaks(wave: Floats, start: int, stop: int) -> list[_Peak]:
    """Peaks and troughs. To be high, one must stand out from its surroundings and from zero."""
    found = []
    for sign in (1, -1):
        places, traits = find_peaks(sign * wave[start:stop], prominence=0)
        for place, prominence in zip(start + places, traits["prominences"], strict=True):
            height = min(2 * prominence, sign * wave[place] + prominence / 2)
            found.append(_Peak(int(place), sign, height))
    return sorted(found)


def _corner(fall: Floats, steepest_within_s: float, reach_s: float) -> int:
    """Where a fall from a peak levels out: the point farthest under a chord from its steepest."""
    if len(fall) < 3:
        return len(fall) - 1
    steepest = int(np.diff(fall[: _steps(steepest_within_s)]).argmin())
    tail = fall[steepest : steepest + _steps(reach_s)]
    return steepest + int((np.linspace(tail[0], tail[-1], len(tail)) - tail).argmax())


def _t_wave(
    values: Floats, level: float, qrs_onset: int, qrs_end: int, rr_s: float, least: float
) -> tuple[int, int] | None:
    wave = _smooth(values, T_SMOOTHING_S) - level
    stop = min(len(wave), qrs_onset + _steps(rr_s - min(0.12, 0.15 * rr_s)))
    usual, latest = (qrs_onset + _steps(s * min(rr_s, 1.5) ** 0.5) for s in (T_USUAL_S, T_LATEST_S))
    earliest = qrs_end + _steps(T_AFTER_QRS_S)
    peaks = [peak for peak in _peaks(wave, qrs_end, stop) if earliest <= peak.place <= latest]

    def merit(peak: _Peak) -> float:
        return peak.height * (1 if peak.place < usual else UNUSUAL_WEIGHT)

    top = max(peaks, key=merit, default=None)
    if top is None or top.height < least:
        return None
    rivals = (peak for peak in peaks if abs(peak.place - top.place) > _steps(T_RIVAL_S))
    if any(merit(rival) >= T_RIVAL_SHARE * merit(top) for rival in rivals):
        return None
    rise, fall = top.sign * wave[top.place : qrs_end : -1], top.sign * wave[top.place : stop]
    return (
        top.place - _corner(rise, T_STEEPEST_S, T_CORNER_S),
        top.place + _corner(fall, T_STEEPEST_S, T_CORNER_S),
    )


def _p_wave(
    values: Floats, error: Floats, last_t_end: int, qrs_onset: int, least: float
) -> tuple[int, int] | None:
    start = max(0, last_t_end, qrs_onset - _steps(P_EARLIEST_S + P_STEEPEST_S))
    if qrs_onset - start < _steps(P_STEEPEST_S):
        return None
    wave = _smooth(values, P_SMOOTHING_S)
    wave -= np.interp(np.arange(len(wave)), [start, qrs_onset], wave[[start, qrs_onset]])
    earliest, usual, latest = (qrs_onset - _steps(s) for s in (P_EARLIEST_S, P_USUAL_S, P_LATEST_S))
    peaks = [peak for peak in _peaks(wave, start, qrs_onset) if earliest <= peak.place <= latest]
    # P is narrow, unlike the hollow between it and the T wave before.
    narrow = wave - _smooth(wave, P_NARROW_S)

    def merit(peak: _Peak) -> float:
        size = math.sqrt(max(peak.height, 0) * max(peak.sign * narrow[peak.place], 0))
        return size * (1 if peak.place >= usual else UNUSUAL_WEIGHT)

    top = max(peaks, key=merit, default=None)
    if top is None or top.height < max(least, P_OVER_ERROR * np.median(error[start:qrs_onset])):
        return None
    phases = [
        peak
        for peak in peaks
        if abs(peak.place - top.place) <= _steps(P_SECOND_PHASE_S)
        and peak.height >= P_SECOND_PHASE_SHARE * top.height
    ]
    first, last = phases[0], phases[-1]
    rise = first.sign * wave[start : first.place + 1][::-1]
    fall = last.sign * wave[last.place : qrs_onset]
    return (
        first.place - _corner(rise, P_STEEPEST_S, P_ONSET_CORNER_S),
        last.place + _corner(fall, P_STEEPEST_S, P_END_CORNER_S),
    )
