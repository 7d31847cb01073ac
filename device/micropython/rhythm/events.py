"""Episodes: how evidence starts and ends them, and the rules that read it from beats."""

from array import array

from micropython import const

from ..fixed import fill, set_position

_POSITION_HZ = const(600)
_REFRACTORY = const(120)
_RATE_INTERVALS = const(6)
_RATE_MARGIN = const(3)
_DECISIVE = const(127)
_EVENT_PAUSE = const(2)
_EVENT_ASYSTOLE = const(3)
_EVENT_BIGEMINY = const(4)
_EVENT_TRIGEMINY = const(5)
_EVENT_COUPLET = const(6)
_EVENT_VT = const(7)
_EVENT_VF = const(8)
_EVENT_AF = const(9)
_EVENT_UNREADABLE = const(11)
_EVENT_LEAD_OFF = const(12)
_EVENT_COUNT = const(13)
_AGE_REPORTED = const(0)
_AGE_EARLY = const(1)
_AGE_DOUBT = const(2)
_AGE_QUIET = const(3)
_AGE_BEATS = const(4)
_AGE_SINCE = const(11)
_AGE_EDGES = const(24)
_AGE_COUNT = const(37)
_LIMIT_SUSTAIN_MS = const(2)
_LIMIT_PAUSE_MS = const(3)
_LIMIT_ASYSTOLE_MS = const(4)
_LIMIT_VT_BEATS = const(5)
_LIMIT_VT_BPM = const(6)
_LIMIT_COUNT = const(7)
_THRESHOLDS = (
    b"\x00\x00\x00\x00\x00\x00\x01\x01\x01\x06\x01\x06\x00\x00\x00\x03\x00\x00\x00\x00\x00\x00\x00"
    b"\x00\x10\x10"
)

_THRESHOLDS_AT = const(4)  # in a rhythm model
_MINUTE = const(60 * _POSITION_HZ)
_HOLDING = const(1 << _EVENT_VF | 1 << _EVENT_UNREADABLE | 1 << _EVENT_LEAD_OFF)


class Episodes:
    """Ages count positions back from the end of the frame whose last tick is `now`."""

    def __init__(self, model: object, sink: object) -> None:
        self.model = model
        self.sink = sink
        self.record = bytearray(6)
        self.ages = array("i", bytes(4 * _AGE_COUNT))
        self.sums = array("i", bytes(4 * _EVENT_COUNT))
        self.limits = array("H", bytes(2 * _LIMIT_COUNT))  # with times in positions
        self.start()

    def start(self) -> None:
        self.now = 255
        self.open = self.raised = 0  # a bit for each kind
        self.interrupt(0, 0)
        fill(self.ages, 2 * _AGE_COUNT, 0)

    def toggle(self, kind: int, age: int) -> None:
        ages = self.ages
        if kind >= _EVENT_UNREADABLE:
            # These cover exactly the beats that were reported as Q.
            age = min(age, ages[_AGE_REPORTED] - 1)
        elif kind == _EVENT_AF:
            age = min(age, ages[_AGE_EARLY])
        ages[_AGE_EDGES + kind] = age = min(age, ages[_AGE_EDGES + kind])
        self.open ^= 1 << kind
        self.raised |= self.open
        self.sums[kind] = 0
        set_position(self.record, self.now, age - 4)
        self.record[4] = kind
        self.record[5] = self.open >> kind & 1
        self.sink.event(self.record)

    def interrupt(self, age: int, spared: int) -> None:
        """Ends every episode but those `spared`, and forgets the beats."""
        for i in range(_EVENT_COUNT):
            if not spared >> i & 1:
                if self.open >> i & 1:
                    self.toggle(i, age)
                self.sums[i] = 0
        for i in range(_AGE_BEATS, _AGE_SINCE):
            self.ages[i] = age
        self.count = self.ventricular = self.rate = 0

    def weigh(self, kind: int, evidence: int, age: int) -> None:
        """Adds evidence for `kind`, or against it if negative, that dates from `age`."""
        ages, sums = self.ages, self.sums
        is_open = self.open >> kind & 1
        if not sums[kind]:
            ages[_AGE_SINCE + kind] = age
        sums[kind] = max(sums[kind] + (-evidence if is_open else evidence), 0)
        learned_at = _THRESHOLDS_AT + 2 * (kind - _EVENT_VF)
        # A run of just three must be V throughout.
        if kind == _EVENT_VT and sums[kind] < 2 and self.ventricular & 7 != 7:
            return
        if sums[kind] >= (
            _THRESHOLDS[2 * kind + is_open]
            or (kind >= _EVENT_VF and self.model.rhythm[learned_at + is_open])
            or (kind == _EVENT_VT and self.limits[_LIMIT_VT_BEATS] - 2)
            or self.limits[_LIMIT_SUSTAIN_MS]
        ):
            self.toggle(kind, ages[_AGE_SINCE + kind])
            if (_HOLDING | 1 << _EVENT_ASYSTOLE) >> kind & 1:
                spared = 1 << kind | (0 if kind == _EVENT_LEAD_OFF else _HOLDING)
                age = ages[_AGE_EDGES + kind]
                if kind == _EVENT_VF and is_open and self.model.beat_at:
                    # Its end is dated back, but the beats held back since then were no silence.
                    age = min(age, ages[_AGE_REPORTED])
                self.interrupt(age, spared)

    def silence(self, until: int) -> None:
        """Raises asystole if there is no beat up to `until`, and a quiet frame bears that out."""
        last = self.ages[_AGE_BEATS]
        # From pipeline 2 on, it is enough that the signal has been readable since a beat.
        readable = self.model.beat_at and self.count and self.ages[_AGE_DOUBT] >= last
        borne_out = readable or self.ages[_AGE_QUIET] < last
        if last - until > self.limits[_LIMIT_ASYSTOLE_MS] and borne_out:
            self.weigh(_EVENT_ASYSTOLE, 1, last)

    def beat(self, age: int, flags: int) -> None:
        """`flags` has 1 for a V beat, and 2 if it likely ends a run of three, or 4 if surely."""
        ages = self.ages
        self.silence(age)
        self.weigh(_EVENT_ASYSTOLE, -1, age)
        last = ages[_AGE_BEATS]
        if self.count and last - age > self.limits[_LIMIT_PAUSE_MS]:
            if ages[_AGE_DOUBT] < last:
                self.count = self.ventricular = 0
            else:
                self.toggle(_EVENT_PAUSE, last)
                self.toggle(_EVENT_PAUSE, age)
        for i in range(_AGE_BEATS + _RATE_INTERVALS, _AGE_BEATS, -1):
            ages[i] = ages[i - 1]
        ages[_AGE_BEATS] = age
        self.ventricular = (self.ventricular << 1 | flags & 1) & 0x1FF
        if self.count:
            self._rates(self.count, last - age)
        self.count = min(self.count + 1, _RATE_INTERVALS)
        if self.ventricular & 15 == 0b0110 and not self.open >> _EVENT_VT & 1:
            self.toggle(_EVENT_COUPLET, ages[_AGE_BEATS + 2])
            self.toggle(_EVENT_COUPLET, last)
        run = self.ventricular
        if self.model.beat_at:
            # To start VT, a likely run must be V throughout, and a sure one hold a V.
            needs = 1 if self.open >> _EVENT_VT & 1 or run & 7 == 7 else 2 if run & 7 else 3
            run = 0b111 if flags >> 1 >= needs else 0
        self._pattern(_EVENT_VT, run, 1)
        self._pattern(_EVENT_BIGEMINY, self.ventricular, 2)
        self._pattern(_EVENT_TRIGEMINY, self.ventricular, 3)

    def _rates(self, count: int, interval: int) -> None:
        span = max(self.ages[_AGE_BEATS + count] - self.ages[_AGE_BEATS], _REFRACTORY)
        self.rate = (_MINUTE * count + (span >> 1)) // span
        middle = self.ages[_AGE_BEATS + ((count + 1) >> 1)]
        # Bradycardia and tachycardia come first among the kinds, as among the limits.
        for kind in range(2):
            limit = self.limits[kind]
            excess = self.rate - limit if kind else limit - self.rate
            if self.open >> kind & 1:
                excess += _RATE_MARGIN
            self.weigh(kind, interval if excess > 0 else -interval, middle)

    def _pattern(self, kind: int, history: int, period: int) -> None:
        """Three cycles start an episode, and each further cycle keeps it up."""
        is_open, cycle = self.open >> kind & 1, (1 << period) + 1
        if is_open:
            fits = history & ((2 << period) - 1) == cycle
        else:
            fits = history & ((1 << 3 * period) - 1) == (cycle << period) + 1
        start = self.ages[_AGE_BEATS + (1 if is_open else 2 * period)]
        if fits and period == 1:
            # Once it has begun, VT may slow by a ninth.
            longest = _MINUTE * 9 // 8 if is_open else 2 * _MINUTE
            fits = (
                min(start - self.ages[_AGE_BEATS], longest) * self.limits[_LIMIT_VT_BPM] < longest
            )
        # Only beats in a row add up: those that fit to start it, those that do not to end it.
        weight = _DECISIVE if fits == is_open else 1
        self.weigh(kind, weight if fits else -weight, start)
