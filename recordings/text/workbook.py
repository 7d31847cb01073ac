"""Excel workbooks, as the text of the sheet that holds the ECG."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from io import StringIO
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from beatwire.recordings.core.atomic import writing
from beatwire.recordings.core.leads import is_named_ecg
from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import Channel
from beatwire.recordings.text.headings import split_unit
from beatwire.recordings.text.rewritten import Rewritten, Scratch

ZIP, OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MAX_UNPACKED_BYTES = 2**30
_FEWEST_NUMBERS = 200
_HEAD_ROWS = 40

Sheets = Iterator[tuple[str, Iterable[Iterable[Any]]]]


def _new_sheets(path: Path) -> Sheets:
    from openpyxl import load_workbook

    with path.open("rb") as file:
        with ZipFile(file) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise RecordingError(
                    "it is a zip archive, or a workbook but no .xlsx; unpack it, or save as .xlsx"
                )
            if (
                size := sum(member.file_size for member in archive.infolist())
            ) > MAX_UNPACKED_BYTES:
                raise RecordingError(
                    f"it unpacks to {size} bytes; past {MAX_UNPACKED_BYTES}, save it as CSV"
                )
        for sheet in load_workbook(
            file, read_only=True, data_only=True, keep_links=False
        ).worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            yield sheet.title, sheet.iter_rows(values_only=True)


def _old_sheets(path: Path) -> Sheets:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    with xlrd.open_workbook(path, logfile=StringIO(), ragged_rows=True) as book:
        for sheet in book.sheets():
            yield sheet.name, (map(value, row) for row in sheet.get_rows())


def _text(value: Any) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, bool) or (isinstance(value, float) and value.is_integer()):
        return str(int(value))
    return "" if value is None else " ".join(str(value).split())


@dataclass
class _Sheet:
    title: str
    path: Path
    numbers: int = 0
    head: list[str] = field(default_factory=list)

    def write(self, rows: Iterable[Iterable[Any]]) -> None:
        width = 1
        with writing(self.path), self.path.open("w", encoding="utf-8", errors="replace") as file:
            for row in rows:
                line = "\t".join(map(_text, row)).rstrip("\t")
                is_head = len(self.head) < _HEAD_ROWS
                self.head += [line[:2000]] * is_head
                count = sum(cell[-1:].isdigit() for cell in line.split("\t"))
                self.numbers += count
                # A row's last cells are not stored if they are empty.
                width = max(width, line.count("\t") + 1) if count and not is_head else width
                file.write(line + "\t" * (width - 1 - line.count("\t")) + "\n")

    @property
    def names_ecg(self) -> bool:
        cells = (cell for line in self.head for cell in line.split("\t"))
        return is_named_ecg(Channel(self.title)) or any(is_named_ecg(split_unit(c)) for c in cells)


def sheet_as_text(path: Path, is_old: bool) -> Rewritten:
    scratch = Scratch()
    sheets: list[_Sheet] = []
    try:
        with warnings.catch_warnings(action="ignore"):
            for title, rows in (_old_sheets if is_old else _new_sheets)(path):
                sheets.append(_Sheet(title, scratch.folder / str(len(sheets))))
                sheets[-1].write(rows)
    except Exception as error:  # both libraries meet damage with exceptions of every kind
        if isinstance(error, RecordingError) or getattr(error, "filename", None):
            raise
        raise RecordingError(f"it is damaged, locked, or no Excel workbook ({error})") from error
    long = [sheet for sheet in sheets if sheet.numbers >= _FEWEST_NUMBERS]
    likely = [sheet for sheet in long if sheet.names_ecg] or long
    if not likely:
        raise RecordingError("none of its sheets holds samples")
    if len(likely) > 1:
        titles = ", ".join(sheet.title for sheet in likely)
        raise RecordingError(
            f"several sheets could hold the ECG ({titles}); save the one as a file of its own"
        )
    rewritten = Rewritten(scratch, likely[0].path, f"workbook, sheet {sheets.index(likely[0]) + 1}")
    rewritten.beside = [line for sheet in sheets if sheet not in long for line in sheet.head]
    return rewritten
