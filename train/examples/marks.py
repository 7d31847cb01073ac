"""What a recording's rhythm annotations, label or alarm say that a rhythm model should answer."""

from dataclasses import replace

import numpy as np

from beatwire.recordings import Annotations
from beatwire.train.examples.annotated import NO, SOMEWHERE, UNCLEAR, YES, Example, Mark, never
from beatwire.train.scoring.challenges import ALARM_WINDOW_S, Alarm
from beatwire.train.scoring.episodes import annotated_episodes

_KINDS = ("vf", "vt", "af", "standstill", "unreadable")
_SAID_BY_EPISODE = {
    "vf": {"vf": YES, "vt": UNCLEAR, "af": UNCLEAR, "unreadable": NO, "standstill": NO},
    # Much sustained VT is polymorphic, and no different from VF.
    "vt": {"vt": YES, "vf": UNCLEAR, "af": UNCLEAR, "unreadable": NO},
    "af": {"af": YES},
    "flutter": {"af": YES},
    "asystole": {"standstill": YES, "unreadable": UNCLEAR},
    # A noise mark hides the rhythm, and often only one lead is noisy.
    "unreadable": dict.fromkeys(_KINDS, UNCLEAR),
    "lead_off": {"unreadable": YES},
}
# A bedside monitor sounds within 10 s of what it saw.
_CAUSE_S = (288, 301)


def with_rhythms(example: Example, annotations: Annotations) -> Example:
    """Annotations that name no rhythm say nothing of AF, unless their normal beats are regular."""
    has_beats, fs = bool(len(annotations.beats())), example.fs
    marks = list(never("vf"))
    if annotations.rhythms() or _is_regular(annotations):
        marks += never("af")
    if not has_beats:
        marks += never("vt", "standstill", "unreadable")
    for episode in annotated_episodes(annotations, len(example.samples) / fs):
        start, stop = round(episode.start_s * fs), round((episode.end_s or 0) * fs)
        said = _SAID_BY_EPISODE.get(episode.kind, {})
        # Beat labels tell a run more exactly than its rhythm mark does.
        marks += [
            Mark(k, says, start, stop) for k, says in said.items() if k != "vt" or not has_beats
        ]
    return example.marked(*marks)


def _is_regular(annotations: Annotations) -> bool:
    beats = annotations.beats()
    normal = beats.labels == "N"
    changes = np.abs(np.diff(np.log(np.diff(beats.times).clip(0.1))))
    changes = changes[normal[2:] & normal[1:-1] & normal[:-2]]
    return len(changes) > 10 and bool(np.median(changes) < 0.04)


def with_verdict(example: Example, verdict: str) -> Example:
    """Someone who records for half a minute is conscious."""
    marks = {
        "normal": never("af", "vt", "unreadable"),
        "af": (Mark("af", YES), *never("vt", "unreadable")),
        "other": never("af", "unreadable"),
        "unreadable": (Mark("unreadable", YES), *never("vt", "af")),
    }[verdict]
    return replace(example.marked(*never("vf", "standstill"), *marks), verdict=verdict)


def with_alarm(example: Example, alarm: Alarm) -> Example:
    def during(seconds: tuple[int, int], **said: int) -> list[Mark]:
        start, stop = (round(time * example.fs) for time in seconds)
        return [Mark(kind, says, start, stop) for kind, says in said.items()]

    if not alarm.is_true:
        also = {"vt": NO} if alarm.kind in ("vt", "asystole", "bradycardia") else {}
        return example.marked(*during(ALARM_WINDOW_S, vf=NO, standstill=NO, **also))
    said = {
        "asystole": {"vf": NO},
        "bradycardia": {"vf": NO, "vt": NO},
        "tachycardia": {"standstill": NO},
        "vt": {"vt": SOMEWHERE, "standstill": NO},
        "vf": {"vf": SOMEWHERE, "standstill": NO},
    }[alarm.kind]
    return example.marked(*during(_CAUSE_S, unreadable=NO, **said))
