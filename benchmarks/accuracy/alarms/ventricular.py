"""Figures for VF and VT, from cudb and vfdb."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from accuracy.alarms.outcomes import Figures, Outcome, Runner, named, share
from accuracy.alarms.signals import records
from beatwire.device import EVENT_KINDS, Episode, Pipeline
from beatwire.train.scoring.episodes import EpisodeScore, covered, score_episodes, spans_of

_SEGMENT_S = 4
_SUSTAINED_S = 10


def _vt_as_vf(episodes: Iterable[Episode]) -> list[Episode]:
    return [replace(e, kind="vf") if e.kind == "vt" else e for e in episodes]


def together(outcomes: Sequence[Outcome]) -> Figures:
    """VF and VT as one kind, since either calls for help."""
    score = EpisodeScore()
    for o in outcomes:
        score += score_episodes(_vt_as_vf(o.signal.marked), _vt_as_vf(o.found), 0, o.seconds)["vf"]
    figures = {
        "episode Se": score.episode_sensitivity,
        "episode +P": score.episode_predictivity,
        "duration Se": score.duration_sensitivity,
        "duration +P": score.duration_predictivity,
    }
    return named("vf or vt", figures)


def _episodes(outcomes: Sequence[Outcome]) -> Figures:
    rows = []
    for outcome in outcomes:
        truth = spans_of(outcome.signal.marked, "vf")
        called = (covered(truth, spans_of(outcome.found, kind)) for kind in ("vf", "unreadable"))
        rows.append(np.column_stack([np.diff(truth), *called]))
    length, overlap, unreadable_s = np.concatenate(rows).T
    return {
        "vf episodes": len(length),
        "vf episodes found, %": share(overlap),
        "vf episodes of 4 s or more": int((length >= _SEGMENT_S).sum()),
        "vf episodes of 4 s or more found, %": share(overlap[length >= _SEGMENT_S]),
        "vf time called unreadable, %": float(100 * unreadable_s.sum() / length.sum()),
    }


def _segments(outcomes: Sequence[Outcome]) -> Figures:
    """A segment is VF if half of it is. Those that touch vfdb's NOISE have no known rhythm."""
    seconds = []
    for outcome in outcomes:
        truth, found = outcome.signal.marked, outcome.found
        windows = np.arange(0, outcome.seconds - _SEGMENT_S, _SEGMENT_S)[:, None] + [0, _SEGMENT_S]
        windows = windows[covered(windows, spans_of(truth, "unreadable")) == 0]
        spans = [spans_of(e, "vf") for e in (truth, found, _vt_as_vf(truth), _vt_as_vf(found))]
        seconds.append([covered(windows, each) for each in (*spans, spans_of(truth, "vt"))])
    *others, vt_s = np.concatenate(seconds, axis=1)
    is_vf, called, is_either, called_either = np.array(others) >= _SEGMENT_S / 2
    return {
        "vf segments Se": share(called[is_vf]),
        "vf segments Sp": share(~called[~is_vf]),
        "vf segments Sp, VT left out": share(~called[~is_vf & (vt_s == 0)]),
        "vf or vt segments Se": share(called_either[is_either]),
        "vf or vt segments Sp": share(~called_either[~is_either]),
    }


def _times_of_vf_alarm(outcome: Outcome) -> list[float]:
    """Events are dated back, so only a stream shows when the alarm sounds."""
    ecg = outcome.signal.recording
    pipeline, piece = Pipeline(ecg.fs, outcome.model), round(ecg.fs / 4)
    active, times = False, []
    for at in range(0, len(ecg.samples), piece):
        for _, kind, starts in pipeline.push(ecg.samples[at : at + piece]).events.tolist():
            active = starts if EVENT_KINDS[kind] == "vf" else active
        if active:
            times.append((at + piece) / ecg.fs)
    return times


def _delays(outcomes: Sequence[Outcome]) -> Figures:
    """How long it takes to report each annotated VF of 10 s or more, from its onset."""
    delays = []
    for outcome in outcomes:
        onsets = [a for a, b in spans_of(outcome.signal.marked, "vf") if b - a >= _SUSTAINED_S]
        if onsets:
            times = np.array([*_times_of_vf_alarm(outcome), np.inf])
            delays += [times[times >= onset][0] - onset for onset in onsets]
    return {
        "vf episodes of 10 s or more": len(delays),
        "vf median delay, s": float(np.median(delays)),
        "vf raised within 10 s, %": share(delay <= _SUSTAINED_S for delay in delays),
    }


def vf(run: Runner) -> Figures:
    outcomes = run(records("cudb") + records("vfdb"))
    # Only vfdb marks its VT throughout.
    with_vt = named("vfdb", together(run(records("vfdb"))))
    return _episodes(outcomes) | _segments(outcomes) | with_vt


def vf_delays(run: Runner) -> Figures:
    return _delays(run(records("cudb") + records("vfdb")))
