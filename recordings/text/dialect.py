"""Finds what separates the cells of a table."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

from beatwire.recordings.text.cells import is_value, tidy

# In order of preference; the first never occurs, and so stands for a single column.
SEPARATORS = {"\n": "one column", "\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
SEPARATORS[" "] = "spaces"
# A terminal puts its own time stamp before each line.
_STAMP = re.compile(r"^(\[[\d:.,/ T-]+\]|[\d:.,/ T-]+?(?= ?-?>)) ?(?:-?>)? ?")
# Python prints a tuple or a list like this; (0,5) is an accountant's number.
_PRINTED_ROW = re.compile(r"\s*[(\[]([^()\[\]]*(?:, [^()\[\]]*|,))[)\]]\s*")


@dataclass(frozen=True)
class Dialect:
    separator: str
    is_stamped: bool = False

    def split(self, line: str) -> list[str]:
        """The tidy cells of a line."""
        if self.is_stamped and (stamp := _STAMP.match(line)):
            return [stamp[1].strip(), *self._split(line[stamp.end() :])]
        return self._split(line)

    def _split(self, line: str) -> list[str]:
        if line.startswith(("(", "[")) and (printed := _PRINTED_ROW.fullmatch(line)):
            line = printed[1]
        if self.separator == "\n":
            return [tidy(line.rstrip(",;\t "))]
        if self.separator == " ":
            # Dates, labels and bracketed units belong to a neighbour.
            line = re.sub(r"(?<=\d[-/.]\d\d) (?=\d+:\d\d)|(?<=[-/.]\d{4}) (?=\d+:\d\d)", "T", line)
            cells = re.sub(r"(?<=[:=]) +| +(?=[(\[]\D)|^[#%] +", "", line).split()
        else:
            cells = line.split(self.separator)
            if '"' in line:
                reader = csv.reader(
                    [line], delimiter=self.separator, skipinitialspace=True, strict=True
                )
                with suppress(csv.Error):
                    cells = next(reader)
        return [tidy(cell) for cell in cells]


def _explained(dialect: Dialect, lines: Sequence[str]) -> int:
    """How many digits lie in cells that are values."""
    cells = (cell for line in lines for cell in dialect.split(line) if is_value(cell))
    return sum(character.isdigit() for cell in cells for character in cell)


def _splits_into_columns(separator: str, lines: Sequence[str]) -> bool:
    """Whether lines such as `12,345` or `1 024` are two numbers rather than one."""
    rows = [Dialect(separator).split(line) for line in lines]
    values = [row for row in rows if any(row) and all(map(is_value, filter(None, row)))]
    pairs = [row for row in values if len(row) > 1 and row[1]]
    if not pairs or sum(len(row) > 1 for row in values) <= len(values) * 0.98:
        return False
    firsts = [re.sub(r"\D", "", row[0]) or "0" for row in pairs]
    if "-0" in (row[0] for row in pairs):
        return False
    steps = [int(after) - int(before) for before, after in pairwise(firsts)]
    is_clock = sum(step > 0 for step in steps) > 0.9 * len(steps)
    is_padded = any(re.match(r"0\d", first) for first in firsts)
    if is_clock or is_padded:
        return True
    if any(re.match(r"0\d", row[1]) for row in pairs):
        return False
    # Decimals are noise from one line to the next, or the first field would hardly move.
    seconds = [int(re.sub(r"\D", "", row[1])[:15]) for row in pairs]
    jumps = sum(abs(after - before) for before, after in pairwise(seconds)) / len(seconds)
    spread = max(seconds) - min(seconds)
    return spread <= 1 or (spread > 9 and jumps < spread / 5)


def detect_dialect(lines: Sequence[str]) -> Dialect:
    """The separator that turns most of some lines into values."""
    lines = [line for line in lines if re.search(r"\d", line)]
    lines = lines[len(lines) // 2 :]
    probe = lines[:: len(lines) // 100 + 1]
    is_stamped = sum(":" in line and bool(_STAMP.match(line)) for line in probe) > len(probe) / 2
    scores = {mark: _explained(Dialect(mark, is_stamped), probe) for mark in SEPARATORS}
    best = [mark for mark, score in scores.items() if score >= 0.98 * max(scores.values())]
    if best[0] != "\n":
        return Dialect(best[0], is_stamped)
    bare = [_STAMP.sub("", line) for line in lines] if is_stamped else lines
    columns = (mark for mark in best if mark in ", " and _splits_into_columns(mark, bare))
    return Dialect(next(columns, "\n"), is_stamped)
