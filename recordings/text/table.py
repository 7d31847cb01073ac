"""A text file as a table of numbers: its layout from the first lines, then its rows in blocks."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import (
    FASTEST_STAMPS_HZ,
    MAX_HEADER_BYTES,
    Channel,
    Values,
    check_channel_count,
)
from beatwire.recordings.text.cells import (
    ClockFormat,
    NumberFormat,
    is_clock,
    is_missing,
    is_value,
    learn_number_format,
    time_of_day,
)
from beatwire.recordings.text.dialect import SEPARATORS, detect_dialect
from beatwire.recordings.text.encoding import detect_encoding, line_blocks
from beatwire.recordings.text.headings import (
    is_unit,
    read_channels,
    seconds_in,
    stated_rates,
    stated_unit,
)
from beatwire.recordings.text.loggers import refuse_turns
from beatwire.recordings.text.rewritten import Rewritten
from beatwire.recordings.text.rows import Parser, RowReader, cell_at, is_filled

log = logging.getLogger(__name__)

HEAD_ROWS = 3000
# For files whose first seconds hold times, but no ECG.
LONG_HEAD_ROWS = 100_000
HEAD_CHARACTERS_A_ROW = 170
LONGEST_FOOTER = 10
_DIGIT = re.compile(r"\d")


def _head_lines(path: Path, encoding: str, rows: int) -> list[str]:
    lines: list[str] = []
    with_digits = digit_characters = characters = 0
    for line in chain.from_iterable(block for block, _ in line_blocks(path, encoding)):
        lines.append(line)
        characters += len(line) + 1
        if _DIGIT.search(line):
            with_digits += 1
            digit_characters += len(line)
        if with_digits == rows or digit_characters > rows * HEAD_CHARACTERS_A_ROW:
            break
        if characters > MAX_HEADER_BYTES // 4:
            break
    if not with_digits:
        raise RecordingError("it holds no samples" if any(lines) else "it is empty")
    return lines


class TextTable:
    """`head` holds the first rows, with NaN wherever a cell is no number."""

    is_numeric = False

    def __init__(
        self, path: Path, head_rows: int = HEAD_ROWS, rewritten: Rewritten | None = None
    ) -> None:
        self.path, self._rewritten = path, rewritten
        self._text = rewritten.path if rewritten else path
        self._encoding = "UTF-8" if rewritten else detect_encoding(path)
        lines = _head_lines(self._text, self._encoding, head_rows)
        self._dialect = detect_dialect(lines)
        rows = [self._dialect.split(line) for line in lines]
        self._learn_formats(rows)
        self._first = first = self._first_row(lines, rows)
        above = lines[max(0, first - 1000) : first]
        channels = read_channels(above, rows[first - len(above) : first], self._width, self._used)
        self.columns = [self._described(n, channel) for n, channel in enumerate(channels)]
        self._refuse_split_decimals(rows[first:])
        self._mend_grouped_times(rows[first:])
        for column in set(range(self._width)) - set(self._used):
            tags = [cell_at(row, column) for row in rows[first:] if any(map(is_value, row))]
            refuse_turns(tags, f"column {column + 1}")
        # Rows may leave out the last columns of the heading.
        self._widest = max(self._width, len(rows[first - 1]) if first else 0)
        beside = rewritten.beside if rewritten else []
        self.rates = stated_rates(above) or stated_rates(beside)
        self.unit = stated_unit(above) or stated_unit(beside)
        self.clock_columns = {n for n, form in self._formats.items() if form is None}
        self.head = np.full((len(rows) - first, self._width), np.nan)
        for column in self._used:
            parse = self._parser(column)
            self.head[:, column] = [parse(cell_at(row, column)) for row in rows[first:]]
        self.head = self.head[np.isfinite(self.head).any(axis=1)]
        has_comma = any(form and form.decimal == "," for form in self._formats.values())
        self.notes: tuple[str, ...] = (
            f"{self._encoding} text",
            *([SEPARATORS[self._dialect.separator]] if self._dialect.separator != "\n" else []),
            *["decimal commas"] * has_comma,
            f"samples from line {first + 1}",
        )
        self.notes = rewritten.notes if rewritten else self.notes
        starts = (time_of_day(cell_at(rows[first], n)) for n in sorted(self.clock_columns))
        self.start = next(filter(None, starts), None)

    def _mend_grouped_times(self, rows: Sequence[Sequence[str]]) -> None:
        """81,238 may be a fraction, but not where time would then hardly pass from row to row."""
        for column, form in self._formats.items():
            unit = seconds_in(self.columns[column].unit)
            if not (form and form.decimal and unit):
                continue
            cells = [
                cell
                for row in rows
                if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell := cell_at(row, column))
            ]
            if len(cells) > max(0.9 * len(rows), 10):
                step_s = unit * (form(cells[-1]) - form(cells[0])) / (len(cells) - 1)
                if 0 < step_s < 1 / FASTEST_STAMPS_HZ:
                    self._formats[column] = replace(
                        form, decimal=",."[form.decimal == ","], is_grouped=True
                    )

    def _learn_formats(self, rows: Sequence[Sequence[str]]) -> None:
        """Each column's spelling, None for times of day; columns of words get no entry."""
        check_channel_count(max(map(len, rows[len(rows) // 2 :])))
        valued = [row for row in rows if any(map(is_value, row))]
        if not valued:
            raise RecordingError("it holds no samples: no line is a row of numbers")
        late = valued[len(valued) // 2 :]
        self._width = Counter(map(len, late)).most_common(1)[0][0]
        self._formats: dict[int, NumberFormat | None] = {}
        for column in range(self._width):
            cells = [cell for row in valued if not is_missing(cell := cell_at(row, column))]
            if not cells or sum(map(is_value, cells)) <= len(cells) / 2:
                continue
            is_times = sum(map(is_clock, cells)) > len(cells) / 2
            self._formats[column] = None if is_times else learn_number_format(cells)
        self._used = list(self._formats)
        if not self._used:
            raise RecordingError("it holds no samples: no column is mostly numbers")

    def _refuse_split_decimals(self, rows: Sequence[Sequence[str]]) -> None:
        """`-0,025` in a table of commas reads as two columns, each a believable signal."""
        for column in self._used[1:]:
            pairs = ((cell_at(row, column - 1), cell_at(row, column)) for row in rows)
            if not self.columns[column].name and any(
                re.fullmatch(r"-\d+ 0\d+", " ".join(pair)) for pair in pairs
            ):
                raise RecordingError(
                    f"its numbers are cut in two at their decimal commas (columns {column} and "
                    f"{column + 1}); save it with semicolons between the columns, or decimal points"
                )

    def _parser(self, column: int) -> Parser:
        return self._formats[column] or ClockFormat()

    def _is_sample_row(self, row: Sequence[str]) -> bool:
        cells = [(column, cell_at(row, column)) for column in self._used]
        present = [(column, cell) for column, cell in cells if not is_missing(cell)]
        return bool(present) and not any(math.isnan(self._parser(n)(cell)) for n, cell in present)

    def _first_row(self, lines: Sequence[str], rows: Sequence[Sequence[str]]) -> int:
        numbering = [str(column) for column in range(self._width)]
        numbered = (numbering, ["", *numbering[:-1]]) if self._width > 1 else ()
        whole = (n for n, row in enumerate(rows) if len(row) > self._used[-1])
        first = next(
            (n for n in whole if self._is_sample_row(rows[n]) and rows[n] not in numbered), -1
        )
        if first < 0:
            raise RecordingError("it holds no samples: no line is a whole row of numbers")
        # Marks such as "!" before the first number are samples too; a ruled line is not.
        while first and self._is_filled(lines[first - 1]) and all(map(is_missing, rows[first - 1])):
            if re.search(r"^#[^A-Z]|([^\w\s,;])\1\1", lines[first - 1]):
                break
            first -= 1
        return first

    def _described(self, column: int, channel: Channel) -> Channel:
        form = self._formats.get(column) or NumberFormat()
        return Channel(
            form.label or channel.name, form.unit if is_unit(form.unit) else channel.unit
        )

    def _without_footer(self, lines: list[str], line_number: int) -> list[str]:
        """The last block, less a line that was cut short, totals and blank rows."""
        unfinished = lines.pop()
        if unfinished.strip():
            row = self._dialect.split(unfinished)
            before = [len(line.rstrip()) for line in lines[-50:]]
            is_short = len(before) == 50 and len(unfinished.rstrip()) < min(before)
            is_broken = _DIGIT.search(unfinished) and not self._is_sample_row(row)
            if is_short or is_broken or len(row) <= self._used[-1]:
                last = line_number + len(lines)
                log.warning("%s: the last line (%d) is cut short, and left out", self.path, last)
            else:
                lines.append(unfinished)
        filled = (n for n in reversed(range(len(lines))) if self._is_filled(lines[n]))
        ending = list(islice(filled, LONGEST_FOOTER + 1))
        for n in ending:
            row = self._dialect.split(lines[n])
            if self._is_sample_row(row) or (all(map(is_missing, row)) and "```" not in lines[n]):
                return lines[: n + 1]
        return lines if len(ending) > LONGEST_FOOTER else []

    def _is_filled(self, line: str) -> bool:
        return is_filled(line, self._dialect.split(line))

    def _read_plain(self, lines: list[str], parsers: dict[int, Parser]) -> Values | None:
        """Plain rows at the speed of NumPy; None if any line needs a closer look."""
        separator = self._dialect.separator
        forms = [form for column in parsers if (form := self._formats[column])]
        if self._dialect.is_stamped or any(f.is_grouped or f.label or f.unit for f in forms):
            return None
        if any(form.decimal == "," for form in forms):
            if separator == ",":
                return None
            lines = "\n".join(lines).replace(",", ".").split("\n")
        if not lines[0].strip() or (separator == " " and self.clock_columns):
            return None
        # Two lines run together have too many cells, which NumPy would not notice.
        separators = "".join(lines).count(separator)
        if separator != " " and separators != lines[0].count(separator) * len(lines):
            return None
        try:
            values = np.loadtxt(
                lines,
                delimiter={" ": None, "\n": "\0"}.get(separator, separator),
                comments=None,
                quotechar="'" if lines[0].startswith("'") else '"',
                usecols=list(parsers),
                converters={n: _strict(parsers[n]) for n in parsers if n in self.clock_columns},
                ndmin=2,
            )
        except ValueError:
            return None
        return values if len(values) == len(lines) else None

    def column(self, index: int) -> None:
        """Text has to be parsed from its start."""

    def blocks(self, columns: Sequence[int]) -> Iterator[Values]:
        """Some columns of every row, with NaN in the place of each missing sample."""
        parsers = {column: self._parser(column) for column in columns}
        careful = RowReader(self._dialect, parsers, self._widest)
        line_number = 1
        rows = 0
        for lines, is_last in line_blocks(self._text, self._encoding):
            skipped = min(max(0, self._first + 1 - line_number), len(lines) - is_last)
            lines, line_number = lines[skipped:], line_number + skipped
            kept = self._without_footer(lines, line_number) if is_last else lines
            if kept:
                values = None if careful.blanks else self._read_plain(kept, parsers)
                values = careful.read(kept, line_number) if values is None else values
                rows += len(values)
                yield values
            line_number += len(lines)
        careful.report(self.path, rows)


def _strict(parse: Parser) -> Parser:
    def parse_or_raise(cell: str) -> float:
        if math.isnan(value := parse(cell)):
            raise ValueError(cell)
        return value

    return parse_or_raise
