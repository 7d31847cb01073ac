"""The sentences beside the tables of alarms, on the page and in the terminal alike."""

from collections.abc import Mapping, Sequence

from beatwire.train.scoring.false_alarms import FalseAlarms
from beatwire.train.scoring.whole_records import AlarmRecord

SCORE = (
    "True alarms are kept (TP) or lost (FN); false ones are kept (FP) or silenced (TN). "
    "The score is that of CinC 2015: (TP + TN) / (TP + TN + FP + 5 FN)."
)
NO_VERDICT = "No verdicts were given, so only the af event is scored."
_MOST_NAMES = 30


def limits(records: Sequence[AlarmRecord]) -> str:
    """One evaluation gives all its alarms the same limits."""
    used = records[0].limits
    return (
        f"Limits: bradycardia under {used.bradycardia_bpm} and tachycardia over "
        f"{used.tachycardia_bpm} a minute for {used.sustain_ms / 1000:g} s; asystole over "
        f"{used.asystole_ms / 1000:g} s; VT from {used.vt_beats} beats over {used.vt_bpm} a minute."
    )


def lost(records: Sequence[AlarmRecord]) -> str:
    """Empty if every true alarm was kept."""
    names = [record.name for record in records if record.alarm.is_true and not record.kept]
    more = f", and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return f"True alarms lost: {', '.join(names[:_MOST_NAMES])}{more}." if names else ""


def not_judged(counts: Mapping[str, FalseAlarms]) -> str:
    """Empty if the reference can tell for every event."""
    kinds = []
    for kind, count in counts.items():
        if not count.judged_s:
            kinds.append(f"{kind} ({count.reported} reported)")
        elif count.judged < count.reported:
            kinds.append(f"{kind} in some records ({count.reported - count.judged} more reported)")
    return f"The reference cannot tell true from false for {', '.join(kinds)}." if kinds else ""
