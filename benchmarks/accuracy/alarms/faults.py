"""Small recordings of what goes wrong for users, each right (1) or wrong (0)."""

import numpy as np

from accuracy.alarms import signals
from accuracy.alarms.outcomes import EMERGENCIES, Figures, Outcome, Runner, named
from beatwire.host.measurements.hrv import heart_rate_variability, tachogram
from beatwire.recordings import Annotations, read_annotations
from beatwire.train.scoring.episodes import covered, spans_of
from beatwire.train.scoring.matching import match_beats

_NO_ECG = ("lead_off", "unreadable")
# The ECG in these files has real bigeminy.
_TRUE_EVENTS = ("bigeminy",)
_RMSSD_TOLERANCE = 0.1
# Noise ends at 60 s, and beats are held until a clean frame or two have been judged.
_RELEASED_S = 64
# `unreadable` may end at the mark of its last beat, which can lie this far from the true one.
_MARK_S = 0.05


def _raises_only(outcome: Outcome, *kinds: str) -> bool:
    return all(episode.kind in (*kinds, *_TRUE_EVENTS) for episode in outcome.found)


def _reports_loss(outcome: Outcome, start_s: float, end_s: float, *kinds: str) -> bool:
    is_reported = any(len(spans_of(outcome.found, kind, start_s, end_s)) for kind in kinds)
    return is_reported and _raises_only(outcome, *_NO_ECG)


def _rmssd_ms(outcome: Outcome) -> float | None:
    results = outcome.results
    beats = tachogram(results.samples, results.labels, results.fs, outcome.found)
    return heart_rate_variability(beats).rmssd_ms


def faults(run: Runner) -> Figures:
    """Empty where the files are not at hand."""
    if not signals.FAULTS.is_dir():
        return {}
    case = {outcome.signal.recording.name: outcome for outcome in run(signals.faults("signals"))}
    wander = case["fast-sinus-wander"]
    rmssd, control = _rmssd_ms(case["rs-shaped-qrs"]), _rmssd_ms(case["rs-control"])
    right = {
        "loose-lead-rail": _reports_loss(case["loose-lead-rail"], 30, 50, "lead_off"),
        "loose-lead-hum": _reports_loss(case["loose-lead-hum"], 30, 50, *_NO_ECG),
        "zeros-for-lost-data": _reports_loss(case["zeros-for-lost-data"], 10, 20, "lead_off"),
        "electrodes-put-on-late": _raises_only(case["electrodes-put-on-late"], *_NO_ECG),
        "sinus-arrhythmia": "S" not in case["sinus-arrhythmia"].results.labels,
        "fast-sinus-wander": not wander.has("af") and "S" not in wander.results.labels,
        "rs-shaped-qrs": bool(rmssd and control and abs(rmssd / control - 1) <= _RMSSD_TOLERANCE),
    }
    figures: Figures = {"right": sum(right.values())}
    figures |= {name: int(is_right) for name, is_right in right.items()}
    return named(
        "faults", figures | {"rs-shaped-qrs RMSSD, ms": rmssd, "control RMSSD, ms": control}
    )


def _wrong_beats(outcome: Outcome, held_until_s: float = 0) -> int:
    """All true beats are N. Until `held_until_s`, one inside `unreadable` is neither."""
    results, truth = outcome.results, read_annotations(outcome.signal.path)
    pairs = match_beats(truth, Annotations(results.fs, results.samples, results.labels), 0)
    windows = pairs.times[:, None] + [-_MARK_S, _MARK_S]
    held = covered(windows, spans_of(outcome.found, "unreadable", 0, held_until_s)) > 0
    return int(np.sum((pairs.reference_labels != pairs.test_labels) & ~held))


def wearers(run: Runner) -> Figures:
    """Empty where the files are not at hand."""
    if not signals.FAULTS.is_dir():
        return {}
    case = {outcome.signal.recording.name: outcome for outcome in run(signals.faults("wearers"))}
    wrong = {
        "after-noise-false-s": int(np.sum(case["after-noise-false-s"].results.labels == "S")),
        "after-noise-lost-beats": _wrong_beats(case["after-noise-lost-beats"], _RELEASED_S),
    }
    for name in ("sinus-speeds-up", "steady-exercise-false-s", "breathing-arrhythmia"):
        wrong[name] = _wrong_beats(case[name])
    wrong["breathing-arrhythmia"] += case["breathing-arrhythmia"].results.verdict == "af"
    wrong["coarse-motion"] = _wrong_beats(case["coarse-motion"], np.inf)
    wrong["electrode-pop"] = int(np.sum(case["electrode-pop"].results.labels == "V"))
    wrong["amplifier-recovery"] = not _reports_loss(
        case["amplifier-recovery"], 17, 21, "unreadable"
    )
    for name in wrong:
        wrong[name] += sum(
            episode.kind in (*EMERGENCIES, "pause", "af") for episode in case[name].found
        )
    figures: Figures = {"right": sum(not count for count in wrong.values())}
    return named("wearers", figures | {f"{name}, errors": count for name, count in wrong.items()})
