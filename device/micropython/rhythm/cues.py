"""What the frame network sees. A frame fills the filter's rings in order."""

from array import array

import micropython
from micropython import const

from ..fixed import clip, follow, log2

_BLOCK_TICKS = const(16)
_LOWPASS_DELAY = const(3)
_SIGNAL_RING = const(256)
_ENVELOPE_RING = const(128)
_ENVELOPE_FLOOR = const(16)
_FRAME_BLOCKS = const(16)
_HEIGHT_BITS = const(5)
_LARGEST_CUE = const(2047)
_FRAME_SLOPES = const(51)
_LONGEST_HALF_WAVE = const(12)
_LARGEST_RR_CHANGE = const(16)
_LARGEST_TOP_CHANGE = const(24)
_ATRIAL_PACE = const(3)
_MISMATCH_PACE = const(2)
_WAVE_CUE_COUNT = const(9)
_FEATURE_BEATS_SEEN = const(59)
_BEAT_FEATURE_COUNT = const(8)
_RHYTHM_CUE_SHORT_SLOPE = const(0)
_RHYTHM_CUE_LONG_SLOPE = const(1)
_RHYTHM_CUE_WANDER = const(2)
_RHYTHM_CUE_LEAK = const(3)
_RHYTHM_CUE_TURNS = const(4)
_RHYTHM_CUE_FLUTTER_WAVES = const(5)
_RHYTHM_CUE_STILLNESS = const(6)
_RHYTHM_CUE_ENVELOPE_CALM = const(7)
_RHYTHM_CUE_TOP_CHANGE = const(8)
_RHYTHM_CUE_ARRIVALS = const(17)
_RHYTHM_CUE_GAPS = const(18)
_RHYTHM_CUE_TOP_OVER_USUAL = const(19)
_RHYTHM_CUE_SHIFT_OVER_USUAL = const(20)
_RHYTHM_CUE_CROWDING = const(21)
_RHYTHM_CUE_FLOOR_OVER_USUAL = const(22)
_RHYTHM_CUE_SWING_OVER_USUAL = const(23)
_RHYTHM_CUE_HISS_OVER_USUAL = const(24)
_RHYTHM_CUE_MEAN_OVER_TOP = const(25)
_RHYTHM_CUE_SLOPE_OVER_TOP = const(26)
_RHYTHM_CUE_LOPSIDEDNESS = const(27)
_BEAT_FEATURES = b"\x2b\x10\x1a\x31\x33\x2e\x3b\x17"

_FEATURES_AT = const(15)
_LOWPASS_PAST = const(2 * _LOWPASS_DELAY)
# The array of cues ends with the last frame's log2(top), and the signal's mean in the last frame
# that brought a beat.
_LOG_TOP = const(-2)
_REST = const(-1)


def move(cues: array, index: int, value: int, pace: int) -> None:
    cues[index] = follow(cues[index], value, pace)


@micropython.viper
def _rise(s: ptr16, ticks: int, later: int) -> int:
    """How far the signal moves in `ticks` over the frame, with the same move `later` added."""
    total = 0
    for i in range(0, 4 * _FRAME_SLOPES, 4):
        rise = (s[i + ticks] ^ 0x8000) - (s[i] ^ 0x8000)
        if later:
            rise += (s[i + later + ticks] ^ 0x8000) - (s[i + later] ^ 0x8000)
        total += rise if rise > 0 else 0 - rise
    return total


@micropython.viper
def _count_slopes(s: ptr16, size: int) -> int:
    """The turns, flutter waves and still slopes, a byte each, where the slopes sum to `size`."""
    direction = turns = waves = still = phases = 0
    for i in range(0, 4 * _FRAME_SLOPES, 4):
        slope = (s[i + 4] ^ 0x8000) - (s[i] ^ 0x8000)
        steepness = slope if slope > 0 else 0 - slope
        if steepness <= size >> 8:
            still += 1
        elif steepness > size >> 6 and (turns == 0 or (slope ^ direction) < 0):
            direction = slope
            turns += 1
        # At 280 a minute, the direction is the opposite of that 4 slopes before, twice running.
        phases = (phases << 1 | turns & 1) & 0x1FF
        opposed = phases ^ phases >> 4
        waves += opposed & opposed >> 4 & 1
    return turns | waves << 8 | still << 16


def add_frame(cues: array, filter: object, top: int, pace: int, fresh: bool) -> int:
    """Moves the means half way, or all the way at a pace of 0.

    A `fresh` frame has no last one to be compared with. Returns the log2 of the summed slopes.
    """
    signal = filter.signal
    size = _rise(signal, 4, 0) + 8
    counts = _count_slopes(signal, size)
    turns, calm = counts & 255, 0
    for i in range(0, _ENVELOPE_RING, 4):
        calm += filter.envelope[i] <= top >> 2
    move(cues, _RHYTHM_CUE_TURNS, 64 * turns, pace)
    move(cues, _RHYTHM_CUE_FLUTTER_WAVES, 64 * (counts >> 8 & 255), pace)
    move(cues, _RHYTHM_CUE_STILLNESS, 64 * (counts >> 16), pace)
    move(cues, _RHYTHM_CUE_ENVELOPE_CALM, 64 * calm, pace)

    # A sine wave cancels itself half a period later; what leaks through is not one.
    half = _LONGEST_HALF_WAVE if turns < 5 else (_FRAME_SLOPES + 1 + (turns >> 1)) // turns
    size = log2(size)
    move(cues, _RHYTHM_CUE_LEAK, 4 * (log2(_rise(signal, 4, 4 * half)) - size), pace)
    move(cues, _RHYTHM_CUE_SHORT_SLOPE, 4 * (log2(_rise(signal, 2, 0)) - size), pace)
    move(cues, _RHYTHM_CUE_LONG_SLOPE, 4 * (log2(_rise(signal, 8, 0)) - size), pace)
    wander = log2(_rise(signal, 4 * _LONGEST_HALF_WAVE, 0))
    move(cues, _RHYTHM_CUE_WANDER, 4 * (wander - size), pace)
    top = log2(top)
    change = 0 if fresh else min(abs(top - cues[_LOG_TOP]) >> 4, _LARGEST_TOP_CHANGE)
    move(cues, _RHYTHM_CUE_TOP_CHANGE, 64 * change, pace)
    cues[_LOG_TOP] = top
    return size


def _log_size(value: int) -> int:
    return log2(value + _ENVELOPE_FLOOR)


def _set_cue(cues: array, index: int, value: int) -> None:
    cues[index] = clip(value, -_LARGEST_CUE, _LARGEST_CUE)


def add_setting(rhythm: object, top: int, floor: int, log_slope: int, fresh: bool) -> None:
    """What else the frame holds. `floor` is the envelope's lowest value."""
    cues, filter = rhythm.cues, rhythm.filter
    signal, x = filter.signal, filter.resampled
    low = high = signal[0]
    mean = crowded = band = hiss = gaps = 0
    for i in range(0, _SIGNAL_RING, 4):
        value = signal[i]
        if value < low:
            low = value
        elif value > high:
            high = value
        mean += value
    mean >>= 6
    span = high - low
    for i in range(0, _SIGNAL_RING, 4):
        crowded += not low + (span >> 4) < signal[i] < high - (span >> 4)
    for i in range(0, _ENVELOPE_RING, 4):
        band += filter.envelope[i]
    # What the low-pass takes away, such as mains hum, shows only before it.
    for i in range(_LOWPASS_PAST + 2, _LOWPASS_PAST + _BLOCK_TICKS):
        hiss += abs(x[i] + x[i - 2] - 2 * x[i - 1])
    for i in range(_FRAME_BLOCKS):
        gaps += filter.gaps >> i & 1
    shift = 0 if fresh else abs(mean - cues[_REST])
    if fresh or rhythm.arrivals:
        cues[_REST] = mean
    top = _log_size(top)
    usual = rhythm.templates.usual_height() or top

    _set_cue(cues, _RHYTHM_CUE_ARRIVALS, 256 * rhythm.arrivals)
    _set_cue(cues, _RHYTHM_CUE_GAPS, 128 * gaps)
    _set_cue(cues, _RHYTHM_CUE_TOP_OVER_USUAL, top - usual)
    _set_cue(cues, _RHYTHM_CUE_SHIFT_OVER_USUAL, _log_size(shift << _HEIGHT_BITS) - usual)
    _set_cue(cues, _RHYTHM_CUE_CROWDING, 32 * crowded)
    _set_cue(cues, _RHYTHM_CUE_FLOOR_OVER_USUAL, _log_size(floor) - usual)
    _set_cue(cues, _RHYTHM_CUE_SWING_OVER_USUAL, _log_size(span << _HEIGHT_BITS) - usual)
    _set_cue(cues, _RHYTHM_CUE_HISS_OVER_USUAL, _log_size(4 * hiss) - usual)
    _set_cue(cues, _RHYTHM_CUE_MEAN_OVER_TOP, 2 * (_log_size(band >> 5) - top))
    _set_cue(cues, _RHYTHM_CUE_SLOPE_OVER_TOP, 2 * (log_slope - top))
    _set_cue(cues, _RHYTHM_CUE_LOPSIDEDNESS, 2048 * abs(2 * mean - low - high) // (span + 1))


def add_beat(cues: array, record: bytearray, atrial: bool) -> None:
    """Only the first cue follows a beat that is V or comes after one."""
    pace = _MISMATCH_PACE
    for i in range(_BEAT_FEATURE_COUNT if atrial else 1):
        value = (record[_FEATURES_AT + _BEAT_FEATURES[i]] ^ 128) - 128
        if i == _BEAT_FEATURE_COUNT - 1:
            value = 8 * clip(abs(value), 0, _LARGEST_RR_CHANGE)
        move(cues, _WAVE_CUE_COUNT + i, 16 * value, pace)
        # The first beats count for more, so that a short recording is judged too.
        pace = min((record[_FEATURES_AT + _FEATURE_BEATS_SEEN] + 1) >> 1, _ATRIAL_PACE)
