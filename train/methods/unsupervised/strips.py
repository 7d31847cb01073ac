"""Ředina's label-free test of a ten-second strip, and a more sensitive variant of it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans

from beatwire.recordings import NO_SIGNAL, Recording
from beatwire.train.methods.measures.signals import (
    Floats,
    Indices,
    band_pass,
    checked_positions,
    cut,
    cut_around,
)

STRIP_S = 10
FEWEST_BEATS = 4
BAND_HZ = (1, 40)
SEARCH_S = 0.05
LIKE_SIZE = 0.7  # peaks of both signs are of like size when the smaller is this share or more
MARGIN_S = 0.01
TINY = 1e-12

# The variant's constants were chosen on mitdb DS1 and svdb. A wave is its span around R and the
# shift allowed, in seconds.
P_WAVE, QRS, T_WAVE = (-0.26, -0.07, 0.02), (-0.09, 0.09, 0.03), (0.09, 0.35, 0.02)
SHAPE_TOLERANCE, TIMING_TOLERANCE, SCATTER_WEIGHT = 0.15, 0.1, 0.3
ODDNESS_LIMIT = 1.25  # `beatwire reproduce clusters` repeats the search for it


@dataclass(frozen=True, eq=False)
class Strip:
    """Ten seconds of one lead, band-passed, with its beats counted from its own start."""

    fs: float
    signal: Floats
    positions: Indices
    start_s: float = 0.0

    @classmethod
    def of(cls, signal: ArrayLike, fs: float, positions: ArrayLike, start_s: float = 0) -> "Strip":
        """Filter a raw strip. It must have no gap, and at least four beats."""
        values = np.asarray(signal, np.float64)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise ValueError("a strip must be one lead with no gap")
        marks = np.unique(checked_positions(positions, len(values)))
        if len(marks) < FEWEST_BEATS:
            raise ValueError(f"the strip has {len(marks)} beats, but needs {FEWEST_BEATS}")
        return cls(fs, band_pass(values, fs, *BAND_HZ), marks, start_s)


def cut_strips(lead: Recording, positions: ArrayLike) -> Iterator[Strip]:
    """Each whole ten seconds of a lead, in mV if known, but those with a gap or too few beats."""
    marks = np.unique(checked_positions(positions, len(lead.samples)))
    seconds = int(lead.seconds + 0.1)  # a watch's 30 s may be a few samples short
    for start_s in range(0, seconds - STRIP_S + 1, STRIP_S):
        start, stop = round(start_s * lead.fs), round((start_s + STRIP_S) * lead.fs)
        samples = lead.samples[start:stop]
        inside = marks[np.searchsorted(marks, start) : np.searchsorted(marks, stop)] - start
        if len(inside) >= FEWEST_BEATS and not np.any(samples == NO_SIGNAL):
            yield Strip.of(samples / (lead.counts_per_mv or 1), lead.fs, inside, start_s)


def align_marks(strip: Strip) -> Indices:
    """Each mark at its local extreme; of two like peaks, the one with most beats' sign."""
    windows = cut_around(strip.signal, strip.fs, strip.positions, SEARCH_S)
    up, down = windows.max(axis=1), -windows.min(axis=1)
    alike = np.minimum(up, down) >= LIKE_SIZE * np.maximum(up, down)
    upward = np.where(alike, np.mean(up >= down) >= 0.5, up >= down)
    peaks = np.where(upward, windows.argmax(axis=1), windows.argmin(axis=1))
    return strip.positions + peaks - windows.shape[1] // 2


def _against_template(cycles: Floats) -> list[Floats]:
    template = cycles.mean(axis=0)
    level, usual = cycles - cycles.mean(axis=1, keepdims=True), template - template.mean()
    scale = np.linalg.norm(level, axis=1) * np.linalg.norm(usual) + TINY
    return [((cycles - template) ** 2).mean(axis=1), level @ usual / scale]


def cycle_features(cycles: Floats) -> Floats:
    """Five features a cycle.

    Mean squared deviation from, and correlation with, the mean cycle; the same two for the
    amplitude spectra; and the largest deflection, with its sign.
    """
    spectra = np.abs(np.fft.rfft(cycles, norm="ortho"))
    largest = np.take_along_axis(cycles, np.abs(cycles).argmax(axis=1)[:, None], axis=1)
    return np.column_stack([*_against_template(cycles), *_against_template(spectra), largest])


def silhouettes(features: Floats, clusters: NDArray[np.integer]) -> Floats:
    """Each row's silhouette. A row alone in its cluster scores 1, as in MATLAB.

    scikit-learn gives it 0, with which a single ectopic beat could hardly ever be accepted.
    Distances are squared, which is also MATLAB's default.
    """
    member = clusters[:, None] == np.unique(clusters)
    sums, sizes = cdist(features, features, "sqeuclidean") @ member, member.sum(axis=0)
    within = (sums / np.maximum(sizes - 1, 1))[member]
    between = np.where(member, np.inf, sums / sizes).min(axis=1)
    return (between - within) / np.maximum(np.maximum(within, between), TINY)


def is_accepted(scores: Floats) -> bool:
    """The published rule: a mean silhouette of 0.9, or of 0.8 with none under 0.75."""
    return bool(scores.mean() >= 0.9 or (scores.mean() >= 0.8 and scores.min() >= 0.75))


def split_strip(strip: Strip, seed: int = 0) -> Indices:
    """The published method: each beat's cluster in the first split that is accepted.

    All are 0 if none is; otherwise the strip is abnormal. A beat cut by the strip's end gets -1.
    The source is silent on scaling: features are standardised within the strip.
    """
    marks = align_marks(strip)
    reach = max(2, int(np.diff(strip.positions).min() / 2 - MARGIN_S * strip.fs))
    whole = (marks >= reach) & (marks + reach < len(strip.signal))
    clusters = np.where(whole, 0, -1)
    if whole.sum() < FEWEST_BEATS:
        return clusters
    features = cycle_features(cut(strip.signal, marks[whole], reach, 2 * reach + 1))
    features = (features - features.mean(axis=0)) / (features.std(axis=0) + TINY)
    most = min(len(features) // 2, len(np.unique(features, axis=0)))
    for count in range(2, most + 1):
        found = KMeans(count, n_init=2, random_state=seed).fit_predict(features)
        if is_accepted(silhouettes(features, found)):
            clusters[whole] = found
            break
    return clusters


def _unlikeness(strip: Strip, marks: Indices, wave: tuple[float, float, float]) -> Floats:
    """|wave - template|² / (|wave|² + |template|²) at the best shift, against the median wave."""
    start, stop, shift = (round(seconds * strip.fs) for seconds in wave)
    wide = cut(strip.signal, marks, shift - start, stop - start + 2 * shift + 1)
    views = sliding_window_view(wide, stop - start + 1, axis=1)
    views = views - views.mean(axis=2, keepdims=True)
    template = np.median(views[:, shift], axis=0)
    energy = np.vecdot(views, views) + template @ template + TINY
    return (np.vecdot(views - template, views - template) / energy).min(axis=1)


def strip_oddness(strip: Strip) -> float:
    """The variant's score: the largest sum, over the beats, of an odd QRS and an early arrival.

    A silhouette has no scale, so it splits a clean strip over nothing and misses an ectopic beat
    among scattered ones. Here each term is divided by what this strip makes ordinary. Unsteady
    T waves mean noise, and excuse an odd shape. Unsteady P waves and scattered intervals mean
    atrial fibrillation, and excuse an early beat.
    """
    marks = align_marks(strip)
    reach = QRS[1] * strip.fs
    whole = (marks >= reach) & (marks + reach < len(strip.signal))
    p_scatter, t_scatter = (np.median(_unlikeness(strip, marks, w)) for w in (P_WAVE, T_WAVE))
    shape = whole * _unlikeness(strip, marks, QRS) / (SHAPE_TOLERANCE + SCATTER_WEIGHT * t_scatter)

    intervals = np.diff(strip.positions)
    shortening = 1 - intervals / np.median(intervals)
    ordinary = TIMING_TOLERANCE + SCATTER_WEIGHT * p_scatter + np.quantile(abs(shortening), 0.25)
    return float(np.max(shape + np.r_[0, np.maximum(shortening, 0)] / ordinary))


def is_odd(strip: Strip) -> bool:
    """The variant's verdict: whether the strip holds an ectopic beat."""
    return strip_oddness(strip) > ODDNESS_LIMIT
