"""The tachogram, and heart-rate variability from normal beats only.

The figures are those of the 1996 Task Force standard. Successive differences are taken only
between intervals that really are neighbours, never across a beat that was left out.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter
from scipy.signal import periodogram

from beatwire.device import Episode

Floats = NDArray[np.float64]

NN_RANGE_MS = (270, 2000)
# An interval this far from the median of its neighbours hides a missed, false or early beat.
OUTLIER_SHARE = 0.25
NEIGHBOURS = 11
FEWEST_INTERVALS = 10
SEGMENT_S = 300
SHORTEST_SPECTRUM_S = 120
LEAST_COVERAGE = 0.8
SPECTRUM_HZ = 4
LF_HZ, HF_HZ = (0.04, 0.15), (0.15, 0.4)
HISTOGRAM_STEP_MS = 1000 / 128
SHORTEST_HISTOGRAM_S = 1200

_NO_BEATS = ("vf", "unreadable", "lead_off")
_NOT_SINUS = ("af", "flutter")


@dataclass(frozen=True, eq=False)
class Tachogram:
    """One entry for each beat but the first: its time, its label and the interval that it ends.

    `readable` is false where the interval touches a lost or unreadable signal, or VF. `normal`
    marks the NN intervals.
    """

    times_s: Floats
    rr_ms: Floats
    labels: NDArray[np.str_]
    readable: NDArray[np.bool_]
    normal: NDArray[np.bool_]


@dataclass(frozen=True)
class Hrv:
    """A figure is None where the recording has too little normal rhythm for it."""

    nn_count: int
    nn_percent: float | None = None
    mean_nn_ms: float | None = None
    sdnn_ms: float | None = None
    rmssd_ms: float | None = None
    pnn50_percent: float | None = None
    sd1_ms: float | None = None
    sd2_ms: float | None = None
    sdann_ms: float | None = None
    sdnn_index_ms: float | None = None
    triangular_index: float | None = None
    lf_ms2: float | None = None
    hf_ms2: float | None = None
    lf_over_hf: float | None = None


def checked_beats(
    samples: ArrayLike, labels: ArrayLike
) -> tuple[NDArray[np.int64], NDArray[np.str_]]:
    """Sample numbers in order, and a label for each."""
    positions, classes = np.asarray(samples), np.asarray(labels, np.str_)
    if positions.ndim != 1 or positions.shape != classes.shape:
        raise ValueError(f"there are {positions.size} beats and {classes.size} labels")
    if positions.size and positions.dtype.kind not in "iu":
        raise ValueError("give the beats as whole sample numbers, not as times")
    positions = positions.astype(np.int64)
    if np.any(np.diff(positions) < 0):
        raise ValueError("the beats must be in time order")
    return positions, classes


def inside_episodes(
    times_s: Floats, episodes: Iterable[Episode], kinds: Collection[str]
) -> NDArray[np.bool_]:
    """Which of the times lie in an episode of one of the kinds."""
    return _touch(times_s, times_s, episodes, kinds)


def _touch(
    starts: Floats, ends: Floats, episodes: Iterable[Episode], kinds: Collection[str]
) -> NDArray[np.bool_]:
    touched = np.zeros(len(starts), bool)
    for episode in episodes:
        if episode.kind in kinds:
            end_s = math.inf if episode.end_s is None else episode.end_s
            touched[ends.searchsorted(episode.start_s) : starts.searchsorted(end_s, "right")] = True
    return touched


def tachogram(
    samples: ArrayLike, labels: ArrayLike, fs: float, episodes: Iterable[Episode] = ()
) -> Tachogram:
    """The RR intervals of the beats at `samples`, with their AAMI `labels`.

    An NN interval joins two N beats outside AF, flutter and unreadable `episodes`, lasts 0.27 to
    2 s, and is within 25% of the median of the eleven such intervals around it.
    """
    if not 0 < fs < math.inf:
        raise ValueError(f"a sampling rate of {fs} Hz is impossible")
    positions, classes = checked_beats(samples, labels)
    episodes = list(episodes)
    times, rr_ms = positions / fs, np.diff(positions) * 1000 / fs
    readable = ~_touch(times[:-1], times[1:], episodes, _NO_BEATS)
    normal = readable & (classes[:-1] == "N") & (classes[1:] == "N")
    normal &= ~_touch(times[:-1], times[1:], episodes, _NOT_SINUS)
    normal &= (NN_RANGE_MS[0] <= rr_ms) & (rr_ms <= NN_RANGE_MS[1])
    if normal.any():
        usual = median_filter(rr_ms[normal], NEIGHBOURS, mode="mirror")
        normal[normal] = np.abs(rr_ms[normal] - usual) <= OUTLIER_SHARE * usual
    return Tachogram(times[1:], rr_ms, classes[1:], readable, normal)


def heart_rate_variability(beats: Tachogram) -> Hrv:
    """The usual figures. They grow with the length of a recording: compare only like with like."""
    nn = beats.rr_ms[beats.normal]
    share = 100 * float(beats.normal.mean()) if len(beats.normal) else None
    if len(nn) < FEWEST_INTERVALS:
        return Hrv(len(nn), share)
    figures = {"mean_nn_ms": nn.mean(), "sdnn_ms": nn.std(ddof=1)}
    if nn.sum() >= 1000 * SHORTEST_HISTOGRAM_S:
        tallest = np.bincount((nn / HISTOGRAM_STEP_MS).astype(np.int64)).max()
        figures["triangular_index"] = len(nn) / tallest
    figures |= _successive(beats) | _by_segment(beats)
    return Hrv(len(nn), share, **{name: float(value) for name, value in figures.items()})


def _successive(beats: Tachogram) -> dict[str, float]:
    pairs = beats.normal[:-1] & beats.normal[1:]
    first, second = beats.rr_ms[:-1][pairs], beats.rr_ms[1:][pairs]
    if len(first) < FEWEST_INTERVALS:
        return {}
    steps = second - first
    return {
        "rmssd_ms": np.sqrt(np.mean(steps**2)),
        # Rounded, or a step of exactly 50 ms would count or not by floating-point chance.
        "pnn50_percent": 100 * np.mean(np.abs(steps).round(6) > 50),
        "sd1_ms": steps.std(ddof=1) / math.sqrt(2),
        "sd2_ms": (first + second).std(ddof=1) / math.sqrt(2),
    }


def _by_segment(beats: Tachogram) -> dict[str, float]:
    """Figures from five-minute segments; a shorter recording is one segment."""
    times = beats.times_s - beats.times_s[0]
    length_s = min(SEGMENT_S, times[-1])
    if length_s < SHORTEST_SPECTRUM_S:
        return {}
    firsts = times.searchsorted(np.arange(0, times[-1] + length_s, length_s))
    means, spreads, powers = [], [], []
    for span in map(slice, firsts, firsts[1:]):
        normal = beats.normal[span]
        nn = beats.rr_ms[span][normal]
        coverage = nn.sum() / 1000 / length_s
        if coverage >= 0.5:
            means.append(nn.mean())
            spreads.append(nn.std(ddof=1))
        if coverage >= LEAST_COVERAGE:
            powers.append(_band_powers(times[span], normal, nn))
    figures: dict[str, float] = {}
    if len(means) >= 3:
        figures |= {"sdann_ms": np.std(means, ddof=1), "sdnn_index_ms": np.mean(spreads)}
    if powers:
        figures["lf_ms2"], figures["hf_ms2"] = np.mean(powers, axis=0)
        if figures["hf_ms2"] > 1e-6:
            figures["lf_over_hf"] = figures["lf_ms2"] / figures["hf_ms2"]
    return figures


def _band_powers(times: Floats, normal: NDArray[np.bool_], nn: Floats) -> list[float]:
    # Straight lines bridge the left-out beats first, because a spline would swing wide there.
    knots = np.unique(times)
    curve = CubicSpline(knots, np.interp(knots, times[normal], nn))
    even = curve(np.arange(knots[0], knots[-1], 1 / SPECTRUM_HZ))
    hertz, density = periodogram(even, SPECTRUM_HZ, "hann", detrend="linear")
    return [
        density[(low <= hertz) & (hertz < high)].sum() * hertz[1] for low, high in (LF_HZ, HF_HZ)
    ]
