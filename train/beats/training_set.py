"""The weighted beats that a classifier is fitted on."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from beatwire.device import FEATURE_NAMES, LABELS, Model, run
from beatwire.device.reference.constants import MOST_BEATS_SEEN
from beatwire.train.examples import augment, motion
from beatwire.train.examples.annotated import FALSE_DETECTION, YES, Example, Rows, beat_rows
from beatwire.train.examples.corpus import Corpus
from beatwire.train.examples.model_labels import with_agreed_beats
from beatwire.train.examples.repeats import couplets, repeated, with_longer_runs
from beatwire.train.examples.splice import splice
from beatwire.train.learners.mlp import Progress, quietly

# One patient's beats of a class count less and less past this many: patients are what is scarce.
_PLENTY = 400
_CLASS_WEIGHTS = {"S": 2.8, "V": 2.6, "F": 0.5}
_SPLICED_WEIGHT = 0.3
_NORMAL_RECORD_WEIGHT = 2
_BREATHING_WEIGHT = 0.5
_MOVING_WEIGHT = 0.7
_RUN_WEIGHT = 2.2
_REPEATING_WEIGHT = 0.9
# By class.
_CLINIC_WEIGHTS = np.array([0.8, 0.25, 0.8, 0, 0.8])
# By class, at a stream's first beat and from _SETTLING_BEATS on.
_FIRST_WEIGHTS, _SETTLED_WEIGHTS = np.array([[1, 0.25, 0.6, 1, 0.7], [1, 1, 1, 1, 1.6]])
_SETTLING_BEATS = 24
_V = LABELS.index("V")
# As features: an RR under 0.65 s, and a QRS far from the usual one.
_FAST, _UNUSUAL = -40, 10


def _plainly_normal(rows: Rows) -> NDArray[np.bool_]:
    def feature(name: str) -> NDArray[np.int64]:
        return rows.inputs[:, FEATURE_NAMES.index(name)].astype(np.int64)

    on_time = (np.abs(feature("rr_over_mean")) < 12) & (feature("rr_over_sinus") > -16)
    return (rows.targets == 0) & on_time & (feature("qrs_distance_over_typical") < 25)


def _thinned(rows: Rows, rng: np.random.Generator) -> Rows:
    rows = rows.thin(_plainly_normal(rows), 0.1, rng)
    return rows.thin(rows.targets == 0, 0.5, rng)


def _variations(example: Example, corpus: Corpus, rng: np.random.Generator) -> Iterator[Example]:
    noise = corpus.noise
    yield example
    for _ in range(2):
        yield augment.change_recorder(augment.random_crop(example, 600, rng), rng)
        noisy = augment.add_noise(augment.random_crop(example, 400, rng), noise, rng)
        yield augment.change_recorder(noisy, rng)
    for _ in range(6):
        moving = motion.in_motion(
            augment.random_crop(example, 200, rng), corpus.motion, rng, (0.08, 0.45)
        )
        yield augment.change_recorder(moving, rng)
    yield motion.with_pops(augment.random_crop(example, 300, rng), rng)
    yield motion.coarsely_sampled(
        motion.in_motion(augment.random_crop(example, 90, rng), corpus.motion, rng, (0.03, 0.3)),
        rng,
    )
    for _ in range(2):
        yield motion.after_noise(augment.random_crop(example, 30, rng), corpus.motion, noise, rng)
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
    leads: Sequence[Example], corpus: Corpus, model: Model, rng: np.random.Generator
) -> Rows:
    real = Rows.join(
        _thinned(beat_rows(variation, model), rng).weighted(weight)
        for example, weight in zip(leads, (1, 0.5), strict=False)
        for variation in _variations(example, corpus, rng)
    )
    parts = [_balanced(real)]
    for turn, rhythm in enumerate([*[None] * 8, "exercise"]):
        if spliced := splice(leads[-1 if turn % 4 == 3 else 0], 150, rng, rhythm=rhythm):
            spliced = (
                augment.add_noise(spliced, corpus.noise, rng) if rng.random() < 0.3 else spliced
            )
            rows = beat_rows(augment.change_recorder(spliced, rng), model)
            parts.append(rows.weighted(_SPLICED_WEIGHT))
    return Rows.join(parts)


def patient_rows(corpus: Corpus, model: Model, rng: np.random.Generator) -> Iterator[Rows]:
    """Each patient as recorded, through other recorders, in noise, and in other rhythms."""
    return (_patient_rows(leads, corpus, model, rng) for leads in corpus.patients)


def _moving_rows(corpus: Corpus, model: Model, rng: np.random.Generator) -> Iterator[Rows]:
    """Each patient in motion that is loud enough to mislead, but not to hide the beats; and
    with an electrode that pops."""
    for leads in corpus.patients:
        rows = []
        for turn in range(12):
            stretch = augment.random_crop(leads[-1 if turn % 4 == 3 else 0], 200, rng)
            moving = motion.in_motion(stretch, corpus.motion, rng, (0.15, 0.4))
            rows.append(_thinned(beat_rows(augment.change_recorder(moving, rng), model), rng))
        for lead in leads:
            popping = motion.with_pops(augment.random_crop(lead, 900, rng), rng)
            rows.append(_thinned(beat_rows(augment.change_recorder(popping, rng), model), rng))
        yield _balanced(Rows.join(rows)).weighted(_MOVING_WEIGHT)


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
    rows = Rows.of(example.patient, features[in_run], np.full(in_run.sum(), _V))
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
    for example in (lead for leads in corpus.arrests for lead in leads):
        yield _run_rows(augment.change_recorder(example, rng, 1.1), model)


def _everyday_rows(corpus: Corpus, model: Model, rng: np.random.Generator) -> Iterator[Rows]:
    """Thousands of ordinary hearts: as recorded, in other rhythms, and in real artefacts."""
    for leads in corpus.spot_checks:
        if leads[0].verdict == "normal":
            rows = _normal_rows(leads[0], model)
            yield rows.thin(_plainly_normal(rows), 0.1, rng).weighted(_NORMAL_RECORD_WEIGHT)
    normal = [heart for heart in corpus.ordinary_hearts if heart.verdict == "normal"]
    for rhythm, count, weight in (
        ("ectopic", 200, _SPLICED_WEIGHT),
        ("restless", 100, _SPLICED_WEIGHT),
        ("healthy", 130, _BREATHING_WEIGHT),
        ("panting", 200, _BREATHING_WEIGHT),
        ("exercise", 100, _BREATHING_WEIGHT),
        ("running", 100, _BREATHING_WEIGHT),
    ):
        for example in augment.some(normal, count, rng):
            if spliced := splice(example, 80, rng, rhythm=rhythm):
                if rhythm == "running" and rng.random() < 0.5:
                    spliced = motion.with_twitches(spliced, rng)
                elif rhythm == "running" or rng.random() < 0.25:
                    spliced = augment.add_noise(spliced, corpus.noise, rng, 0.25)
                rows = beat_rows(augment.change_recorder(spliced, rng), model)
                yield rows.thin(_plainly_normal(rows), 0.1, rng).weighted(weight)


def _clinic_rows(corpus: Corpus, model: Model, rng: np.random.Generator) -> Iterator[Rows]:
    """Thousands of people's ectopic beats, with each lead as a wearer of its own."""
    for chosen, share in (
        (lambda told: told.has_v or told.has_s, 0.7),
        (lambda told: "SARRH" in told.codes and told.is_free_of_ectopy, 0.6),
        (lambda told: told.is_free_of_ectopy, 0.25),
    ):
        leads = corpus.clinic_leads(chosen)
        for turn, lead in enumerate(augment.some(leads, round(share * len(leads)), rng)):
            example = lead if turn % 3 else repeated(lead, 3)
            if turn % 6 == 0:
                example = motion.in_motion(example, corpus.motion, rng, (0.05, 0.35))
            rows = _thinned(beat_rows(example, model), rng)
            weights = _CLINIC_WEIGHTS[rows.targets]
            yield rows.weighted(weights * (1 if turn % 3 else 0.4))


def _repeating_rows(corpus: Corpus, model: Model, rng: np.random.Generator) -> Iterator[Rows]:
    """The second and later beats of a run sit on a T wave, and look little like a lone V."""
    for lead in corpus.patient_leads:
        seconds = lead.beats[couplets(lead)]
        for at in augment.some(seconds.tolist(), min(3 * len(seconds), 24), rng):
            around = augment.crop(
                lead, start := max(at - round(40 * lead.fs), 0), at - start + round(4 * lead.fs)
            )
            rows = beat_rows(augment.change_recorder(with_longer_runs(around, rng), rng), model)
            yield _thinned(rows, rng).weighted(_REPEATING_WEIGHT)
    leads = [lead for lead in corpus.clinic_leads(lambda told: told.has_v) if _V in lead.labels]
    for lead in augment.some(leads, 500, rng):
        if spliced := splice(repeated(lead, 6), 40, rng, rhythm="runs"):
            yield _thinned(beat_rows(spliced, model), rng).weighted(_REPEATING_WEIGHT)


def by_context(rows: Rows) -> Rows:
    """Until the context has settled, any label but N needs more to go on."""
    settled = np.minimum(rows.inputs[:, FEATURE_NAMES.index("beats_seen")] / _SETTLING_BEATS, 1)
    first, later = _FIRST_WEIGHTS[rows.targets], _SETTLED_WEIGHTS[rows.targets]
    return rows.weighted(first + (later - first) * settled)


# The counts in them are for a quarter of the shipped models' records.
Group = Callable[[Corpus, Model, np.random.Generator], Iterator[Rows]]
GROUPS: dict[str, Group] = {
    "patients": patient_rows,
    "moving": _moving_rows,
    "everyday": _everyday_rows,
    "bedside": _bedside_rows,
    "clinic": _clinic_rows,
    "repeating": _repeating_rows,
}


def beat_set(corpus: Corpus, model: Model, seed: int, progress: Progress = quietly) -> Rows:
    """For a corpus of annotated patients alone."""
    rng = np.random.default_rng(seed)
    patients = progress(corpus.patients, "beats")
    return Rows.join(_patient_rows(leads, corpus, model, rng) for leads in patients)
