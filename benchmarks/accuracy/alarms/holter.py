"""Figures from the databases whose beats are annotated.

Beats count after the learning time, as in `evaluate`; events count over whole records.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from accuracy.alarms.outcomes import Figures, Outcome, Runner, false_emergencies, named, share
from accuracy.alarms.signals import motion_at_0_db, narrow_band, records
from accuracy.alarms.ventricular import together
from beatwire.device import EVENT_KINDS, Limits
from beatwire.host.measurements.hrv import inside_episodes
from beatwire.recordings import Annotations
from beatwire.train.scoring.beats import BeatScore
from beatwire.train.scoring.episodes import EpisodeScore, covered, score_episodes, spans_of
from beatwire.train.scoring.false_alarms import DAY_S, FalseAlarms, count_false_alarms

_ALARMS = ("vt", "vf", "asystole", "pause")
_SAME_BEAT_S = 0.1
_MITDB = ("mitdb:ds1", "mitdb:ds2", "mitdb:paced")


def _beat_score(outcomes: Sequence[Outcome]) -> BeatScore:
    return BeatScore.gross(BeatScore.from_pairs(outcome.pairs) for outcome in outcomes)


def _beats(outcomes: Sequence[Outcome], classes: Sequence[str] = ("QRS", "V", "S")) -> Figures:
    score = _beat_score(outcomes)
    figures: Figures = {}
    for name in classes:
        counts = score.qrs if name == "QRS" else score.of(name)
        figures |= {f"{name} Se": counts.sensitivity, f"{name} +P": counts.predictivity}
    return figures


def _s_inside_af(outcomes: Sequence[Outcome]) -> Figures:
    count = 0
    for outcome in outcomes:
        results = outcome.results
        times = results.samples[results.labels == "S"] / results.fs
        count += int(inside_episodes(times, outcome.found, ["af"]).sum())
    return {"S beats inside af": count}


def _rhythms(outcomes: Sequence[Outcome]) -> Figures:
    scores = [score_episodes(o.signal.marked, o.found, 0, o.seconds) for o in outcomes]
    figures: Figures = {}
    for kind in ("vt", "af", "bigeminy", "trigeminy", "flutter"):
        score = sum((one[kind] for one in scores), EpisodeScore())
        figures |= {
            f"{kind} episode Se": score.episode_sensitivity,
            f"{kind} episode +P": score.episode_predictivity,
            f"{kind} duration Se": score.duration_sensitivity,
            f"{kind} duration +P": score.duration_predictivity,
        }
    return figures | together(outcomes)


def _false_alarms(outcomes: Sequence[Outcome]) -> dict[str, FalseAlarms]:
    counts = [
        count_false_alarms(o.signal.reference, o.found, 0, o.seconds, Limits(), _ALARMS)
        for o in outcomes
    ]
    return {kind: sum((one[kind] for one in counts), FalseAlarms()) for kind in EVENT_KINDS}


def _daily_alarms(outcomes: Sequence[Outcome]) -> Figures:
    alarms = _false_alarms(outcomes)
    counts: Figures = {"reported vt": alarms["vt"].reported, "false vt": alarms["vt"].false}
    return counts | {f"false {kind} a day": alarms[kind].per_day for kind in _ALARMS}


def _fast_runs(reference: Annotations) -> NDArray[np.float64]:
    """The first and last beat of each run of V beats with three in a row over the rate limit."""
    beats = reference.beats()
    runs = (
        beats.times[run] for (run,) in ndimage.find_objects(ndimage.label(beats.labels == "V")[0])
    )
    fast = [run[[0, -1]] for run in runs if np.any(run[2:] - run[:-2] < 120 / Limits().vt_bpm)]
    return np.reshape(fast, (-1, 2))


def _runs(outcomes: Sequence[Outcome]) -> Figures:
    raised, extra_beats, false = [], [], []
    for outcome in outcomes:
        runs, vt = _fast_runs(outcome.signal.reference), spans_of(outcome.found, "vt")
        raised += list(covered(runs, vt) + covered(runs, spans_of(outcome.found, "vf")) > 0)
        false.append(sum(len(false_emergencies(outcome, kind)) for kind in ("vt", "vf")))
        beats = outcome.signal.reference.beats()
        others = beats.times[np.isin(beats.labels, ["N", "S"])]
        true = vt[covered(vt, runs) > 0] + [-_SAME_BEAT_S, _SAME_BEAT_S]
        extra_beats += np.diff(others.searchsorted(true)).ravel().tolist()
    days = sum(outcome.seconds for outcome in outcomes) / DAY_S
    return {
        "annotated": len(raised),
        "raised, %": share(raised),
        "false a day": sum(false) / days,
        # So that no threshold is set for one patient.
        "false a day, two a record at most": np.minimum(false, 2).sum() / days,
        "with an N or S inside, %": share(extra_beats),
    }


def training_runs(run: Runner) -> Figures:
    return named("ds1 and svdb runs", _runs(run(records("mitdb:ds1") + records("svdb"))))


def runs(run: Runner) -> Figures:
    return named("runs", _runs(run(s for name in (*_MITDB, "svdb") for s in records(name))))


def _in_noise(outcomes: Sequence[Outcome]) -> Figures:
    alarms = _false_alarms(outcomes)["vt"]
    return _beats(outcomes) | {"false vt an hour": alarms.false * 3600 / alarms.judged_s}


def _tapes(outcomes: Sequence[Outcome]) -> Figures:
    return _beats(outcomes) | _s_inside_af(outcomes) | _daily_alarms(outcomes)


def _split(run: Runner, name: str) -> Figures:
    outcomes = run(records(f"mitdb:{name}"))
    band = named("7 to 24 Hz", _beats(run(narrow_band(f"mitdb:{name}")), ["V"]))
    return named(name, _tapes(outcomes) | _rhythms(outcomes) | band)


def ds1(run: Runner) -> Figures:
    return _split(run, "ds1")


def ds2(run: Runner) -> Figures:
    return _split(run, "ds2")


def mitdb(run: Runner) -> Figures:
    outcomes = run(signal for split in _MITDB for signal in records(split))
    return named("mitdb", _tapes(outcomes) | _rhythms(outcomes))


def svdb(run: Runner) -> Figures:
    return named("svdb", _tapes(run(records("svdb"))))


def paced(run: Runner) -> Figures:
    calls = []
    for outcome in run(records("mitdb:paced")):
        pairs = outcome.pairs
        symbols = outcome.signal.reference.symbols[pairs.reference_index[pairs.matched]]
        calls.append(pairs.test_labels[pairs.matched][symbols == "/"])
    return {"paced beats called V, %": share(np.concatenate(calls) == "V")}


def qtdb_sinus(run: Runner) -> Figures:
    score = _beat_score(run(records("qtdb-sinus")))
    beats = score.qrs.found + score.qrs.missed
    return {"qtdb-sinus false S, % of beats": 100 * score.of("S").false / beats}


def nstdb(run: Runner) -> Figures:
    return named("nstdb", _in_noise(run(records("nstdb"))))


def nstdb_at_0_db(run: Runner) -> Figures:
    return named("0 dB (made from 6 dB)", _in_noise(run(motion_at_0_db())))
