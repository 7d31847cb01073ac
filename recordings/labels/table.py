"""Users' own beat labels, from a table of times or sample numbers and labels."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from beatwire.recordings.core.annotations import AAMI_CLASS, CODES
from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import Channel, Values
from beatwire.recordings.text.cells import ClockFormat, is_clock, is_value, learn_number_format
from beatwire.recordings.text.dialect import Dialect
from beatwire.recordings.text.encoding import detect_encoding, line_blocks
from beatwire.recordings.text.headings import is_time_name, seconds_in, split_unit

MAX_LABEL_BYTES = 2**28
_LABEL_NAME = re.compile(r"label|symbol|class|klasse|type?|annot|code", re.IGNORECASE)
_SAMPLE_NAME = re.compile(r"sample|index|idx", re.IGNORECASE)
_NOTE_NAME = re.compile(r"aux|note|rhythm", re.IGNORECASE)
_WORDS = {
    "N": "normal sinus",
    "S": "sveb svpb pac apc apb sves supraventricular atrial",
    "V": "veb vpb pvc vpc ves ventricular",
    "F": "fusion",
    "Q": "unknown unclassified paced",
}
_SYMBOL_OF_WORD = {word: symbol for symbol, words in _WORDS.items() for word in words.split()}


@dataclass(frozen=True)
class LabelTable:
    """`positions` are sample numbers if `are_samples`, and else seconds from the first sample."""

    positions: Values
    are_samples: bool
    symbols: list[str]
    notes: list[str]


def _is_label(cell: str) -> bool:
    return cell.upper() in AAMI_CLASS or cell in CODES or cell.casefold() in _SYMBOL_OF_WORD


def _is_entry(row: Sequence[str]) -> bool:
    return any(map(is_value, row)) and any(map(_is_label, row))


def _is_like(row: Sequence[str], entry: Sequence[str]) -> bool:
    pairs = list(zip(row, entry, strict=False))
    return len(row) == len(entry) and any(
        all(map(test, pair)) for pair in pairs for test in (is_value, _is_label)
    )


def _symbols(cells: Sequence[str], line_numbers: Sequence[int]) -> list[str]:
    # WFDB's s, f and n mean other things than S, F and N, but hardly come with only those.
    if {cell.upper() for cell in cells} <= set("NSVFQ"):
        return [cell.upper() for cell in cells]
    symbols = [_SYMBOL_OF_WORD.get(cell.casefold(), cell) for cell in cells]
    for symbol, number in zip(symbols, line_numbers, strict=True):
        if symbol not in CODES:
            raise RecordingError(
                f"line {number} has the label {symbol[:20]!r}; use N, S, V, F, Q or WFDB's symbols"
            )
    return symbols


def _positions(cells: Sequence[str], column: Channel) -> tuple[Values, bool]:
    if any(map(is_clock, cells[:9])):
        return np.array(list(map(ClockFormat(), cells))), False
    form = learn_number_format(cells)
    assert form is not None
    values = np.array(list(map(form, cells)))
    seconds = seconds_in(form.unit or column.unit)
    if seconds is None and _SAMPLE_NAME.search(column.name) and not is_time_name(column):
        return values, True
    if (
        seconds is None
        and np.all(values == np.rint(values))
        and np.diff(values).max(initial=0) > 20
    ):
        raise RecordingError(
            "its whole numbers could be samples or milliseconds; "
            "name the column sample, time_ms or time_s"
        )
    return values * (seconds or 1), False


def read_label_table(path: Path) -> LabelTable:
    """A column of labels, and the one that best places them: times before sample numbers."""
    if path.stat().st_size > MAX_LABEL_BYTES:
        raise RecordingError(f"it is over the limit of {MAX_LABEL_BYTES} bytes for labels")
    lines = list(chain.from_iterable(b for b, _ in line_blocks(path, detect_encoding(path))))
    dialect = max(
        map(Dialect, "\t;|, "), key=lambda d: sum(_is_entry(d.split(line)) for line in lines[:500])
    )
    rows = [(n, row) for n, line in enumerate(lines, 1) if any(row := dialect.split(line))]
    rows = [(number, row) for number, row in rows if not row[0].startswith("```")]
    first = next((at for at, (_, row) in enumerate(rows) if _is_entry(row)), None)
    if first is None:
        if not rows or any(re.search(r"\d", line) for line in lines):
            raise RecordingError("no row holds both a time and a label such as N, S or V")
        return LabelTable(np.empty(0), False, [], [])
    example = rows[first][1]
    # Entries above this one have a bad time or label; they are refused, not taken for titles.
    while first and _is_like(rows[first - 1][1], example):
        first -= 1
    above = (row for _, row in reversed(rows[:first]) if len(row) >= len(example))
    header = next((row for row in above if any(map(_LABEL_NAME.search, row))), None)
    header = header or (rows[first - 1][1] if first else [])
    columns = [split_unit(name) for name in [*header, *[""] * len(example)][: len(example)]]
    line_numbers = [number for number, _ in rows[first:]]

    def cells(column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for _, row in rows[first:]]

    label = max(
        (n for n, cell in enumerate(example) if _is_label(cell)),
        key=lambda n: bool(_LABEL_NAME.search(columns[n].name)),
    )
    numeric = [n for n, cell in enumerate(example) if is_value(cell)]
    named = [n for n in numeric if is_time_name(columns[n]) and "rr" not in columns[n].name.lower()]
    named += [n for n in numeric if _SAMPLE_NAME.search(columns[n].name)]
    if not named and len(numeric) > 1:
        raise RecordingError("several columns could place the beats; name one time_s or sample")
    place = (named or numeric)[0]
    positions, are_samples = _positions(cells(place), columns[place])
    for position, number in zip(positions.tolist(), line_numbers, strict=True):
        if not 0 <= position < math.inf:
            raise RecordingError(f"line {number} has no time from the start of the recording")
    note = next((n for n, c in enumerate(columns) if _NOTE_NAME.search(c.name)), len(header) + 1)
    # Only rhythm names are kept: other remarks may be personal.
    notes = [cell if re.fullmatch(r"\(\w{1,12}", cell) else "" for cell in cells(note)]
    return LabelTable(positions, are_samples, _symbols(cells(label), line_numbers), notes)
