"""The table of docs/personalize.md: adapt on each record's first five minutes, score the rest."""

import argparse
from dataclasses import replace

import numpy as np

from beatwire.device import Model, load_model, run
from beatwire.recordings import (
    Annotations,
    Recording,
    find_recordings,
    read_annotations,
    read_recording,
)
from beatwire.train.examples.annotated import Example
from beatwire.train.scoring.beats import BeatScore, score_beats
from beatwire.train.scoring.matching import LEARNING_S
from beatwire.train.scoring.table import table
from beatwire.train.wearer.beat_groups import beat_groups
from beatwire.train.wearer.personalize import personalize


def shape_labels(start: Recording, truth: Annotations, model: Model) -> Annotations:
    """The report's groups, each given the commonest annotation among its beats."""
    results = run(start.samples, start.fs, model)
    matched = Example.of(start, truth).match(results.samples)
    labels = np.append(truth.beats().labels, "Q")[matched]
    samples, symbols = [], []
    for group in beat_groups(start, results, most=10):
        names, counts = np.unique(labels[group.members], return_counts=True)
        samples += results.samples[group.members].tolist()
        symbols += [names[counts.argmax()]] * group.count
    return Annotations(start.fs, samples, symbols)


def wrong_labels(score: BeatScore) -> int:
    """Among true N, S and V beats."""
    labelled = score.confusion[:3, :5]
    return int(labelled.sum() - np.trace(labelled))


def measure(records: str, model: Model) -> dict[str, dict[str, BeatScore]]:
    scores: dict[str, dict[str, BeatScore]] = {"before": {}, "every beat": {}, "ten shapes": {}}
    for path in find_recordings(records):
        recording, truth = read_recording(path), read_annotations(path)
        start = replace(recording, samples=recording.samples[: round(LEARNING_S * recording.fs)])
        models = [
            personalize(start, labels, model).model
            for labels in (truth, shape_labels(start, truth, model))
        ]
        for each, adapted in zip(scores.values(), (model, *models), strict=True):
            results = run(recording.samples, recording.fs, adapted)
            found = Annotations(recording.fs, results.samples, results.labels)
            each[recording.name] = score_beats(truth, found, end_s=recording.seconds)
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", nargs="?", default="mitdb:ds2", help="default: mitdb:ds2")
    records = parser.parse_args().records
    rows: list[list[object]] = [["labels", "V", "S", "worst change in wrong labels"]]
    for kind in ("mlp", "knn"):
        scores = measure(records, load_model(kind))
        before = {name: wrong_labels(score) for name, score in scores["before"].items()}
        for labels, each in scores.items():
            gross = BeatScore.gross(each.values())
            worst = max(each, key=lambda name: wrong_labels(each[name]) - before[name])
            change = f"{worst}: {before[worst]} to {wrong_labels(each[worst])}"
            figures = (str(gross.of(label)) for label in "VS")
            rows.append([f"{kind}, {labels}", *figures, None if labels == "before" else change])
    print(table(rows))


if __name__ == "__main__":
    main()
