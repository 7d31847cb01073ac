"""Episodes: how evidence starts and ends them, and the rules that read it from beats."""

from array import array

from micropython import const

from ..fixed import fill, set_position

_POSITION_HZ = const(600)
_REFRACTORY = const(120)
_RATE_INTERVALS = const(6)
_DECISIVE = const(127)
_EVENT_PAUSE = const(2)
_EVENT_ASYSTOLE = const(3)
_EVENT_BIGEMINY = const(4)
_EVENT_TRIGEMINY = const(5)
_EVENT_COUPLET = const(6)
_EVENT_VT = const(7)
_EVENT_BRADYCARDIA = const(0)
_EVENT_TACHYCARDIA = const(1)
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
_LIMIT_BRADYCARDIA_BPM = const(0)
_LIMIT_TACHYCARDIA_BPM = const(1)
_BY_RULE = const(255)
_FLAG_HOLDS = const(1)
_FLAG_INTERRUPTS = const(2)
_FLAG_OVERRULES = const(4)
_FLAG_COVERS_HELD = const(8)
_FLAG_SPARES_HELD = const(16)
_FLAG_HIDES_S = const(32)
_FLAG_NEVER_NORMAL = const(128)
_SETTING_MIXED_RUN_ENDS = const(18)
_SETTING_GAP_IS_ENOUGH = const(26)
_SETTING_RATE_MARGIN = const(21)
_SETTING_SLOWEST_VT = const(20)
_SETTING_RUN_WITH_NO_V = const(12)
_SETTING_RUN_ON_WITHOUT_V = const(16)

_MINUTE = const(60 * _POSITION_HZ)


class Episodes:
    """Ages count positions back from the end of the frame whose last tick is `now`."""

    def __init__(self, model: object, sink: object) -> None:
        self.kinds, self.settings = model.kinds, model.settings
        self.holding = self.kinds_with(_FLAG_HOLDS)
        self.sink = sink
        self.record = bytearray(6)
        self.ages = array("i", bytes(4 * _AGE_COUNT))
        self.sums = array("i", bytes(4 * _EVENT_COUNT))
        self.limits = array("H", bytes(2 * _LIMIT_COUNT))  # with times in positions
        self.start()

    def kinds_with(self, flag: int) -> int:
        """A bit for each."""
        return sum(1 << kind for kind in range(_EVENT_COUNT) if self.kinds[4 * kind + 3] & flag)

    def start(self) -> None:
        self.now = 255
        self.open = 0  # a bit for each kind
        self.abnormal = 0
        self.interrupt(0, 0)
        fill(self.ages, 2 * _AGE_COUNT, 0)

    def toggle(self, kind: int, age: int) -> None:
        ages, flags = self.ages, self.kinds[4 * kind + 3]
        if flags & _FLAG_COVERS_HELD:
            age = min(age, ages[_AGE_REPORTED] - 1)
        if flags & _FLAG_HIDES_S:
            age = min(age, ages[_AGE_EARLY])
        ages[_AGE_EDGES + kind] = age = min(age, ages[_AGE_EDGES + kind])
        self.open ^= 1 << kind
        self.abnormal |= flags & _FLAG_NEVER_NORMAL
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
        threshold, flags = self.kinds[4 * kind + 1 + is_open], self.kinds[4 * kind + 3]
        if kind == _EVENT_VT:
            threshold = threshold or self.limits[_LIMIT_VT_BEATS] - 2
            if self.ventricular & 7 != 7:
                threshold = max(threshold, self.settings[_SETTING_MIXED_RUN_ENDS])
        if sums[kind] < (threshold or self.limits[_LIMIT_SUSTAIN_MS]):
            return
        self.toggle(kind, ages[_AGE_SINCE + kind])
        if flags & _FLAG_INTERRUPTS:
            age = ages[_AGE_EDGES + kind]
            if is_open and flags & _FLAG_SPARES_HELD:
                age = min(age, ages[_AGE_REPORTED])
            self.interrupt(age, 1 << kind | (0 if flags & _FLAG_OVERRULES else self.holding))

    def silence(self, until: int) -> None:
        """Raises asystole if there is no beat up to `until`, and a quiet frame bears that out."""
        last = self.ages[_AGE_BEATS]
        readable = self.count and self.ages[_AGE_DOUBT] >= last
        borne_out = (readable and self.settings[_SETTING_GAP_IS_ENOUGH]) or self.ages[
            _AGE_QUIET
        ] < last
        if last - until > self.limits[_LIMIT_ASYSTOLE_MS] and borne_out:
            self.weigh(_EVENT_ASYSTOLE, 1, last)

    def beat(self, age: int, ventricular: int, ends_run: int) -> None:
        """`ends_run` is the evidence for three ventricular beats, where `vt` takes any."""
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
        self.ventricular = (self.ventricular << 1 | ventricular) & 0x1FF
        if self.count:
            self._rates(self.count, last - age)
        self.count = min(self.count + 1, _RATE_INTERVALS)
        if self.ventricular & 15 == 0b0110 and not self.open >> _EVENT_VT & 1:
            self.toggle(_EVENT_COUPLET, ages[_AGE_BEATS + 2])
            self.toggle(_EVENT_COUPLET, last)
        run = self.ventricular
        if self.kinds[4 * _EVENT_VT] != _BY_RULE:
            needed = _SETTING_RUN_WITH_NO_V + (run & 1) + (run >> 1 & 1) + (run >> 2 & 1)
            if self.open >> _EVENT_VT & 1:
                needed = _SETTING_RUN_ON_WITHOUT_V + ventricular
            run = 0b111 if ends_run > self.settings[needed] else 0
        self._pattern(_EVENT_VT, run, 1)
        if self.kinds[4 * _EVENT_BIGEMINY] == _BY_RULE:
            self._pattern(_EVENT_BIGEMINY, self.ventricular, 2)
        if self.kinds[4 * _EVENT_TRIGEMINY] == _BY_RULE:
            self._pattern(_EVENT_TRIGEMINY, self.ventricular, 3)

    def _rates(self, count: int, interval: int) -> None:
        span = max(self.ages[_AGE_BEATS + count] - self.ages[_AGE_BEATS], _REFRACTORY)
        self.rate = (_MINUTE * count + (span >> 1)) // span
        slow, fast = self.limits[_LIMIT_BRADYCARDIA_BPM], self.limits[_LIMIT_TACHYCARDIA_BPM]
        self._rate(_EVENT_BRADYCARDIA, slow - self.rate, interval)
        self._rate(_EVENT_TACHYCARDIA, self.rate - fast, interval)

    def _rate(self, kind: int, excess: int, interval: int) -> None:
        if self.open >> kind & 1:
            excess += self.settings[_SETTING_RATE_MARGIN]
        middle = self.ages[_AGE_BEATS + ((self.count + 1) >> 1)]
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
            longest = _MINUTE // 32 * self.settings[_SETTING_SLOWEST_VT] if is_open else 2 * _MINUTE
            fits = (
                min(start - self.ages[_AGE_BEATS], longest) * self.limits[_LIMIT_VT_BPM] < longest
            )
        # Only beats in a row add up: those that fit to start it, those that do not to end it.
        weight = _DECISIVE if fits == is_open else 1
        self.weigh(kind, weight if fits else -weight, start)
