"""Beat windows to features, as scikit-learn transformers. None of them learns anything."""

from typing import Any, Self

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.signal import get_window
from scipy.special import eval_hermite, factorial
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_array

from beatwire.train.methods.measures.signals import Floats

WAVELETS = ("db1", "db2", "db3")
COEFFICIENT_COUNTS = (4, 8, 16, 32)


class _Stateless(TransformerMixin, BaseEstimator):
    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Do nothing: there is nothing to learn."""
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags


def _less_end_points(windows: ArrayLike) -> Floats:
    array = check_array(windows, dtype=np.float64)
    return array - (array[:, :1] + array[:, -1:]) / 2


class DwtFeatures(_Stateless):
    """The coarsest DWT coefficients of each row: half approximation, half the last detail level.

    Rows must be a power of two long. The source does not say how their ends are extended: here
    periodically, which halves the length exactly at each level.
    """

    def __init__(self, wavelet: str = "db2", coefficients: int = 16) -> None:
        self.wavelet = wavelet
        self.coefficients = coefficients

    def transform(self, X: ArrayLike) -> Floats:
        """(beats, samples) to (beats, coefficients)."""
        if self.wavelet not in WAVELETS:
            raise ValueError(f"there is no wavelet {self.wavelet!r}; choose from {WAVELETS}")
        if self.coefficients not in COEFFICIENT_COUNTS:
            raise ValueError(
                f"cannot keep {self.coefficients} coefficients; choose from {COEFFICIENT_COUNTS}"
            )
        approximation = check_array(X, dtype=np.float64)
        width = approximation.shape[1]
        if width < self.coefficients or width & (width - 1):
            raise ValueError(
                f"the windows have {width} samples, "
                f"but need a power of two of at least {self.coefficients}"
            )
        while True:
            approximation, detail = pywt.dwt(approximation, self.wavelet, "periodization")
            if 2 * detail.shape[1] == self.coefficients:
                return np.hstack([approximation, detail])


def hermite_functions(times: Floats, sigma: float, count: int) -> Floats:
    """The first `count` orthonormal Hermite functions of width `sigma`, one a column."""
    order = np.arange(count)
    scaled = times[:, None] / sigma
    norm = np.sqrt(sigma * 2.0**order * factorial(order) * np.sqrt(np.pi))
    return np.exp(-(scaled**2) / 2) * eval_hermite(order, scaled) / norm


class HermiteFeatures(_Stateless):
    """Least-squares weights of Hermite functions for each row, with R in its middle.

    The row loses the mean of its end points and gains half its length in zeros on each side. The
    source gives the width as 1 on an unstated time scale; here it is `sigma_s` seconds.
    """

    def __init__(self, fs: float = 360.0, sigma_s: float = 0.02, count: int = 15) -> None:
        self.fs = fs
        self.sigma_s = sigma_s
        self.count = count

    def transform(self, X: ArrayLike) -> Floats:
        """(beats, samples) to (beats, count)."""
        windows = _less_end_points(X)
        width = windows.shape[1]
        padding = width // 2
        times = (np.arange(-padding, width + padding) - (width - 1) / 2) / self.fs
        solver = np.linalg.pinv(hermite_functions(times, self.sigma_s, self.count))
        return windows @ solver[:, padding : padding + width].T


class CumulantFeatures(_Stateless):
    """Diagonal slices of the 2nd, 3rd and 4th order cumulants of each row, at `lags` samples.

    With x the row less its mean and y the same `lag` later, they are E[xy], E[xy²] and
    E[xy³] - 3 E[xy] E[x²]. Sums are divided by the row's length (the biased estimate).
    """

    def __init__(self, lags: tuple[int, ...] = (15, 30, 45, 60, 75)) -> None:
        self.lags = lags

    def transform(self, X: ArrayLike) -> Floats:
        """(beats, samples) to (beats, 3 * lags), order by order."""
        x = check_array(X, dtype=np.float64)
        x = x - x.mean(axis=1, keepdims=True)
        width = x.shape[1]
        if not all(0 <= lag < width for lag in self.lags):
            raise ValueError(f"the lags {self.lags} do not fit in windows of {width} samples")
        second, third, fourth = (
            np.column_stack([np.vecdot(x[:, : width - lag], y[:, lag:]) for lag in self.lags])
            / width
            for y in (x, x * x, x * x * x)
        )
        return np.hstack([second, third, fourth - 3 * second * x.var(axis=1, keepdims=True)])


class CoherenceFeatures(_Stateless):
    """Magnitude-squared coherence of two leads at 5, 10, ... 100 Hz, by Welch's method.

    Frames are Hamming windows of `frame_s` that overlap by 90%. The source does not mention the
    baseline: here each lead loses its mean over the beat. A flat lead gives 0.
    """

    def __init__(self, fs: float = 2000.0, frame_s: float = 0.05) -> None:
        self.fs = fs
        self.frame_s = frame_s

    def transform(self, X: ArrayLike) -> Floats:
        """(beats, 2, samples) to (beats, 20)."""
        beats = check_array(X, dtype=np.float64, allow_nd=True)
        frame = round(self.frame_s * self.fs)
        if self.fs < 200:
            raise ValueError(f"coherence up to 100 Hz needs 200 Hz or more, not {self.fs:g} Hz")
        if beats.ndim != 3 or beats.shape[1] != 2 or beats.shape[2] <= frame:
            raise ValueError(f"the beats have shape {beats.shape}, not (beats, 2, over {frame})")
        beats = beats - beats.mean(axis=2, keepdims=True)
        frames = sliding_window_view(beats, frame, axis=2)[:, :, :: max(1, round(frame / 10))]
        phases = 2 * np.pi * np.outer(np.arange(frame), np.arange(5, 101, 5)) / self.fs
        waves = get_window("hamming", frame)[:, None] * np.exp(-1j * phases)
        spectra = (np.ascontiguousarray(frames) @ waves.view(np.float64)).view(np.complex128)
        one, two = spectra[:, 0].mT, spectra[:, 1].mT
        cross = np.abs(np.vecdot(one, two)) ** 2
        power = np.vecdot(one, one).real * np.vecdot(two, two).real
        return np.divide(cross, power, out=np.zeros_like(cross), where=power > 0)
