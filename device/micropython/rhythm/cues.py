"""What the rhythm judges see, and the judges. A frame fills the filter's rings in order."""

import micropython
from micropython import const

from ..fixed import clip, follow, log2

_ENVELOPE_RING = const(128)
_TOP_FROM = const(8)
_TOP_TO = const(108)
_FRAME_SLOPES = const(51)
_LONGEST_HALF_WAVE = const(12)
_LARGEST_RR_CHANGE = const(16)
_LARGEST_TOP_CHANGE = const(24)
_ATRIAL_PACE = const(3)
_MISMATCH_PACE = const(2)
_WEIGHT_BITS = const(9)
_TOP_SCORE = const(127)
_WAVE_CUE_COUNT = const(9)
_FEATURE_BEATS_SEEN = const(59)
_BEAT_FEATURE_COUNT = const(8)
_RHYTHM_CUE_COUNT = const(17)
_RHYTHM_CUE_SHORT_SLOPE = const(0)
_RHYTHM_CUE_LONG_SLOPE = const(1)
_RHYTHM_CUE_WANDER = const(2)
_RHYTHM_CUE_LEAK = const(3)
_RHYTHM_CUE_TURNS = const(4)
_RHYTHM_CUE_FLUTTER_WAVES = const(5)
_RHYTHM_CUE_STILLNESS = const(6)
_RHYTHM_CUE_ENVELOPE_CALM = const(7)
_RHYTHM_CUE_TOP_CHANGE = const(8)
_BEAT_FEATURES = b"\x2b\x10\x1a\x31\x33\x2e\x3b\x17"
_JUDGES = (
    b"\xe2\xe0\x3b\xfc\xe9\xff\x12\xfa\xf1\x09\x12\x00\x00\x00\x00\x00\x00\x00\xe9\xf8\xe3\x13\x12"
    b"\x2e\xf7\xfd\xfb\x0b\x19\x00\x00\x00\x00\x00\x00\x00\xef\x00\x00\x00\x00\x00\x0a\x00\x00\x00"
    b"\x02\xe3\x0f\xf0\xf6\xf5\xd9\x13\xf2\xf2\xe5\xfd\x10\xe3\x19\xc4\x17\xfa\xf1\xed\x00\x00\x00"
    b"\x00\x00\xf9"
)

_FEATURES_AT = const(15)
# After the cues, their array holds the last frame's log2(top).
_LOG_TOP = const(_RHYTHM_CUE_COUNT)


def move(cues: object, index: int, value: int, pace: int) -> None:
    cues[index] = follow(cues[index], value, pace)


@micropython.viper
def envelope_top(envelope: ptr32) -> int:
    top = 0
    for i in range(_TOP_FROM, _TOP_TO, 4):
        if envelope[i] > top:
            top = envelope[i]
    return top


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
def add_frame(cues: object, source: object, top: int, pace: int):
    """`source` is the filter. A pace of 0 starts the means again."""
    signal = source.signal
    s = ptr16(signal)
    size = int(_rise(signal, 4, 0)) + 8
    direction = turns = waves = still = phases = calm = 0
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
    envelope = ptr32(source.envelope)
    for i in range(0, _ENVELOPE_RING, 4):
        if envelope[i] <= top >> 2:
            calm += 1
    move(cues, _RHYTHM_CUE_TURNS, 64 * turns, pace)
    move(cues, _RHYTHM_CUE_FLUTTER_WAVES, 64 * waves, pace)
    move(cues, _RHYTHM_CUE_STILLNESS, 64 * still, pace)
    move(cues, _RHYTHM_CUE_ENVELOPE_CALM, 64 * calm, pace)

    # A sine wave cancels itself half a period later; what leaks through is not one.
    half = _LONGEST_HALF_WAVE if turns < 5 else (_FRAME_SLOPES + 1 + (turns >> 1)) // turns
    size = int(log2(size))
    move(cues, _RHYTHM_CUE_LEAK, 4 * (int(log2(_rise(signal, 4, 4 * half))) - size), pace)
    move(cues, _RHYTHM_CUE_SHORT_SLOPE, 4 * (int(log2(_rise(signal, 2, 0))) - size), pace)
    move(cues, _RHYTHM_CUE_LONG_SLOPE, 4 * (int(log2(_rise(signal, 8, 0))) - size), pace)
    wander = int(log2(_rise(signal, 4 * _LONGEST_HALF_WAVE, 0)))
    move(cues, _RHYTHM_CUE_WANDER, 4 * (wander - size), pace)
    top = int(log2(top))
    change = int(abs(top - ptr16(cues)[_LOG_TOP])) >> 4
    move(cues, _RHYTHM_CUE_TOP_CHANGE, 64 * pace * int(clip(change, 0, _LARGEST_TOP_CHANGE)), pace)
    ptr16(cues)[_LOG_TOP] = top


def add_beat(cues: object, record: bytearray, atrial: bool) -> None:
    """Only the first cue follows a beat that is V or comes after one."""
    pace = _MISMATCH_PACE
    for i in range(_BEAT_FEATURE_COUNT if atrial else 1):
        value = (record[_FEATURES_AT + _BEAT_FEATURES[i]] ^ 128) - 128
        if i == _BEAT_FEATURE_COUNT - 1:
            value = 8 * clip(abs(value), 0, _LARGEST_RR_CHANGE)
        move(cues, _WAVE_CUE_COUNT + i, 16 * value, pace)
        # The first beats count for more, so that a short recording is judged too.
        pace = min((record[_FEATURES_AT + _FEATURE_BEATS_SEEN] + 1) >> 1, _ATRIAL_PACE)


def score(cues: object, judge: int) -> int:
    total = ((_JUDGES[judge] ^ 128) - 128) * (4 << _WEIGHT_BITS)
    for i in range(_RHYTHM_CUE_COUNT):
        total += ((_JUDGES[judge + 1 + i] ^ 128) - 128) * cues[i]
    return clip(total >> _WEIGHT_BITS, -_TOP_SCORE, _TOP_SCORE)
