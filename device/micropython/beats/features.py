"""DWT-16 and the context features: a beat against the wearer's usual shape and its neighbours."""

from array import array

from micropython import const

from ..fixed import byte, clip, correlation, distance, dot, fill, follow, log2, set_position, sqrt
from .shape import cut_window, measure, r_peak
from .templates import BEAT, SHARE
from .timing import Timing

_LOWPASS_DELAY = const(3)
_OCTAVE = const(256)
_GATE_SCORE_BITS = const(5)
_FIRST_BEATS = const(4)
_SLOPE_SIZE = const(24)
_P_SIZE = const(13)
_LATE_P_SIZE = const(7)
_QRS_SIZE = const(12)
_T_SIZE = const(13)
_DWT_SIZE = const(16)
_WINDOW_TICKS = const(80)
_NEARLY_USUAL = const(800)
_MID_DISTANCE = const(4352)
_LOWEST_DISTANCE = const(-2048)
_LOWEST_OWN_QRS_DISTANCE = const(-512)
_LOWEST_OWN_T_DISTANCE = const(-1536)
_FEATURE_COUNT = const(60)
_LABEL_COUNT = const(5)
_CUE_HEIGHT_OVER_FLOOR = const(12)
_CUE_BEST_MISMATCH = const(27)
_FEATURE_SLOPE_DISTANCE = const(27)
_FEATURE_QRS_DISTANCE = const(28)
_FEATURE_T_DISTANCE = const(29)
_FEATURE_DWT_DISTANCE = const(30)
_FEATURE_QRS_DISTANCE_OVER_TYPICAL = const(31)
_FEATURE_HEIGHT_OVER_USUAL = const(32)
_FEATURE_WIDTH = const(36)
_FEATURE_SHARPNESS = const(37)
_FEATURE_OWN_SHARE = const(38)
_FEATURE_OWN_EARLINESS = const(39)
_FEATURE_OWN_QRS_DISTANCE = const(40)
_FEATURE_OWN_T_DISTANCE = const(41)
_FEATURE_OWN_WIDTH_OVER_USUAL = const(42)
_FEATURE_OWN_MISMATCH = const(43)
_FEATURE_OWN_P_CORRELATION = const(44)
_FEATURE_DISTANCE_TO_LAST = const(45)
_FEATURE_DISTANCE_TO_NEXT = const(46)
_FEATURE_LAST_QRS_DISTANCE = const(47)
_FEATURE_NEXT_QRS_DISTANCE = const(48)
_FEATURE_P_CORRELATION = const(49)
_FEATURE_P_DISTANCE_OVER_TYPICAL = const(50)
_FEATURE_LATE_P_DISTANCE_OVER_TYPICAL = const(51)
_FEATURE_P_SIZE_OVER_USUAL = const(52)
_FEATURE_TYPICAL_P_CORRELATION = const(53)
_FEATURE_LAST_P_CORRELATION = const(54)
_FEATURE_NEXT_P_CORRELATION = const(55)
_FEATURE_CONTRAST = const(56)
_FEATURE_GATE_SCORE = const(57)
_FEATURE_TYPICAL_QRS_DISTANCE = const(58)
_FEATURE_BEATS_SEEN = const(59)

# Where each part of a template starts.
_P_AT = const(_SLOPE_SIZE)
_QRS_AT = const(_P_AT + _P_SIZE)
_T_AT = const(_QRS_AT + _QRS_SIZE)
_DWT_AT = const(_T_AT + _T_SIZE)
_HEIGHT = const(_DWT_AT + _DWT_SIZE)
_SPAN = const(_HEIGHT + 1)
_WIDTH = const(_HEIGHT + 2)
_SHARPNESS = const(_HEIGHT + 3)
_EARLINESS = const(_HEIGHT + 4)
_P_CORRELATION = const(_HEIGHT + 5)


class Features:
    """A beat stays pending until the next one, or until `release`."""

    def __init__(self, templates: object, classifier: object, rhythm: object) -> None:
        self.templates = templates
        self.classifier = classifier
        self.rhythm = rhythm
        self.timing = Timing(classifier.model.settings)
        self.window = array("h", bytes(2 * _WINDOW_TICKS))
        self.fresh = array("b", bytes(_FEATURE_COUNT))
        self.pending = array("b", bytes(_FEATURE_COUNT))
        self.record = bytearray(5 + 2 * _LABEL_COUNT + _FEATURE_COUNT)
        self.start()

    def start(self) -> None:
        self.timing.start()
        fill(self.pending, _FEATURE_COUNT // 2, 0)
        self.typical_qrs = self.typical_p = self.typical_p_correlation = self.waiting = 0
        self.r_sign = 0  # of the last usual beat's R mark

    def beat(self, qrs: object, now: int, age: int, interval: int) -> None:
        """Describes the peak that `qrs` has just accepted, whose centre is `age` old."""
        f = self.fresh
        pending = self.pending
        shapes = self.templates.shapes
        usual = self.templates.usual if qrs.trust.beats_seen else BEAT
        cut_window(self.window, qrs.filter.signal, 4 * now - age, qrs.norm)
        # Usual beats keep to the side of the last one, or equal R and S waves would take turns.
        is_usual = self.templates.usual_fit() >= _NEARLY_USUAL
        preference = self.classifier.model.r_preference
        peak = r_peak(self.window, is_usual * self.r_sign * preference)
        if is_usual or not qrs.trust.beats_seen:
            self.r_sign = 1 if peak & 1 else -1
        age += 4 * _LOWPASS_DELAY - 2 - (peak >> 1)
        shapes[BEAT + _WIDTH] = measure(self.window, shapes)
        shapes[BEAT + _HEIGHT] = qrs.height
        shapes[BEAT + _SPAN] = qrs.span
        shapes[BEAT + _SHARPNESS] = log2(qrs.norm) - qrs.span
        qrs_distance = self._compare_shape(shapes, usual, f)
        p_distance = self._compare_p_wave(shapes, usual, f)
        f[_FEATURE_OWN_MISMATCH] = qrs.cues[_CUE_BEST_MISMATCH]
        f[_FEATURE_CONTRAST] = qrs.cues[_CUE_HEIGHT_OVER_FLOOR]
        f[_FEATURE_GATE_SCORE] = byte(qrs.score, _GATE_SCORE_BITS)
        f[_FEATURE_BEATS_SEEN] = qrs.trust.beats_seen

        f[_FEATURE_LAST_QRS_DISTANCE] = pending[_FEATURE_QRS_DISTANCE]
        f[_FEATURE_LAST_P_CORRELATION] = pending[_FEATURE_P_CORRELATION]
        pending[_FEATURE_DISTANCE_TO_NEXT] = f[_FEATURE_DISTANCE_TO_LAST]
        pending[_FEATURE_NEXT_QRS_DISTANCE] = f[_FEATURE_QRS_DISTANCE]
        pending[_FEATURE_NEXT_P_CORRELATION] = f[_FEATURE_P_CORRELATION]
        self.release(interval)
        # What stands if no next beat comes in time: a usual one.
        f[_FEATURE_DISTANCE_TO_NEXT] = f[_FEATURE_QRS_DISTANCE]
        f[_FEATURE_NEXT_QRS_DISTANCE] = f[_FEATURE_TYPICAL_QRS_DISTANCE]
        f[_FEATURE_NEXT_P_CORRELATION] = f[_FEATURE_TYPICAL_P_CORRELATION]

        earliness = self.timing.before(interval, qrs.trust, f)
        shapes[BEAT + _EARLINESS] = clip(earliness, -_OCTAVE, _OCTAVE // 4)
        if self._learn(shapes, qrs.trust, f) and qrs.trust.teaches:
            pace = 0 if qrs.trust.beats_seen < _FIRST_BEATS else 4
            self.typical_qrs = follow(self.typical_qrs, max(qrs_distance, _LOWEST_DISTANCE), pace)
            self.typical_p = follow(self.typical_p, max(p_distance, _LOWEST_DISTANCE), pace)
            likeness = shapes[BEAT + _P_CORRELATION]
            self.typical_p_correlation = follow(self.typical_p_correlation, likeness, pace)
        self.fresh = pending
        self.pending = f
        set_position(self.record, now, age)
        # A QRS cut by either end of the stream can have its peak outside it.
        self.waiting = qrs.end_age < age <= qrs.start_age

    def release(self, interval: int) -> None:
        if self.waiting:
            self.waiting = False
            self.timing.after(interval, self.pending)
            self.classifier.classify(self.pending, self.record)
            self.rhythm.beat(self.record)

    def _compare_shape(self, shapes: array, usual: int, f: array) -> int:
        """Returns the QRS's distance from the usual one."""
        # The DWT is turned so that the usual QRS points up, whichever way the electrodes are.
        at = usual + _DWT_AT
        sign = -1 if 2 * shapes[at + 3] < shapes[at + 1] + shapes[at + 5] else 1
        for i in range(_DWT_SIZE):
            f[i] = byte(sign * shapes[BEAT + _DWT_AT + i] + 4, 3)
        apart = _apart(shapes, BEAT + _QRS_AT, usual + _QRS_AT, _QRS_SIZE)
        f[_FEATURE_SLOPE_DISTANCE] = byte(_apart(shapes, BEAT, usual, _SLOPE_SIZE), 4)
        f[_FEATURE_QRS_DISTANCE] = byte(apart, 4)
        f[_FEATURE_T_DISTANCE] = byte(_apart(shapes, BEAT + _T_AT, usual + _T_AT, _T_SIZE), 4)
        f[_FEATURE_DWT_DISTANCE] = byte(_apart(shapes, BEAT + _DWT_AT, at, _DWT_SIZE), 4)
        f[_FEATURE_QRS_DISTANCE_OVER_TYPICAL] = byte(apart - self.typical_qrs, 4)
        for i in range(_HEIGHT, _SHARPNESS + 1):
            over_usual = shapes[BEAT + i] - shapes[usual + i]
            f[_FEATURE_HEIGHT_OVER_USUAL - _HEIGHT + i] = byte(over_usual, 2)
        f[_FEATURE_WIDTH] = byte(shapes[BEAT + _WIDTH] - 2 * _OCTAVE, 2)
        f[_FEATURE_SHARPNESS] = byte(shapes[BEAT + _SHARPNESS] - 2 * _OCTAVE, 1)
        f[_FEATURE_TYPICAL_QRS_DISTANCE] = byte(self.typical_qrs, 4)
        at = BEAT + SHARE  # the last beat's QRS
        f[_FEATURE_DISTANCE_TO_LAST] = byte(_apart(shapes, BEAT + _QRS_AT, at, _QRS_SIZE), 4)
        for i in range(_QRS_SIZE):
            shapes[at + i] = shapes[BEAT + _QRS_AT + i]
        return apart

    def _compare_p_wave(self, shapes: array, usual: int, f: array) -> int:
        """Returns the P wave's distance from the usual one."""
        wave = BEAT + _P_AT
        known = usual + _P_AT
        norm = sqrt(dot(shapes, wave, wave, _P_SIZE))
        usual_norm = sqrt(dot(shapes, known, known, _P_SIZE))
        likeness = correlation(dot(shapes, wave, known, _P_SIZE), usual_norm, norm)
        shapes[BEAT + _P_CORRELATION] = likeness
        apart = _apart(shapes, wave, known, _P_SIZE)
        late = _P_SIZE - _LATE_P_SIZE
        late_apart = _apart(shapes, wave + late, known + late, _LATE_P_SIZE)
        f[_FEATURE_P_CORRELATION] = byte(likeness, 3)
        f[_FEATURE_P_DISTANCE_OVER_TYPICAL] = byte(apart - self.typical_p, 4)
        f[_FEATURE_LATE_P_DISTANCE_OVER_TYPICAL] = byte(late_apart - self.typical_p, 4)
        f[_FEATURE_P_SIZE_OVER_USUAL] = byte(log2(norm) - log2(usual_norm), 3)
        f[_FEATURE_TYPICAL_P_CORRELATION] = byte(self.typical_p_correlation, 3)
        return apart

    def _learn(self, shapes: array, trust: object, f: array) -> bool:
        """Adds the features of the beat's own template; says whether it is a typical beat."""
        templates = self.templates
        on_time = not self.timing.run
        own = templates.learn(on_time, trust)
        usual = templates.usual
        f[_FEATURE_OWN_SHARE] = byte(log2(shapes[own + SHARE]) - log2(templates.total_share()), 4)
        f[_FEATURE_OWN_EARLINESS] = byte(shapes[own + _EARLINESS], 1)
        apart = _apart(shapes, own + _QRS_AT, usual + _QRS_AT, _QRS_SIZE)
        f[_FEATURE_OWN_QRS_DISTANCE] = byte(max(apart, _LOWEST_OWN_QRS_DISTANCE), 4)
        apart = _apart(shapes, own + _T_AT, usual + _T_AT, _T_SIZE)
        f[_FEATURE_OWN_T_DISTANCE] = byte(max(apart, _LOWEST_OWN_T_DISTANCE), 4)
        f[_FEATURE_OWN_WIDTH_OVER_USUAL] = byte(shapes[own + _WIDTH] - shapes[usual + _WIDTH], 2)
        f[_FEATURE_OWN_P_CORRELATION] = byte(shapes[own + _P_CORRELATION], 3)
        return on_time and (own == usual or templates.usual_fit() >= _NEARLY_USUAL)


def _apart(shapes: array, a: int, b: int, count: int) -> int:
    return distance(shapes, a, b, count) - _MID_DISTANCE
