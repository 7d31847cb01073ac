"""What the frame network sees: measures of each frame's waveform, and running means of beats.

Every measure is a ratio or a count, so gain, offset and polarity do not matter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference.constants import (
    BLOCK_TICKS,
    ENVELOPE_FLOOR,
    ENVELOPE_RING,
    FEATURE_NAMES,
    SIGNAL_RING,
)
from beatwire.device.reference.fixed import Integers, follow, log2, within
from beatwire.device.reference.model.inputs import (
    BEAT_FEATURES,
    COUNT_CUES,
    RATIO_CUES,
    RHYTHM_CUES,
    SETTING_CUES,
    WAVE_CUE_COUNT,
)
from beatwire.device.reference.rhythm.constants import (
    ATRIAL_PACE,
    FRAME_BLOCKS,
    FRAME_SLOPES,
    HEIGHT_BITS,
    IDLE_MISMATCH,
    LARGEST_CUE,
    LARGEST_RR_CHANGE,
    LARGEST_TOP_CHANGE,
    LONGEST_HALF_WAVE,
    MISMATCH_PACE,
    TOP_FROM,
    TOP_TO,
)

_FEATURE_INDICES = [FEATURE_NAMES.index(name) for name in BEAT_FEATURES]
_BEATS_SEEN = FEATURE_NAMES.index("beats_seen")
_MISMATCH = WAVE_CUE_COUNT


class Signals(NamedTuple):
    """What the earlier stages hand on. `gaps` has a flag for each whole block of the stream."""

    resampled: Integers
    filtered: Integers
    envelope: Integers
    gaps: NDArray[np.bool_]
    usual_heights: list[int]


class Frames(NamedTuple):
    """Each frame's ratio and count cues, its envelope's top, the logarithm of that, and the
    logarithm of its summed slopes."""

    cues: list[list[int]]
    tops: list[int]
    log_tops: list[int]
    log_slopes: list[int]


def _log2(values: Integers) -> Integers:
    return np.array([log2(value) for value in values.tolist()], np.int64)


def _size(value: int | np.integer) -> int:
    return log2(int(value) + ENVELOPE_FLOOR)


def _directions(slopes: Integers, dead_band: Integers) -> Integers:
    """1 or -1 as the last slope beyond the dead band rose or fell; 0 before the first."""
    signs = np.sign(slopes) * (np.abs(slopes) > dead_band)
    latest = np.maximum.accumulate(np.abs(signs) * np.arange(slopes.shape[1]), axis=1)
    return np.take_along_axis(signs, latest, axis=1)


def _delayed(flags: NDArray[np.bool_], slopes: int) -> NDArray[np.bool_]:
    return np.pad(flags, ((0, 0), (slopes, 0)))[:, :-slopes]


def measure_frames(signal: NDArray[np.integer], envelope: NDArray[np.integer]) -> Frames:
    """Measures every whole frame, at each fourth tick and each fourth envelope value."""
    count = len(signal) // SIGNAL_RING
    wave = signal[: count * SIGNAL_RING].astype(np.int64).reshape(count, SIGNAL_RING)
    band = envelope[: count * ENVELOPE_RING].astype(np.int64).reshape(count, ENVELOPE_RING)[:, ::4]
    top = band[:, TOP_FROM // 4 : TOP_TO // 4].max(axis=1)
    at = 4 * np.arange(FRAME_SLOPES)

    def rise(ticks: int) -> Integers:
        return wave[:, at + ticks] - wave[:, at]

    slopes = rise(4)
    size = np.abs(slopes).sum(axis=1, keepdims=True) + 8
    turned = np.diff(_directions(slopes, size >> 6), prepend=0) != 0
    turns = turned.sum(axis=1, keepdims=True)
    # At 280 a minute, the direction is the opposite of what it was 4 slopes before, twice running.
    phase = (np.cumsum(turned, axis=1) & 1).astype(bool)
    opposed = phase ^ _delayed(phase, 4)
    # A sine wave cancels itself half a period later; what leaks through is not one.
    half_wave = (FRAME_SLOPES + 1 + turns // 2) // np.maximum(turns, 1)
    later = np.arange(FRAME_SLOPES) + np.minimum(half_wave, LONGEST_HALF_WAVE)
    leak = slopes + np.take_along_axis(np.diff(wave[:, ::4]), later, axis=1)

    measures = {
        "short_slope": rise(2),
        "long_slope": rise(8),
        "wander": rise(4 * LONGEST_HALF_WAVE),
        "leak": leak,
        "turns": turns,
        "flutter_waves": opposed & _delayed(opposed, 4),
        "stillness": np.abs(slopes) <= size >> 8,
        "envelope_calm": band <= top[:, None] >> 2,
    }
    sums = {name: np.abs(values).sum(axis=1, dtype=np.int64) for name, values in measures.items()}
    ratios = [4 * (_log2(sums[name]) - _log2(size[:, 0])) for name in RATIO_CUES]
    counts = [64 * sums[name] for name in COUNT_CUES]
    cues = within(np.stack(ratios + counts, axis=1), 15)
    return Frames(cues.tolist(), top.tolist(), _log2(top).tolist(), _log2(size[:, 0]).tolist())


class Cues:
    """The running means, in the order of RHYTHM_CUES."""

    def __init__(self) -> None:
        self.values = [0] * len(RHYTHM_CUES)
        self._log_top = self._arrivals = 0
        # The signal's mean in the last frame that brought a beat, or else in the first.
        self._rest: int | None = None
        self._after_ventricular = False

    def _follow(self, index: int, value: int, pace: int) -> None:
        self.values[index] = follow(self.values[index], value, pace)

    def add_frame(self, frames: Frames, frame: int, pace: int, fresh: bool) -> None:
        """A `fresh` frame has no last one to be compared with."""
        log_top = frames.log_tops[frame]
        change = 0 if fresh else 64 * min(abs(log_top - self._log_top) >> 4, LARGEST_TOP_CHANGE)
        self._log_top = log_top
        for index, value in enumerate([*frames.cues[frame], change]):
            self._follow(index, value, pace)

    def add_idle_frame(self) -> None:
        self._follow(_MISMATCH, IDLE_MISMATCH, MISMATCH_PACE)

    def add_setting(self, signals: Signals, frames: Frames, frame: int) -> None:
        end = (frame + 1) * FRAME_BLOCKS
        wave = signals.filtered[frame * SIGNAL_RING :][:SIGNAL_RING:4]
        band = signals.envelope[frame * ENVELOPE_RING :][:ENVELOPE_RING:4]
        # What the low-pass takes away, such as mains hum, shows only before it.
        hiss = np.abs(np.diff(signals.resampled[: end * BLOCK_TICKS][-BLOCK_TICKS:], 2)).sum()
        low, high, mean = int(wave.min()), int(wave.max()), int(wave.sum()) >> 6
        span, rest = high - low, mean if self._rest is None else self._rest
        top = _size(frames.tops[frame])
        usual = signals.usual_heights[end - 1] or top
        setting = {
            "arrivals": 256 * self._arrivals,
            "gaps": 128 * int(signals.gaps[end - FRAME_BLOCKS : end].sum()),
            "top_over_usual": top - usual,
            "shift_over_usual": _size(abs(mean - rest) << HEIGHT_BITS) - usual,
            "crowding": 32 * int((np.minimum(wave - low, high - wave) <= span >> 4).sum()),
            "floor_over_usual": _size(band.min()) - usual,
            "swing_over_usual": _size(span << HEIGHT_BITS) - usual,
            "hiss_over_usual": _size(4 * hiss) - usual,
            "mean_over_top": 2 * (_size(band.sum() >> 5) - top),
            "slope_over_top": 2 * (frames.log_slopes[frame] - top),
            "lopsidedness": within(2048 * abs(2 * mean - low - high)) // (span + 1),
        }
        self.values[-len(SETTING_CUES) :] = [
            max(-LARGEST_CUE, min(setting[name], LARGEST_CUE)) for name in SETTING_CUES
        ]
        self._rest = mean if self._arrivals else rest
        self._arrivals = 0

    def add_beat(self, features: Sequence[int], ventricular: bool) -> None:
        self._arrivals += 1
        mismatch, *atrial, change = (features[index] for index in _FEATURE_INDICES)
        self._follow(_MISMATCH, 16 * mismatch, MISMATCH_PACE)
        if not ventricular and not self._after_ventricular:
            pace = min((features[_BEATS_SEEN] + 1) >> 1, ATRIAL_PACE)
            values = [*atrial, 8 * min(abs(change), LARGEST_RR_CHANGE)]
            for index, value in enumerate(values, _MISMATCH + 1):
                self._follow(index, 16 * value, pace)
        self._after_ventricular = ventricular
