"""The time of day, day and night, and the notes that a recording's file holds."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from beatwire.host.display.words import clock
from beatwire.host.measurements.hrv import Floats
from beatwire.recordings import Annotations, RecordingError, RecordingReader, read_annotations
from beatwire.recordings.core.source import Start
from beatwire.recordings.formats.reader import read_start_and_notes
from beatwire.recordings.labels.files import has_labels

log = logging.getLogger(__name__)

DAY_S = 86400
NIGHT_HOURS = (22, 6)
_COMMENT = '"'


@dataclass(frozen=True)
class Daytime:
    """`notes` are times from the start, with their texts. `start` is None if the file has none."""

    start: Start | None
    notes: Sequence[tuple[float, str]] = ()

    def say(self, time_s: float, with_day: bool = False) -> str:
        """As 14:03:22; with the day, as 6 May 14:03:22 or day 2, 14:03:22."""
        if not self.start:
            return clock(time_s)
        days, seconds = divmod(self.start.seconds + max(time_s, 0), DAY_S)
        time = clock(seconds).zfill(8)
        if not with_day:
            return time
        if not self.start.day or self.start.day.year > 9000:
            return f"day {days + 1:.0f}, {time}"
        day = self.start.day + timedelta(days)
        return f"{day.day} {day:%b} {time}"

    def nights(self, seconds: float) -> Floats:
        """Rows of start and end, within a recording of so many seconds."""
        assert self.start
        midnights = np.arange(0, seconds + 2 * DAY_S, DAY_S) - self.start.seconds
        dusk, dawn = NIGHT_HOURS
        rows = (midnights[:, None] + 3600 * np.array([dusk - 24, dawn])).clip(0, seconds)
        return rows[rows[:, 1] > rows[:, 0]]


def read_daytime(
    reader: RecordingReader, fs: float | None, more: Iterable[Annotations] = ()
) -> Daytime:
    """Notes come from an EDF+ file, and from the comments among WFDB annotations."""
    start, notes = read_start_and_notes(reader.path, fs)
    if not start:
        log.warning("%s gives no time of day, so times count from its start", reader.path)
    marks = list(more)
    if has_labels(reader.path, "atr"):
        try:
            marks.append(read_annotations(reader.path, fs=reader.fs))
        except RecordingError as error:
            log.warning("%s; its notes are left out", error)
    for each in marks:
        is_note = (each.symbols == _COMMENT) & ~np.strings.startswith(each.notes, "##")
        notes += zip(each.times[is_note].tolist(), each.notes[is_note].tolist(), strict=True)
    inside = {(at, text or "(no text)") for at, text in notes if 0 <= at <= reader.seconds}
    return Daytime(start, sorted(inside))
