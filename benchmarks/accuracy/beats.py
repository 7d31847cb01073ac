"""The tables of docs/accuracy.md. All parts take about 20 minutes, beside the folds."""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from accuracy.alarms.signals import SCORED
from accuracy.folds import fold_models
from beatwire.device import FEATURE_NAMES, LABELS, Model, load_model, run
from beatwire.device.reference.constants import FEATURE_GROUPS
from beatwire.recordings import (
    Annotations,
    data_folder,
    find_recordings,
    read_annotations,
    read_recording,
)
from beatwire.train.beats.classifier import (
    fit_classifier,
    quantise,
    read_patients,
    score_example,
)
from beatwire.train.examples.annotated import Example
from beatwire.train.scoring.beats import BeatScore, score_beats
from beatwire.train.scoring.evaluation import AnnotationFiles, evaluate
from beatwire.train.scoring.matching import LEARNING_S
from beatwire.train.scoring.table import table
from beatwire.train.shipped import recipe
from beatwire.train.shipped.files import SHIPPED_SEED
from beatwire.train.shipped.folds import ALL, FOLDS, fold_of

Patients = list[list[Example]]
Detector = Callable[[NDArray[np.float64], float], Iterable[int]]


@cache
def patients(name: str) -> Patients:
    return read_patients(SCORED.get(name, name))


def cross_validated(fit: Callable[[int], Model]) -> dict[str, BeatScore]:
    """`fit` gives the model of a fold, which saw none of the fold's records."""
    models = [fit(fold) for fold in range(FOLDS)]
    return {
        name: BeatScore.gross(
            score_example(leads[0], models[fold_of(name, leads[0].patient)], LEARNING_S)
            for leads in patients(name)
        )
        for name in ("mitdb:ds1", "svdb")
    }


def scores_of(subject: Model | None) -> dict[str, BeatScore]:
    """None stands for OSEA's annotation files."""
    found = {}
    for name in ("mitdb", "mitdb:ds2", "nstdb", "svdb"):
        files = AnnotationFiles("osea", data_folder() / "osea" / name.split(":")[0])
        evaluation = evaluate(SCORED.get(name, name), subject or files)
        found[name] = evaluation.beats
        if name == "mitdb:ds2":
            others = (r.beats for r in evaluation.records if r.beats and r.name != "232")
            found["without 232"] = BeatScore.gross(others)
    return found


def headline() -> str:
    columns = {"OSEA": scores_of(None)}
    for kind in recipe.KINDS:
        columns[kind] = scores_of(load_model(kind))
        columns[kind] |= cross_validated(fold_models(kind).__getitem__)
    columns["OSEA"]["mitdb:ds1"] = evaluate(
        "mitdb:ds1", AnnotationFiles("osea", data_folder() / "osea/mitdb")
    ).beats
    lines = [
        ("QRS", "mitdb", "48 records"),
        ("QRS", "mitdb:ds2", "unseen"),
        ("V", "mitdb:ds2", "unseen"),
        ("S", "mitdb:ds2", "unseen"),
        ("S", "without 232", "DS2"),
        *(
            (what, name, "cross-validated")
            for name in ("svdb", "mitdb:ds1")
            for what in ("QRS", "V", "S")
        ),
        ("QRS", "nstdb", "4 records"),
        ("V", "nstdb", "4 records"),
    ]
    rows: list[list[object]] = [["Se/+P in %", *columns]]
    for what, name, note in lines:
        scores = [column.get(name) for column in columns.values()]
        cells = [s and str(s.qrs if what == "QRS" else s.of(what)) for s in scores]
        rows.append([f"{what}, {name} ({note})", *cells])
    rows.append(
        ["R mark, median ms", *(f"{c['mitdb'].median_distance_ms:.1f}" for c in columns.values())]
    )
    return table(rows)


def peers() -> str:
    import neurokit2
    import sleepecg
    from wfdb import processing

    model = load_model()
    detectors: dict[str, Detector] = {
        "beatwire": lambda mv, fs: run(np.rint(mv * 200).astype(np.int16), fs, model).samples,
        "sleepecg": sleepecg.detect_heartbeats,
        "NeuroKit2": lambda mv, fs: neurokit2.ecg_peaks(neurokit2.ecg_clean(mv, fs), fs)[1][
            "ECG_R_Peaks"
        ],
        "XQRS": lambda mv, fs: processing.xqrs_detect(mv, fs, verbose=False),
    }
    rows: list[list[object]] = [["QRS Se/+P in %", *detectors]]
    for database in ("mitdb", "nstdb"):
        scores: dict[str, list[BeatScore]] = {name: [] for name in detectors}
        for path in find_recordings(SCORED.get(database, database)):
            recording, truth = read_recording(path), read_annotations(path)
            for name, detect in detectors.items():
                found = np.array(detect(recording.millivolts(), round(recording.fs)))
                marks = Annotations(recording.fs, found, ["N"] * len(found))
                scores[name].append(score_beats(truth, marks, end_s=recording.seconds))
        rows.append([database, *(str(BeatScore.gross(each).qrs) for each in scores.values())])
    return table(rows)


def ablation() -> str:
    def without(groups: Sequence[str]) -> Callable[[int], Model]:
        kept = np.array(
            [all(name not in FEATURE_GROUPS[g] for g in groups) for name in FEATURE_NAMES]
        )

        def fit(fold: int) -> Model:
            rows, whole = recipe.training_rows(SHIPPED_SEED, fold), fold_models()[fold]
            rows = replace(rows, inputs=rows.inputs * kept)
            model = quantise(fit_classifier(rows, "mlp", SHIPPED_SEED), whole.gate, rows)
            blind = replace(model.layers[0], weights=model.layers[0].weights * kept)
            return replace(whole, layers=(blind, *model.layers[1:]))

        return fit

    trials = {"all features": [], "DWT-16 alone": list(FEATURE_GROUPS)[1:]}
    trials |= {f"without {group}": [group] for group in FEATURE_GROUPS}
    rows: list[list[object]] = [["cross-validated", "V, DS1", "S, DS1", "V, svdb", "S, svdb"]]
    for name, groups in trials.items():
        scores = cross_validated(without(groups)).values()
        rows.append([name, *(str(score.of(label)) for score in scores for label in "VS")])
    return table(rows)


def quantising() -> str:
    """The shipped recipe again, to get the float classifiers; both label the same beats."""
    shown = recipe.training_rows(SHIPPED_SEED, ALL)
    rows: list[list[object]] = [["DS2", "V", "S"]]
    for kind in recipe.KINDS:
        classifier = fit_classifier(shown, kind, SHIPPED_SEED)
        model = quantise(classifier, load_model().gate, shown)
        model = replace(model, rhythm=load_model(kind).rhythm)
        scores: dict[str, list[BeatScore]] = {"float": [], "8-bit": []}
        for example, *_ in patients("mitdb:ds2"):
            results = run(example.samples, example.fs, model)
            answers = (
                classifier.predict(results.beats["features"]),
                results.beats["scores"].argmax(1),
            )
            for each, targets in zip(scores.values(), answers, strict=True):
                marks = Annotations(example.fs, results.samples, np.array(LABELS)[targets])
                each.append(score_beats(example.annotations(), marks))
        for name, each in scores.items():
            rows.append([f"{kind}, {name}", *(str(BeatScore.gross(each).of(c)) for c in "VS")])
    return table(rows)


PARTS = {part.__name__: part for part in (headline, peers, ablation, quantising)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="one part; may be repeated")
    chosen = parser.parse_args().only or PARTS
    warnings.filterwarnings("ignore", module="neurokit2")
    for name in chosen:
        print(PARTS[name](), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
