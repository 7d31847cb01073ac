"""Beat-by-beat scores: the confusion matrix, and what EC57 reads from it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference.constants import LABELS
from beatwire.recordings import Annotations
from beatwire.train.scoring.matching import LEARNING_S, Pairs, match_beats

# The last row holds the false beats, and the last column the missed ones.
_NO_BEAT = len(LABELS)
# EC57 does not hold it against a classifier that it calls these reference beats V, or S.
_EXCUSED = {"V": "FQ", "S": "Q"}


@dataclass(frozen=True)
class Counts:
    """True positives, false negatives and false positives."""

    found: int
    missed: int
    false: int

    @property
    def sensitivity(self) -> float | None:
        """Se in percent, or None if there was nothing to find."""
        return _percent(self.found, self.found + self.missed)

    @property
    def predictivity(self) -> float | None:
        """+P in percent, or None if nothing was reported."""
        return _percent(self.found, self.found + self.false)

    @property
    def f1(self) -> float | None:
        """The harmonic mean of Se and +P, in percent."""
        return _percent(2 * self.found, 2 * self.found + self.missed + self.false)

    def __str__(self) -> str:
        shares = (self.sensitivity, self.predictivity)
        return "/".join("-" if share is None else f"{share:.2f}" for share in shares)

    def to_dict(self) -> dict[str, float | None]:
        """The counts and both percentages, for JSON."""
        return {**vars(self), "sensitivity": self.sensitivity, "predictivity": self.predictivity}


@dataclass(frozen=True, eq=False)
class BeatScore:
    """The score of one record, or the gross score of several.

    `confusion` has a row for each reference class and a column for each test class, in the order
    of `LABELS`, then a row of false beats and a column of missed ones.
    """

    confusion: NDArray[np.int64]
    offsets_ms: NDArray[np.float64]

    @classmethod
    def from_pairs(cls, pairs: Pairs) -> "BeatScore":
        """Count the rows that `match_beats` gave."""
        size = _NO_BEAT + 1
        cells = _places(pairs.reference_labels) * size + _places(pairs.test_labels)
        return cls(np.bincount(cells, minlength=size**2).reshape(size, size), pairs.offsets_ms)

    @classmethod
    def gross(cls, scores: Iterable["BeatScore"]) -> "BeatScore":
        """Pool records so that every beat weighs the same."""
        records = list(scores)
        empty = np.zeros((_NO_BEAT + 1, _NO_BEAT + 1), np.int64)
        offsets = np.concatenate([np.empty(0), *(score.offsets_ms for score in records)])
        return cls(sum((score.confusion for score in records), empty), offsets)

    @property
    def qrs(self) -> Counts:
        """Detection, whatever the labels."""
        return Counts(
            int(self.confusion[:_NO_BEAT, :_NO_BEAT].sum()),
            int(self.confusion[:, _NO_BEAT].sum()),
            int(self.confusion[_NO_BEAT].sum()),
        )

    def of(self, label: str) -> Counts:
        """One class. Missed and false beats count; F or Q called V, and Q called S, do not."""
        if label not in LABELS:
            raise ValueError(f"there is no class {label!r}; choose from {', '.join(LABELS)}")
        place = LABELS.index(label)
        found = int(self.confusion[place, place])
        excused = [LABELS.index(other) for other in _EXCUSED.get(label, "")]
        reported = int(np.delete(self.confusion[:, place], excused).sum())
        return Counts(found, int(self.confusion[place].sum()) - found, reported - found)

    @property
    def median_offset_ms(self) -> float | None:
        """How late the test marks typically are; negative if early."""
        return float(np.median(self.offsets_ms)) if len(self.offsets_ms) else None

    @property
    def median_distance_ms(self) -> float | None:
        """How far the test marks typically are from the reference's, to either side."""
        return float(np.median(np.abs(self.offsets_ms))) if len(self.offsets_ms) else None

    def __str__(self) -> str:
        return f"QRS {self.qrs}  V {self.of('V')}  S {self.of('S')}"

    def to_dict(self) -> dict[str, Any]:
        """Every figure, for JSON. `confusion[reference][test]` is a count."""
        rows = zip((*LABELS, "false"), self.confusion.tolist(), strict=True)
        return {
            "qrs": self.qrs.to_dict(),
            "classes": {label: self.of(label).to_dict() for label in LABELS},
            "confusion": {
                name: dict(zip((*LABELS, "missed"), row, strict=True)) for name, row in rows
            },
            "median_offset_ms": self.median_offset_ms,
            "median_distance_ms": self.median_distance_ms,
        }


def score_beats(
    reference: Annotations,
    test: Annotations,
    start_s: float = LEARNING_S,
    end_s: float | None = None,
) -> BeatScore:
    """Match one record's beats (see `match_beats`) and count the outcome."""
    return BeatScore.from_pairs(match_beats(reference, test, start_s, end_s))


def _percent(part: int, whole: int) -> float | None:
    return 100 * part / whole if whole else None


def _places(labels: NDArray[np.str_]) -> NDArray[np.int64]:
    return (labels[:, None] == np.array([*LABELS, ""])).argmax(1)
