"""Features of the RR intervals around a beat. An interval of 0 is unknown, and counts as usual."""

from typing import NamedTuple

from beatwire.device.reference import constants as k
from beatwire.device.reference.beats.trust import Standing
from beatwire.device.reference.fixed import byte, follow, log2
from beatwire.device.reference.model.table import Settings


class Intervals(NamedTuple):
    """A beat's own RR and the median before it, as logarithms."""

    rr: int
    median: int

    def features_after(self, interval: int) -> dict[str, int]:
        # The wait caps the next RR, so what it is compared with is capped alike.
        longest = log2(k.LONGEST_NEXT_RR)
        rr, median = min(self.rr, longest), min(self.median, longest)
        after = min(log2(interval), longest) if interval else median
        return {
            "next_rr_over_median": byte(after - median, 1),
            "next_rr_over_rr": byte(after - rr, 1),
            "both_rr_over_median": byte(abs(after + rr - 2 * median), 1),
        }


class Timing:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._history: list[int] = []
        # The mean counts 1/16 position; the sinus RR is a logarithm in 1/65536 octave.
        self._mean = self._sinus = 0
        # How far an RR tends to be from the last one, and from the nearest of the last four.
        # Ectopic patterns raise only the first; fibrillation raises both.
        self._unrest = self._surprise = 0
        self._count = 0
        # How many beats in a row, up to the latest, were early.
        self.run = 0

    def features_before(
        self, interval: int, standing: Standing
    ) -> tuple[dict[str, int], Intervals, int]:
        """The features, the beat's intervals, and the logarithm of its RR over the mean."""
        self._count = min(self._count, standing.beats_seen)
        if not self._count:
            self._unrest = self._surprise = self.run = 0
            first = interval or k.ASSUMED_RR
            self._history = [log2(first)] * k.RR_HISTORY
            self._mean, self._sinus = 16 * first, 256 * log2(first)
        median = sum(sorted(self._history)[k.RR_HISTORY // 2 - 1 :][:2]) >> 1
        rr = log2(interval) if interval else median
        earliness = rr - log2(self._mean >> 4)
        features = {
            "rr": byte(rr - k.LOG_SECOND, 2),
            "rr_over_median": byte(rr - median, 1),
            "rr_over_mean": byte(earliness, 1),
            "rr_over_sinus": byte(rr - (self._sinus >> 8), 1),
            "last_rr_over_median": byte(self._history[0] - median, 1),
            "rr_unrest": byte(self._unrest, 3),
            "rr_surprise": byte(self._surprise, 2),
        }
        if interval:
            self._remember(interval, rr, standing.rr_teaches)
        features["run_length"] = byte(log2(self.run + 1), 4)
        return features, Intervals(rr, median), earliness

    def _remember(self, interval: int, rr: int, teaches: bool) -> None:
        stage = (self._count >= k.FIRST_BEATS) + (self._count >= 4 * k.FIRST_BEATS)
        sinus = self._sinus >> 8
        # The sinus node speeds up by degrees; an ectopic focus takes over at once.
        step = self._settings.abrupt_change
        early = rr < sinus - k.EARLY_BY and bool(
            self.run or not step or rr < self._history[0] - step
        )
        # Neither a run of early beats nor the pause after it shows the sinus node's own rate.
        own_pace = 6 if self.run else self._settings.sinus_pace
        sinus_pace = 1 if not stage else 4 * stage if early else own_pace
        self.run = min(self.run + 1, 255) if early else 0
        if not teaches:
            return

        self._sinus = follow(self._sinus, 256 * min(rr, sinus + k.SINUS_STEP_LIMIT), sinus_pace)
        pace = 1 + 2 * stage
        steps = [abs(rr - earlier) for earlier in self._history[: k.RR_HISTORY // 2]]
        self._surprise = follow(self._surprise, 16 * min(*steps, k.SURPRISE_LIMIT), pace)
        self._unrest = follow(self._unrest, 16 * min(steps[0], k.UNREST_LIMIT), pace)
        self._mean = follow(self._mean, 16 * interval, pace)
        self._history = [rr, *self._history[:-1]]
        self._count += stage < 2
