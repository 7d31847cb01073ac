"""Reads the rows of a table one by one, where they are not all plain numbers."""

import logging
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import Values
from beatwire.recordings.text.cells import is_missing, is_value
from beatwire.recordings.text.dialect import Dialect

log = logging.getLogger(__name__)

# Fewer blank lines than this are layout; as many or more are empty cells.
BLANK_RUN = 3
# Past this share of garbled numbers, the spelling has been misunderstood.
MOST_GARBLED = 0.02
_WORD = re.compile(r"[^\W\d_]{3}")

Parser = Callable[[str], float]


def cell_at(row: Sequence[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def is_filled(line: str, row: Sequence[str]) -> bool:
    """A lone pair of quotes is how programs write an empty cell in a table of one column."""
    return any(row) or line.strip() == '""'


@dataclass
class _Tally:
    """How often something was met, and on which line first."""

    count: int = 0
    line: int = 0

    def add(self, line: int) -> None:
        self.count, self.line = self.count + 1, self.line or line


class RowReader:
    """Reads line by line, and tells missing samples from lines that are no samples at all."""

    def __init__(self, dialect: Dialect, parsers: dict[int, Parser], width: int) -> None:
        self._dialect = dialect
        self._parsers = parsers
        self._width = width
        self._gap = [math.nan] * len(parsers)
        self._garbled = _Tally()
        self._messages = _Tally()
        self._last_message = ""
        self._repeats = 0
        self.blanks = 0

    def read(self, lines: Sequence[str], first_line: int) -> Values:
        rows: list[list[float]] = []
        for number, line in enumerate(lines, first_line):
            row = self._dialect.split(line)
            if not is_filled(line, row):
                self.blanks += 1
                continue
            if self.blanks >= BLANK_RUN:
                rows += [self._gap] * self.blanks
            self.blanks = 0
            values = [parse(cell_at(row, column)) for column, parse in self._parsers.items()]
            unread = [cell_at(row, n) for n, v in zip(self._parsers, values, strict=True) if v != v]
            odd = [cell for cell in unread if not is_missing(cell)]
            if odd and _WORD.search(odd[0]):
                rows += self._message(odd[0], values, number)
                continue
            self._last_message = ""
            if odd or any(map(is_value, row[self._width :])):
                self._garbled.add(number)
                values = values if odd else self._gap
            rows.append(values)
        return np.array(rows).reshape(-1, len(self._parsers))

    def _message(self, text: str, values: list[float], number: int) -> list[list[float]]:
        """A line of words takes no time, unless it is printed again and again for the samples."""
        self._repeats = self._repeats + 1 if text == self._last_message else 1
        self._last_message = text
        # A terminal stamps every line, so its stamp does not make a sample of one.
        if not self._dialect.is_stamped and any(value == value for value in values):
            self._messages.add(number)
            return [values]
        if self._repeats == 1:
            self._messages.add(number)
            return []
        return [self._gap] * (2 if self._repeats == 2 else 1)

    def report(self, path: Path, rows: int) -> None:
        garbled, messages = self._garbled, self._messages
        if garbled.count > max(3, MOST_GARBLED * rows):
            raise RecordingError(
                f"{garbled.count} of its {rows} rows are not spelt or separated like the others, "
                f"the first on line {garbled.line}"
            )
        for tally, what in ((garbled, "an unreadable number"), (messages, "words, not a sample")):
            if tally.count:
                log.warning(
                    "%s: line %d has %s (%d such in all)", path, tally.line, what, tally.count
                )
