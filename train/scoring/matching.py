"""Pairs detected beats with reference beats by the rules of ANSI/AAMI EC57."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from beatwire.recordings import Annotations

MATCH_WINDOW_S = 0.15
LEARNING_S = 300.0
UNPAIRED = -1
# Stands after the last beat of each list, so that looking ahead needs no special case.
_NEVER = 2**62


@dataclass(frozen=True, eq=False)
class Pairs:
    """One row, in time order, for each matched, missed or false beat that counts.

    The indices point into the annotations that were matched. A false beat has no reference and a
    missed beat no test: there the index and the sample are -1 and the label is "".
    """

    fs: float
    reference_index: NDArray[np.int64]
    test_index: NDArray[np.int64]
    reference_samples: NDArray[np.int64]
    test_samples: NDArray[np.int64]
    reference_labels: NDArray[np.str_]
    test_labels: NDArray[np.str_]

    def __len__(self) -> int:
        return len(self.reference_index)

    @property
    def matched(self) -> NDArray[np.bool_]:
        """Which rows have both a reference beat and a test beat."""
        return (self.reference_index != UNPAIRED) & (self.test_index != UNPAIRED)

    @property
    def times(self) -> NDArray[np.float64]:
        """Each row's time in seconds: the reference beat's, or else the false beat's."""
        is_false = self.reference_index == UNPAIRED
        return np.where(is_false, self.test_samples, self.reference_samples) / self.fs

    @property
    def offsets_ms(self) -> NDArray[np.float64]:
        """How much later than its reference each matched test beat is marked."""
        return (self.test_samples - self.reference_samples)[self.matched] * (1000 / self.fs)


def match_beats(
    reference: Annotations,
    test: Annotations,
    start_s: float = LEARNING_S,
    end_s: float | None = None,
) -> Pairs:
    """Pair beats at most 150 ms apart, from `start_s` on, as WFDB's `bxb` does.

    Beats between `[` and `]` (ventricular flutter or fibrillation) are dropped from the list that
    has those marks, and an unpaired test beat in the reference's stretches is not held against it.
    A detector's output becomes `test` by `Annotations(fs, results.samples, results.labels)`.
    """
    if not 0 <= start_s < math.inf:
        raise ValueError(f"scoring cannot start at {start_s:g} s")
    fs = reference.fs
    test = test.at_rate(fs)
    reference_labels, test_labels = reference.labels, test.labels
    reference_beats = np.flatnonzero((reference_labels != "") & ~_in_vf(reference, reference))
    test_beats = np.flatnonzero((test_labels != "") & ~_in_vf(test, test))
    rows = _pair_up(
        reference.samples[reference_beats].tolist(),
        test.samples[test_beats].tolist(),
        window=int(MATCH_WINDOW_S * fs + 0.5),
        start=int(start_s * fs + 0.5),
        end=_NEVER - 1 if end_s is None else int(end_s * fs + 0.5),
    )
    places = np.array(rows, np.int64).reshape(-1, 2)
    reference_index = _pick(reference_beats, places[:, 0], UNPAIRED)
    test_index = _pick(test_beats, places[:, 1], UNPAIRED)
    counts = (reference_index != UNPAIRED) | ~_pick(_in_vf(test, reference), test_index, False)
    reference_index, test_index = reference_index[counts], test_index[counts]
    return Pairs(
        fs,
        reference_index,
        test_index,
        _pick(reference.samples, reference_index, UNPAIRED),
        _pick(test.samples, test_index, UNPAIRED),
        _pick(reference_labels, reference_index, ""),
        _pick(test_labels, test_index, ""),
    )


def _pick(values: NDArray, index: NDArray[np.int64], unpaired: int | str) -> NDArray:
    return np.append(values, np.array(unpaired, values.dtype))[index]


def _in_vf(marks: Annotations, owner: Annotations) -> NDArray[np.bool_]:
    inside = np.zeros(len(marks), bool)
    for stretch in owner.vf_stretches(end=_NEVER):
        inside |= (stretch.start <= marks.samples) & (marks.samples <= stretch.stop)
    return inside


def _pair_up(
    reference: list[int], test: list[int], window: int, start: int, end: int
) -> list[tuple[int, int]]:
    """Walk both lists in time order; returns (place in reference, place in test) rows."""
    r, t = bisect_left(reference, start), bisect_left(test, start)
    reference += [_NEVER, _NEVER]
    test += [_NEVER, _NEVER]
    rows = []

    # A pair may straddle the start: it counts only if its reference beat does.
    gap = abs(reference[r] - test[t])
    if t and reference[r] <= end and reference[r] - test[t - 1] <= min(window, gap - 1):
        rows.append((r, t - 1))
        r += 1
    elif start and test[t] - start <= window and abs(reference[r] - test[t + 1]) < gap:
        t += 1

    while reference[r] <= end or test[t] <= end:
        test_leads = test[t] < reference[r]
        gap = abs(reference[r] - test[t])
        # The later beat may suit the earlier one's successor better, unless that has a better
        # partner still.
        rival_gap = abs(reference[r] - test[t + 1] if test_leads else test[t] - reference[r + 1])
        if gap <= window and (gap < rival_gap or abs(reference[r + 1] - test[t + 1]) < rival_gap):
            rows.append((r, t))
            r += 1
            t += 1
        elif test_leads:
            rows.append((UNPAIRED, t))
            t += 1
        else:
            rows.append((r, UNPAIRED))
            r += 1
    return rows
