"""Text with each signal along a line, turned into columns."""

import re
from contextlib import ExitStack
from itertools import zip_longest
from pathlib import Path

from beatwire.recordings.core.atomic import writing
from beatwire.recordings.text.cells import is_value, tidy
from beatwire.recordings.text.encoding import detect_encoding
from beatwire.recordings.text.rewritten import Rewritten, Scratch

MAX_BYTES = 2**27
MOST_SIGNALS = 32
_MOST_LINES = 200
_FEWEST_CELLS = 100
_PROBE = 20_000


def _separator(line: str) -> str:
    probe = re.sub(r'"[^"]*"', "0", line[:_PROBE])
    for mark in "\t;|":
        if probe.count(mark) >= _FEWEST_CELLS:
            return mark
    # Spaces between numbers with decimal commas, or commas between plain ones?
    spaces = len(re.findall(r"[^, ] +[^, ]", probe))
    return " " if spaces >= max(0.9 * probe.count(","), _FEWEST_CELLS / 2) else ","


def _one_a_line(line: str, separator: str) -> str:
    """A list as Python or JSON prints it may have a name before it."""
    line = re.sub(
        r'^\W{0,3}([^\W\d][\w ]{0,40})"? ?[:=] ?(?=\[|[-\d])',
        lambda m: m[1] + separator,
        line.strip(" \r\n"),
    )
    line = re.sub(rf"(^|(?<={re.escape(separator)}))\[+ *| *\]+}}?;?$", "", line)
    mark = " +" if separator == " " else re.escape(separator)
    return (
        re.sub(rf'("[^"]*")|{mark}', lambda m: m[1] or "\n", line)
        if '"' in line
        else re.sub(mark, "\n", line)
    )


def _is_signal(line: str) -> bool:
    probe = line[:_PROBE]
    cells = _one_a_line(probe, _separator(probe)).split("\n") if len(probe) > _FEWEST_CELLS else []
    return sum(is_value(tidy(cell)) for cell in cells[: 3 * _FEWEST_CELLS]) >= _FEWEST_CELLS


def turned(path: Path) -> Rewritten | None:
    """The same as one sample a line, if the file is a few long lines of numbers."""
    encoding = detect_encoding(path)
    if path.stat().st_size > MAX_BYTES:
        return None
    lines: list[str] = []
    with path.open(
        encoding="utf-8-sig" if encoding == "UTF-8" else encoding, errors="replace"
    ) as file:
        for line in file:
            if len(lines) == _MOST_LINES:
                return None
            lines.append(line)
    signals = [line for line in lines if _is_signal(line)]
    if not 0 < len(signals) <= MOST_SIGNALS:
        return None
    scratch = Scratch()
    with writing(scratch.folder), ExitStack() as files:
        columns = []
        for number, line in enumerate(signals):
            column = files.enter_context(
                (scratch.folder / str(number)).open("w+", encoding="utf-8")
            )
            column.write(_one_a_line(line, _separator(line)).rstrip("\n"))
            column.seek(0)
            columns.append(cell.rstrip("\n") or '""' for cell in column)
        with (scratch.folder / "turned").open("w", encoding="utf-8") as out:
            out.writelines(
                line.rstrip(",;\t\n") + "\n"
                for line in lines[: lines.index(signals[0])]
                if len(line) < _PROBE
            )
            out.writelines("\t".join(row) + "\n" for row in zip_longest(*columns, fillvalue=""))
    return Rewritten(
        scratch, scratch.folder / "turned", f"{encoding} text", "samples along the rows"
    )
