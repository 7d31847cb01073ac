"""What the lines above a table say: the names and units of its columns, and its rate.

Nothing else is taken from them, so that a person's name or birth date goes no further.
"""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from beatwire.recordings.core.leads import is_lead_name, is_named_ecg
from beatwire.recordings.core.source import USUAL_RATES, Channel, millivolts_in
from beatwire.recordings.text.cells import is_missing, is_value, tidy

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_TIME_UNIT_WORDS = (
    (r"mi[ck]ro|\N{GREEK SMALL LETTER MU}", "u"),
    (r"milli", "m"),
    (r"nano", "n"),
    (r"se[ck](ond|und)?[a-z]?s?$|segundos?$", "s"),
    (r"min(ute)?[sn]?$", "min"),
    (r"hours?$", "h"),
)
_OTHER_UNIT = re.compile(r"mmhg|k?pa|%|bpm|1/min|m?g|m/s.*|k?ohm|°[cf]?|d?ps|deg.*", re.IGNORECASE)
_TIME_WORD = re.compile(
    r"time|zeit|temps|tiempo|tempo(?!r)|tijd|czas|врем|时间|時間|stamp|elapsed|clock|epoch"
    r"|(?<![a-z])(t|ts|tid|date)(?![a-z])"
)
_COUNTER_WORD = re.compile(r"sample|index|seq|counter|frame|row|(?<![a-z])(n|i|no|nr|id|idx)\b|#")
_PERSONAL = re.compile(
    r"\W*((first|last|full|sur|vor|nach) ?)?(name|nom|patient|subject|.*birth|dob|geburt)\w*"
    r"( ?(name|id|date))?\W*",
    re.IGNORECASE,
)
_UNIT_KEY = re.compile(r"(unit|einheit)\w*", re.IGNORECASE)
_RATE_KEY = (
    r"sampl[a-z]*[ _-]?(?:rate|freq[a-z]*)|abtast[a-z]+|chantillonnage|muestreo"
    r"|(?<![a-z])(?:fs|sfreq|srate)|^\W*(?:rate|frequency)"
)
_FIGURE = r"(\d+(?:[.,]\d+)*(?:e[-+]?\d+)?)"
_NOT_THE_RATE = re.compile(
    r"filt|notch|mains|netz|line|band|pass|cut|[lh]pf|(?<![a-z])[lh]p|\d\s*(hz)?\s*(-|to)\s*\d"
)


def seconds_in(unit: str) -> float | None:
    """How many seconds one `unit` is, or None if it is no unit of time."""
    short = unit.casefold()
    for words, letter in _TIME_UNIT_WORDS:
        short = re.sub(words, letter, short)
    return _SECONDS.get(short)


def is_time_name(channel: Channel) -> bool:
    return bool(_TIME_WORD.search(channel.name.casefold())) or seconds_in(channel.unit) is not None


def is_counter_name(channel: Channel) -> bool:
    return bool(_COUNTER_WORD.search(channel.name.casefold())) and not is_time_name(channel)


def is_unit(text: str) -> bool:
    return bool(millivolts_in(text) or seconds_in(text) or _OTHER_UNIT.fullmatch(text))


def split_unit(heading: str) -> Channel:
    """`ecg [uV]`, `ECG (mV)`, `time_s`, `U in V` and `millis` as a name and a unit."""
    for match in re.finditer(r"[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]", heading):
        if is_unit(match[1]):
            name = (heading[: match.start()] + heading[match.end() :]).strip(" _")
            return Channel(name or heading, match[1])
    last = re.fullmatch(r"(.+?)(?: in |[ _/,.-]+|(?<=[a-z])(?=[A-Z]))([^\W\d_]+)", heading)
    # "Lead V" is a chest lead.
    if last and is_unit(last[2]) and not (last[2] in "Vv" and "lead" in last[1].lower()[-4:]):
        return Channel(last[1], last[2])
    return Channel(heading, heading if seconds_in(heading) else "")


def _json_lists(node: Any, key: str = "") -> Iterator[tuple[str, list[str]]]:
    if isinstance(node, dict):
        for name, inner in node.items():
            yield from _json_lists(inner, name.casefold())
    elif isinstance(node, list) and all(isinstance(item, str) for item in node):
        yield key.removesuffix("s"), node


def _json_names(lines: Sequence[str]) -> list[str]:
    """Names from a JSON comment's `column` lists, with the `sensor` of each `label`."""
    lists: dict[str, list[str]] = {"column": [], "label": [], "sensor": []}
    for line in lines:
        with suppress(ValueError, RecursionError):
            for key, items in _json_lists(json.loads(line[line.index("{") : line.rindex("}") + 1])):
                lists.get(key, []).extend(items)
    sensors = list(zip(lists["label"], lists["sensor"], strict=False))
    names = []
    for name in lists["column"]:
        is_sensor = bool(sensors) and sensors[0][0] == name
        names.append(f"{sensors.pop(0)[1]} {name}" if is_sensor else name)
    return names


def _is_heading_row(row: Sequence[str], width: int, used: Sequence[int]) -> bool:
    if len(row) <= max(used) or not any(row):
        return False
    if any(row[width:]) and (width == 1 or not _telling(row, used)[1]):
        return False
    if (_PERSONAL.fullmatch(row[0]) and 0 in used) or _states_lead(*[*row, ""][:2]):
        return False
    cells = [row[column] for column in used]
    if any(is_unit(cell) for cell in row) and any(map(_UNIT_KEY.fullmatch, row)):
        return False
    if width == 1:
        # Anything longer above a lone column is a title or a banner.
        name = split_unit(cells[0]).name
        return len(name.split()) <= 2 and not re.search(r"[,:;=\t]", name) and not is_value(name)
    if any(re.search(r"\d\d?[-./]\d\d?[-./]\d", cell) for cell in cells):
        return False
    # Columns may be called 1, 2, 3.
    return not any(is_value(cell) and not re.fullmatch(r"\d\d?|\d\D+", cell) for cell in cells)


def _telling(row: Sequence[str], used: Sequence[int]) -> tuple[bool, int]:
    """Whether a row holds more than units, and how many names of known meaning."""
    names = {row[column] for column in used if not is_missing(row[column])}
    channels = map(split_unit, names)
    known = sum(is_named_ecg(c) or is_time_name(c) or is_counter_name(c) for c in channels)
    return not all(is_unit(name.strip("()[]")) for name in names), known


def read_channels(
    lines: Sequence[str], rows: Sequence[Sequence[str]], width: int, used: Sequence[int]
) -> list[Channel]:
    """Each column's name and unit, "" where unknown, from the lines above the first sample.

    `rows` are those lines in cells, and `used` are the columns that hold values.
    """
    names, below = _json_names(lines), []
    if len(names) <= max(used):
        near = [row for row in rows if any(row)][-3:]
        fitting = [row for row in near if _is_heading_row(row, width, used)]
        best = max(reversed(fitting), key=lambda row: _telling(row, used), default=[])
        names = [best[0].lstrip("#%/ ") or best[0], *best[1:]] if best else []
        below = fitting[fitting.index(best) + 1 :] if best else []
    channels = [split_unit(name) for name in [*names, *[""] * width][:width]]
    for row in below:
        for column in used:
            if is_unit(unit := row[column].strip("()[]")):
                channels[column] = Channel(channels[column].name, unit)
    if len(used) == 1 and (lead := _stated_lead(lines)):
        channels[used[0]] = Channel(lead, channels[used[0]].unit)
    return channels


def _values(lines: Sequence[str]) -> Iterator[tuple[str, str]]:
    for line in lines:
        parts = [part for part in map(tidy, re.split(r"[,;:=\t]", line.lstrip("#% "))) if part]
        if len(parts) in (2, 3):
            yield parts[0], parts[1]


def _states_lead(key: str, value: str) -> bool:
    """Whether two cells are like `Lead,Lead I`, in either order."""
    key, value = sorted((key, value), key=len)
    return bool(key) and key in value and is_lead_name(value) and not is_named_ecg(Channel(key))


def _stated_lead(lines: Sequence[str]) -> str:
    return next((max(pair, key=len) for pair in _values(lines) if _states_lead(*pair)), "")


def stated_unit(lines: Sequence[str]) -> str:
    """The value of a line such as `Unit,µV`, in any language. A bare V may be a chest lead."""
    for pair in _values(lines):
        for key, value in (pair, pair[::-1]):
            if millivolts_in(value) and (value.upper() != "V" or _UNIT_KEY.fullmatch(key)):
                return value
    return ""


def _figure(text: str, factor: float) -> float:
    """`512,414` and `1,000` are each a usual rate in only one way."""
    plain = float(re.sub(r"[.,]", "", text)) * factor
    if len(re.findall(r"[.,]", text)) > 1:
        return float(re.sub(r"[.,](?=.*[.,])", "", text).replace(",", ".")) * factor
    decimal = float(text.replace(",", ".")) * factor
    return plain if re.fullmatch(r"[1-9][.,]\d{3}", text) and decimal < 10 else decimal


def stated_rates(lines: Sequence[str]) -> set[float]:
    """The sampling rates in some lines: after a known key, or else any usual rate in Hz."""
    keyed, bare = set(), set()
    for line in (tidy(line).casefold() for line in lines):
        pattern = rf"(?:{_RATE_KEY})[\W_]*(?:in )?(k?)(?:hz|sps)?\W*{_FIGURE} ?(khz)?"
        for kilo_before, figure, kilo_after in re.findall(pattern, line):
            keyed.add(_figure(figure, 1000 if kilo_before or kilo_after else 1))
        pattern = rf"sampl[a-z]*[ _-]?(?:interval|period)\W*([^\W\d]*)\W*{_FIGURE} ?([^\W\d]*)"
        for unit_before, figure, unit_after in re.findall(pattern, line):
            if period := _figure(figure.replace(",", "."), 1) * (
                seconds_in(unit_after or unit_before) or 0
            ):
                keyed.add(1 / period)
        if not _NOT_THE_RATE.search(line):
            for figure, kilo in re.findall(rf"(?<![\d.]){_FIGURE} ?(k?)(?:hz|hertz|sps)\b", line):
                bare.add(_figure(figure, 1000 if kilo else 1))
    return keyed or {rate for rate in bare if USUAL_RATES[0] <= rate <= USUAL_RATES[1]}
