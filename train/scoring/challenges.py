"""Labels that speak of a whole record, and the scores of the CinC challenges of 2015 and 2017."""

import csv
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from beatwire.device import Episode, Limits
from beatwire.device.reference.constants import VERDICTS
from beatwire.recordings import RecordingError
from beatwire.recordings.wfdb.header import header_comments
from beatwire.train.scoring.beats import Counts
from beatwire.train.scoring.episodes import spans_of

LABEL_FILE = "REFERENCE.csv"
_VERDICT_OF_LABEL = {"n": "normal", "a": "af", "o": "other", "~": "unreadable"} | {
    verdict: verdict for verdict in VERDICTS
}
# The challenge of 2017 leaves the noisy class out of its mean.
MEAN_F1_VERDICTS = ("normal", "af", "other")

# SNOMED CT, as in the `Dx` comment of chapman's headers.
AF_CODE = "164889003"
FLUTTER_CODE = "164890007"

# The bedside monitor's alarm sounded at 300 s.
ALARM_WINDOW_S = (282, 301)
ALARM_LIMITS = Limits(
    bradycardia_bpm=46, tachycardia_bpm=130, sustain_ms=1000, asystole_ms=3500, vt_beats=4
)
# The events that keep each kind of alarm.
FITTING_EVENTS = {
    "asystole": ("asystole",),
    "bradycardia": ("bradycardia", "asystole"),
    "tachycardia": ("tachycardia", "vt", "vf"),
    "vt": ("vt", "vf"),
    "vf": ("vf",),
}
_ALARM_OF_COMMENT = {
    "asystole": "asystole",
    "bradycardia": "bradycardia",
    "tachycardia": "tachycardia",
    "ventricular_tachycardia": "vt",
    "ventricular_flutter_fib": "vf",
}
_TRUTH_OF_COMMENT = {"true alarm": True, "false alarm": False}
_COST_OF_A_MISS = 5


def read_record_labels(folder: Path) -> dict[str, str]:
    """Each record's true verdict by its name, from the rows `name,label` of `REFERENCE.csv`."""
    rows = read_label_rows(folder / LABEL_FILE)
    return {name.rpartition("/")[2]: verdict for name, verdict in rows.items()}


def read_label_rows(path: Path) -> dict[str, str]:
    """The same by the names as they are written, which may start with a folder."""
    lines = path.read_text("utf-8-sig", "replace").splitlines()
    try:
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines)]
    except csv.Error as error:
        raise RecordingError(f"{path} is no table of labels ({error})") from error
    labels: dict[str, str] = {}
    for number, row in enumerate(rows, 1):
        if not any(row):
            continue
        if len(row) < 2:
            raise RecordingError(f"{path}, line {number}: give a record's name, a comma, its label")
        name, label = row[0], row[1].lower()
        if number == 1 and label in ("label", "verdict"):
            continue
        if label not in _VERDICT_OF_LABEL:
            raise RecordingError(
                f"{path}, line {number}: there is no label {row[1]!r}; "
                f"use N, A, O or ~, or {', '.join(VERDICTS)}"
            )
        if labels.setdefault(name, _VERDICT_OF_LABEL[label]) != _VERDICT_OF_LABEL[label]:
            raise RecordingError(f"{path}, line {number}: {name} already has another label")
    return labels


def read_diagnoses(record: Path) -> frozenset[str]:
    """The codes in a WFDB header's `Dx:` comment."""
    fields = (comment.partition(":") for comment in header_comments(record))
    return frozenset(
        code
        for name, _, codes in fields
        if name == "Dx"
        for code in codes.replace(",", " ").split()
    )


@dataclass(frozen=True)
class Alarm:
    """What a bedside monitor raised at 300 s, as an event kind, and whether it was right."""

    kind: str
    is_true: bool

    def is_kept_by(self, episodes: Iterable[Episode]) -> bool:
        """Whether a fitting event overlaps the seconds before the alarm."""
        found = list(episodes)
        return any(len(spans_of(found, k, *ALARM_WINDOW_S)) for k in FITTING_EVENTS[self.kind])


def read_alarm(record: Path) -> Alarm | None:
    """The alarm in a WFDB header's comments, or None if they judge no alarm."""
    comments = [comment.lower() for comment in header_comments(record)]
    kinds = {_ALARM_OF_COMMENT[c] for c in comments if c in _ALARM_OF_COMMENT}
    truths = {_TRUTH_OF_COMMENT[c] for c in comments if c in _TRUTH_OF_COMMENT}
    if not truths:
        return None
    if len(kinds) != 1 or len(truths) != 1:
        raise RecordingError(
            f"{record}.hea must have one comment 'True alarm' or 'False alarm', and one of "
            + ", ".join(map(str.title, _ALARM_OF_COMMENT))
        )
    return Alarm(kinds.pop(), truths.pop())


@dataclass(frozen=True)
class AlarmScore:
    """True alarms kept (`tp`) and lost (`fn`); false ones kept (`fp`) and silenced (`tn`)."""

    tp: int
    fn: int
    fp: int
    tn: int

    @property
    def score(self) -> float | None:
        """(TP + TN) / (TP + TN + FP + 5 FN) in percent, or None without alarms."""
        whole = self.tp + self.tn + self.fp + _COST_OF_A_MISS * self.fn
        return 100 * (self.tp + self.tn) / whole if whole else None

    def to_dict(self) -> dict[str, float | None]:
        """The counts and the score, for JSON."""
        return {**vars(self), "score": self.score}


def score_alarms(outcomes: Iterable[tuple[Alarm, bool]]) -> dict[str, AlarmScore]:
    """From each alarm and whether it was kept: a score for each kind that occurs, then `gross`."""
    judged = list(outcomes)

    def score(kinds: Iterable[str]) -> AlarmScore:
        count = Counter((alarm.is_true, kept) for alarm, kept in judged if alarm.kind in kinds)
        return AlarmScore(
            count[True, True], count[True, False], count[False, True], count[False, False]
        )

    occurring = [kind for kind in FITTING_EVENTS if any(a.kind == kind for a, _ in judged)]
    return {kind: score([kind]) for kind in occurring} | {"gross": score(occurring)}


@dataclass(frozen=True)
class VerdictScore:
    """`confusion[true][given]` counts records; it is None for a model that gives no verdict.

    `af_event` takes a record with any `af` event for AF, whatever its verdict.
    """

    confusion: dict[str, dict[str, int]] | None
    af_event: Counts

    def of(self, verdict: str) -> Counts:
        """One verdict against the other three."""
        if self.confusion is None:
            return Counts(0, 0, 0)
        found = self.confusion[verdict][verdict]
        given = sum(row[verdict] for row in self.confusion.values())
        return Counts(found, sum(self.confusion[verdict].values()) - found, given - found)

    @property
    def mean_f1(self) -> float | None:
        """Over normal, af and other, in percent; None unless each is either true or given."""
        scores = [f1 for verdict in MEAN_F1_VERDICTS if (f1 := self.of(verdict).f1) is not None]
        return sum(scores) / len(scores) if len(scores) == len(MEAN_F1_VERDICTS) else None

    def to_dict(self) -> dict[str, Any]:
        """Every figure, for JSON."""
        return {
            "confusion": self.confusion,
            "f1": {verdict: self.of(verdict).f1 for verdict in VERDICTS},
            "mean_f1": self.mean_f1,
            "af_event": {**self.af_event.to_dict(), "f1": self.af_event.f1},
        }


def score_verdicts(outcomes: Iterable[tuple[str, str | None, Iterable[Episode]]]) -> VerdictScore:
    """From each record's true verdict, the verdict that was given, and the reported episodes."""
    verdicts: Counter[tuple[str, str | None]] = Counter()
    af: Counter[tuple[bool, bool]] = Counter()
    for true, given, episodes in outcomes:
        verdicts[true, given] += 1
        af[true == "af", any(episode.kind == "af" for episode in episodes)] += 1
    confusion = {true: {given: verdicts[true, given] for given in VERDICTS} for true in VERDICTS}
    return VerdictScore(
        confusion if all(given for _, given in verdicts) else None,
        Counts(af[True, True], af[True, False], af[False, True]),
    )
