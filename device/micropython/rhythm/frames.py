"""Rhythm events, heart rate and signal quality.

A beat is reported as it arrives, but raises nothing until its frame has been judged.
"""

from array import array

from micropython import const

from ..fixed import fill, set_position, word
from .cues import add_beat, add_frame, add_setting, move
from .events import Episodes
from .networks import BEAT, FRAME, VERDICT, Networks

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
_SETTING_CALM_BLOCKS = const(31)
_SETTING_CALM_BITS = const(32)
_SETTING_CALM_DRIFT_BITS = const(33)
_REFRACTORY = const(120)
_SETTING_RESTLESS_FLOOR = const(34)
_SILENT_SCORE = const(12)
_SETTING_BROKEN_BLOCKS = const(22)
_SETTING_BROKEN_SCORE = const(23)
_SETTING_DOUBTFUL_SCORE = const(25)
_SETTING_HEART_PROOF = const(27)
_SETTING_FAMILIAR_PROOF = const(29)
_FEATURE_OWN_MISMATCH = const(43)
_SETTING_IDLE_FRAMES = const(24)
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
_EVENT_UNREADABLE = const(11)
_EVENT_LEAD_OFF = const(12)
_EVENT_COUNT = const(13)
_BEAT_OUTPUT_IS_BEAT = const(0)
_VERDICT_NORMAL = const(0)
_VERDICT_OTHER = const(2)
_VERDICT_UNREADABLE = const(3)
_SETTING_FEWEST_VERDICT_BEATS = const(35)
_RHYTHM_CUE_MEAN_OWN_MISMATCH = const(9)
_AGE_REPORTED = const(0)
_AGE_EARLY = const(1)
_AGE_DOUBT = const(2)
_AGE_QUIET = const(3)
_AGE_SINCE = const(11)
_AGE_EDGES = const(24)
_AGE_COUNT = const(37)
_OLDEST_AGE = const(134217728)
_KEPT_INPUTS = const(126)
_CUES_AT = const(98)
_FEATURE_SCALE = const(16)
_FEATURE_GATE_SCORE = const(57)
_FEATURE_NEXT_RR_OVER_RR = const(23)
_FEATURE_BEATS_SEEN = const(59)
_PLAIN_SCORE = const(127)
_STEADY_RR_CHANGE = const(12)
_STEADY_BITS = const(2)
_BY_RULE = const(255)
_FLAG_HIDES_S = const(32)
_FLAG_NEEDS_BEATS = const(64)
_SETTING_STEADY_BEATS = const(8)
_SETTING_PROOF_SEEN = const(28)
_SETTING_FAMILIAR_MATCH = const(30)
_SETTING_S_KEEPS_VT = const(19)
_SETTING_CUT_SHORT = const(7)
_SETTING_EARLY_SOURCE = const(9)
_SETTING_RUN_SOURCE = const(10)
_SETTING_RUN_NOISE = const(11)
_LIMIT_BRADYCARDIA_BPM = const(0)
_LIMIT_TACHYCARDIA_BPM = const(1)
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
# After the cues come two values that cues.py keeps.
_INPUTS_SIZE = const(_KEPT_INPUTS + 2)


def _bound(index: int) -> int:
    """Each limit has its lowest, its highest and its default value."""
    return _LIMIT_BYTES[2 * index] | _LIMIT_BYTES[2 * index + 1] << 8


def _feature(record: bytearray, index: int) -> int:
    return (record[_FEATURES_AT + index] ^ 128) - 128


class Rhythm:
    def __init__(self, filter: object, templates: object, classifier: object, sink: object) -> None:
        self.filter = filter
        self.templates = templates
        self.episodes = Episodes(classifier.model, sink)
        self.record = bytearray(7)
        self.model, self.settings = classifier.model, classifier.model.settings
        self.hiding = self.episodes.kinds_with(_FLAG_HIDES_S)
        self.inputs = array("h", bytes(2 * _INPUTS_SIZE))
        self.cues = memoryview(self.inputs)[_CUES_AT:]
        self.networks = Networks(classifier, self.inputs)
        self.evidence = array("b", bytes(_EVENT_COUNT))
        self.queue = array("H", bytes(2 * _QUEUE_SIZE))  # twice a beat's age, plus 1 for V
        self.runs = array("b", bytes(_QUEUE_SIZE))  # its evidence that it ends a run
        self.start(None)

    def start(self, limits: object) -> int:
        fill(self.inputs, _INPUTS_SIZE, 0)
        fill(self.networks.steps, 1, 0)
        self.end = -1  # the low 16 bits of where the stream ended
        self.proof = self.steady = self.run_bias = 0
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
        return 0 if kept[_LIMIT_BRADYCARDIA_BPM] < kept[_LIMIT_TACHYCARDIA_BPM] else _BAD_LIMITS

    def beat(self, record: bytearray) -> None:
        settings, ends_run = self.settings, -_TOP_SCORE
        if self.end >= 0 and record[_LABEL_AT] != _LABEL_N:
            to_end = (self.end - word(record, 0)) & 0xFFFF
            if to_end < settings[_SETTING_CUT_SHORT]:
                record[_LABEL_AT] = _LABEL_Q
        ventricular = record[_LABEL_AT] == _LABEL_V
        add_beat(self.cues, record, not (ventricular or self.ventricular))
        self.inputs[0] = 64 * _FEATURE_SCALE * (record[_LABEL_AT] == _LABEL_S)
        self.inputs[1] = 64 * _FEATURE_SCALE * ventricular
        self.ventricular = ventricular
        self.arrivals += 1
        if self.model.networks[BEAT] and not self._is_steady(record):
            self.networks.step(BEAT, record)
            if self.networks.logits[_BEAT_OUTPUT_IS_BEAT] < 0:
                return
            ends_run = self.networks.evidence(self.model.kinds[4 * _EVENT_VT], ends_run)
            is_early = self.networks.evidence(settings[_SETTING_EARLY_SOURCE], 0) >= 0
            if record[_LABEL_AT] == _LABEL_S and not is_early:
                record[_LABEL_AT] = _LABEL_N
        is_seen = _feature(record, _FEATURE_BEATS_SEEN) >= settings[_SETTING_PROOF_SEEN]
        if is_seen and self.proof < settings[_SETTING_HEART_PROOF]:
            familiar = _feature(record, _FEATURE_OWN_MISMATCH) <= -settings[_SETTING_FAMILIAR_MATCH]
            self.proof += settings[_SETTING_FAMILIAR_PROOF] if familiar else 1
        self.arrived = True
        self._queue(record, ends_run)
        self.episodes.sink.beat(record)

    def _is_steady(self, record: bytearray) -> bool:
        """Whether the beat network can do without this beat, as one more of a steady rhythm."""
        needed = self.settings[_SETTING_STEADY_BEATS]
        if (
            record[_LABEL_AT] != _LABEL_N
            or _feature(record, _FEATURE_GATE_SCORE) != _PLAIN_SCORE
            or abs(_feature(record, _FEATURE_NEXT_RR_OVER_RR)) > _STEADY_RR_CHANGE
        ):
            self.steady = 0
            return False
        # It counts on in a circle, of which the first place takes a step.
        is_round = self.steady + 1 == needed + (1 << _STEADY_BITS)
        self.steady = needed if is_round else (self.steady + 1) & 255
        return self.steady > needed

    def _queue(self, record: bytearray, ends_run: int) -> None:
        """Keeps a beat until its frame has been judged, or else labels it Q."""
        episodes, ventricular = self.episodes, self.ventricular
        age = (4 * (episodes.now & 0x3FFF) + 4 - word(record, 0)) & 0xFFFF
        episodes.ages[_AGE_REPORTED] = age
        inside = suspected = episodes.open
        for kind in range(_EVENT_COUNT):
            # A beat before an episode's last start or end has the other state.
            inside ^= (age > episodes.ages[_AGE_EDGES + kind]) << kind
            suspected |= (episodes.sums[kind] > 0) << kind
        if inside & episodes.holding:
            record[_LABEL_AT] = _LABEL_Q
            return
        if record[_LABEL_AT] == _LABEL_S:
            ventricular = episodes.open >> _EVENT_VT & self.settings[_SETTING_S_KEEPS_VT]
            if suspected & self.hiding:
                record[_LABEL_AT] = _LABEL_N
            else:
                episodes.ages[_AGE_EARLY] = age - _REFRACTORY
        if self.count < _QUEUE_SIZE:
            self.queue[self.count], self.runs[self.count] = 2 * age + ventricular, ends_run
            self.count += 1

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
        self._follow(age, 0)
        self.episodes.interrupt(age, 0)

    def verdict(self) -> int:
        if not self.model.networks[VERDICT]:
            return None
        if self.networks.steps[BEAT] < self.settings[_SETTING_FEWEST_VERDICT_BEATS]:
            return _VERDICT_UNREADABLE
        verdict = self.networks.verdict()
        if verdict == _VERDICT_NORMAL and self.episodes.abnormal:
            return _VERDICT_OTHER
        return verdict

    def _is_off(self, at: int) -> bool:
        """A rail is a still signal further from the baseline than a QRS is high."""
        s = self.filter.signal
        away, height = abs(s[at] - self.baseline), self.level >> _HEIGHT_BITS
        still = s[at] == s[at + 7] == s[at + 14]
        blocks = self.settings[_SETTING_CALM_BLOCKS]
        if blocks:
            envelope = self.filter.envelope[(at + _BLOCK_TICKS - 2) >> 1]
            calm = envelope < self.level >> self.settings[_SETTING_CALM_BITS]
            self.calm = min(self.calm + 1, blocks) if calm else 0
            if still and not envelope and self.floor > self.settings[_SETTING_RESTLESS_FLOOR]:
                return True
            # A signal that fills the ADC's range has its rails nearer than that.
            if self.calm == blocks and 2 * away >= height:
                before = s[(at - (blocks - 1) * _BLOCK_TICKS) & 255]
                if abs(s[at] - before) <= self.level >> self.settings[_SETTING_CALM_DRIFT_BITS]:
                    return True
        return still and away >= height

    def _follow(self, known_age: int, noise: int) -> bool:
        """Follows the queued beats. Returns whether there were some, and no evidence of noise."""
        count, self.count = self.count, 0
        if self.episodes.open & self.episodes.holding:
            return False
        for i in range(count):
            run = 0 if noise > self.settings[_SETTING_RUN_NOISE] else self.runs[i] + self.run_bias
            self.episodes.beat(self.queue[i] >> 1, self.queue[i] & (noise <= 0), run)
        self.episodes.silence(known_age)
        return count and noise <= 0

    def _count_idle(self, quiet: bool) -> None:
        self.idle = 0 if self.arrived or self.missing or quiet else min(self.idle + 1, 255)

    def _ask_network(self) -> None:
        networks = self.networks
        networks.step(FRAME, None)
        self.run_bias = networks.evidence(self.settings[_SETTING_RUN_SOURCE], 0)
        for kind in range(_EVENT_COUNT):
            self.evidence[kind] = networks.evidence(self.model.kinds[4 * kind], -_TOP_SCORE)

    def _assess(self, top: int, floor: int) -> bool:
        """Fills in the frame's evidence for each kind; says whether the heart stood still in it."""
        evidence, fresh = self.evidence, not self.networks.steps[FRAME]
        add_setting(self, top, floor, add_frame(self.cues, self.filter, top, 0, fresh), fresh)
        self._ask_network()
        if evidence[_EVENT_ASYSTOLE] > 0:
            # Little but noise is left then, and it must not hide the alarm.
            evidence[_EVENT_UNREADABLE] = min(evidence[_EVENT_UNREADABLE], 0)
        quiet = evidence[_EVENT_ASYSTOLE] > 0 or self.episodes.open >> _EVENT_ASYSTOLE & 1
        if self.proof < self.settings[_SETTING_HEART_PROOF] and not self.arrived:
            # The beats so far may all be jolts, and show no heart that could have stopped.
            self.episodes.ages[_AGE_DOUBT] = quiet = 0
        self._count_idle(quiet)
        return quiet

    def _assess_by_level(self, top: int, broken: bool) -> bool:
        """As `_assess`, for a frame network that knows nothing of silence."""
        quiet = top < self.level >> _QUIET_BITS
        self._count_idle(quiet)
        measured = not broken and top >= self.level >> _FLAT_BITS
        if measured:
            add_frame(self.cues, self.filter, top, int(self.was_active), not self.was_active)
            if self.idle:
                move(self.cues, _RHYTHM_CUE_MEAN_OWN_MISMATCH, _IDLE_MISMATCH, _MISMATCH_PACE)
        self._ask_network()
        if not measured:
            self.evidence[_EVENT_VF] = -_TOP_SCORE
        self.was_active = measured and not quiet
        if not self.was_active:
            # A quiet frame that drifts is an amplifier coming out of saturation.
            signal = self.filter.signal
            drifts = abs(signal[_DRIFT_TO] - signal[_DRIFT_FROM]) > self.level >> _DRIFT_BITS
            recovering = drifts and not self.episodes.open >> _EVENT_ASYSTOLE & 1
            self.evidence[_EVENT_UNREADABLE] = _TOP_SCORE if recovering else -_SILENT_SCORE
        return quiet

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
        broken = self.missing >= self.settings[_SETTING_BROKEN_BLOCKS] and (
            self.level or not self.arrived
        )
        by_level = self.model.kinds[4 * _EVENT_ASYSTOLE] == _BY_RULE
        quiet = self._assess_by_level(top, broken) if by_level else self._assess(top, floor)
        vf, noise = self.evidence[_EVENT_VF], self.evidence[_EVENT_UNREADABLE]
        if broken:
            vf, noise = 0, self.settings[_SETTING_BROKEN_SCORE]
        elif self.idle >= self.settings[_SETTING_IDLE_FRAMES]:
            noise = _TOP_SCORE
        noise = self._weigh_signal(vf, noise)
        self.quality = 50 - (25 * noise >> 6)
        if noise > (0 if broken else self.settings[_SETTING_DOUBTFUL_SCORE]):
            episodes.ages[_AGE_DOUBT] = 0
        elif quiet:
            episodes.ages[_AGE_QUIET] = _FRAME_LENGTH
        if self._follow(_LATEST_REPORT, noise):
            for kind in range(_EVENT_COUNT):
                if self.model.kinds[4 * kind + 3] & _FLAG_NEEDS_BEATS:
                    episodes.weigh(kind, self.evidence[kind], episodes.ages[_AGE_SINCE - 1])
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
