"""Scores a model end to end from raw signals, or scores anyone's annotation files."""

import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from beatwire.device import EVENT_KINDS, Episode, Model, load_model, run
from beatwire.recordings import (
    Annotations,
    RecordingReader,
    find_labelled,
    open_recording,
    read_annotations,
)
from beatwire.recordings.core.source import StrPath
from beatwire.recordings.databases.find import recording_name
from beatwire.train.scoring.beats import BeatScore
from beatwire.train.scoring.episodes import EpisodeScore, annotated_episodes, score_episodes
from beatwire.train.scoring.matching import LEARNING_S, MATCH_WINDOW_S, Pairs, match_beats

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
        found = self.episodes
        if found is None:
            found = annotated_episodes(self.test, self.seconds)
        return score_episodes(truth, found, self.start_s, self.seconds)

    def to_dict(self) -> dict[str, Any]:
        """Every figure, for JSON."""
        return {
            "name": self.name,
            "lead": self.lead,
            "seconds": self.seconds,
            "beats": self.beats and self.beats.to_dict(),
            "rhythms": self.rhythms and _rhythms_to_dict(self.rhythms),
        }


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The scores of `subject` from `start_s` on. `too_short` names records that end before."""

    subject: str
    start_s: float
    records: list[RecordEvaluation]
    too_short: list[str]

    @cached_property
    def beats(self) -> BeatScore:
        """The gross beat-by-beat score."""
        return BeatScore.gross(record.beats for record in self.records if record.beats)

    @cached_property
    def rhythms(self) -> dict[str, EpisodeScore]:
        """Each event kind's gross score, over the records whose reference marks rhythms."""
        scores = [record.rhythms for record in self.records if record.rhythms]
        return {kind: sum((s[kind] for s in scores), EpisodeScore()) for kind in EVENT_KINDS}

    def to_dict(self) -> dict[str, Any]:
        """Every figure, for JSON."""
        return {
            "version": JSON_VERSION,
            "subject": self.subject,
            "start_s": self.start_s,
            "match_window_s": MATCH_WINDOW_S,
            "note": CLASS_NOTE,
            "gross": {"beats": self.beats.to_dict(), "rhythms": _rhythms_to_dict(self.rhythms)},
            "records": [record.to_dict() for record in self.records],
            "too_short": self.too_short,
        }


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
    progress: Callable[[list[Path]], Iterable[Path]] = iter,
) -> Evaluation:
    """Score a model, also by name or path (by default `mlp`), or annotation files, as EC57 does.

    `recordings` are names for `find_labelled`, and `reference` is the extension of their true
    annotations. A model sees each recording from its first sample, but only what lies after
    `start_s` counts. `progress` may wrap the list of recordings, as `tqdm` does.
    """
    if not 0 <= start_s < math.inf:
        raise ValueError(f"scoring cannot start at {start_s:g} s")
    if not isinstance(subject, Model | AnnotationFiles):
        subject = load_model(subject or "mlp")
    true_files = AnnotationFiles(reference)
    paths = find_labelled(recordings, reference)
    if not paths:
        raise ValueError("there is no recording to score")
    stems = Counter(map(recording_name, paths))
    stem, uses = stems.most_common(1)[0]
    if uses > 1 and isinstance(subject, AnnotationFiles) and subject.folder is not None:
        raise ValueError(f"{uses} recordings are named {stem}; score each against its own folder")
    records = []
    too_short = {}
    for path in progress(paths):
        recording = open_recording(path, lead, fs)
        name = recording.name if stems[recording.name] == 1 else str(path)
        truth = true_files.read(recording)
        if recording.seconds <= start_s:
            too_short[name] = recording.seconds
            continue
        found = _find(subject, recording, name)
        records.append(
            RecordEvaluation(name, path, recording.lead, start_s, recording.seconds, truth, *found)
        )
        if records[-1].pairs is None:
            log.warning("%s: the reference marks no beats, so it has no beat scores", name)

    problems = [
        f"{name} lasts {seconds:.1f} s, but the first {start_s:g} s are left out for learning; "
        "use --start 0 to score all of it"
        for name, seconds in too_short.items()
    ]
    if not records:
        raise ValueError(problems[0])
    for problem in problems:
        log.warning("%s", problem)
    return Evaluation(_describe(subject), start_s, records, list(too_short))


def _find(
    subject: Model | AnnotationFiles, recording: RecordingReader, name: str
) -> tuple[Annotations, list[Episode] | None]:
    if isinstance(subject, AnnotationFiles):
        return subject.read(recording), None
    try:
        results = run(recording.read().samples, recording.fs, subject)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
    return Annotations(recording.fs, results.samples, results.labels), results.episodes


def _describe(subject: Model | AnnotationFiles) -> str:
    if isinstance(subject, AnnotationFiles):
        return f"annotations {Path(subject.folder or '', f'*.{subject.extension}')}"
    return f"{subject.kind} model {subject.hash:08x}"
