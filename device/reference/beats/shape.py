"""One beat's window, scaled to a fixed QRS slope, and the measures taken from it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from beatwire.device.reference import constants as k
from beatwire.device.reference.beats.peaks import MARGIN, Peak
from beatwire.device.reference.fixed import Integers, log2, vertex, within

# The parts of a shape.
SLOPE = slice(0, k.SLOPE_SIZE)
P_WAVE = slice(SLOPE.stop, SLOPE.stop + k.P_SIZE)
LATE_P = slice(P_WAVE.stop - k.LATE_P_SIZE, P_WAVE.stop)
QRS = slice(P_WAVE.stop, P_WAVE.stop + k.QRS_SIZE)
T_WAVE = slice(QRS.stop, QRS.stop + k.T_SIZE)
DWT = slice(T_WAVE.stop, k.SHAPE_SIZE)

_MIDDLE = k.WINDOW_TICKS // 2
_SMOOTH = (k.DB2_0, k.DB2_1, k.DB2_2, k.DB2_3)
_DETAIL = (k.DB2_3, -k.DB2_2, k.DB2_1, -k.DB2_0)
_FROM_MIDDLE = np.abs(np.arange(k.SLOPE_SIZE) - k.SLOPE_SIZE // 2)


@dataclass
class Form:
    """A shape, and traits that are logarithms but for the P wave's correlation."""

    shape: Integers
    traits: dict[str, int]


@cache
def _analysis_matrix(size: int, taps: tuple[int, ...]) -> Integers:
    row = np.pad(taps, (0, size - len(taps)))
    return np.array([np.roll(row, start - 1) for start in range(0, size, 2)])


def _halve(values: Integers, taps: tuple[int, ...]) -> Integers:
    return within(_analysis_matrix(len(values), taps) @ values + 2048, 27) >> 12


def dwt16(window: Integers) -> Integers:
    """The third level's approximation and detail, as PyWavelets' db2 with `periodization`."""
    smooth = _halve(_halve(window, _SMOOTH), _SMOOTH)
    return np.concatenate([_halve(smooth, _SMOOTH), _halve(smooth, _DETAIL)])


def cut_window(signal: Integers, position: int, norm: int) -> Integers:
    """The ticks around a position, interpolated, less their mean, with a slope norm near 1024."""
    tick, quarters = divmod(position, 4)
    wave = signal[MARGIN + tick - _MIDDLE :][: k.WINDOW_TICKS + 1]
    mean = int(wave[-k.DWT_TICKS - 1 : -1].sum()) >> 4
    values = (4 - quarters) * wave[:-1] + quarters * wave[1:] - mean
    return within(np.minimum(np.maximum(values, -8 * norm), 8 * norm) * (2**26 // norm)) >> 16


def r_peak(window: Integers, preference: int = 0) -> tuple[int, int]:
    """The largest deflection from the level around the QRS, in quarter ticks from the middle.

    Upward ones count `preference` more, and downward ones as much less. Also gives its sign.
    """
    level = (sum(window.item(_MIDDLE + tick) for tick in (-14, -12, -10, 14)) >> 2) - preference
    reach = k.R_SEARCH_TICKS + 1
    sizes = np.abs(window[_MIDDLE - reach : _MIDDLE + reach + 1] - level)
    top = 1 + int(sizes[1:-1].argmax())
    sign = 1 if window[_MIDDLE - reach + top] > level else -1
    return 4 * (top - reach) + vertex(*sizes[top - 1 : top + 2].tolist()), sign


def measure(window: Integers, peak: Peak) -> Form:
    qrs = window[_MIDDLE - k.SLOPE_SIZE // 2 - 1 :][: k.SLOPE_SIZE + 2]
    parts = [qrs[2:] - qrs[:-2], window[4::2] - window[:-4:2], dwt16(window[-k.DWT_TICKS :]) >> 2]
    shape = np.minimum(np.maximum(np.concatenate(parts), -k.SHAPE_LIMIT), k.SHAPE_LIMIT)
    power = shape[SLOPE] ** 2 >> 6
    traits = {
        "height": peak.height,
        "span": peak.span,
        "width": log2(int(power @ _FROM_MIDDLE)) - log2(int(power.sum())),
        "sharpness": log2(peak.norm) - peak.span,
    }
    return Form(shape, traits)
