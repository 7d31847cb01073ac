"""Figures from the databases that have one label a record, or none."""

from functools import cache

import numpy as np

from accuracy.alarms.outcomes import EMERGENCIES, Figures, Outcome, Runner, named, share
from accuracy.alarms.signals import every_lead, limb_leads, records
from beatwire.device.reference.constants import VERDICTS
from beatwire.recordings import data_folder
from beatwire.train.scoring import challenges
from beatwire.train.scoring.episodes import spans_of
from beatwire.train.scoring.ptbxl import read_statements

# An asystole starts at the last beat, whose mark may lie a little later.
_LAST_BEAT_S = 0.2
_read_alarm = cache(challenges.read_alarm)
_read_diagnoses = cache(challenges.read_diagnoses)


def _turns_unreadable(outcome: Outcome) -> bool:
    """Whether `unreadable` follows an `asystole` before any beat does. Its own beats are Q."""
    results = outcome.results
    beats = results.samples[results.labels != "Q"] / results.fs
    return any(
        standstill <= start and not np.any((standstill + _LAST_BEAT_S < beats) & (beats <= start))
        for standstill, _ in spans_of(outcome.found, "asystole")
        for start, _ in spans_of(outcome.found, "unreadable")
    )


def cinc2015(run: Runner) -> Figures:
    outcomes = run(records("cinc2015"), challenges.ALARM_LIMITS)
    alarms = [(alarm, o) for o in outcomes if (alarm := _read_alarm(o.signal.path))]
    scores = challenges.score_alarms((alarm, alarm.is_kept_by(o.found)) for alarm, o in alarms)
    figures: Figures = {"score": scores.pop("gross").score}
    for kind, score in scores.items():
        figures |= named(kind, {name.upper(): count for name, count in vars(score).items()})
    figures["true asystoles that turn unreadable, %"] = share(
        _turns_unreadable(o) for alarm, o in alarms if alarm == challenges.Alarm("asystole", True)
    )
    return named("cinc2015", figures)


def cinc2017(run: Runner) -> Figures:
    labels = challenges.read_record_labels(data_folder() / "cinc2017")
    outcomes = [(labels[o.signal.recording.name], o) for o in run(records("cinc2017"))]
    score = challenges.score_verdicts((true, o.results.verdict, o.found) for true, o in outcomes)
    normal, _, other, noisy = ([o for true, o in outcomes if true == one] for one in VERDICTS)
    unreadable_s = sum(np.diff(spans_of(o.found, "unreadable", 0, o.seconds)).sum() for o in normal)
    figures: Figures = {
        "verdict mean F1": score.mean_f1,
        **{f"verdict F1 of {verdict}": score.of(verdict).f1 for verdict in VERDICTS},
        "af event F1": score.af_event.f1,
        "af event Se": score.af_event.sensitivity,
        "af event +P": score.af_event.predictivity,
        "normal with af, %": share(o.has("af") for o in normal),
        "other with af, %": share(o.has("af") for o in other),
        "normal with a V, %": share("V" in o.results.labels for o in normal),
        "normal or noisy with vf, vt or asystole, %": share(
            o.has(*EMERGENCIES) for o in normal + noisy
        ),
        "noisy with unreadable, %": share(o.has("unreadable") for o in noisy),
        "normal time unreadable, %": float(100 * unreadable_s / sum(o.seconds for o in normal)),
    }
    return named("cinc2017", figures)


def cinc2011(run: Runner) -> Figures:
    alarmed = share(o.has(*EMERGENCIES) for o in run(every_lead("cinc2011")))
    return {"cinc2011 leads with vf, vt or asystole, %": alarmed}


def chapman(run: Runner) -> Figures:
    """Flutter counts neither for nor against `af`."""
    outcomes = [(_read_diagnoses(o.signal.path), o) for o in run(records("chapman"))]
    atrial = {challenges.AF_CODE, challenges.FLUTTER_CODE}
    flutter = [o for codes, o in outcomes if challenges.FLUTTER_CODE in codes]
    figures = {
        "af Se": share(o.has("af") for codes, o in outcomes if challenges.AF_CODE in codes),
        "af Sp": share(not o.has("af") for codes, o in outcomes if not codes & atrial),
        "flutter with af or flutter, %": share(o.has("af", "flutter") for o in flutter),
        "flutter with flutter, %": share(o.has("flutter") for o in flutter),
        "others with flutter, %": share(o.has("flutter") for _, o in outcomes if o not in flutter),
    }
    return named("chapman", figures)


def ptbxl(run: Runner) -> Figures:
    """Each of leads I and II counts as a record."""
    statements = read_statements()
    outcomes = [(statements[o.signal.recording.name], o) for o in run(limb_leads())]
    plain = [(told, o) for told, o in outcomes if told.is_free_of_ectopy]
    figures = {
        "PVC with a V, %": share("V" in o.results.labels for told, o in outcomes if told.has_v),
        "no ectopy with a V, %": share("V" in o.results.labels for _, o in plain),
        "PAC with an S, %": share("S" in o.results.labels for s, o in outcomes if "PAC" in s.codes),
        "sinus arrhythmia with an S, %": share(
            "S" in o.results.labels for told, o in plain if "SARRH" in told.codes
        ),
        "sinus with af, %": share(o.has("af") for told, o in outcomes if told.is_sinus),
        "AF with af, %": share(o.has("af") for told, o in outcomes if "AFIB" in told.codes),
        "flutter with af, %": share(o.has("af") for told, o in outcomes if "AFLT" in told.codes),
    }
    return named("ptbxl", figures)
