"""The weighted beats that a classifier is fitted on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from beatwire.device import FEATURE_NAMES, LABELS, Model, run
from beatwire.device.reference.constants import MOST_BEATS_SEEN
from beatwire.train.examples import augment
from beatwire.train.examples.annotated import FALSE_DETECTION, YES, Example, Rows, beat_rows
from beatwire.train.examples.augment import Wave
from beatwire.train.examples.corpus import Corpus
from beatwire.train.examples.model_labels import with_agreed_beats
from beatwire.train.examples.splice import splice
from beatwire.train.learners.mlp import Progress, fit_network, quietly

# One patient's beats of a class count less and less past this many: patients are what is scarce.
_PLENTY = 400
_CLASS_WEIGHTS = {"S": 2.5, "V": 2.3, "F": 0.5}
_SPLICED_WEIGHT = 0.3
_NORMAL_RECORD_WEIGHT = 1.1
_BREATHING_WEIGHT = 0.5
_RUN_WEIGHT = 1.2
# As features: an RR under 0.65 s, and a QRS far from the usual one.
_FAST, _UNUSUAL = -40, 10
_COMMITTEE = 4
_FEWEST_PATIENTS = 3 * _COMMITTEE


def _plainly_normal(rows: Rows) -> NDArray[np.bool_]:
    def feature(name: str) -> NDArray[np.int64]:
        return rows.inputs[:, FEATURE_NAMES.index(name)].astype(np.int64)

    on_time = (np.abs(feature("rr_over_mean")) < 12) & (feature("rr_over_sinus") > -16)
    return (rows.targets == 0) & on_time & (feature("qrs_distance_over_typical") < 25)


def _thinned(rows: Rows, rng: np.random.Generator) -> Rows:
    rows = rows.thin(_plainly_normal(rows), 0.1, rng)
    return rows.thin(rows.targets == 0, 0.5, rng)


def _variations(
    example: Example, noise: Sequence[Wave], rng: np.random.Generator
) -> Iterator[Example]:
    yield example
    for _ in range(2):
        yield augment.change_recorder(augment.random_crop(example, 600, rng), rng)
        noisy = augment.add_noise(augment.random_crop(example, 400, rng), noise, rng)
        yield augment.change_recorder(noisy, rng)
    for _ in range(2):
        noisy = augment.add_noise(augment.random_crop(example, 200, rng), noise, rng, 0.45)
        yield augment.change_recorder(noisy, rng)
    # Many wearables record for no longer than the context takes to settle.
    for _ in range(8):
        yield augment.change_recorder(augment.random_crop(example, 20, rng), rng)


def _balanced(rows: Rows) -> Rows:
    factors = np.minimum(rows.weights, 5) / rows.weights
    for label, weight in _CLASS_WEIGHTS.items():
        chosen = rows.targets == LABELS.index(label)
        if chosen.any():
            factors[chosen] *= weight * min(np.sqrt(_PLENTY / rows.weights[chosen].sum()), 2)
    return rows.weighted(factors)


def _patient_rows(
    leads: Sequence[Example], model: Model, noise: Sequence[Wave], rng: np.random.Generator
) -> Rows:
    real = Rows.join(
        _thinned(beat_rows(variation, model), rng).weighted(weight)
        for example, weight in zip(leads, (1, 0.5), strict=False)
        for variation in _variations(example, noise, rng)
    )
    parts = [_balanced(real)]
    for turn in range(8):
        if spliced := splice(leads[-1 if turn % 4 == 3 else 0], 150, rng):
            spliced = augment.add_noise(spliced, noise, rng) if rng.random() < 0.3 else spliced
            rows = beat_rows(augment.change_recorder(spliced, rng), model)
            parts.append(rows.weighted(_SPLICED_WEIGHT))
    return Rows.join(parts)


def _normal_rows(example: Example, model: Model) -> Rows:
    """Model-labelled: in a record that is labelled normal, a detection is N, or else no beat."""
    features = run(example.samples, example.fs, model).beats["features"]
    mismatch, seen = (features[:, FEATURE_NAMES.index(n)] for n in ("own_mismatch", "beats_seen"))
    strange = (mismatch > 8) & (seen > 0)
    rows = Rows.of(example.patient, features, np.where(strange, FALSE_DETECTION, 0))
    # Most false V come before the context has settled.
    return rows.weighted(np.where(seen < MOST_BEATS_SEEN, 1, 0.3))


def _run_rows(example: Example, model: Model) -> Rows:
    """Model-labelled: where VT is marked, three fast beats in a row of unusual shape are V."""
    results = run(example.samples, example.fs, model)
    features = results.beats["features"]
    rr, distance = (features[:, FEATURE_NAMES.index(name)] for name in ("rr", "qrs_distance"))
    fits = (example.says("vt", results.samples) >= YES) & (rr < _FAST) & (distance > _UNUSUAL)
    in_run = ndimage.binary_opening(fits, np.ones(3, bool))
    rows = Rows.of(example.patient, features[in_run], np.full(in_run.sum(), LABELS.index("V")))
    return rows.weighted(_RUN_WEIGHT / np.sqrt(max(len(rows), 4)))


def _bedside_rows(corpus: Corpus, model: Model, rng: np.random.Generator) -> Iterator[Rows]:
    """Hundreds more wearers with ectopic beats; and runs, of which the annotated have few."""
    for kind, is_true, leads in corpus.alarms:
        for example in with_agreed_beats(leads):
            rows = _thinned(beat_rows(example, model), rng)
            counts = np.bincount(rows.targets, rows.weights)[rows.targets]
            yield rows.weighted(np.where(rows.targets, 2 * np.sqrt(20 / counts.clip(20)), 0.3))
        for example in 3 * list(leads) if is_true and kind == "vt" else ():
            yield _run_rows(augment.change_recorder(example, rng, 1.1), model)


def _everyday_rows(corpus: Corpus, model: Model, rng: np.random.Generator) -> Iterator[Rows]:
    """Thousands of ordinary hearts: as recorded, in other rhythms, and in real artefacts."""
    for leads in corpus.spot_checks:
        if leads[0].verdict == "normal":
            rows = _normal_rows(leads[0], model)
            yield rows.thin(_plainly_normal(rows), 0.1, rng).weighted(_NORMAL_RECORD_WEIGHT)
    normal = [heart for heart in corpus.ordinary_hearts if heart.verdict == "normal"]
    for rhythm, count, weight in (
        ("ectopic", 800, _SPLICED_WEIGHT),
        ("restless", 400, _SPLICED_WEIGHT),
        ("healthy", 700, _BREATHING_WEIGHT),
    ):
        for example in augment.some(normal, count, rng):
            if spliced := splice(example, 80, rng, rhythm=rhythm):
                rows = beat_rows(augment.change_recorder(spliced, rng), model)
                yield rows.thin(_plainly_normal(rows), 0.1, rng).weighted(weight)


def _by_committee(rows: Rows, rng: np.random.Generator, progress: Progress) -> Rows:
    """Redraw the classes from the mean opinion of networks that each miss some of the patients.

    What only one patient, or one labeller's habit, would teach is softened, so that a single small
    classifier generalises about as well as the committee.
    """
    patients, patient_of = np.unique(rows.patients, return_inverse=True)
    if len(patients) < _FEWEST_PATIENTS:
        return rows
    absent_from = (rng.permutation(len(patients)) % _COMMITTEE)[patient_of]
    opinion = np.zeros((len(rows), len(LABELS)))
    for member in progress(range(_COMMITTEE), "committee"):
        seed = int(rng.integers(2**32))
        network = fit_network(
            rows[absent_from != member], (32,), steps=3500, penalty=0.2, seed=seed
        )
        opinion[:, network.estimator.classes_] += network.probabilities(rows.inputs)
    bounds = opinion.cumsum(1)
    return replace(rows, targets=(bounds < rng.random((len(rows), 1)) * bounds[:, -1:]).sum(1))


def beat_set(
    corpus: Corpus,
    model: Model,
    seed: int,
    progress: Progress = quietly,
) -> Rows:
    """Each patient as recorded, through other recorders, in noise, and in other rhythms."""
    rng = np.random.default_rng(seed)
    patients = progress(corpus.patients, "beats")
    rows = [_patient_rows(leads, model, corpus.noise, rng) for leads in patients]
    return _by_committee(
        Rows.join([*rows, *_everyday_rows(corpus, model, rng), *_bedside_rows(corpus, model, rng)]),
        rng,
        progress,
    )
