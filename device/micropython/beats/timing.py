"""Features of the RR intervals around a beat. An interval of 0 is unknown, and counts as usual."""

from array import array

import micropython
from micropython import const

from ..fixed import byte, fill, follow, log2

_LOG_SECOND = const(2363)
_FIRST_BEATS = const(4)
_RR_HISTORY = const(8)
_ASSUMED_RR = const(480)
_EARLY_BY = const(48)
_SINUS_STEP_LIMIT = const(64)
_UNREST_LIMIT = const(64)
_SURPRISE_LIMIT = const(32)
_LONGEST_NEXT_RR = const(840)
_SETTING_ABRUPT_CHANGE = const(5)
_SETTING_SINUS_PACE = const(6)
_FEATURE_RR = const(16)
_FEATURE_RR_OVER_MEDIAN = const(17)
_FEATURE_RR_OVER_MEAN = const(18)
_FEATURE_RR_OVER_SINUS = const(19)
_FEATURE_RUN_LENGTH = const(20)
_FEATURE_LAST_RR_OVER_MEDIAN = const(21)
_FEATURE_NEXT_RR_OVER_MEDIAN = const(22)
_FEATURE_NEXT_RR_OVER_RR = const(23)
_FEATURE_BOTH_RR_OVER_MEDIAN = const(24)
_FEATURE_RR_UNREST = const(25)
_FEATURE_RR_SURPRISE = const(26)


class Timing:
    def __init__(self, settings: bytearray) -> None:
        self.settings = settings
        self.history = array("h", bytes(4 * _RR_HISTORY))  # logarithms, newest first; then sorted
        self.start()

    def start(self) -> None:
        self.mean = self.sinus = self.unrest = self.surprise = self.count = self.run = 0
        self.rr = self.median = 0  # the last beat's own RR and the median before it

    def before(self, interval: int, trust: object, f: array) -> int:
        """Fills in the features of the RR before a beat, and returns how early the beat is."""
        self.count = min(self.count, trust.beats_seen)
        if not self.count:
            self.unrest = self.surprise = self.run = 0
            self.mean = 16 * (interval or _ASSUMED_RR)
            rr = log2(self.mean >> 4)
            self.sinus = 256 * rr
            fill(self.history, _RR_HISTORY, rr)
        self.median = median = _median(self.history)
        self.rr = rr = log2(interval) if interval else median
        earliness = rr - log2(self.mean >> 4)
        f[_FEATURE_RR] = byte(rr - _LOG_SECOND, 2)
        f[_FEATURE_RR_OVER_MEDIAN] = byte(rr - median, 1)
        f[_FEATURE_RR_OVER_MEAN] = byte(earliness, 1)
        f[_FEATURE_RR_OVER_SINUS] = byte(rr - (self.sinus >> 8), 1)
        f[_FEATURE_LAST_RR_OVER_MEDIAN] = byte(self.history[0] - median, 1)
        f[_FEATURE_RR_UNREST] = byte(self.unrest, 3)
        f[_FEATURE_RR_SURPRISE] = byte(self.surprise, 2)
        if interval:
            self._remember(interval, rr, trust.rr_teaches)
        f[_FEATURE_RUN_LENGTH] = byte(log2(self.run + 1), 4)
        return earliness

    def _remember(self, interval: int, rr: int, teaches: bool) -> None:
        history = self.history
        sinus = self.sinus >> 8
        # The sinus node speeds up by degrees; an ectopic focus takes over at once.
        step = self.settings[_SETTING_ABRUPT_CHANGE]
        early = rr < sinus - _EARLY_BY and (self.run or not step or rr < history[0] - step)
        stage = (self.count >= _FIRST_BEATS) + (self.count >= 4 * _FIRST_BEATS)
        # Neither a run of early beats nor the pause after it shows the sinus node's own rate.
        pace = 6 if self.run else self.settings[_SETTING_SINUS_PACE]
        pace = 1 if not stage else 4 * stage if early else pace
        self.run = min(self.run + 1, 255) if early else 0
        if not teaches:
            return
        self.sinus = follow(self.sinus, 256 * min(rr, sinus + _SINUS_STEP_LIMIT), pace)
        nearest = _SURPRISE_LIMIT
        for i in range(_RR_HISTORY // 2):
            nearest = min(nearest, abs(rr - history[i]))
        pace = 1 + 2 * stage
        self.surprise = follow(self.surprise, 16 * nearest, pace)
        self.unrest = follow(self.unrest, 16 * min(abs(rr - history[0]), _UNREST_LIMIT), pace)
        self.mean = follow(self.mean, 16 * interval, pace)
        for i in range(_RR_HISTORY - 1, 0, -1):
            history[i] = history[i - 1]
        history[0] = rr
        self.count += stage < 2

    def after(self, interval: int, f: array) -> None:
        """Fills in the features of the RR after the beat that `before` saw last."""
        # The wait caps the next RR, so what it is compared with is capped alike.
        longest = log2(_LONGEST_NEXT_RR)
        median = min(self.median, longest)
        rr = min(self.rr, longest)
        following = min(log2(interval), longest) if interval else median
        f[_FEATURE_NEXT_RR_OVER_MEDIAN] = byte(following - median, 1)
        f[_FEATURE_NEXT_RR_OVER_RR] = byte(following - rr, 1)
        f[_FEATURE_BOTH_RR_OVER_MEDIAN] = byte(abs(following + rr - 2 * median), 1)


@micropython.viper
def _median(history: ptr16) -> int:
    for i in range(_RR_HISTORY):
        at = _RR_HISTORY + i
        while at > _RR_HISTORY and history[at - 1] > history[i]:
            history[at] = history[at - 1]
            at -= 1
        history[at] = history[i]
    return (history[3 * _RR_HISTORY // 2 - 1] + history[3 * _RR_HISTORY // 2]) >> 1
