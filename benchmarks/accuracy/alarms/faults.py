"""Small recordings of what goes wrong for users, each right (1) or wrong (0)."""

from accuracy.alarms import signals
from accuracy.alarms.outcomes import Figures, Outcome, Runner, named
from beatwire.host.measurements.hrv import heart_rate_variability, tachogram
from beatwire.train.scoring.episodes import spans_of

_NO_ECG = ("lead_off", "unreadable")
# The ECG in these files has real bigeminy.
_TRUE_EVENTS = ("bigeminy",)
_RMSSD_TOLERANCE = 0.1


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
    case = {outcome.signal.recording.name: outcome for outcome in run(signals.faults())}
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
