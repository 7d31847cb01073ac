"""QRS detection: every envelope peak that could be a beat is described by cues, and gated.

Ages count quarter ticks back from the end of the last block; logarithms count 1/256 octave.
"""

from array import array

import micropython
from micropython import const

from ..fixed import byte, dot, follow, log2, sqrt
from .templates import HEIGHT, SHARE, SLOPE
from .trust import Trust

_BLOCK_TICKS = const(16)
_ENVELOPE_DELAY = const(10)
_SIGNAL_RING = const(256)
_ENVELOPE_RING = const(128)
_OCTAVE = const(256)
_LOG_SECOND = const(2363)
_PEAK_SPAN = const(9)
_STRETCH_SPAN = const(13)
_LOOK_SPAN = const(48)
_DIP_SPAN = const(6)
_LOWEST_PEAK = const(160)
_ENVELOPE_FLOOR = const(16)
_GAP_BLOCKS = const(480)
_CENTRE_TICKS = const(10)
_REFRACTORY = const(120)
_IGNORED_BELOW = const(768)
_OVERDUE = const(720)
_FIRST_CONTRAST = const(10)
_LONGEST_AGE = const(6000)
_FIRST_BEATS = const(4)
_SETTLED_BEATS = const(8)
_HIGHEST_NOISE = const(122880)
_EARLY_PEAK = const(240)
_PLAIN_RR = const(64)
_PLAIN_HEIGHT = const(128)
_PLAIN_SCORE = const(127)
_GATE_SCORE_BITS = const(5)
_SETTING_EARLY_PEAK_DROP = const(0)
_SETTING_PLAIN_MISMATCH = const(1)
_SLOPE_SIZE = const(24)
_MAX_LAG = const(3)
_LONGEST_RR = const(1800)
_LONGEST_WAIT = const(1380)
_LONGEST_NEXT_RR = const(840)
_CUE_COUNT = const(32)
_CUE_HEIGHT_OVER_LEVEL = const(0)
_CUE_HEIGHT_OVER_LAST = const(1)
_CUE_HEIGHT_OVER_REJECTED = const(2)
_CUE_HEIGHT_OVER_FAR_BEHIND = const(3)
_CUE_HEIGHT_OVER_DIP_BEHIND = const(9)
_CUE_HEIGHT_OVER_DIP_AHEAD = const(10)
_CUE_HEIGHT_OVER_MEAN = const(11)
_CUE_HEIGHT_OVER_FLOOR = const(12)
_CUE_SINCE = const(13)
_CUE_SINCE_OVER_EXPECTED = const(14)
_CUE_SINCE_OVER_LAST_RR = const(15)
_CUE_SKIP_OVER_EXPECTED = const(16)
_CUE_EXPECTED_RR = const(17)
_CUE_RR_SCATTER = const(18)
_CUE_HEIGHT_SCATTER = const(19)
_CUE_BEATS_SEEN = const(20)
_CUE_SPAN_OVER_HEIGHT = const(21)
_CUE_SPAN_OVER_LEVEL = const(22)
_CUE_SLOPE_OVER_HEIGHT = const(23)
_CUE_ROUGHNESS = const(24)
_CUE_STEP = const(25)
_CUE_SURROUNDINGS = const(26)
_CUE_BEST_MISMATCH = const(27)
_CUE_BEST_SHARE = const(28)
_CUE_HEIGHT_OVER_BEST = const(29)
_CUE_USUAL_CORRELATION = const(30)
_CUE_TYPICAL_MISMATCH = const(31)

_REACH = const(_SLOPE_SIZE // 2 + _MAX_LAG)
_SIGNAL_MASK = const(_SIGNAL_RING - 1)
_ENVELOPE_MASK = const(_ENVELOPE_RING - 1)


class Qrs:
    def __init__(self, filter: object, features: object) -> None:
        self.filter = filter
        self.features = features
        self.settings = features.classifier.model.settings
        self.trust = Trust(self.settings)
        self.cues = array("b", bytes(_CUE_COUNT))
        self.start()

    def start(self) -> None:
        self.age = _LONGEST_AGE  # of the last beat's centre
        self.start_age = self.end_age = 0  # of the stream's start, and its end once that has come
        self.expected_rr = self.last_rr = _LOG_SECOND
        self.level = self.last_height = self.rejected = self.span_level = 0
        self.height_scatter = self.rr_scatter = self.typical_mismatch = 0
        self.interrupted = True
        self.trust.start()
        # The peak on its way to being a beat.
        self.height = self.span = self.floor = self.norm = self.mismatch = self.score = 0

    def block(self, now: int) -> None:
        self.age = min(self.age + 4 * _BLOCK_TICKS, _LONGEST_AGE)
        self.start_age = min(self.start_age + 4 * _BLOCK_TICKS, _LONGEST_AGE)
        envelope = self.filter.envelope
        if self.age == _LONGEST_AGE and not envelope[((now >> 1) - 1) & _ENVELOPE_MASK]:
            self.trust.noise = _HIGHEST_NOISE
        if self.filter.gaps & _GAP_BLOCKS:
            self.interrupted = True
        else:
            # Peaks are further apart than a block is long, so it holds at most one.
            at = _find_peak(envelope, (now >> 1) - _LOOK_SPAN - _BLOCK_TICKS // 2)
            if at >= 0:
                self.height = log2(envelope[at])
                if not self._judge(now, at):
                    self.rejected = follow(self.rejected, self.height, 3)
        if self.interrupted or self.age >= _LONGEST_WAIT:
            self.features.release(0 if self.interrupted or self.end_age else _LONGEST_NEXT_RR)

    def _judge(self, now: int, at: int) -> bool:
        """Describes the peak and asks the gate, unless the answer is plain."""
        signal = self.filter.signal
        ticks = ((now - 2 * at) & _SIGNAL_MASK) + _ENVELOPE_DELAY
        since = self.age - 4 * ticks
        margin = _IGNORED_BELOW + max(since - _OVERDUE, 0)
        if since < _EARLY_PEAK:
            margin = 8 * self.settings[_SETTING_EARLY_PEAK_DROP]
        if self.height < min(self.level, self.last_height) - margin:
            return False
        ticks -= _centre(signal, now - ticks)
        since = self.age - 4 * ticks
        if since < _REFRACTORY:
            return False
        ahead = self._envelope_cues(self.filter.envelope, at, self.cues)
        if since > _LONGEST_RR and self.cues[_CUE_HEIGHT_OVER_FLOOR] < _FIRST_CONTRAST:
            return False
        norm = self._shape_cues(signal, now - ticks, self.cues)
        self._fit(norm)
        self.cues[_CUE_BEST_MISMATCH] = byte(self.mismatch, 4)
        self.score = _PLAIN_SCORE << _GATE_SCORE_BITS
        if not self._is_plain(since):
            self._history_cues(since, ahead)
            self.score = self.features.classifier.gate(self.cues)
        if self.score <= 0:
            return False
        if self.trust.judge(self.score >> _GATE_SCORE_BITS, self.floor, self.level):
            self.features.templates.forget()
            self._fit(norm)
            self.rr_scatter = self.height_scatter = 0
            self.level, self.interrupted = self.height, True
        self._accept(now, 4 * ticks - self.features.templates.lag())
        return True

    def _fit(self, norm: int) -> None:
        self.mismatch = log2(1032 - self.features.templates.fit(norm)) - 7 * _OCTAVE

    def _is_plain(self, since: int) -> bool:
        """On time, and as high and of the same shape as the usual beat of a settled context."""
        return (
            1024 - self.features.templates.usual_fit() < self.settings[_SETTING_PLAIN_MISMATCH]
            and self.trust.beats_seen >= _SETTLED_BEATS
            and abs(self.height - self.level) <= _PLAIN_HEIGHT
            and abs(log2(since) - self.expected_rr) <= _PLAIN_RR
        )

    @micropython.viper
    def _envelope_cues(self, envelope: ptr32, at: int, cues: ptr8) -> int:
        """Sets the peak against three stretches on each side; says how far the next top is."""
        height = int(self.height)
        total = floor = highest = ahead = 0
        highest_ahead = -1
        i = at - _LOOK_SPAN
        for stretch in range(6):
            if stretch == 3:
                i += 2 * _PEAK_SPAN + 1
            top = 0
            dip = 0x3FFFFFFF
            for _ in range(_STRETCH_SPAN):
                value = envelope[i & _ENVELOPE_MASK]
                total += value
                if value < dip:
                    dip = value
                if value > top:
                    top = value
                if stretch >= 3 and value > highest_ahead:
                    highest_ahead = value
                    ahead = i - at
                i += 1
            floor += dip
            if top > highest:
                highest = top
            cues[_CUE_HEIGHT_OVER_FAR_BEHIND + stretch] = int(_over(height, top))
        dip = envelope[(at - _DIP_SPAN) & _ENVELOPE_MASK]
        cues[_CUE_HEIGHT_OVER_DIP_BEHIND] = int(_over(height, dip))
        dip = envelope[(at + _DIP_SPAN) & _ENVELOPE_MASK]
        cues[_CUE_HEIGHT_OVER_DIP_AHEAD] = int(_over(height, dip))
        cues[_CUE_HEIGHT_OVER_MEAN] = int(_over(height, total >> 5))
        cues[_CUE_HEIGHT_OVER_FLOOR] = int(_over(height, floor + 5 * _ENVELOPE_FLOOR))
        self.floor = log2(floor + 6 * _ENVELOPE_FLOOR)
        if not self.trust.beats_seen:
            self.level = self.last_height = max(log2(highest), height)
            self.rejected = int(self.level) - 2 * _OCTAVE
        return ahead

    @micropython.viper
    def _shape_cues(self, signal: ptr16, at: int, cues: ptr8) -> int:
        """Writes the peak's slope, with its span scaled to 10 bits, and returns its norm."""
        shapes = self.features.templates.shapes
        slope = ptr16(shapes)
        out = int(SLOPE)
        at -= _REACH + 1
        low = high = first = before = signal[at & _SIGNAL_MASK] ^ 0x8000
        for i in range(1, 2 * _REACH + 2):
            value = signal[(at + i) & _SIGNAL_MASK] ^ 0x8000
            if value < low:
                low = value
            if value > high:
                high = value
        span = int(log2(high - low))
        bits = span >> 8
        rough = 0
        value = signal[(at + 1) & _SIGNAL_MASK] ^ 0x8000
        for i in range(2 * _REACH):
            after = signal[(at + i + 2) & _SIGNAL_MASK] ^ 0x8000
            slope[out + i] = (after - before) << 9 >> bits
            bend = after + before - value - value
            rough += bend if bend > 0 else 0 - bend
            before = value
            value = after
        norm = int(sqrt(dot(shapes, out + _MAX_LAG, out + _MAX_LAG, _SLOPE_SIZE)))
        self.norm = max(norm << bits >> 7, 8)
        self.span = span
        step = value - first if value > first else first - value
        cues[_CUE_STEP] = step * 127 // (high - low) if step else 0
        cues[_CUE_ROUGHNESS] = int(byte(int(log2(rough)) - int(self.height) + 3 * _OCTAVE, 2))
        around = _surroundings(self.filter.signal, at + _REACH + 1)
        cues[_CUE_SURROUNDINGS] = int(byte(int(log2(around)) - span, 3))
        return norm

    def _history_cues(self, since: int, ahead: int) -> None:
        cues = self.cues
        height = self.height
        templates = self.features.templates
        shapes = templates.shapes
        share = shapes[templates.best + SHARE]
        log_since = log2(since)
        cues[_CUE_SPAN_OVER_HEIGHT] = byte(self.span - height + 4 * _OCTAVE, 2)
        cues[_CUE_SLOPE_OVER_HEIGHT] = byte(log2(self.norm) - height + 2 * _OCTAVE, 2)
        cues[_CUE_HEIGHT_OVER_LEVEL] = byte(height - self.level, 3)
        cues[_CUE_HEIGHT_OVER_LAST] = byte(height - self.last_height, 3)
        cues[_CUE_HEIGHT_OVER_REJECTED] = byte(height - self.rejected, 3)
        cues[_CUE_SINCE] = byte(log_since - _LOG_SECOND, 3)
        cues[_CUE_SINCE_OVER_EXPECTED] = byte(log_since - self.expected_rr, 2)
        cues[_CUE_SINCE_OVER_LAST_RR] = byte(log_since - self.last_rr, 2)
        cues[_CUE_SKIP_OVER_EXPECTED] = byte(log2(since + 8 * ahead) - self.expected_rr, 2)
        cues[_CUE_EXPECTED_RR] = byte(self.expected_rr - _LOG_SECOND, 3)
        cues[_CUE_RR_SCATTER] = byte(self.rr_scatter, 1)
        cues[_CUE_HEIGHT_SCATTER] = byte(self.height_scatter, 1)
        cues[_CUE_BEATS_SEEN] = 4 * min(self.trust.beats_seen, 8)
        cues[_CUE_SPAN_OVER_LEVEL] = self.trust.beats_seen and byte(self.span - self.span_level, 3)
        cues[_CUE_BEST_SHARE] = byte(log2(share) - log2(shapes[templates.usual + SHARE]), 4)
        cues[_CUE_HEIGHT_OVER_BEST] = share and byte(height - shapes[templates.best + HEIGHT], 3)
        cues[_CUE_USUAL_CORRELATION] = byte(templates.usual_fit(), 3)
        cues[_CUE_TYPICAL_MISMATCH] = byte(self.typical_mismatch, 4)

    def _accept(self, now: int, age: int) -> None:
        since = self.age - age
        interval = 0 if self.interrupted else min(since, _LONGEST_RR)
        young = self.trust.beats_seen < _FIRST_BEATS
        # The levels follow quickly at the start, and after a silence, which a new size may cause.
        pace = 0 if not self.trust.beats_seen else 1 if young or since > _LONGEST_RR else 3
        scatter = min(abs(self.height - self.level), 2 * _OCTAVE)
        self.height_scatter = follow(self.height_scatter, scatter, 3)
        if self.trust.teaches or since > _LONGEST_RR:
            self.level = follow(self.level, self.height, pace)
            self.span_level = follow(self.span_level, self.span, pace)
        self.typical_mismatch = follow(self.typical_mismatch, self.mismatch, pace)
        self.last_height = self.height
        if interval:
            self.last_rr = rr = log2(interval)
            self.rr_scatter = follow(self.rr_scatter, abs(rr - self.expected_rr), 3)
            if self.trust.rr_teaches:
                self.expected_rr = follow(self.expected_rr, rr, 1 if young else 3)
        self.features.beat(self, now, age, interval)
        self.age = age
        self.interrupted = False
        self.trust.count()


def _over(height: int, value: int) -> int:
    return byte(height - log2(value + _ENVELOPE_FLOOR), 3)


@micropython.viper
def _find_peak(envelope: ptr32, at: int) -> int:
    """The index of the peak in the block that starts at `at`, or -1."""
    for _ in range(_BLOCK_TICKS // 2):
        height = envelope[at & _ENVELOPE_MASK]
        i = 1
        while (
            height >= _LOWEST_PEAK
            and envelope[(at + i) & _ENVELOPE_MASK] <= height
            and envelope[(at - i) & _ENVELOPE_MASK] < height
        ):
            if i == _PEAK_SPAN:
                return at & _ENVELOPE_MASK
            i += 1
        at += 1
    return -1


@micropython.viper
def _centre(signal: ptr16, at: int) -> int:
    """How far on the centre of the slope's weight is; it varies less than the envelope's top."""
    at -= _CENTRE_TICKS
    total = 1
    moment = _CENTRE_TICKS
    for i in range(2 * _CENTRE_TICKS + 1):
        after = signal[(at + i + 1) & _SIGNAL_MASK] ^ 0x8000
        weight = after - (signal[(at + i - 1) & _SIGNAL_MASK] ^ 0x8000)
        if weight < 0:
            weight = 0 - weight
        total += weight
        moment += weight * i
    return (moment + (total >> 1)) // total - _CENTRE_TICKS


@micropython.viper
def _surroundings(signal: ptr16, at: int) -> int:
    """How far the signal moves before and after the QRS."""
    total = 0
    for i in range(-48, 48, 8):
        if i < -16 or i >= 16:
            after = signal[(at + i + 8) & _SIGNAL_MASK] ^ 0x8000
            move = after - (signal[(at + i) & _SIGNAL_MASK] ^ 0x8000)
            total += move if move > 0 else 0 - move
    return total
