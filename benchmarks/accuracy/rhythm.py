"""The figures of docs/rhythm.md, from cudb, vfdb, mitdb, svdb and cinc2017."""

import argparse
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from beatwire.device import EVENT_KINDS, Episode, Limits, Model, Pipeline, load_model, run
from beatwire.recordings import find_recordings, read_annotations, read_recording
from beatwire.train.rhythm.regressions import assign_folds, fit_judges, label_frames
from beatwire.train.rhythm.training_set import challenge_labels, training_cases
from beatwire.train.scoring.episodes import (
    EpisodeScore,
    Spans,
    annotated_episodes,
    covered,
    score_episodes,
    spans_of,
)
from beatwire.train.scoring.table import table

Figures = dict[str, float | None]

FOLDS = 5
_SEGMENT_S = 4
_SUSTAINED_S = 10
_VF_SOURCES = ("cudb", "vfdb")
_HELD_OUT = ("mitdb:ds2", "mitdb:paced")
_MITDB = ("mitdb:ds1", *_HELD_OUT)


class Outcome(NamedTuple):
    """One record's annotated and reported episodes."""

    source: str
    record: str
    seconds: float
    truth: list[Episode]
    found: list[Episode]


def _annotated_outcomes(sources: Iterable[str], model: Model) -> Iterator[Outcome]:
    for source in sources:
        for path in find_recordings(source):
            recording = read_recording(path)
            truth = annotated_episodes(read_annotations(path), recording.seconds)
            found = run(recording.samples, recording.fs, model).episodes
            yield Outcome(source, path.name, recording.seconds, truth, found)


def shipped_outcomes(model: Model) -> list[Outcome]:
    """From the C runtime as it ships, whose judges were fitted on all but DS2 and the paced."""
    outcomes = list(_annotated_outcomes((*_VF_SOURCES, *_MITDB, "svdb"), model))
    for path, label in challenge_labels().items():
        recording = read_recording(path)
        found = run(recording.samples, recording.fs, model).episodes
        outcomes.append(Outcome(f"cinc2017:{label}", path.name, recording.seconds, [], found))
    return outcomes


def cross_validated_outcomes(model: Model) -> list[Outcome]:
    """Each record is followed with judges that were fitted without it."""
    frames = [label_frames(case) for case in training_cases(model)]
    folds = assign_folds([one.case for one in frames], FOLDS)
    outcomes = list(_annotated_outcomes(_HELD_OUT, model))
    for fold in range(FOLDS):
        judges = fit_judges([one for one in frames if folds[one.case.record] != fold])
        for case in (one.case for one in frames if folds[one.case.record] == fold):
            if case.first_lead:
                found = case.stream.follow(judges)[0].episodes
                source = "svdb" if case.source.startswith("svdb") else case.source
                outcomes.append(
                    Outcome(source, case.record, case.stream.seconds, case.truth, found)
                )
    return outcomes


def _of(outcomes: Sequence[Outcome], *sources: str) -> list[Outcome]:
    return [outcome for outcome in outcomes if outcome.source in sources]


def _share(flags: Iterable[object]) -> float:
    return 100 * float(np.mean([bool(flag) for flag in flags]))


def _seconds(spans: Spans) -> float:
    return float(np.diff(spans).sum())


def _vf_figures(outcomes: Sequence[Outcome]) -> Figures:
    """A segment is VF if half of it is. Those that touch vfdb's NOISE have no known rhythm."""
    episodes, segments = [], []
    unreadable_s = 0.0
    for outcome in _of(outcomes, *_VF_SOURCES):
        truth, found = spans_of(outcome.truth, "vf"), spans_of(outcome.found, "vf")
        episodes.append(np.column_stack([np.diff(truth), covered(truth, found)]))
        windows = np.arange(0, outcome.seconds - _SEGMENT_S, _SEGMENT_S)[:, None] + [0, _SEGMENT_S]
        windows = windows[covered(windows, spans_of(outcome.truth, "unreadable")) == 0]
        tachycardia = spans_of(outcome.truth, "vt")
        segments.append([covered(windows, spans) for spans in (truth, found, tachycardia)])
        unreadable_s += covered(truth, spans_of(outcome.found, "unreadable")).sum()
    length, overlap = np.concatenate(episodes).T
    true_s, found_s, vt_s = np.concatenate(segments, axis=1)
    is_vf, called = true_s >= _SEGMENT_S / 2, found_s >= _SEGMENT_S / 2
    return {
        "vf episodes": len(length),
        "vf episodes found, %": _share(overlap),
        "vf episodes of 4 s or more": int((length >= _SEGMENT_S).sum()),
        "vf episodes of 4 s or more found, %": _share(overlap[length >= _SEGMENT_S]),
        "vf segments Se": _share(called[is_vf]),
        "vf segments Sp": _share(~called[~is_vf]),
        "vf segments Sp, VT left out": _share(~called[~is_vf & (vt_s == 0)]),
        "vf time called unreadable, %": 100 * unreadable_s / length.sum(),
    }


def _false_alarms(outcomes: Sequence[Outcome]) -> Figures:
    """An asystole is true where the annotated beats, too, stop for longer than the limit."""
    hours, false_vf, false_asystole, true_asystole = 0.0, 0, 0, 0
    for source, record, seconds, truth, found in _of(outcomes, *_MITDB, "svdb"):
        hours += seconds / 3600
        false_vf += int((covered(spans_of(found, "vf"), spans_of(truth, "vf")) == 0).sum())
        if len(alarms := spans_of(found, "asystole")):
            times = read_annotations(f"{source.partition(':')[0]}/{record}").beats().times
            gaps = np.column_stack([times[:-1], times[1:]])
            true = covered(alarms, gaps[np.diff(times) > Limits().asystole_ms / 1000]) > 0
            false_asystole += int((~true).sum())
            true_asystole += int(true.sum())
    return {
        "mitdb and svdb, hours": hours,
        "false vf": false_vf,
        "false asystole": false_asystole,
        "true asystole": true_asystole,
        "false vf or asystole in 24 h": (false_vf + false_asystole) * 24 / hours,
    }


def _challenge_figures(outcomes: Sequence[Outcome]) -> Figures:
    """A record is called AF, or unreadable, if it has any such episode."""

    def having(label: str, kind: str) -> float:
        return _share(len(spans_of(o.found, kind)) for o in _of(outcomes, f"cinc2017:{label}"))

    normal = _of(outcomes, "cinc2017:N")
    unreadable_s = sum(_seconds(spans_of(outcome.found, "unreadable")) for outcome in normal)
    return {
        "af cinc2017 Se": having("A", "af"),
        "af cinc2017 Sp": 100 - having("N", "af"),
        "af in cinc2017 O records, %": having("O", "af"),
        "unreadable in ~ records, %": having("~", "unreadable"),
        "unreadable time in N records, %": 100 * unreadable_s / sum(o.seconds for o in normal),
    }


def _episode_figures(outcomes: Sequence[Outcome]) -> Figures:
    figures: Figures = {}
    for name, sources in (("mitdb", _MITDB), ("ds2", ("mitdb:ds2",)), ("vfdb", ("vfdb",))):
        scores = [score_episodes(o.truth, o.found, 0, o.seconds) for o in _of(outcomes, *sources)]
        for kind in ("af", "vt", "bigeminy", "trigeminy", "flutter"):
            score = sum((one[kind] for one in scores), EpisodeScore())
            if score.annotated:
                figures |= {
                    f"{kind} {name} episodes": score.annotated,
                    f"{kind} {name} episode Se": score.episode_sensitivity,
                    f"{kind} {name} episode +P": score.episode_predictivity,
                    f"{kind} {name} duration Se": score.duration_sensitivity,
                    f"{kind} {name} duration +P": score.duration_predictivity,
                }
    return figures


def figures(outcomes: Sequence[Outcome]) -> Figures:
    """Every figure by name, over whole records."""
    parts = (_vf_figures, _false_alarms, _challenge_figures, _episode_figures)
    return {name: value for part in parts for name, value in part(outcomes).items()}


def vf_delays(model: Model) -> Figures:
    """How long the C runtime takes to report each annotated VF of 10 s or more, from its onset."""
    delays = []
    for path in find_recordings(_VF_SOURCES):
        recording = read_recording(path)
        pipeline, piece = Pipeline(recording.fs, model), round(recording.fs / 4)
        active, alarm = False, []
        for at in range(0, len(recording.samples), piece):
            for _, kind, starts in pipeline.push(
                recording.samples[at : at + piece]
            ).events.tolist():
                active = starts if EVENT_KINDS[kind] == "vf" else active
            if active:
                alarm.append((at + piece) / recording.fs)
        times = np.array([*alarm, np.inf])
        truth = annotated_episodes(read_annotations(path), recording.seconds)
        for start, end in spans_of(truth, "vf"):
            if end - start >= _SUSTAINED_S:
                delays.append(times[times >= start][0] - start)
    return {
        "vf episodes of 10 s or more": len(delays),
        "vf median delay, s": float(np.median(delays)),
        "vf raised within 10 s, %": _share(delay <= _SUSTAINED_S for delay in delays),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="mlp", help="a model file, or mlp or knn")
    parser.add_argument(
        "--shipped",
        action="store_true",
        help="score the judges that ship, on records they were fitted to, without cross-validation",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    args = parser.parse_args()
    model = load_model(args.model)
    outcomes = shipped_outcomes(model) if args.shipped else cross_validated_outcomes(model)
    measured = figures(outcomes) | vf_delays(model)
    print(json.dumps(measured, indent=2) if args.json else table(list(measured.items())))


if __name__ == "__main__":
    main()
