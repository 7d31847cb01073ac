"""Finds the beats and rhythm events of a recording of any length, and writes them out."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beatwire.device import LABELS, Episode, Limits, Model
from beatwire.recordings import Annotations, Recording, RecordingReader
from beatwire.recordings.core.atomic import whole_file
from beatwire.recordings.labels.files import encode_annotations
from beatwire.train.scoring.findings import find_in, samples_in

# WFDB has one rhythm at a time: of the episodes that overlap, the first listed here is written.
RHYTHM_NOTES = {
    "vf": "(VF",
    "asystole": "(ASYS",
    "lead_off": "(LEADOFF",
    "unreadable": "(NOISE",
    "vt": "(VT",
    "flutter": "(AFL",
    "af": "(AFIB",
    "bigeminy": "(B",
    "trigeminy": "(T",
    "pause": "(PAUSE",
    "couplet": "(COUPLET",
    "tachycardia": "(TACHY",
    "bradycardia": "(SBR",
}
NO_EPISODE_NOTE = "(N"
# One answer suits a strip. In a longer recording the episodes say what happened when.
LONGEST_FOR_VERDICT_S = 120


@dataclass(frozen=True, eq=False)
class Analysis:
    """Each beat's R peak and AAMI class, and the episodes, in `length` samples at `fs`.

    `verdict` is None for a recording of over two minutes, and with a model of pipeline 1.
    """

    fs: float
    length: int
    samples: NDArray[np.int64]
    labels: NDArray[np.str_]
    episodes: list[Episode]
    verdict: str | None = None

    @property
    def beat_counts(self) -> dict[str, int]:
        """How many beats each class has."""
        return {label: int(np.count_nonzero(self.labels == label)) for label in LABELS}

    def annotations(self) -> Annotations:
        """The beats, a rhythm mark wherever the rhythm changes, and `[` `]` around VF."""
        marks = list(self._rhythm_marks())
        samples, symbols, notes = zip(*marks, strict=True) if marks else ((), (), ())
        return Annotations(
            self.fs,
            np.concatenate([samples, self.samples]),
            np.concatenate([np.array(symbols, np.str_), self.labels]),
            np.concatenate([np.array(notes, np.str_), np.full(len(self.samples), "")]),
        )

    def end_of(self, episode: Episode) -> float:
        """When an episode ends, in seconds; at the latest, with the recording."""
        end = self.length / self.fs
        return end if episode.end_s is None else min(episode.end_s, end)

    def _rhythm_marks(self) -> Iterator[tuple[int, str, str]]:
        changes = [(0, "", 0)]
        for episode in self.episodes:
            changes.append((round(episode.start_s * self.fs), episode.kind, 1))
            changes.append((round(self.end_of(episode) * self.fs), episode.kind, -1))
        active: Counter[str] = Counter()
        last = ""
        for sample, together in groupby(sorted(changes), lambda change: change[0]):
            for _, kind, step in together:
                active[kind] += step
            note = next((n for kind, n in RHYTHM_NOTES.items() if active[kind]), NO_EPISODE_NOTE)
            if note == last:
                continue
            if last == RHYTHM_NOTES["vf"]:
                yield min(sample, self.length - 1), "]", ""
            if sample < self.length:
                yield sample, "+", note
            if note == RHYTHM_NOTES["vf"]:
                yield sample, "[", ""
            last = note


def verdict_if_short(verdict: str | None, length: int, fs: float) -> str | None:
    """The device's verdict on `length` samples, if they are few enough for it to be shown."""
    return verdict if length <= round(LONGEST_FOR_VERDICT_S * fs) else None


def analyze_recording(
    recording: Recording | RecordingReader,
    model: Model,
    limits: Limits | None = None,
    progress: Callable[[float], object] = lambda share: None,
    other_leads: Sequence[Recording | RecordingReader] = (),
) -> Analysis:
    """Run the device pipeline over a recording; one from `open_recording` is read in pieces.

    `progress` is told each further share of the recording that is done. `other_leads` are
    analysed too, and mend what was found where the first lead fails.
    """
    length, fs = len(recording.samples), recording.fs
    results = find_in([recording, *other_leads], model, limits, progress)
    verdict = verdict_if_short(results.verdict, length, fs)
    samples = samples_in(recording, results)
    return Analysis(fs, length, samples, results.labels, results.episodes, verdict)


def write_analysis(analysis: Analysis, folder: str | Path, stem: str) -> list[Path]:
    """Write `<stem>.beats.csv`, `<stem>.events.csv` and `<stem>.bw`, each whole or not at all."""
    paths = [Path(folder, f"{stem}.{ending}") for ending in ("beats.csv", "events.csv", "bw")]
    with whole_file(paths[0]) as beats, whole_file(paths[1]) as events, whole_file(paths[2]) as bw:
        with beats.open("w", encoding="utf-8", newline="") as file:
            file.write("time_s,sample,label\n")
            for sample, label in zip(map(int, analysis.samples), analysis.labels, strict=True):
                file.write(f"{sample / analysis.fs:.3f},{sample},{label}\n")
        with events.open("w", encoding="utf-8", newline="") as file:
            file.write("start_s,end_s,kind\n")
            for episode in analysis.episodes:
                file.write(f"{episode.start_s:.3f},{analysis.end_of(episode):.3f},{episode.kind}\n")
        bw.write_bytes(encode_annotations(analysis.annotations()))
    return paths
