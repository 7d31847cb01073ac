"""Sorts the beats of a long recording by QRS shape, without labels.

The published strip method (`strips`) tries every number of clusters, which a day's beats cannot
afford. Here the densest spot among the beats still unsorted becomes a shape, again and again, so
the time grows in step with the beat count and a rare shape is found once the common ones are out
of the way. Shapes are compared at several shifts, because a detector may mark R in one beat and S
in the next. Gain, offset and polarity do not change the result.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beatwire.recordings import NO_SIGNAL
from beatwire.recordings.formats.reader import StoredSamples
from beatwire.train.methods.measures.signals import Floats, Indices, checked_positions, cut

Outlines = NDArray[np.float32]

STEP_S = 0.008  # an outline is the beat smoothed and read at this spacing
POINTS_BEFORE, POINTS_AFTER = 12, 18
POINTS = POINTS_BEFORE + 1 + POINTS_AFTER
MOST_SHIFT = 6  # in points
SIZE_RATIO = 2.0  # beats further apart in size than this are different shapes
TEMPLATE_BEFORE_S, TEMPLATE_AFTER_S = 0.25, 0.45
CANDIDATES = 600
TEMPLATE_BEATS = 300
BATCH = 8192
# Shapes are sought among so many beats, which is about three days of them.
MOST_SEARCHED = 2**18
_PIECE_SAMPLES = 2**18


@dataclass(frozen=True, eq=False)
class Shape:
    """One QRS shape: its median beat in the signal's units, and indices into the positions."""

    template: Floats
    members: Indices

    @property
    def count(self) -> int:
        """How many beats have this shape."""
        return len(self.members)


@dataclass(frozen=True, eq=False)
class ShapeGroups:
    """Shapes, commonest first.

    `shape_of` gives each beat's index in `shapes`, or -1 for a beat like no other (noise, mostly)
    or beside a gap. `times_s` is the time axis of every template, with 0 at the beat's mark.
    """

    shapes: list[Shape]
    shape_of: Indices
    times_s: Floats


def group_shapes(
    signal: ArrayLike | StoredSamples,
    fs: float,
    positions: ArrayLike,
    *,
    likeness: float = 0.92,
    max_shapes: int = 24,
    min_count: int = 2,
) -> ShapeGroups:
    """Group beats whose QRS correlates with a shared template by `likeness` or more.

    `signal` is one lead, with `NO_SIGNAL` or NaN in gaps; `positions` are its sample numbers.
    """
    samples = signal if isinstance(signal, StoredSamples) else np.asarray(signal)
    if isinstance(samples, np.ndarray) and samples.ndim != 1:
        raise ValueError(f"the signal has shape {samples.shape}; give one lead, as a flat array")
    if not 0 < fs < np.inf:
        raise ValueError(f"the sampling rate is {fs}, but must be above 0")
    if not 0 < likeness < 1:
        raise ValueError(f"likeness is {likeness}, but must lie between 0 and 1")
    if max_shapes < 1 or min_count < 1:
        raise ValueError("max_shapes and min_count must be at least 1")
    marks = checked_positions(positions, len(samples))
    before, after = round(TEMPLATE_BEFORE_S * fs), round(TEMPLATE_AFTER_S * fs)

    searched = np.sort(_spread(np.arange(len(marks)), MOST_SEARCHED))
    wide = _outlines(samples, fs, marks[searched])
    centres = _find_centres(wide, likeness, max_shapes, min_count)
    parts: Iterable[Outlines] = [wide]
    if len(searched) < len(marks):
        starts = range(0, len(marks), MOST_SEARCHED)
        parts = (_outlines(samples, fs, marks[at : at + MOST_SEARCHED]) for at in starts)
    nearest, shifts = np.hstack([_match(part, centres, likeness) for part in parts])
    aligned = marks + np.rint(shifts * STEP_S * fs).astype(np.int64)

    groups = [np.flatnonzero(nearest == index) for index in range(len(centres))]
    shapes: list[Shape] = []
    shape_of = np.full(len(marks), -1, np.int64)
    for members in sorted(groups, key=len, reverse=True):
        if len(members) >= min_count:
            shape_of[members] = len(shapes)
            some = aligned[_spread(members, TEMPLATE_BEATS)]
            windows = cut_piecewise(samples, some, before, before + after)
            shapes.append(Shape(_median_beat(windows), members))
    return ShapeGroups(shapes, shape_of, np.arange(-before, after) / fs)


def cut_piecewise(
    samples: NDArray | StoredSamples, marks: Indices, before: int, width: int
) -> NDArray:
    """As `cut`; of samples that are not in memory, only pieces with a mark are read."""
    if isinstance(samples, np.ndarray):
        return cut(samples, marks, before, width)
    windows = np.empty((len(marks), width), np.int16)
    pieces = marks // _PIECE_SAMPLES
    for piece in np.unique(pieces):
        own = marks[pieces == piece]
        first = int(np.clip(own.min() - before, 0, len(samples) - 1))
        part = samples[first : max(first + 1, own.max() - before + width)]
        windows[pieces == piece] = cut(part, own - first, before, width)
    return windows


def _spread(indices: Indices, most: int) -> Indices:
    """At most `most` of the indices. Not every n-th: that could miss one half of a bigeminy."""
    if len(indices) <= most:
        return indices
    return np.random.default_rng(0).choice(indices, most, replace=False)


def _with_nan(windows: NDArray) -> Outlines:
    values = windows.astype(np.float32)
    values[windows == NO_SIGNAL] = np.nan
    return values


def _outlines(samples: NDArray | StoredSamples, fs: float, marks: Indices) -> Outlines:
    """Each beat on the coarse grid, wide enough to be shifted; all zero beside a gap."""
    grid = np.arange(-POINTS_BEFORE - MOST_SHIFT, POINTS_AFTER + MOST_SHIFT + 1) * STEP_S
    before, after = round((2 * STEP_S - grid[0]) * fs), round((2 * STEP_S + grid[-1]) * fs)
    lags = np.arange(-before, after + 1)[:, None] / fs - grid
    smoothing = np.exp(-0.5 * (lags / STEP_S) ** 2)
    smoothing[smoothing < 1e-6] = 0  # denormal weights would slow the product many times over
    smoothing = (smoothing / smoothing.sum(axis=0)).astype(np.float32)
    outlines = np.empty((len(marks), len(grid)), np.float32)
    for start in range(0, len(marks), BATCH):
        windows = _with_nan(cut_piecewise(samples, marks[start : start + BATCH], before, len(lags)))
        outlines[start : start + BATCH] = (windows - windows[:, :1]) @ smoothing
    outlines[~np.isfinite(outlines).all(axis=1)] = 0
    return outlines


def _directions(outlines: Outlines) -> tuple[Outlines, Outlines]:
    """Outlines less their mean, as unit vectors and log sizes."""
    level = outlines - outlines.mean(axis=-1, keepdims=True)
    sizes = np.maximum(np.linalg.norm(level, axis=-1), np.float32(1e-20))
    return level / sizes[..., None], np.log(sizes)


def _middle(wide: Outlines) -> Outlines:
    return wide[..., MOST_SHIFT : MOST_SHIFT + POINTS]


def _match(wide: Outlines, centres: Outlines, likeness: float) -> tuple[Indices, Indices]:
    """Each beat's best centre or -1, and the points by which its mark lies before the centre's."""
    nearest, shifts = np.full(len(wide), -1, np.int64), np.zeros(len(wide), np.int64)
    if not len(centres):
        return nearest, shifts
    views = np.lib.stride_tricks.sliding_window_view(centres, POINTS, axis=1)
    centre_units, centre_sizes = _directions(views.reshape(-1, POINTS))
    for start in range(0, len(wide), BATCH):
        units, sizes = _directions(_middle(wide[start : start + BATCH]))
        scores = units @ centre_units.T
        scores *= np.abs(sizes[:, None] - centre_sizes) < np.float32(np.log(SIZE_RATIO))
        centre, view = np.divmod(scores.argmax(axis=1), views.shape[1])
        nearest[start : start + BATCH] = np.where(scores.max(axis=1) >= likeness, centre, -1)
        shifts[start : start + BATCH] = MOST_SHIFT - view
    return nearest, shifts


def _find_centres(wide: Outlines, likeness: float, max_shapes: int, min_count: int) -> Outlines:
    centres: list[Outlines] = []
    unsorted = np.flatnonzero(_middle(wide).any(axis=1))
    for _ in range(2 * max_shapes):
        if len(centres) == max_shapes or not len(unsorted):
            break
        candidates = _spread(unsorted, CANDIDATES)
        units, sizes = _directions(_middle(wide[candidates]))
        alike = (units @ units.T >= likeness) & (abs(sizes[:, None] - sizes) < np.log(SIZE_RATIO))
        crowd = candidates[alike[alike.sum(axis=1).argmax()]]
        if len(crowd) < min_count and len(candidates) == len(unsorted):
            break
        centre = wide[crowd].mean(axis=0, keepdims=True)
        # The noisy fringe of a known shape averages out to that shape again.
        if _match(centre, np.array(centres), (1 + likeness) / 2)[0][0] < 0:
            centres.append(centre[0])
        left = unsorted[_match(wide[unsorted], centre, likeness)[0] < 0]
        unsorted = np.setdiff1d(left, crowd, assume_unique=True)
    return np.array(centres)


def _median_beat(windows: NDArray) -> Floats:
    """The median of the windows, each set to 0 at its own median; 0 where all have a gap."""
    values = np.ma.masked_invalid(_with_nan(windows))
    values = values - np.ma.median(values, axis=1, keepdims=True)
    return np.ma.median(values, axis=0).filled(0).astype(np.float64)
