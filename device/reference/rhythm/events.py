"""Episodes: how evidence starts and ends them, and the rules that read it from beats."""

from beatwire.device.reference.constants import EVENT_KINDS, POSITION_HZ
from beatwire.device.reference.fixed import within
from beatwire.device.reference.limits import Limits
from beatwire.device.reference.model.table import BY_RULE, Flag, Table
from beatwire.device.reference.rhythm.constants import DECISIVE, RATE_INTERVALS

_MINUTE = 60 * POSITION_HZ


def _positions(milliseconds: int) -> int:
    return milliseconds * POSITION_HZ // 1000


class Episodes:
    """The state of every event kind, and the recent beats.

    Each kind sums the evidence against its present state, never below 0, and changes when the sum
    reaches a threshold (Page's CUSUM). The change is dated to where the sum last left 0.
    """

    def __init__(self, limits: Limits, table: Table) -> None:
        self.events: list[tuple[int, int, int]] = []
        self.open: set[str] = set()
        self.raised: set[str] = set()
        self.holding = table.kinds_with(Flag.HOLDS)
        self.sums = dict.fromkeys(EVENT_KINDS, 0)
        self.heart_rate = 0
        # The recent beats, newest first; after an interruption they all stand at it.
        self.beats = [0] * (RATE_INTERVALS + 1)
        # The last beat reported, the last doubtful signal, and the last quiet frame.
        self.reported = self.doubt = self.quiet = 0
        # Just after the last S beat that `af` must not cover.
        self.early = 0
        self._limits = limits
        self._kinds, self._settings = table.kinds, table.settings
        self._since = dict.fromkeys(EVENT_KINDS, 0)
        self._edges = dict.fromkeys(EVENT_KINDS, 0)
        self._count = 0
        self._ventricular = 0

    @property
    def held(self) -> bool:
        return not self.open.isdisjoint(self.holding)

    def holds(self, position: int) -> bool:
        """Whether a beat lies in an episode that holds back its label."""
        return any((kind in self.open) == (position >= self._edges[kind]) for kind in self.holding)

    def weigh(self, kind: str, evidence: int, position: int) -> None:
        """Adds evidence for `kind`, or against it if negative, that dates from `position`."""
        is_open = kind in self.open
        if not self.sums[kind]:
            self._since[kind] = position
        self.sums[kind] = max(self.sums[kind] + (-evidence if is_open else evidence), 0)
        row = self._kinds[kind]
        threshold = row.end if is_open else row.start
        if kind == "vt":
            threshold = threshold or self._limits.vt_beats - 2
            if self._ventricular & 0b111 != 0b111:
                threshold = max(threshold, self._settings.mixed_run_ends)
        if self.sums[kind] < (threshold or _positions(self._limits.sustain_ms)):
            return
        self._toggle(kind, self._since[kind])
        if row.flags & Flag.INTERRUPTS:
            edge = self._edges[kind]
            if is_open and row.flags & Flag.SPARES_HELD:
                edge = max(edge, self.reported)
            self.interrupt(edge, {kind} if row.flags & Flag.OVERRULES else {kind, *self.holding})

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
        """Raises asystole if there is no beat up to `until`, and a quiet frame bears that out."""
        last = self.beats[0]
        readable = self._settings.gap_is_enough and self._count and self.doubt <= last
        borne_out = self.quiet > last or readable
        if until - last > _positions(self._limits.asystole_ms) and borne_out:
            self.weigh("asystole", 1, last)

    def add_beat(self, position: int, ventricular: bool, ends_run: int = 0) -> None:
        """`ends_run` is the evidence for three ventricular beats, where `vt` takes any."""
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
        self._follow_pattern("vt", self._run(ends_run), 1, 0b111)
        for kind, period, cycles in (("bigeminy", 2, 0b010101), ("trigeminy", 3, 0b001001001)):
            if self._kinds[kind].source == BY_RULE:
                self._follow_pattern(kind, self._ventricular, period, cycles)

    def _run(self, evidence: int) -> int:
        """Which of the recent beats count as ventricular for `vt`."""
        s, labels = self._settings, self._ventricular & 0b111
        if self._kinds["vt"].source == BY_RULE:
            return labels
        to_start = (s.run_with_no_v, s.run_with_one_v, s.run_with_two_v, s.run_with_three_v)
        to_go_on = s.run_on_with_v if labels & 1 else s.run_on_without_v
        needed = to_go_on if "vt" in self.open else to_start[labels.bit_count()]
        return 0b111 if evidence > needed else 0

    def _toggle(self, kind: str, position: int) -> None:
        if self._kinds[kind].flags & Flag.COVERS_HELD:
            position = max(position, self.reported + 1)
        if self._kinds[kind].flags & Flag.HIDES_S:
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
            margin = self._settings.rate_margin if kind in self.open else 0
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
            longest = _MINUTE // 32 * self._settings.slowest_vt if is_open else 2 * _MINUTE
            fits = within(min(self.beats[0] - start, longest) * self._limits.vt_bpm) < longest
        # Only beats in a row add up: those that fit to start it, those that do not to end it.
        weight = DECISIVE if fits == is_open else 1
        self.weigh(kind, weight if fits else -weight, start)
