"""Scores a model end to end from raw signals, or scores anyone's annotation files."""

import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from beatwire.device import EVENT_KINDS, Episode, Limits, Model, load_model
from beatwire.recordings import Annotations, RecordingReader, read_annotations
from beatwire.recordings.core.source import StrPath
from beatwire.recordings.databases.find import recording_name
from beatwire.recordings.formats.all_leads import open_leads
from beatwire.recordings.labels.files import find_where, has_labels
from beatwire.train.scoring.beats import BeatScore
from beatwire.train.scoring.challenges import (
    ALARM_LIMITS,
    ALARM_WINDOW_S,
    Alarm,
    AlarmScore,
    VerdictScore,
    score_alarms,
    score_verdicts,
)
from beatwire.train.scoring.episodes import EpisodeScore, annotated_episodes, score_episodes
from beatwire.train.scoring.false_alarms import FalseAlarms, count_false_alarms, kinds_told_by
from beatwire.train.scoring.findings import find_in, samples_in
from beatwire.train.scoring.matching import LEARNING_S, MATCH_WINDOW_S, Pairs, match_beats
from beatwire.train.scoring.whole_records import AlarmRecord, VerdictRecord, label_reader

log = logging.getLogger(__name__)

JSON_VERSION = 1
CLASS_NOTE = "The escape beats e and j count as N, as in the inter-patient papers."


@dataclass(frozen=True)
class AnnotationFiles:
    """Someone's beats: `<record>.<extension>`, in `folder` or else beside each recording."""

    extension: str
    folder: StrPath | None = None

    def __post_init__(self) -> None:
        extension = self.extension
        if not re.fullmatch(r"[^/\\]+", extension) or extension.lower().endswith(".csv"):
            raise ValueError(
                f"{extension!r} is not an extension: give qrs for the files <record>.qrs or "
                "<record>.qrs.csv, and their folder with --test-dir"
            )

    def read(self, recording: RecordingReader) -> Annotations:
        """The marks for one recording, at its rate."""
        source = recording.path if self.folder is None else Path(self.folder, recording.name)
        if self.folder is not None:
            wanted = Path(f"{source}.{self.extension}")
            if not wanted.is_file() and not Path(f"{wanted}.csv").is_file():
                raise ValueError(f"there is no {wanted} to score")
        return read_annotations(source, self.extension, recording.fs).at_rate(recording.fs)


@dataclass(frozen=True, eq=False)
class RecordEvaluation:
    """One record's truth beside what was found, both at the recording's rate.

    `episodes` are the model's; an annotation file has its own, as rhythm marks in `test`.
    """

    name: str
    path: Path
    lead: str
    start_s: float
    seconds: float
    reference: Annotations
    test: Annotations
    episodes: list[Episode] | None
    limits: Limits = field(default_factory=Limits)

    @cached_property
    def pairs(self) -> Pairs | None:
        """Every matched, missed and false beat; None if the reference marks no beats at all."""
        if not len(self.reference.beats()):
            return None
        return match_beats(self.reference, self.test, self.start_s, self.seconds)

    @cached_property
    def beats(self) -> BeatScore | None:
        """The beat-by-beat score; None if the reference marks no beats at all."""
        return None if self.pairs is None else BeatScore.from_pairs(self.pairs)

    @cached_property
    def rhythms(self) -> dict[str, EpisodeScore] | None:
        """Each event kind's score; None if the reference marks no rhythm at all."""
        if not self.reference.rhythms() and not self.reference.vf_stretches():
            return None
        truth = annotated_episodes(self.reference, self.seconds)
        return score_episodes(truth, _reported(self), self.start_s, self.seconds)

    def to_dict(self) -> dict[str, Any]:
        """Every figure, for JSON."""
        return {
            "name": self.name,
            "lead": self.lead,
            "seconds": self.seconds,
            "beats": self.beats and self.beats.to_dict(),
            "rhythms": self.rhythms and _rhythms_to_dict(self.rhythms),
        }


def _reported(record: RecordEvaluation) -> list[Episode]:
    if record.episodes is None:
        return annotated_episodes(record.test, record.seconds)
    return record.episodes


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The scores of `subject` from `start_s` on. `too_short` names records that end before.

    `records` are the annotated ones. Those with one label each are scored whole, and listed apart.
    """

    subject: str
    start_s: float
    records: list[RecordEvaluation]
    too_short: list[str]
    alarm_records: list[AlarmRecord] = field(default_factory=list)
    verdict_records: list[VerdictRecord] = field(default_factory=list)

    @cached_property
    def beats(self) -> BeatScore:
        """The gross beat-by-beat score."""
        return BeatScore.gross(record.beats for record in self.records if record.beats)

    @cached_property
    def rhythms(self) -> dict[str, EpisodeScore]:
        """Each event kind's gross score, over the records whose reference marks rhythms."""
        scores = [record.rhythms for record in self.records if record.rhythms]
        return {kind: sum((s[kind] for s in scores), EpisodeScore()) for kind in EVENT_KINDS}

    @cached_property
    def false_alarms(self) -> dict[str, FalseAlarms] | None:
        """Of each kind, on the annotated records; None if a test's files hold only beats."""
        if all(
            r.episodes is None and not r.test.rhythms() and not _reported(r) for r in self.records
        ):
            return None
        databases = defaultdict(list)
        for record in self.records:
            databases[record.path.absolute().parent].append(record)
        counts = [
            count_false_alarms(r.reference, _reported(r), r.start_s, r.seconds, r.limits, told)
            for records in databases.values()
            for r, told in zip(records, kinds_told_by([r.reference for r in records]), strict=True)
        ]
        return {kind: sum((c[kind] for c in counts), FalseAlarms()) for kind in EVENT_KINDS}

    @cached_property
    def alarms(self) -> dict[str, AlarmScore] | None:
        """The score of CinC 2015 for each kind of alarm, and `gross`; None without such records."""
        outcomes = [(record.alarm, record.kept) for record in self.alarm_records]
        return score_alarms(outcomes) if outcomes else None

    @cached_property
    def verdicts(self) -> VerdictScore | None:
        """The score of CinC 2017; None if no record has a true verdict."""
        outcomes = [(r.label, r.verdict, r.episodes) for r in self.verdict_records]
        return score_verdicts(outcomes) if outcomes else None

    def to_dict(self) -> dict[str, Any]:
        """Every figure, for JSON."""
        return {
            "version": JSON_VERSION,
            "subject": self.subject,
            "start_s": self.start_s,
            "match_window_s": MATCH_WINDOW_S,
            "note": CLASS_NOTE,
            "gross": {
                "beats": self.beats.to_dict(),
                "rhythms": _rhythms_to_dict(self.rhythms),
                "false_alarms": _each_to_dict(self.false_alarms),
                "alarms": _each_to_dict(self.alarms),
                "verdicts": self.verdicts and self.verdicts.to_dict(),
            },
            "records": [record.to_dict() for record in self.records],
            "alarm_records": [record.to_dict() for record in self.alarm_records],
            "verdict_records": [record.to_dict() for record in self.verdict_records],
            "too_short": self.too_short,
        }


def _each_to_dict(scores: Mapping[str, FalseAlarms | AlarmScore] | None) -> dict[str, Any] | None:
    return None if scores is None else {kind: score.to_dict() for kind, score in scores.items()}


def _rhythms_to_dict(scores: dict[str, EpisodeScore]) -> dict[str, Any]:
    return {kind: s.to_dict() for kind, s in scores.items() if s.annotated or s.reported}


def evaluate(
    recordings: StrPath | Iterable[StrPath],
    subject: Model | StrPath | AnnotationFiles | None = None,
    *,
    start_s: float = LEARNING_S,
    reference: str = "atr",
    lead: str | None = None,
    fs: float | None = None,
    limits: Limits | Mapping[str, int] | None = None,
    progress: Callable[[list[Path]], Iterable[Path]] = iter,
) -> Evaluation:
    """Score a model, also by name or path (by default `mlp`), or annotation files, as EC57 does.

    `recordings` are names for `find_labelled`, and `reference` is the extension of their true
    annotations. A model sees each recording from its first sample, but only what lies after
    `start_s` counts. `progress` may wrap the list of recordings, as `tqdm` does.

    A recording without annotations is scored whole, if its header judges an alarm or a
    `REFERENCE.csv` beside it gives its verdict. The former has `ALARM_LIMITS` by default. `limits`
    replaces the defaults, or as a mapping only the fields that it names.
    """
    if not 0 <= start_s < math.inf:
        raise ValueError(f"scoring cannot start at {start_s:g} s")
    if not isinstance(subject, Model | AnnotationFiles):
        subject = load_model(subject or "mlp")
    true_files = AnnotationFiles(reference)
    label_of = label_reader()
    paths = find_where(recordings, lambda path: has_labels(path, reference) or bool(label_of(path)))
    if not paths:
        raise ValueError("there is no recording to score")
    stems = Counter(map(recording_name, paths))
    stem, uses = stems.most_common(1)[0]
    if uses > 1 and isinstance(subject, AnnotationFiles) and subject.folder is not None:
        raise ValueError(f"{uses} recordings are named {stem}; score each against its own folder")
    records, alarms, verdicts = [], [], []
    too_short = {}
    for path in progress(paths):
        leads = open_leads(path, lead, fs)
        recording = leads[0]
        name = recording.name if stems[recording.name] == 1 else str(path)
        label = None if has_labels(path, reference) else label_of(path)
        chosen = _choose_limits(ALARM_LIMITS if isinstance(label, Alarm) else Limits(), limits)
        if isinstance(label, Alarm):
            if recording.seconds <= ALARM_WINDOW_S[0]:
                raise ValueError(
                    f"{name} lasts {recording.seconds:.1f} s, but its alarm is at 300 s"
                )
            _, episodes, _ = _find(subject, leads, name, chosen)
            alarms.append(AlarmRecord(name, label, label.is_kept_by(episodes), chosen))
        elif label:
            _, episodes, verdict = _find(subject, leads, name, chosen)
            verdicts.append(VerdictRecord(name, label, verdict, episodes))
        else:
            truth = true_files.read(recording)
            if recording.seconds <= start_s:
                too_short[name] = recording.seconds
                continue
            test, episodes, _ = _find(subject, leads, name, chosen)
            own = episodes if isinstance(subject, Model) else None
            records.append(
                RecordEvaluation(
                    name, path, recording.lead, start_s, recording.seconds, truth, test, own, chosen
                )
            )
            if records[-1].pairs is None:
                log.warning("%s: the reference marks no beats, so it has no beat scores", name)

    problems = [
        f"{name} lasts {seconds:.1f} s, but the first {start_s:g} s are left out for learning; "
        "use --start 0 to score all of it"
        for name, seconds in too_short.items()
    ]
    if len(too_short) == len(paths):
        raise ValueError(problems[0])
    for problem in problems:
        log.warning("%s", problem)
    return Evaluation(_describe(subject), start_s, records, list(too_short), alarms, verdicts)


def _choose_limits(defaults: Limits, given: Limits | Mapping[str, int] | None) -> Limits:
    return given if isinstance(given, Limits) else replace(defaults, **(given or {}))


def _find(
    subject: Model | AnnotationFiles, leads: list[RecordingReader], name: str, limits: Limits
) -> tuple[Annotations, list[Episode], str | None]:
    """The marks, the episodes and the verdict."""
    recording = leads[0]
    if isinstance(subject, AnnotationFiles):
        marks = subject.read(recording)
        return marks, annotated_episodes(marks, recording.seconds), None
    try:
        results = find_in(leads, subject, limits)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
    beats = Annotations(recording.fs, samples_in(recording, results), results.labels)
    return beats, results.episodes, results.verdict


def _describe(subject: Model | AnnotationFiles) -> str:
    if isinstance(subject, AnnotationFiles):
        return f"annotations {Path(subject.folder or '', f'*.{subject.extension}')}"
    return f"{subject.kind} model {subject.hash:08x}"
