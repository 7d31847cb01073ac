"""One beat's window, scaled to a fixed QRS slope, and the measures taken from it."""

from array import array

import micropython
from micropython import const

from ..fixed import log2, vertex
from .templates import BEAT

_SIGNAL_RING = const(256)
_SLOPE_SIZE = const(24)
_COARSE_SIZE = const(38)
_DWT_SIZE = const(16)
_SHAPE_LIMIT = const(2047)
_WINDOW_TICKS = const(80)
_DWT_TICKS = const(64)
_R_SEARCH_TICKS = const(8)
_DB2_0 = const(1978)
_DB2_1 = const(3426)
_DB2_2 = const(918)
_DB2_3 = const(-530)

_MIDDLE = const(_WINDOW_TICKS // 2)
_DWT_FROM = const(_WINDOW_TICKS - _DWT_TICKS)
_QRS_FROM = const(_MIDDLE - _SLOPE_SIZE // 2)


@micropython.viper
def cut_window(window: ptr16, signal: ptr16, middle: int, norm: int):
    """Interpolates the window whose middle is `middle` quarter ticks into the ring."""
    at = (middle >> 2) - _MIDDLE
    part = middle & 3
    gain = (1 << 26) // norm
    high = 8 * norm
    low = 0 - high
    mean = 0
    for i in range(_DWT_FROM, _WINDOW_TICKS):
        mean += signal[(at + i) & (_SIGNAL_RING - 1)] ^ 0x8000
    mean >>= 4
    before = signal[at & (_SIGNAL_RING - 1)] ^ 0x8000
    for i in range(_WINDOW_TICKS):
        at += 1
        after = signal[at & (_SIGNAL_RING - 1)] ^ 0x8000
        value = 4 * before + part * (after - before) - mean
        window[i] = (low if value < low else high if value > high else value) * gain >> 16
        before = after


def r_peak(window: array, preference: int) -> int:
    """The largest deflection from the level around the QRS, in quarter ticks from the middle.

    Upward ones count `preference` more, and downward ones as much less. Since a pair would
    allocate, the result is twice the offset, plus 1 if the deflection is upward.
    """
    level = window[_MIDDLE - 14] + window[_MIDDLE - 12] + window[_MIDDLE - 10]
    level = ((level + window[_MIDDLE + 14]) >> 2) - preference
    top = at = -1
    for i in range(_MIDDLE - _R_SEARCH_TICKS, _MIDDLE + _R_SEARCH_TICKS + 1):
        size = abs(window[i] - level)
        if size > top:
            top = size
            at = i
    before = abs(window[at - 1] - level)
    offset = 4 * (at - _MIDDLE) + vertex(before, top, abs(window[at + 1] - level))
    return 2 * offset + (window[at] > level)


@micropython.viper
def measure(window: object, shapes: ptr16) -> int:
    """Writes the new beat's shape, using the window up, and returns the log2 of its width."""
    x = ptr16(window)
    out = int(BEAT)
    weight = 0
    moment = 0
    for i in range(_SLOPE_SIZE + _COARSE_SIZE):
        if i < _SLOPE_SIZE:
            slope = (x[_QRS_FROM + 1 + i] ^ 0x8000) - (x[_QRS_FROM - 1 + i] ^ 0x8000)
        else:
            at = 2 * (i - _SLOPE_SIZE)
            slope = (x[at + 4] ^ 0x8000) - (x[at] ^ 0x8000)
        if slope > _SHAPE_LIMIT:
            slope = _SHAPE_LIMIT
        elif slope < -_SHAPE_LIMIT:
            slope = -_SHAPE_LIMIT
        shapes[out + i] = slope
        if i < _SLOPE_SIZE:
            power = slope * slope >> 6
            offset = i - _SLOPE_SIZE // 2
            weight += power
            moment += power * (offset if offset > 0 else 0 - offset)
    # Each level is written behind what it has already read.
    _halve(window, _DWT_FROM, _DWT_TICKS, 0)
    _halve(window, 0, _DWT_TICKS // 2, _DWT_TICKS // 2)
    _halve(window, _DWT_TICKS // 2, _DWT_SIZE, 0)
    out += _SLOPE_SIZE + _COARSE_SIZE
    for i in range(_DWT_SIZE):
        value = ((x[i] ^ 0x8000) - 0x8000) >> 2
        if value > _SHAPE_LIMIT:
            value = _SHAPE_LIMIT
        shapes[out + i] = value if value > -_SHAPE_LIMIT else -_SHAPE_LIMIT
    return int(log2(moment)) - int(log2(weight))


@micropython.viper
def _halve(x: ptr16, at: int, count: int, out: int):
    """One level of the periodic db2 transform. Only the last level writes its details too."""
    first = (x[at] ^ 0x8000) - 0x8000
    end = at + count - 1
    a = (x[end] ^ 0x8000) - 0x8000
    b = first
    while at < end:
        c = (x[at + 1] ^ 0x8000) - 0x8000
        at += 2
        d = (x[at] ^ 0x8000) - 0x8000 if at < end else first
        x[out] = (_DB2_0 * a + _DB2_1 * b + _DB2_2 * c + _DB2_3 * d + 2048) >> 12
        if count == _DWT_SIZE:
            detail = _DB2_3 * a - _DB2_2 * b + _DB2_1 * c - _DB2_0 * d
            x[out + _DWT_SIZE // 2] = (detail + 2048) >> 12
        out += 1
        a = c
        b = d
