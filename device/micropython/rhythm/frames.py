"""Rhythm events, heart rate and signal quality.

A beat is reported as it arrives, but raises nothing until its frame has been judged.
"""

from array import array

from micropython import const

from ..fixed import fill, set_position, word
from .cues import add_beat, add_frame, envelope_top, move, score
from .events import Episodes

_BLOCK_TICKS = const(16)
_BLOCK_LENGTH = const(64)
_FRAME_LENGTH = const(1024)
_POSITION_HZ = const(600)
_VITALS_BLOCKS = const(8)
_QUEUE_SIZE = const(12)
_LATEST_REPORT = const(1500)
_QUIET_BITS = const(3)
_FLAT_BITS = const(4)
_HEIGHT_BITS = const(5)
_DRIFT_BITS = const(6)
_DRIFT_FROM = const(56)
_DRIFT_TO = const(192)
_SILENT_SCORE = const(12)
_BROKEN_BLOCKS = const(4)
_BROKEN_SCORE = const(24)
_IDLE_FRAMES = const(3)
_IDLE_MISMATCH = const(512)
_MISMATCH_PACE = const(2)
_TOP_SCORE = const(127)
_DECISIVE = const(127)
_LABEL_S = const(1)
_LABEL_V = const(2)
_LABEL_Q = const(4)
_EVENT_ASYSTOLE = const(3)
_EVENT_VT = const(7)
_EVENT_VF = const(8)
_EVENT_AF = const(9)
_EVENT_FLUTTER = const(10)
_EVENT_UNREADABLE = const(11)
_EVENT_LEAD_OFF = const(12)
_EVENT_COUNT = const(13)
_JUDGE_VF = const(0)
_JUDGE_UNREADABLE = const(18)
_JUDGE_AF = const(36)
_JUDGE_FLUTTER = const(54)
_RHYTHM_CUE_OWN_MISMATCH = const(9)
_RHYTHM_CUE_COUNT = const(17)
_AGE_REPORTED = const(0)
_AGE_DOUBT = const(1)
_AGE_QUIET = const(2)
_AGE_SINCE = const(10)
_AGE_EDGES = const(23)
_AGE_COUNT = const(36)
_OLDEST_AGE = const(134217728)
_LIMIT_SUSTAIN_MS = const(2)
_LIMIT_ASYSTOLE_MS = const(4)
_LIMIT_COUNT = const(7)
_LIMIT_BYTES = (
    b"\x14\x00\xc8\x00\x3c\x00\x28\x00\x2c\x01\x64\x00\xe8\x03\x60\xea\x10\x27\xe8\x03\x30\x75\xd0"
    b"\x07\xd0\x07\x30\x75\xa0\x0f\x03\x00\x1e\x00\x03\x00\x28\x00\x2c\x01\x64\x00"
)

_BAD_LIMITS = const(-7)
_LABEL_AT = const(14)
_HOLDING = const(1 << _EVENT_VF | 1 << _EVENT_UNREADABLE | 1 << _EVENT_LEAD_OFF)


def _bound(index: int) -> int:
    """Each limit has its lowest, its highest and its default value."""
    return _LIMIT_BYTES[2 * index] | _LIMIT_BYTES[2 * index + 1] << 8


class Rhythm:
    def __init__(self, filter: object, sink: object) -> None:
        self.filter = filter
        self.episodes = Episodes(sink)
        self.record = bytearray(7)
        self.cues = array("h", bytes(2 * (_RHYTHM_CUE_COUNT + 1)))
        self.queue = array("H", bytes(2 * _QUEUE_SIZE))  # twice a beat's age, plus 1 for V
        self.start(None)

    def start(self, limits: object) -> int:
        fill(self.cues, _RHYTHM_CUE_COUNT + 1, 0)
        # The envelope's top and the signal's value where there were beats; 0 until there are.
        self.level = self.baseline = 0
        self.count = self.idle = self.pace = self.quality = self.ventricular = 0
        self.episodes.start()
        self._next_frame()
        kept = self.episodes.limits
        for i in range(_LIMIT_COUNT):
            value = limits[i] if limits else _bound(3 * i + 2)
            if not _bound(3 * i) <= value <= _bound(3 * i + 1):
                return _BAD_LIMITS
            is_time = _LIMIT_SUSTAIN_MS <= i <= _LIMIT_ASYSTOLE_MS
            kept[i] = value * _POSITION_HZ // 1000 if is_time else value
        return 0 if kept[0] < kept[1] else _BAD_LIMITS

    def beat(self, record: bytearray) -> None:
        episodes = self.episodes
        ventricular = record[_LABEL_AT] == _LABEL_V
        add_beat(self.cues, record, not (ventricular or self.ventricular))
        self.ventricular = ventricular
        self.arrived = True
        age = (4 * (episodes.now & 0x3FFF) + 4 - word(record, 0)) & 0xFFFF
        episodes.ages[_AGE_REPORTED] = age
        inside = episodes.open
        # A beat before an episode's last start or end has the other state.
        for kind in range(_EVENT_VF, _EVENT_COUNT):
            if age > episodes.ages[_AGE_EDGES + kind]:
                inside ^= 1 << kind
        if inside & _HOLDING:
            record[_LABEL_AT] = _LABEL_Q
        elif self.count < _QUEUE_SIZE:
            # The classifier gets used to the shape of a long VT, and then calls its beats S.
            if record[_LABEL_AT] == _LABEL_S:
                ventricular = episodes.open >> _EVENT_VT & 1
            self.queue[self.count] = 2 * age + ventricular
            self.count += 1
        episodes.sink.beat(record)

    def block(self, now: int) -> None:
        episodes, s = self.episodes, self.filter.signal
        at = (now - _BLOCK_TICKS) & 255
        age = _FRAME_LENGTH - 4 * at
        evidence = -2
        if self.filter.gaps & 1:
            evidence = 2
        elif s[at] == s[at + 7] == s[at + 14] and (
            abs(s[at] - self.baseline) >= self.level >> _HEIGHT_BITS
        ):
            # A rail is a still signal further from the baseline than a QRS is high.
            evidence = 1
        if evidence > 0:
            self.missing += 1
            episodes.ages[_AGE_DOUBT] = age
        episodes.weigh(_EVENT_LEAD_OFF, evidence, age)
        if age == _BLOCK_LENGTH:
            self._end_frame(envelope_top(self.filter.envelope))
        episodes.now = now | 255
        if not now & (_VITALS_BLOCKS * _BLOCK_TICKS - 1):
            record = self.record
            set_position(record, now, 0)
            record[4] = episodes.rate & 255
            record[5] = episodes.rate >> 8
            record[6] = 0 if episodes.open >> _EVENT_LEAD_OFF & 1 else self.quality
            episodes.sink.vitals(record)

    def flush(self, now: int, end_age: int) -> None:
        age = (4 * ((self.episodes.now + 1 - now) & 0x3FFF) + end_age) & 0xFFFF
        self._follow(age, 1)
        self.episodes.interrupt(age, 0)

    def _follow(self, known_age: int, trusted: int) -> int:
        """Follows the queued beats, and returns whether there were trusted ones."""
        count, self.count = self.count, 0
        if self.episodes.open & _HOLDING:
            return 0
        for i in range(count):
            self.episodes.beat(self.queue[i] >> 1, self.queue[i] & trusted)
        self.episodes.silence(known_age)
        return count * trusted

    def _judge(self, top: int, quiet: bool) -> int:
        """Weighs the frame's evidence for VF and for noise, and returns the latter."""
        episodes, cues, pace = self.episodes, self.cues, self.pace
        vf, noise = -_TOP_SCORE, -_SILENT_SCORE
        self.pace = 0
        if self.missing >= _BROKEN_BLOCKS and (self.level or not self.arrived):
            vf, noise = 0, _BROKEN_SCORE
        else:
            if top >= self.level >> _FLAT_BITS:
                add_frame(cues, self.filter, top, pace)
                if self.idle:
                    move(cues, _RHYTHM_CUE_OWN_MISMATCH, _IDLE_MISMATCH, _MISMATCH_PACE)
                vf = score(cues, _JUDGE_VF)
                if not quiet:
                    self.pace = 1
                    noise = score(cues, _JUDGE_UNREADABLE)
            # A quiet frame that drifts is an amplifier coming out of saturation.
            signal = self.filter.signal
            drifts = abs(signal[_DRIFT_TO] - signal[_DRIFT_FROM]) > self.level >> _DRIFT_BITS
            recovering = quiet and drifts and not episodes.open >> _EVENT_ASYSTOLE & 1
            if recovering or self.idle == _IDLE_FRAMES:
                noise = _TOP_SCORE
        if not episodes.open >> _EVENT_LEAD_OFF & 1:
            episodes.weigh(_EVENT_VF, vf, _FRAME_LENGTH)
            if episodes.open >> _EVENT_VF & 1:
                noise = -_DECISIVE
            elif episodes.sums[_EVENT_VF]:
                noise = min(noise, 0)
            episodes.weigh(_EVENT_UNREADABLE, noise, _FRAME_LENGTH)
        return noise

    def _end_frame(self, top: int) -> None:
        episodes, level = self.episodes, self.level
        quiet = top < level >> _QUIET_BITS
        self.idle = 0 if self.arrived or self.missing or quiet else min(self.idle + 1, _IDLE_FRAMES)
        noise = self._judge(top, quiet)
        self.quality = 50 - (25 * noise >> 6)
        if noise > 0:
            episodes.ages[_AGE_DOUBT] = 0
        elif quiet:
            episodes.ages[_AGE_QUIET] = _FRAME_LENGTH
        if self._follow(_LATEST_REPORT, noise <= 0):
            oldest = episodes.ages[_AGE_SINCE - 1]
            episodes.weigh(_EVENT_AF, score(self.cues, _JUDGE_AF), oldest)
            episodes.weigh(_EVENT_FLUTTER, score(self.cues, _JUDGE_FLUTTER), oldest)
            if not level:
                self.level, self.baseline = top, self.filter.signal[0]
            elif not self.missing:
                # One artefact must not make the beats after it look quiet.
                self.level += (min(top, 2 * level) - level) >> 2
                self.baseline += (self.filter.signal[0] - self.baseline) >> 2
        self._next_frame()

    def _next_frame(self) -> None:
        ages = self.episodes.ages
        for i in range(_AGE_COUNT):
            if ages[i] < _OLDEST_AGE:
                ages[i] += _FRAME_LENGTH
        self.arrived = self.missing = 0
