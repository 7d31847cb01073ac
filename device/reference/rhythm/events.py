"""Episodes: how evidence starts and ends them, and the rules that read it from beats."""

from beatwire.device.reference.constants import EVENT_KINDS, LEARNED_KINDS, POSITION_HZ
from beatwire.device.reference.fixed import within
from beatwire.device.reference.limits import Limits
from beatwire.device.reference.model import RhythmModel
from beatwire.device.reference.rhythm.constants import (
    DECISIVE,
    RATE_INTERVALS,
    RATE_MARGIN,
    RULE_THRESHOLDS,
    SURE_RUN_SCORE,
)

# While one of these lasts, beats are labelled Q and raise nothing.
HOLDING_KINDS = ("vf", "unreadable", "lead_off")
_MINUTE = 60 * POSITION_HZ


def _positions(milliseconds: int) -> int:
    return milliseconds * POSITION_HZ // 1000


class Episodes:
    """The state of every event kind, and the recent beats.

    Each kind sums the evidence against its present state, never below 0, and changes when the sum
    reaches a threshold (Page's CUSUM). The change is dated to where the sum last left 0.
    """

    def __init__(self, limits: Limits, model: RhythmModel) -> None:
        self.events: list[tuple[int, int, int]] = []
        self.open: set[str] = set()
        self.raised: set[str] = set()
        self.sums = dict.fromkeys(EVENT_KINDS, 0)
        self.heart_rate = 0
        # The recent beats, newest first; after an interruption they all stand at it.
        self.beats = [0] * (RATE_INTERVALS + 1)
        # The last beat reported, the last doubtful signal, and the last quiet frame.
        self.reported = self.doubt = self.quiet = 0
        # Just after the last S beat that `af` must not cover.
        self.early = 0
        self._limits = limits
        self._learned = bool(model.beat)
        self._since = dict.fromkeys(EVENT_KINDS, 0)
        self._edges = dict.fromkeys(EVENT_KINDS, 0)
        self._count = 0
        self._ventricular = 0
        sustain = _positions(limits.sustain_ms)
        self._thresholds = RULE_THRESHOLDS | {
            "bradycardia": (sustain, sustain),
            "tachycardia": (sustain, sustain),
            "vt": (limits.vt_beats - 2, RULE_THRESHOLDS["vt"][1]),
        }
        pairs = zip(model.thresholds[::2], model.thresholds[1::2], strict=True)
        self._thresholds |= dict(zip(LEARNED_KINDS, pairs, strict=True))

    @property
    def held(self) -> bool:
        return not self.open.isdisjoint(HOLDING_KINDS)

    def holds(self, position: int) -> bool:
        """Whether a beat lies in an episode that holds back its label."""
        return any((kind in self.open) == (position >= self._edges[kind]) for kind in HOLDING_KINDS)

    def weigh(self, kind: str, evidence: int, position: int) -> None:
        """Adds evidence for `kind`, or against it if negative, that dates from `position`."""
        is_open = kind in self.open
        if not self.sums[kind]:
            self._since[kind] = position
        self.sums[kind] = max(self.sums[kind] + (-evidence if is_open else evidence), 0)
        threshold = self._thresholds[kind][is_open]
        if kind == "vt" and self._ventricular & 0b111 != 0b111:
            # A run of just three must be V throughout.
            threshold = max(threshold, 2)
        if self.sums[kind] < threshold:
            return
        self._toggle(kind, self._since[kind])
        edge = self._edges[kind]
        if kind == "vf" and is_open and self._learned:
            # Its end is dated back, but the beats held back since then were no silence.
            edge = max(edge, self.reported)
        if kind == "lead_off":
            self.interrupt(edge, {kind})
        elif kind in ("asystole", *HOLDING_KINDS):
            self.interrupt(edge, {kind, *HOLDING_KINDS})

    def interrupt(self, position: int, spared: set[str]) -> None:
        """Ends every episode but those `spared`, and forgets the beats."""
        for kind in EVENT_KINDS:
            if kind not in spared:
                if kind in self.open:
                    self._toggle(kind, position)
                self.sums[kind] = 0
        self.beats = [position] * len(self.beats)
        self._count = self._ventricular = self.heart_rate = 0

    def check_silence(self, until: int) -> None:
        """Raises asystole if there is no beat up to `until`, and a quiet frame bears that out.

        From pipeline 2 on, it is enough that the signal has been readable since a beat.
        """
        last = self.beats[0]
        borne_out = self.quiet > last or (self._learned and self._count and self.doubt <= last)
        if until - last > _positions(self._limits.asystole_ms) and borne_out:
            self.weigh("asystole", 1, last)

    def add_beat(self, position: int, ventricular: bool, ends_run: int | None) -> None:
        """`ends_run` is the evidence for three ventricular beats; None leaves it to labels."""
        self.check_silence(position)
        self.weigh("asystole", -1, position)
        last = self.beats[0]
        if self._count and position - last > _positions(self._limits.pause_ms):
            if self.doubt > last:
                self._count = self._ventricular = 0
            else:
                self._toggle("pause", last)
                self._toggle("pause", position)
        self.beats = [position, *self.beats[:-1]]
        self._ventricular = (self._ventricular << 1 | ventricular) & 0x1FF
        if self._count:
            self._follow_rate(self._count)
        self._count = min(self._count + 1, RATE_INTERVALS)
        if self._ventricular & 15 == 0b0110 and "vt" not in self.open:
            self._toggle("couplet", self.beats[2])
            self._toggle("couplet", self.beats[1])
        run = self._ventricular
        if ends_run is not None:
            # To start VT, a likely run must be V throughout, and a sure one hold a V.
            labels = run & 0b111
            enough = "vt" in self.open or labels == 0b111 or (labels and ends_run > SURE_RUN_SCORE)
            run = 0b111 if ends_run > 0 and enough else 0
        self._follow_pattern("vt", run, 1, 0b111)
        self._follow_pattern("bigeminy", self._ventricular, 2, 0b010101)
        self._follow_pattern("trigeminy", self._ventricular, 3, 0b001001001)

    def _toggle(self, kind: str, position: int) -> None:
        if kind in ("unreadable", "lead_off"):
            # These cover exactly the beats that were reported as Q.
            position = max(position, self.reported + 1)
        elif kind == "af":
            position = max(position, self.early)
        self._edges[kind] = max(position, self._edges[kind])
        self.open ^= {kind}
        self.raised.add(kind)
        self.sums[kind] = 0
        self.events.append((self._edges[kind], EVENT_KINDS.index(kind), kind in self.open))

    def _follow_rate(self, intervals: int) -> None:
        beats, limits = self.beats, self._limits
        span = max(beats[0] - beats[intervals], 120)
        self.heart_rate = rate = (_MINUTE * intervals + span // 2) // span
        interval = beats[0] - beats[1]
        for kind, excess in (
            ("bradycardia", limits.bradycardia_bpm - rate),
            ("tachycardia", rate - limits.tachycardia_bpm),
        ):
            margin = RATE_MARGIN if kind in self.open else 0
            evidence = interval if excess + margin > 0 else -interval
            self.weigh(kind, evidence, beats[(intervals + 1) // 2])

    def _follow_pattern(self, kind: str, history: int, period: int, three_cycles: int) -> None:
        """Three cycles start an episode, and each further cycle keeps it up."""
        is_open = kind in self.open
        if is_open:
            fits = history & ((2 << period) - 1) == (1 << period) + 1
        else:
            fits = history & ((1 << 3 * period) - 1) == three_cycles
        start = self.beats[1 if is_open else 2 * period]
        if fits and kind == "vt":
            # Once it has begun, VT may slow by a ninth.
            longest = _MINUTE * 9 // 8 if is_open else 2 * _MINUTE
            fits = within(min(self.beats[0] - start, longest) * self._limits.vt_bpm) < longest
        # Only beats in a row add up: those that fit to start it, those that do not to end it.
        weight = DECISIVE if fits == is_open else 1
        self.weigh(kind, weight if fits else -weight, start)
