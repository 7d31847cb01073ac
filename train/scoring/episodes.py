"""Scores rhythm events against annotated rhythms, by episode and by duration, after EC57."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from beatwire.device import EVENT_KINDS, Episode
from beatwire.recordings import Annotations

# PhysioNet's rhythm names, and those that `analyze` and the simulator write.
KIND_OF_RHYTHM = {
    "SBR": "bradycardia",
    "TACHY": "tachycardia",
    "PAUSE": "pause",
    "ASYS": "asystole",
    "B": "bigeminy",
    "T": "trigeminy",
    "COUPLET": "couplet",
    "VT": "vt",
    "VF": "vf",
    "VFIB": "vf",
    "VFL": "vf",
    "AF": "af",
    "AFIB": "af",
    "AFL": "flutter",
    "NOISE": "unreadable",
    "LEADOFF": "lead_off",
}

Spans = NDArray[np.float64]


def _percent(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole else None


@dataclass(frozen=True)
class EpisodeScore:
    """One kind of event. An episode is matched by any overlap; `+` gives gross statistics."""

    annotated: int = 0
    found: int = 0
    reported: int = 0
    confirmed: int = 0
    annotated_s: float = 0.0
    reported_s: float = 0.0
    overlap_s: float = 0.0

    def __add__(self, other: "EpisodeScore") -> "EpisodeScore":
        return EpisodeScore(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def episode_sensitivity(self) -> float | None:
        return _percent(self.found, self.annotated)

    @property
    def episode_predictivity(self) -> float | None:
        return _percent(self.confirmed, self.reported)

    @property
    def duration_sensitivity(self) -> float | None:
        return _percent(self.overlap_s, self.annotated_s)

    @property
    def duration_predictivity(self) -> float | None:
        return _percent(self.overlap_s, self.reported_s)

    def to_dict(self) -> dict[str, float | None]:
        """The counts, the seconds, and the four figures in percent (None where undefined)."""
        figures = [f"{by}_{n}" for by in ("episode", "duration") for n in _FIGURES]
        return {name: getattr(self, name) for name in (*vars(self), *figures)}


_FIGURES = ("sensitivity", "predictivity")


def spans_of(
    episodes: Iterable[Episode], kind: str, start_s: float = 0, end_s: float = np.inf
) -> Spans:
    """The starts and ends of one kind between two times, in order, with overlaps merged."""
    spans: list[list[float]] = []
    for episode in sorted((e for e in episodes if e.kind == kind), key=lambda e: e.start_s):
        start = max(episode.start_s, start_s)
        end = end_s if episode.end_s is None else min(episode.end_s, end_s)
        if spans and start < spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], end)
        elif start < end:
            spans.append([start, end])
    return np.array(spans, np.float64).reshape(-1, 2)


def covered(windows: Spans, spans: Spans) -> NDArray[np.float64]:
    """How many seconds of each window lie within `spans`, as `spans_of` gives them."""
    if not len(spans):
        return np.zeros(len(windows))
    totals = np.concatenate([[0], np.cumsum(spans[:, 1] - spans[:, 0])])
    so_far = np.interp(windows, spans.ravel(), np.repeat(totals, 2)[1:-1])
    return np.asarray(so_far[:, 1] - so_far[:, 0]).round(6)


def annotated_episodes(annotations: Annotations, seconds: float) -> list[Episode]:
    """The episodes in a recording's rhythm marks and in its `[` and `]` marks."""
    fs, end = annotations.fs, round(seconds * annotations.fs)
    brackets = annotations.vf_stretches(end)
    stretches = [s for s in annotations.rhythms(end) if s.name in KIND_OF_RHYTHM]
    if brackets:
        # Where both mark VF the brackets are exact; a rhythm mark may never be taken back.
        stretches = brackets + [s for s in stretches if KIND_OF_RHYTHM[s.name] != "vf"]
    episodes = [Episode(s.start / fs, s.stop / fs, KIND_OF_RHYTHM[s.name]) for s in stretches]
    return sorted(episodes, key=lambda episode: episode.start_s)


def score_episodes(
    reference: Sequence[Episode], test: Sequence[Episode], start_s: float, end_s: float
) -> dict[str, EpisodeScore]:
    """Every kind's score from `start_s` to `end_s`.

    As in EC57, AF that is reported during annotated atrial flutter is neither right nor wrong.
    """
    scores = {}
    for kind in EVENT_KINDS:
        annotated = spans_of(reference, kind, start_s, end_s)
        reported = spans_of(test, kind, start_s, end_s)
        overlaps = covered(reported, annotated)
        lengths = (reported[:, 1] - reported[:, 0]).round(6)
        if kind == "af":
            lengths -= covered(reported, spans_of(reference, "flutter", start_s, end_s))
        scores[kind] = EpisodeScore(
            annotated=len(annotated),
            found=int(np.count_nonzero(covered(annotated, reported))),
            reported=int(np.count_nonzero(lengths > 1e-3)),
            confirmed=int(np.count_nonzero((overlaps > 0) & (lengths > 1e-3))),
            annotated_s=float((annotated[:, 1] - annotated[:, 0]).sum()),
            reported_s=float(lengths.sum()),
            overlap_s=float(overlaps.sum()),
        )
    return scores
