"""What the rhythm networks see: measures of each frame's waveform, and running means of beats.

Every measure is a ratio or a count, so gain, offset and polarity do not matter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference.constants import (
    ENVELOPE_FLOOR,
    ENVELOPE_RING,
    FEATURE_NAMES,
    SIGNAL_RING,
)
from beatwire.device.reference.rhythm_constants import (
    ATRIAL_PACE,
    BEAT_FEATURES,
    COUNT_CUES,
    LARGEST_RR_CHANGE,
    LARGEST_SIZE_CHANGE,
    QUALITY_FEATURE_COUNT,
    QUALITY_PACE,
    RATIO_CUES,
    RHYTHM_CUES,
    WAVE_CUE_COUNT,
)

Array = NDArray[np.int64]

_FEATURE_INDICES = [FEATURE_NAMES.index(name) for name in BEAT_FEATURES]
_RR = FEATURE_NAMES.index("rr_over_median")
_LAST_RR = FEATURE_NAMES.index("last_rr_over_median")
_RR_CHANGE = RHYTHM_CUES.index("rr_change")
_IDLE = RHYTHM_CUES.index("idle")
_LEAK_SLOPES = 48
_LONGEST_HALF_WAVE = 12


class Frames(NamedTuple):
    """Each frame's ratio and count cues, the logarithms of its two sizes, and its envelope's top."""

    cues: list[list[int]]
    sizes: list[list[int]]
    tops: list[int]


def follow_mean(mean: int, value: int, bits: int) -> int:
    """Moves `mean` towards `value` by 2**-bits of the way."""
    return mean + ((value - mean + (1 << bits >> 1)) >> bits)


def _log2(values: Array) -> Array:
    assert values.max(initial=0) < 2**30
    values = np.maximum(values, 1)
    octaves = np.frexp(values)[1].astype(np.int64) - 1
    fraction = (values << 8 >> octaves) & 255
    return octaves * 256 + fraction + ((fraction * (256 - fraction) * 89) >> 16)


def _directions(slopes: Array, dead_band: Array) -> Array:
    """1 or -1 as the last slope beyond the dead band rose or fell; 0 before the first."""
    signs = np.sign(slopes) * (np.abs(slopes) > dead_band)
    latest = np.maximum.accumulate(np.abs(signs) * np.arange(slopes.shape[1]), axis=1)
    return np.take_along_axis(signs, latest, axis=1)


def measure_frames(signal: NDArray[np.integer], envelope: NDArray[np.integer]) -> Frames:
    """Measures every whole frame, from each fourth tick and each fourth envelope value."""
    count = len(signal) // SIGNAL_RING
    wave = signal[: count * SIGNAL_RING].astype(np.int64).reshape(count, SIGNAL_RING)
    band = envelope[: count * ENVELOPE_RING].astype(np.int64).reshape(count, ENVELOPE_RING)[:, ::4]
    slopes = np.diff(wave[:, ::4])
    steepness = np.abs(slopes)
    size = steepness.sum(axis=1, keepdims=True) + 8
    steepest = steepness.max(axis=1, keepdims=True)
    top = band.max(axis=1, keepdims=True)

    directions = _directions(slopes, size >> 7)
    turned = np.diff(directions, prepend=0) != 0
    turns = turned.sum(axis=1, keepdims=True)
    # Whether the direction differs from that 4 slopes (107 ms) before: half a wave at 280 a minute.
    opposed = (np.cumsum(turned, axis=1) & 1).astype(bool)
    opposed ^= np.pad(opposed, ((0, 0), (4, 0)))[:, :-4]
    # A sine wave cancels itself half a period later; what leaks through is not one.
    half_wave = np.clip((64 + turns // 2) // np.maximum(turns, 1), 2, _LONGEST_HALF_WAVE)
    later = np.take_along_axis(slopes, np.arange(_LEAK_SLOPES) + half_wave, axis=1)
    leak = np.abs(slopes[:, :_LEAK_SLOPES] + later)

    measures = {
        "steepest": 16 * steepest,
        "long_slope": np.abs(slopes + np.pad(slopes, ((0, 0), (1, 0)))[:, :-1]),
        "roughness": 4 * np.abs(wave[:, 0:-4:4] + wave[:, 2:-4:4] - 2 * wave[:, 1:-4:4]),
        "leak": leak,
        "envelope_top": top,
        "envelope_dip": 8 * (band.min(axis=1, keepdims=True) + ENVELOPE_FLOOR),
        "envelope_unrest": np.abs(np.diff(band)),
        "turns": turns,
        "gentle": steepness <= steepest >> 1,
        "calm": steepness <= size >> 6,
        "reversals": opposed,
        "flutter_waves": opposed & np.pad(opposed, ((0, 0), (4, 0)))[:, :-4],
        "envelope_calm": band <= top >> 2,
    }
    sums = {name: values.sum(axis=1, dtype=np.int64) for name, values in measures.items()}
    log_size = _log2(size[:, 0])
    ratios = [_log2(sums[name]) - log_size for name in RATIO_CUES]
    counts = [32 * sums[name] for name in COUNT_CUES]
    sizes = np.stack([log_size, _log2(top[:, 0])], axis=1)
    return Frames(np.stack(ratios + counts, axis=1).tolist(), sizes.tolist(), top[:, 0].tolist())


class Cues:
    """The running means, in the order of RHYTHM_CUES."""

    def __init__(self) -> None:
        self.values = [0] * len(RHYTHM_CUES)
        self._sizes = [0, 0]
        self._beat_count = 0
        self._ventricular = 0

    def add_frame(self, cues: list[int], sizes: list[int], fresh: bool, idle: int) -> None:
        """A `fresh` frame follows one that was not judged, and starts the means again."""
        changes = [
            0 if fresh else 4 * min(abs(new - old), LARGEST_SIZE_CHANGE)
            for new, old in zip(sizes, self._sizes, strict=True)
        ]
        self._sizes = sizes
        for index, value in enumerate(cues + changes):
            self.values[index] = follow_mean(self.values[index], value, 0 if fresh else 1)
        self.values[_IDLE] = 256 * idle

    def add_beat(self, features: Sequence[int], ventricular: bool) -> None:
        self._ventricular = (self._ventricular << 1 | ventricular) & 7
        self._beat_count = min(self._beat_count + 1, 255)
        # The first beats count for more, so that a short recording is judged too.
        pace = self._beat_count.bit_length() - 1
        values = self.values
        for index, feature in enumerate(_FEATURE_INDICES):
            atrial = index >= QUALITY_FEATURE_COUNT
            if atrial and self._ventricular & 3:
                break
            bits = min(pace, ATRIAL_PACE if atrial else QUALITY_PACE)
            at = WAVE_CUE_COUNT + index
            values[at] = follow_mean(values[at], 16 * features[feature], bits)
        if not self._ventricular:
            change = 64 * min(abs(features[_RR] - features[_LAST_RR]), LARGEST_RR_CHANGE)
            values[_RR_CHANGE] = follow_mean(values[_RR_CHANGE], change, min(pace, ATRIAL_PACE))
