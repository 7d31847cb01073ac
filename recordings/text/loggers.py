"""Habits of loggers that would make a table of numbers read as a believable, wrong ECG."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import Values

# Instruments write 9.9e37 and the like for a value out of range.
LARGEST = 1e30
TAG_NAME = re.compile(r"(lead|ch(an(nel)?)?|sensor|signal|kanal)[ _]?(id|no|nr|n)?", re.IGNORECASE)
_MISSING_MARKS = tuple(sign * (10**digits - 1) for digits in (3, 4, 5, 6) for sign in (-1, 1))
_WORD_BITS = (8, 12, 16, 24, 32)
_MOST_TAGS = 16
_FEWEST_ROWS = 100


def refuse_turns(tags: Sequence[object], column: str) -> None:
    """In a long table, each row holds one signal's sample, and a tag says whose."""
    kinds = set(tags)
    if len(tags) < _FEWEST_ROWS or not 1 < len(kinds) <= _MOST_TAGS:
        return
    changes = sum(tag != following for tag, following in pairwise(tags))
    if changes > len(tags) / 4:
        raise RecordingError(
            f"its rows take turns between {len(kinds)} signals, as {column} shows; "
            "give each signal a column of its own"
        )


def holds_packets(rows: Values) -> bool:
    """Whether one signal runs along the rows, and on from each to the next."""
    rows = rows[(np.abs(rows) < LARGEST).all(axis=1)]
    count, width = rows.shape
    if width < 2 or count < 2 or (count < _FEWEST_ROWS and width <= _FEWEST_ROWS):
        return False
    # Each sample is then closer to the one before it than to the one above it.
    along = np.abs(np.diff(rows.ravel()[width - 1 :])).reshape(-1, width).mean(axis=0)
    above = np.abs(np.diff(rows, axis=0)).mean(axis=0)
    if count >= _FEWEST_ROWS and (along < 0.75 * above).all():
        return True
    if width > max(count, _FEWEST_ROWS):
        if along[0] < min(3 * along.mean(), 0.75 * above.mean()):
            return True
        raise RecordingError(
            f"its rows hold {width} samples each, and do not follow on from each other; "
            "give each recording a file of its own"
        )
    return False


@dataclass(frozen=True, eq=False)
class Coding:
    """How a column writes its samples, as its first values, `head`, show.

    `unsigned_bits` is the width of a signed count that was printed as unsigned, or 0.
    """

    head: Values
    unsigned_bits: int

    @classmethod
    def of(cls, head: Values) -> "Coding":
        return cls(head, next((bits for bits in _WORD_BITS if _is_wrapped(head, 2**bits)), 0))

    def samples(self, values: Values) -> Values:
        """Signed values, with NaN for each mark such as -9999 that no sample comes near."""
        low, high = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
        if max(-low, high) >= LARGEST:
            values = np.where(np.abs(values) < LARGEST, values, np.nan)
        for mark in _MISSING_MARKS:
            if low <= mark <= high and (is_mark := values == mark).any():
                others = np.append(values[~is_mark], self.head[self.head != mark])
                if not (np.abs(others - mark) < abs(mark) / 2).any():
                    values = np.where(is_mark, np.nan, values)
        if self.unsigned_bits:
            span = 2**self.unsigned_bits
            values = np.where(values >= span / 2, values - span, values)
        return values


def _is_wrapped(values: Values, span: int) -> bool:
    """Whether a signal leaps between both ends of a range, and never crosses its middle."""
    if len(values) < _FEWEST_ROWS or values.min() < 0 or not span * 0.9 < values.max() < span:
        return False
    if (values != np.rint(values)).any() or (np.abs(values / span - 0.5) < 0.1).any():
        return False
    # An amplifier that swings from rail to rail has few levels at each.
    levels = np.unique(values)
    sides = np.count_nonzero(levels < span / 2), np.count_nonzero(levels > span / 2)
    return bool(min(sides) >= 8 and np.abs(np.diff(values)).max() > 0.9 * span)
