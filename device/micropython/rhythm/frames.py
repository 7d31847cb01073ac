"""Rhythm events, heart rate and signal quality.

A beat is reported as it arrives, but raises nothing until its frame has been judged.
"""

from array import array

from micropython import const

from ..fixed import fill, set_position, word
from .cues import add_beat, add_frame, add_setting, move
from .events import Episodes
from .networks import Networks

_BLOCK_TICKS = const(16)
_ENVELOPE_RING = const(128)
_TOP_FROM = const(8)
_TOP_TO = const(108)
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
_CALM_BLOCKS = const(8)
_CALM_BITS = const(5)
_CALM_DRIFT_BITS = const(11)
_REFRACTORY = const(120)
_RESTLESS_FLOOR = const(32)
_SILENT_SCORE = const(12)
_BROKEN_BLOCKS = const(4)
_BROKEN_SCORE = const(24)
_DOUBTFUL_SCORE = const(48)
_SURE_RUN_SCORE = const(24)
_HEART_PROOF = const(12)
_FAMILIAR_PROOF = const(4)
_FAMILIAR_MISMATCH = const(-8)
_FEATURE_OWN_MISMATCH = const(43)
_IDLE_FRAMES = const(3)
_IDLE_MISMATCH = const(512)
_MISMATCH_PACE = const(2)
_TOP_SCORE = const(127)
_DECISIVE = const(127)
_LABEL_N = const(0)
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
_FRAME_INPUTS = const(60)
_VERDICT_INPUTS = const(64)
_BEAT_OUTPUT_IS_BEAT = const(0)
_BEAT_OUTPUT_ENDS_RUN = const(1)
_FRAME_OUTPUT_VF = const(0)
_FRAME_OUTPUT_AF = const(1)
_FRAME_OUTPUT_FLUTTER = const(2)
_FRAME_OUTPUT_UNREADABLE = const(3)
_FRAME_OUTPUT_STANDSTILL = const(4)
_VERDICT_NORMAL = const(0)
_VERDICT_OTHER = const(2)
_VERDICT_UNREADABLE = const(3)
_FEWEST_VERDICT_BEATS = const(4)
_RHYTHM_CUE_OWN_MISMATCH = const(9)
_AGE_REPORTED = const(0)
_AGE_EARLY = const(1)
_AGE_DOUBT = const(2)
_AGE_QUIET = const(3)
_AGE_SINCE = const(11)
_AGE_EDGES = const(24)
_AGE_COUNT = const(37)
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
_FEATURES_AT = const(15)
_HOLDING = const(1 << _EVENT_VF | 1 << _EVENT_UNREADABLE | 1 << _EVENT_LEAD_OFF)
_NEVER_NORMAL = const(1 << _EVENT_ASYSTOLE | 1 << _EVENT_VT | 1 << _EVENT_VF)
# The cues, the networks' states, and two values that cues.py keeps.
_CUES_SIZE = const(_FRAME_INPUTS + _VERDICT_INPUTS + 2)


def _bound(index: int) -> int:
    """Each limit has its lowest, its highest and its default value."""
    return _LIMIT_BYTES[2 * index] | _LIMIT_BYTES[2 * index + 1] << 8


class Rhythm:
    def __init__(self, filter: object, templates: object, classifier: object, sink: object) -> None:
        self.filter = filter
        self.templates = templates
        self.episodes = Episodes(classifier.model, sink)
        self.record = bytearray(7)
        self.cues = array("h", bytes(2 * _CUES_SIZE))
        self.networks = Networks(classifier, self.cues)
        # 8 times a beat's age; plus 2 if it likely ends a run, or 4 if surely; plus 1 for V.
        self.queue = array("H", bytes(2 * _QUEUE_SIZE))
        self.start(None)

    def start(self, limits: object) -> int:
        fill(self.cues, _CUES_SIZE, 0)
        self.proof = self.networks.beat_steps = self.networks.frame_steps = 0
        # The envelope's top and lowest value, and the signal's value, where there were beats.
        self.level = self.floor = self.baseline = 0
        self.count = self.idle = self.calm = self.was_active = self.quality = self.ventricular = 0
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
        self.arrivals += 1
        learned, ends_run = episodes.model.beat_at, 0
        if learned:
            evidence = self.networks.beat(record)
            if evidence[_BEAT_OUTPUT_IS_BEAT] < 0:
                return
            run = evidence[_BEAT_OUTPUT_ENDS_RUN]
            ends_run = (run > 0) + (run > _SURE_RUN_SCORE)
        if self.proof < _HEART_PROOF:
            mismatch = (record[_FEATURES_AT + _FEATURE_OWN_MISMATCH] ^ 128) - 128
            self.proof += _FAMILIAR_PROOF if mismatch <= _FAMILIAR_MISMATCH else 1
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
        elif record[_LABEL_AT] == _LABEL_S:
            if not learned:
                # The classifier gets used to the shape of a long VT, and then calls its beats S.
                ventricular = episodes.open >> _EVENT_VT & 1
            elif episodes.open >> _EVENT_AF & 1 or episodes.sums[_EVENT_AF]:
                # In fibrillation no beat is due, so none is early.
                record[_LABEL_AT] = _LABEL_N
            else:
                episodes.ages[_AGE_EARLY] = age - _REFRACTORY
        if not inside & _HOLDING and self.count < _QUEUE_SIZE:
            self.queue[self.count] = 8 * age + 2 * ends_run + ventricular
            self.count += 1
        episodes.sink.beat(record)

    def block(self, now: int) -> None:
        episodes = self.episodes
        at = (now - _BLOCK_TICKS) & 255
        age = _FRAME_LENGTH - 4 * at
        evidence = 1 if self._is_off(at) else -2
        if self.filter.gaps & 1:
            evidence = 2
        if evidence > 0:
            self.missing += 1
            episodes.ages[_AGE_DOUBT] = age
        episodes.weigh(_EVENT_LEAD_OFF, evidence, age)
        if age == _BLOCK_LENGTH:
            self._end_frame()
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

    def verdict(self) -> int:
        if not self.episodes.model.beat_at:
            return None
        if self.networks.beat_steps < _FEWEST_VERDICT_BEATS:
            return _VERDICT_UNREADABLE
        verdict = self.networks.verdict()
        if verdict == _VERDICT_NORMAL and self.episodes.raised & _NEVER_NORMAL:
            return _VERDICT_OTHER
        return verdict

    def _is_off(self, at: int) -> bool:
        """A rail is a still signal further from the baseline than a QRS is high."""
        s = self.filter.signal
        away, height = abs(s[at] - self.baseline), self.level >> _HEIGHT_BITS
        still = s[at] == s[at + 7] == s[at + 14]
        if self.episodes.model.beat_at:
            envelope = self.filter.envelope[(at + _BLOCK_TICKS - 2) >> 1]
            calm = envelope < self.level >> _CALM_BITS
            self.calm = min(self.calm + 1, _CALM_BLOCKS) if calm else 0
            if still and not envelope and self.floor > _RESTLESS_FLOOR:
                return True
            # A signal that fills the ADC's range has its rails nearer than that.
            if self.calm == _CALM_BLOCKS and 2 * away >= height:
                before = s[(at - (_CALM_BLOCKS - 1) * _BLOCK_TICKS) & 255]
                if abs(s[at] - before) <= self.level >> _CALM_DRIFT_BITS:
                    return True
        return still and away >= height

    def _follow(self, known_age: int, trusted: int) -> int:
        """Follows the queued beats, and returns whether there were trusted ones."""
        count, self.count = self.count, 0
        if self.episodes.open & _HOLDING:
            return 0
        for i in range(count):
            self.episodes.beat(self.queue[i] >> 3, self.queue[i] & 7 * trusted)
        self.episodes.silence(known_age)
        return count * trusted

    def _count_idle(self, quiet: bool) -> None:
        self.idle = 0 if self.arrived or self.missing or quiet else min(self.idle + 1, _IDLE_FRAMES)

    def _assess(self, top: int, floor: int) -> array:
        """The frame's evidence; that of a standstill is 0 or 1."""
        fresh = not self.networks.frame_steps
        add_setting(self, top, floor, add_frame(self.cues, self.filter, top, 0, fresh), fresh)
        evidence = self.networks.frame()
        if evidence[_FRAME_OUTPUT_STANDSTILL] > 0:
            # Little but noise is left then, and it must not hide the alarm.
            evidence[_FRAME_OUTPUT_UNREADABLE] = min(evidence[_FRAME_OUTPUT_UNREADABLE], 0)
        quiet = evidence[_FRAME_OUTPUT_STANDSTILL] > 0 or self.episodes.open >> _EVENT_ASYSTOLE & 1
        if self.proof < _HEART_PROOF and not self.arrived:
            # The beats so far may all be jolts, and show no heart that could have stopped.
            self.episodes.ages[_AGE_DOUBT] = quiet = 0
        self._count_idle(quiet)
        evidence[_FRAME_OUTPUT_STANDSTILL] = quiet
        return evidence

    def _assess_first(self, top: int, broken: bool) -> array:
        """As `_assess` in pipeline 1, whose regressions know nothing of silence."""
        quiet = top < self.level >> _QUIET_BITS
        self._count_idle(quiet)
        measured = not broken and top >= self.level >> _FLAT_BITS
        if measured:
            add_frame(self.cues, self.filter, top, int(self.was_active), not self.was_active)
            if self.idle:
                move(self.cues, _RHYTHM_CUE_OWN_MISMATCH, _IDLE_MISMATCH, _MISMATCH_PACE)
        evidence = self.networks.frame()
        if not measured:
            evidence[_FRAME_OUTPUT_VF] = -_TOP_SCORE
        self.was_active = measured and not quiet
        if not self.was_active:
            # A quiet frame that drifts is an amplifier coming out of saturation.
            signal = self.filter.signal
            drifts = abs(signal[_DRIFT_TO] - signal[_DRIFT_FROM]) > self.level >> _DRIFT_BITS
            recovering = drifts and not self.episodes.open >> _EVENT_ASYSTOLE & 1
            evidence[_FRAME_OUTPUT_UNREADABLE] = _TOP_SCORE if recovering else -_SILENT_SCORE
        evidence[_FRAME_OUTPUT_STANDSTILL] = quiet
        return evidence

    def _weigh_signal(self, vf: int, noise: int) -> int:
        """Weighs the evidence for VF and for noise, and returns the latter as it counted."""
        episodes = self.episodes
        if not episodes.open >> _EVENT_LEAD_OFF & 1:
            episodes.weigh(_EVENT_VF, vf, _FRAME_LENGTH)
            if episodes.open >> _EVENT_VF & 1:
                noise = -_DECISIVE
            elif episodes.sums[_EVENT_VF]:
                noise = min(noise, 0)
            episodes.weigh(_EVENT_UNREADABLE, noise, _FRAME_LENGTH)
        return noise

    def _end_frame(self) -> None:
        episodes, envelope = self.episodes, self.filter.envelope
        top, floor = 0, envelope[0]
        for i in range(0, _ENVELOPE_RING, 4):
            floor = min(floor, envelope[i])
            if _TOP_FROM <= i < _TOP_TO:
                top = max(top, envelope[i])
        broken = self.missing >= _BROKEN_BLOCKS and (self.level or not self.arrived)
        learned = episodes.model.beat_at
        evidence = self._assess(top, floor) if learned else self._assess_first(top, broken)
        # All is read now, since a sink that asks for the verdict overwrites it.
        vf, noise = evidence[_FRAME_OUTPUT_VF], evidence[_FRAME_OUTPUT_UNREADABLE]
        af, flutter = evidence[_FRAME_OUTPUT_AF], evidence[_FRAME_OUTPUT_FLUTTER]
        quiet = evidence[_FRAME_OUTPUT_STANDSTILL]
        if broken:
            vf, noise = 0, _BROKEN_SCORE
        elif self.idle == _IDLE_FRAMES:
            noise = _TOP_SCORE
        noise = self._weigh_signal(vf, noise)
        self.quality = 50 - (25 * noise >> 6)
        if noise > (_DOUBTFUL_SCORE if learned and not broken else 0):
            episodes.ages[_AGE_DOUBT] = 0
        elif quiet:
            episodes.ages[_AGE_QUIET] = _FRAME_LENGTH
        if self._follow(_LATEST_REPORT, noise <= 0):
            oldest = episodes.ages[_AGE_SINCE - 1]
            episodes.weigh(_EVENT_AF, af, oldest)
            episodes.weigh(_EVENT_FLUTTER, flutter, oldest)
            value = self.filter.signal[0]
            if not self.level:
                self.level, self.floor, self.baseline = top, floor, value
            elif not self.missing:
                # One artefact must not make the beats after it look quiet.
                self.level += (min(top, 2 * self.level) - self.level) >> 2
                self.floor += (floor - self.floor) >> 2
                self.baseline += (value - self.baseline) >> 2
        self._next_frame()

    def _next_frame(self) -> None:
        ages = self.episodes.ages
        for i in range(_AGE_COUNT):
            if ages[i] < _OLDEST_AGE:
                ages[i] += _FRAME_LENGTH
        self.arrived = self.arrivals = self.missing = 0
