"""Recordings that are judged as a whole: by a true verdict, or by a bedside monitor's alarm."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

from beatwire.device import Episode, Limits
from beatwire.recordings.databases.find import is_wfdb, recording_name
from beatwire.train.scoring.challenges import LABEL_FILE, Alarm, read_alarm, read_label_rows


def label_reader() -> Callable[[Path], Alarm | str | None]:
    """Gives a recording's alarm or true verdict, if it has one, and reads each table only once."""

    @cache
    def verdicts_in(folder: Path) -> dict[str, str]:
        return read_label_rows(table) if (table := folder / LABEL_FILE).is_file() else {}

    @cache
    def label_of(path: Path) -> Alarm | str | None:
        if is_wfdb(path) and (alarm := read_alarm(path)):
            return alarm
        folder, names = path.absolute().parent, [path.name, recording_name(path)]
        # A table one folder up names its records as A00/A00001.
        nested = [f"{folder.name}/{name}" for name in names]
        if verdicts := verdicts_in(folder):
            return next(filter(None, map(verdicts.get, names + nested)), None)
        return next(filter(None, map(verdicts_in(folder.parent).get, nested)), None)

    return label_of


@dataclass(frozen=True)
class AlarmRecord:
    """A monitor's alarm, and whether the events that were found under `limits` keep it."""

    name: str
    alarm: Alarm
    kept: bool
    limits: Limits

    def to_dict(self) -> dict[str, Any]:
        """For JSON."""
        outcome = {"kept": self.kept, "limits": asdict(self.limits)}
        return {"name": self.name, "kind": self.alarm.kind, "true": self.alarm.is_true, **outcome}


@dataclass(frozen=True)
class VerdictRecord:
    """A recording's true verdict, beside the one that was given, if any, and the events."""

    name: str
    label: str
    verdict: str | None
    episodes: list[Episode]

    def to_dict(self) -> dict[str, Any]:
        """For JSON."""
        events = sorted({episode.kind for episode in self.episodes})
        return {"name": self.name, "label": self.label, "verdict": self.verdict, "events": events}
