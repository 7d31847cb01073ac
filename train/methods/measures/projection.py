"""The vector method's features: up to three leads projected on the record's usual QRS axis."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import detrend
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from beatwire.train.methods.measures.signals import (
    BEAT_REACH_S,
    Floats,
    Piece,
    band_pass,
    checked_positions,
    cut,
    cut_around,
)

PQ_START_S, PQ_LENGTH_S = 0.09, 0.02
BAND_HZ = (3, 100)
QRS_REACH_S = 0.12
QRS_TAIL = 0.025  # the share of slope energy left outside the QRS at each end
SPECTRUM_HZ = np.arange(3, 31, 3)
FEATURE_NAMES = ("duration", "size", "offset", "area", *(f"{f} Hz" for f in SPECTRUM_HZ), "angle")
SIZE, OFFSET = FEATURE_NAMES.index("size"), FEATURE_NAMES.index("offset")
LEAST_CLARITY = 6.0  # noise alone gives about 4
CLARITY_BEATS = 5
TINY = 1e-12


class SplineBaseline(TransformerMixin, BaseEstimator):
    """Removes the linear trend, then a cubic spline through the PQ segments, then filters.

    The source does not say how PQ is found: here each knot is the mean from 90 to 70 ms before
    one of `positions`. With `band_hz=None` the zero-phase Butterworth filters are left out.
    """

    def __init__(
        self, fs: float, positions: ArrayLike, band_hz: tuple[float, float] | None = BAND_HZ
    ) -> None:
        self.fs = fs
        self.positions = positions
        self.band_hz = band_hz

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Do nothing: the baseline belongs to the signal being transformed."""
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """(samples, leads) to the same without the baseline."""
        signals = detrend(check_array(X, dtype=np.float64).T)
        length = signals.shape[1]
        before, width = round(PQ_START_S * self.fs), max(1, round(PQ_LENGTH_S * self.fs))
        marks = np.unique(checked_positions(self.positions, length))
        marks = marks[marks >= before]
        if len(marks) >= 2:
            knots = marks - before + (width - 1) / 2
            spline = CubicSpline(knots, cut(signals, marks, before, width).mean(axis=2))
            signals -= spline(np.clip(np.arange(length), knots[0], knots[-1])).T
        return (signals if self.band_hz is None else band_pass(signals, self.fs, *self.band_hz)).T


class VectorFeatures(TransformerMixin, BaseEstimator):
    """Features of each QRS projected on the record's reference vector. Fit it to each record.

    Beats are (beats, leads, samples), free of baseline, with the QRS in the middle. The columns
    are `FEATURE_NAMES`, each over its mean in the fitted beats. Choices where the source is
    silent: the QRS holds the middle 95% of the slope energy; the offset, whose mean may be 0, is
    divided by the mean size; the angle stays in radians, and is 0 with one lead.
    """

    def __init__(self, fs: float = 250.0) -> None:
        self.fs = fs

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Learn the reference vector, the median of the beats' vectors, and the features' means."""
        beats = _checked_beats(X)
        median = np.median(_beat_vectors(beats), axis=0)
        length = np.linalg.norm(median)
        self.reference_ = median / length if length > 0 else np.eye(len(median))[0]
        self.means_ = np.maximum(self._measure(beats).mean(axis=0), TINY)
        self.means_[OFFSET], self.means_[-1] = self.means_[SIZE], 1
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """(beats, leads, samples) to (beats, 15)."""
        check_is_fitted(self)
        beats = _checked_beats(X)
        if beats.shape[1] != len(self.reference_):
            raise ValueError(f"fitted on {len(self.reference_)} leads, given {beats.shape[1]}")
        return self._measure(beats) / self.means_

    def _measure(self, beats: Floats) -> Floats:
        projected = self.reference_ @ beats
        inside = _qrs_mask(projected[:, None])
        qrs = projected * inside
        top, bottom = qrs.max(axis=1), qrs.min(axis=1)
        phases = 2 * np.pi * np.outer(np.arange(beats.shape[2]), SPECTRUM_HZ) / self.fs
        vectors = _beat_vectors(beats)
        cosines = vectors @ self.reference_ / np.maximum(np.linalg.norm(vectors, axis=1), TINY)
        return np.column_stack(
            [
                inside.sum(axis=1) / self.fs,
                top - bottom,
                (top + bottom) / 2,
                np.abs(qrs).sum(axis=1) / self.fs,
                np.abs(projected @ np.exp(-1j * phases)),
                np.arccos(np.clip(cosines, -1, 1)) * (beats.shape[1] > 1),
            ]
        )


def _checked_beats(beats: ArrayLike) -> Floats:
    array = check_array(beats, dtype=np.float64, allow_nd=True)
    if array.ndim != 3 or not 1 <= array.shape[1] <= 3 or array.shape[2] < 2:
        raise ValueError(f"the beats have shape {array.shape}, not (beats, 1 to 3 leads, samples)")
    return array


def _qrs_mask(beats: Floats) -> NDArray[np.bool_]:
    energy = (np.gradient(beats, axis=2) ** 2).sum(axis=1)
    so_far = energy.cumsum(axis=1)
    total = so_far[:, -1:]
    return (so_far >= QRS_TAIL * total) & (so_far - energy <= (1 - QRS_TAIL) * total)


def _beat_vectors(beats: Floats) -> Floats:
    return (beats * _qrs_mask(beats)[:, None]).sum(axis=2)


def lead_clarity(piece: Piece) -> Floats:
    """(beats, leads): the steepest QRS slope over the median slope; -1 where a lead is lost."""
    smooth = uniform_filter1d(piece.signals, max(1, round(0.02 * piece.fs)), axis=1)
    slopes = np.abs(np.gradient(smooth, axis=1))
    steepest = cut_around(slopes, piece.fs, piece.positions, QRS_REACH_S).max(axis=2)
    usual = np.median(cut_around(slopes, piece.fs, piece.positions, BEAT_REACH_S), axis=2)
    # One wide ectopic beat has gentle slopes too, so a lead is judged over several beats.
    clarity = median_filter(steepest / (usual + TINY), (CLARITY_BEATS, 1), mode="mirror")
    return np.where(piece.present, clarity, -1)


def usable_leads(piece: Piece) -> NDArray[np.bool_]:
    """(beats, leads): the leads neither lost nor noisy; where all are noisy, the clearest."""
    clarity = lead_clarity(piece)
    return piece.present & (clarity >= np.minimum(LEAST_CLARITY, clarity.max(axis=1)[:, None]))


def vector_features(piece: Piece) -> tuple[Floats, NDArray[np.int64]]:
    """Each beat's features from the leads usable at that beat, and how many those were.

    Each set of leads has its own reference vector and means, learned wherever all of them are
    usable. A beat with no lead gets NaN.
    """
    clean = SplineBaseline(piece.fs, piece.positions).transform(piece.signals.T).T
    beats = cut_around(clean, piece.fs, piece.positions, QRS_REACH_S)
    usable = usable_leads(piece)
    rows = np.full((len(beats), len(FEATURE_NAMES)), np.nan)
    for leads in filter(np.any, np.unique(usable, axis=0)):
        features = VectorFeatures(piece.fs).fit(beats[usable[:, leads].all(axis=1)][:, leads])
        chosen = (usable == leads).all(axis=1)
        rows[chosen] = features.transform(beats[chosen][:, leads])
    return rows, usable.sum(axis=1)
