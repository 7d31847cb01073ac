"""Numbers, dates and times of day, as they are spelt in the cells of a table."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from beatwire.recordings.core.source import Start

DAY = 86400
# An optional label ("ecg:"), the number with any marks and sign, and an optional unit.
_NUMBER = re.compile(
    r"(?:>?(?P<label>[^\W\d][\w ]*?) ?[:=] ?)?(?P<before>[-+(]?) ?"
    r"(?P<digits>(?:\d{1,3}(?:[ '.,]\d{3})+(?!\d)|\d+)(?:[.,]\d+|\.)?|[.,]\d+)"
    r"(?P<exponent>[eE][-+]?\d+)?(?P<after>[-)]?) ?(?P<unit>[^\W\d_]{0,10})"
)
_CLOCK = re.compile(
    r"\[?(?:(?P<date>\S.{4,30}?)[T _])??(?:(?P<hours>\d{1,6}):)?(?P<minutes>\d{1,6}):"
    r"(?P<seconds>\d\d(?:[.,]\d+|:\d{3})?) ?(?P<half>[AP]M)?"
    r" ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?(?: (?P<late_date>[\d/]{8,10}))?\]?",
    re.IGNORECASE,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# What stands before a time may be other cells instead: a lone number, or too many for a date.
_NO_DATE = re.compile(
    r"^(?!(19|20)\d{6}$)[-+]?\d+([.,]\d+)?,?\s*$|[;|\t]|(?<!\d)(\d+\D+){3}\d"
    rf"|^(?=.*({'|'.join(_MONTHS)}))\D*(\d+\D+){{2}}\d|\d\D+\d+ days?",
    re.IGNORECASE,
)
_MISSING = re.compile(
    r"|\W+|[-+]?(nan|inf|infinity)|n/?a|null|none|ovf|err(or)?|#\S+|.*leads?.?off.*", re.IGNORECASE
)
_PLAIN_MARKS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\u2019": "'"})


def tidy(cell: str) -> str:
    """A cell without quotes or padding, and with plain digits, signs and spaces."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN_MARKS)
    return cell.strip(" \t\"'\0\ufeff")


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the ways to write "no value"."""
    return _MISSING.fullmatch(cell) is not None


def is_clock(cell: str) -> bool:
    match = _CLOCK.fullmatch(cell) if ":" in cell else None
    return match is not None and not _NO_DATE.search(match["date"] or "")


def time_of_day(cell: str) -> Start | None:
    """As it is written, whatever its zone. None for a time that counts from 0."""
    match = _CLOCK.fullmatch(cell)
    if not match or not match["hours"]:
        return None
    hour, half = int(match["hours"]), (match["half"] or "").upper()
    time = (
        hour % 12 + 12 * (half == "PM") if half else hour,
        int(match["minutes"]),
        int(match["seconds"][:2]),
    )
    days = set(_readings(match["date"] or match["late_date"] or "").values())
    day = date.fromordinal(days.pop()) if len(days) == 1 else date.min
    if day.year <= 1970:  # none, ambiguous, or where a spreadsheet or a clock starts
        return Start.of((0, 0, 0), time) if any(time) else None
    return Start.of((day.year, day.month, day.day), time)


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a time, in any spelling."""
    return _NUMBER.fullmatch(cell) is not None or is_clock(cell)


@dataclass(frozen=True)
class NumberFormat:
    """How one column spells its numbers. An empty `decimal` accepts either mark."""

    decimal: str = ""
    is_grouped: bool = False
    label: str = ""
    unit: str = ""

    def __call__(self, cell: str) -> float:
        match = _NUMBER.fullmatch(cell)
        if not match or (match["label"] or "") != self.label or match["unit"] != self.unit:
            return math.nan
        if (match["before"] == "(") != (match["after"] == ")"):
            return math.nan
        digits = match["digits"]
        decimal = self.decimal or ("," if "," in digits else ".")
        whole, _, fraction = digits.partition(decimal)
        groups = re.split(r"[ '.,]", whole)
        if len(groups) > 1 and (not self.is_grouped or any(len(g) != 3 for g in groups[1:])):
            return math.nan
        try:
            value = float(f"{''.join(groups)}.{fraction}{match['exponent'] or ''}")
        except ValueError:
            return math.nan
        return -value if match["before"] in ("-", "(") or match["after"] else value


def _decimal_mark(spellings: Sequence[str]) -> str:
    votes: Counter[str] = Counter()
    doubtful: Counter[str] = Counter()
    for digits in spellings:
        marks = re.findall(r"[.,]", digits)
        if not marks:
            continue
        if marks.count(marks[-1]) > 1:
            votes[",."[marks[-1] == ","]] += 1
        elif re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
            doubtful[marks[-1]] += 1
        else:
            votes[marks[-1]] += 1
    if votes or not doubtful:
        return votes.most_common(1)[0][0] if votes else ""
    # 1,024 beside 987 is a thousands mark: a fixed count of decimals would mark every number.
    mark = doubtful.most_common(1)[0][0]
    has_hundreds = any(len(digits) == 3 and digits.isdecimal() for digits in spellings)
    return ",."[mark == ","] if has_hundreds else mark


def learn_number_format(cells: Sequence[str]) -> NumberFormat | None:
    """The spelling that most of some cells share, or None if none is a number."""
    matches = [match for cell in cells if (match := _NUMBER.fullmatch(cell))]
    if not matches:
        return None
    label, unit = Counter((m["label"] or "", m["unit"]) for m in matches).most_common(1)[0][0]
    spellings = [m["digits"] for m in matches if (m["label"] or "", m["unit"]) == (label, unit)]
    decimal = _decimal_mark(spellings)
    grouped = sum(not digits.replace(decimal or ".", "", 1).isdecimal() for digits in spellings)
    return NumberFormat(decimal, grouped > len(spellings) / 500, label, unit)


def _readings(text: str) -> dict[str, int]:
    """The day number of a date, for each order of its fields that makes one."""
    named = next((n for n, month in enumerate(_MONTHS, 1) if month in text.lower()), None)
    fields = [int(field) for field in re.findall(r"\d+", text)]
    orders = ("ymd", "dmy", "mdy") if named is None else ("yd", "dy")
    readings = {}
    for order in orders:
        with suppress(ValueError, OverflowError):
            parts = {"m": named or 0} | dict(zip(order, fields, strict=True))
            readings[order] = date(parts["y"], parts["m"], parts["d"]).toordinal()
    return readings


class ClockFormat:
    """Reads one column's times in order, as seconds from the midnight before the first.

    Only the days between dates matter, so 01/02 and 02/01 need not be told apart: a change of
    date is read in the way that moves on least.
    """

    def __init__(self) -> None:
        self._date = ""
        self._days = 0

    def __call__(self, cell: str) -> float:
        match = _CLOCK.fullmatch(cell)
        if not match:
            return math.nan
        hours = int(match["hours"] or 0)
        if match["half"]:
            hours = hours % 12 + 12 * (match["half"].upper() == "PM")
        minutes = hours * 60 + int(match["minutes"])
        if zone := match["zone"]:
            minutes -= int(zone) * 60 + int(zone[0] + (match["zone_minutes"] or "0"))
        day = match["date"] or match["late_date"]
        if day and day != self._date and not self._move_to(day):
            return math.nan
        seconds = float(match["seconds"].replace(",", ".").replace(":", "."))
        return self._days * DAY + minutes * 60 + seconds

    def _move_to(self, day: str) -> bool:
        before, after = _readings(self._date), _readings(day)
        steps = [after[order] - before[order] for order in before if order in after]
        if before and not steps:
            return False
        self._days += min(steps, key=lambda step: (step < 0, abs(step)), default=0)
        self._date = day
        return True
