"""From annotated recordings to a model file."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from typing import Literal

import numpy as np
from scipy.signal import resample_poly

from beatwire.device import LABELS, Model, load_model, run
from beatwire.device.reference.beats.filter import hold
from beatwire.device.reference.constants import DWT_SIZE, FEATURE_COUNT
from beatwire.device.reference.model import Layer
from beatwire.recordings import (
    Annotations,
    RecordingError,
    find_labelled,
    find_recordings,
    read_recording,
)
from beatwire.recordings.core.source import StrPath
from beatwire.train.beats.training_set import beat_set
from beatwire.train.examples.annotated import (
    FALSE_DETECTION,
    Example,
    Rows,
    beat_rows,
    detector,
    read_examples,
)
from beatwire.train.examples.augment import NOISE_HZ, Wave
from beatwire.train.examples.corpus import Corpus
from beatwire.train.learners.knn import Neighbours, fit_neighbours
from beatwire.train.learners.mlp import Network, Progress, check_seed, fit_network, quietly
from beatwire.train.scoring.beats import BeatScore, score_beats

Kind = Literal["mlp", "knn"]
_KNN_S_WEIGHT = 1.5
Sources = StrPath | Iterable[StrPath]

HIDDEN = (24,)
_MOST_STEPS = {"mlp": 10000, "knn": 6000}
_FEWEST_STEPS = 400
_ROWS_PER_STEP = 10
_PENALTY = 0.1


def read_patients(
    recordings: Sources,
    lead: str | None = None,
    fs: float | None = None,
    progress: Progress = quietly,
) -> list[list[Example]]:
    """The leads of each recording, the usual one first."""
    paths = find_labelled(recordings)
    if not paths:
        raise ValueError("there is no recording to train on")
    return [read_examples(path, lead, fs) for path in progress(paths, "reading")]


def read_noise(recordings: Sources) -> list[Wave]:
    """The first two signals of some recordings of noise alone, whatever they are named."""
    leads = []
    for path in find_recordings(recordings):
        leads.append(read_recording(path, "1"))
        with suppress(RecordingError):
            leads.append(read_recording(path, "2"))
    return [
        resample_poly(hold(lead.samples).astype(float), NOISE_HZ, round(lead.fs), padtype="line")
        for lead in leads
    ]


def fit_classifier(
    rows: Rows, kind: Kind, seed: int, progress: Progress = quietly
) -> Network | Neighbours:
    """The float classifier, before quantising."""
    steps = min(max(len(rows) // _ROWS_PER_STEP, _FEWEST_STEPS), _MOST_STEPS[kind])
    if kind == "knn":
        # Votes take no bias, so the rarest class gets its lead here.
        rows = rows.weighted(np.where(rows.targets == LABELS.index("S"), _KNN_S_WEIGHT, 1))
        return fit_neighbours(rows, steps, seed, progress)
    return fit_network(rows, HIDDEN, steps=steps, penalty=_PENALTY, seed=seed, progress=progress)


def quantise(classifier: Network | Neighbours, gate: tuple[Layer, ...], rows: Rows) -> Model:
    if isinstance(classifier, Network):
        return Model(gate, classifier.quantised(rows.inputs))
    metric, prototypes = classifier.quantised(rows.inputs)
    return Model(gate, (metric,), prototypes)


def score_example(example: Example, model: Model, start_s: float) -> BeatScore:
    """As `evaluate` would score it."""
    results = run(example.samples, example.fs, model)
    found = Annotations(example.fs, results.samples, results.labels)
    return score_beats(example.annotations(), found, start_s, len(example.samples) / example.fs)


def with_card(
    model: Model, patients: Sequence[Sequence[Example]], seed: int, **more: object
) -> Model:
    """Record what the model was fitted on, and how it does there."""
    score = BeatScore.gross(score_example(leads[0], model, 0) for leads in patients)
    counts = np.bincount(np.concatenate([p[0].labels for p in patients]), minlength=len(LABELS))
    card = {
        "kind": model.kind,
        "features": model.inputs,
        "seed": seed,
        "records": [leads[0].patient for leads in patients],
        "beats": dict(zip(LABELS, counts.tolist(), strict=True)),
        "scores_on_training_records": str(score),
        "made_with": {name: version(name) for name in ("beatwire", "scikit-learn", "numpy")},
    }
    return replace(model, card=model.card | card | more)


def train(
    recordings: Sources,
    kind: Kind = "mlp",
    *,
    dwt_only: bool = False,
    seed: int = 0,
    noise: Sources = (),
    lead: str | None = None,
    fs: float | None = None,
    progress: Progress = quietly,
) -> Model:
    """Fit and quantise a classifier. The same recordings and seed give the same model.

    It learns from the features that the device computes at its own detections, and keeps the
    shipped detector and rhythm model. `noise` names recordings of noise alone to mix in, beside
    synthetic noise. `progress(steps, purpose)` may wrap each stage's steps, as `tqdm` does.
    """
    if kind not in ("mlp", "knn"):
        raise ValueError(f"there is no model kind {kind!r}; choose mlp or knn")
    check_seed(seed)
    patients = read_patients(recordings, lead, fs, progress)
    shipped = load_model()
    assert shipped.rhythm
    gate, finder = shipped.gate, detector(shipped.gate, shipped.rhythm.rules.settings)
    _check_labels(Rows.join(beat_rows(leads[0], finder) for leads in patients))
    corpus = Corpus(patients, noise=read_noise(noise) if noise else [])
    rows = beat_set(corpus, finder, seed, progress)
    rows = replace(rows, inputs=rows.inputs[:, : DWT_SIZE if dwt_only else FEATURE_COUNT])
    model = quantise(fit_classifier(rows, kind, seed, progress), gate, rows)
    return with_card(replace(model, rhythm=shipped.rhythm), patients, seed)


def _check_labels(rows: Rows) -> None:
    found = [LABELS[target] for target in np.unique(rows.targets) if LABELS[target] != "Q"]
    if not found:
        raise ValueError(
            "no detected beat lies within 150 ms of a label; "
            "check the lead, the rate and the labels' times"
        )
    if len(found) < 2:
        raise ValueError(f"all labelled beats are {found[0]}; training needs at least two classes")
    if (unlabelled := np.mean(rows.targets == FALSE_DETECTION)) > 0.2:
        logging.getLogger(__name__).warning(
            "%.0f%% of the detected beats have no label, and are learned as false detections; "
            "for a few labels, use `beatwire personalize`",
            100 * unlabelled,
        )
