"""Resampling to the tick rate, the hum-free low-pass and the QRS-band envelope, on whole arrays.

Before the stream the signal is taken to have stood at its first value, and through a gap and after
the end at its last.
"""

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference import constants as k
from beatwire.device.reference.fixed import Integers, within

_HALF = (k.LOWPASS_0, k.LOWPASS_1, k.LOWPASS_2)
LOWPASS = np.array([*_HALF, k.LOWPASS_3, *_HALF[::-1]])
_SMOOTHING = np.array([1, 2, 3, 4, 4, 3, 2, 1])
_TICK = 1 << k.TICK_BITS


def hold(samples: NDArray[np.int16]) -> Integers:
    """The samples with each missing one replaced by the last real one, or by 0."""
    real = samples != k.NO_SIGNAL
    return np.append(0, samples[real]).astype(np.int64)[np.cumsum(real)]


def resample(held: Integers, step: int) -> Integers:
    """Every whole tick, as the mean of the samples that it overlaps, weighted by the overlap."""
    whole, part = np.divmod(np.arange(len(held) * step // _TICK + 1) * _TICK, step)
    integral = step * np.append(0, np.cumsum(held))[whole] + part * np.append(held, 0)[whole]
    return within(np.diff(integral) + _TICK // 2) >> k.TICK_BITS


def gaps(samples: NDArray[np.int16], step: int, blocks: int) -> NDArray[np.bool_]:
    """For each block, whether the missing samples that start in it would fill half of it."""
    block = _TICK * k.BLOCK_TICKS
    missing = np.bincount(np.flatnonzero(samples == k.NO_SIGNAL) * step // block, minlength=blocks)
    return missing * step >= block // 2


def low_pass(resampled: Integers, first: int) -> Integers:
    """The signal that every later stage reads. It trails its input by `LOWPASS_DELAY` ticks."""
    sums = np.convolve(np.append(np.full(len(LOWPASS) - 1, first), resampled), LOWPASS, "valid")
    return (within(sums + (1 << k.LOWPASS_BITS - 1)) >> k.LOWPASS_BITS).clip(-32768, 32767)


def envelope(signal: Integers, first: int) -> Integers:
    """The smoothed size of the QRS band, with one value for every two ticks."""
    lag = k.BAND_LAG
    padded = np.append(np.full(2 * lag, first), signal)
    band = np.abs(2 * padded[lag:-lag] - padded[2 * lag :] - padded[: -2 * lag])
    pairs = band[0::2] + band[1::2]
    return within(np.convolve(pairs, _SMOOTHING)[: len(pairs)])
