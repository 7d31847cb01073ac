"""Adapts a model to one wearer, from a few labels."""

from dataclasses import dataclass, replace

import numpy as np

from beatwire.device import LABELS, Model, load_model, run
from beatwire.device.reference.model.classify import classify
from beatwire.recordings import (
    Annotations,
    Recording,
    open_recording,
    read_annotations,
    read_label_file,
)
from beatwire.recordings.core.source import StrPath
from beatwire.recordings.formats.reader import for_device
from beatwire.recordings.simulate import Noise, simulate
from beatwire.train.examples import augment
from beatwire.train.examples.annotated import Example, Rows, beat_rows
from beatwire.train.examples.splice import splice
from beatwire.train.scoring.beats import BeatScore
from beatwire.train.scoring.table import table
from beatwire.train.wearer.fine_tune import tune
from beatwire.train.wearer.label_file import is_label_file, open_as_labelled, read_shape_labels

_UNLABELLED = -1
# How much each kind of row counts, beside the wearer's own beats as recorded.
_VARIED, _SPLICED, _REHEARSED = 0.3, 0.1, 0.3
# A rare class is weighted up, but a single beat is never made to count for much.
_MOST_BOOST = 5
_REHEARSED_WEARERS = 40
_FIRST_WEARER = 2_000_000


@dataclass(frozen=True, eq=False)
class Change:
    """The old and the new model's scores on the same detected beats."""

    before: BeatScore
    after: BeatScore

    def __str__(self) -> str:
        rows: list[list[object]] = [["class", "beats", "before", "after"]]
        for label in LABELS:
            before, after = self.before.of(label), self.after.of(label)
            if before.found + before.missed + before.false + after.false:
                rows.append([label, before.found + before.missed, str(before), str(after)])
        return table(rows)


@dataclass(frozen=True, eq=False)
class Personalized:
    """The new model, and what changed. `held_out` is None unless labels were kept back."""

    model: Model
    adapted_on: Change
    held_out: Change | None


def read_wearer(
    source: StrPath, labels: StrPath | None = None, lead: str | None = None, fs: float | None = None
) -> tuple[Recording, Annotations]:
    """A recording with its labels: a shape-label file, any annotations, or those beside it."""
    if labels is not None and is_label_file(labels):
        recording = for_device(open_as_labelled(source, labels, lead, fs)).read()
        return recording, read_shape_labels(labels, recording)
    reader = open_recording(source, lead, fs)
    if labels is None:
        marks = read_annotations(source, fs=reader.fs)
    else:
        marks = read_label_file(labels, source, reader.fs)
    return for_device(reader).read(), marks


def _labelled(recording: Recording, labels: Annotations, model: Model) -> Example:
    """The model's own detections, with the user's label where there is one."""
    given = Example.of(recording, labels)
    if not len(given.beats):
        raise ValueError(f"the labels mark no beat within {recording.name}")
    samples = recording.samples[: given.beats[-1] + round(3 * recording.fs)]
    found = run(samples, recording.fs, model).samples
    targets = np.append(given.labels, _UNLABELLED)[given.match(found)]
    if (targets == _UNLABELLED).all():
        raise ValueError(
            f"no beat of {recording.name} lies within 150 ms of a label; "
            "check the lead, the rate and the labels' times"
        )
    return replace(given, samples=samples, beats=found, labels=targets)


def _rows(example: Example, model: Model) -> Rows:
    results = run(example.samples, example.fs, model)
    targets = np.append(example.labels, _UNLABELLED)[example.match(results.samples)]
    return Rows.of(example.patient, results.beats["features"], targets)[targets != _UNLABELLED]


def _share(parts: list[Rows], total: float) -> list[Rows]:
    """The rows as one set of a given weight, with the classes evened out a little."""
    if not sum(map(len, parts)):
        return []
    rows = Rows.join(parts)
    counts = np.bincount(rows.targets)
    boost = np.minimum(np.sqrt(counts.max() / counts[rows.targets]), _MOST_BOOST)
    return [rows.weighted(boost * total / boost.sum())]


def _rehearsal(model: Model, rng: np.random.Generator) -> list[Rows]:
    """Simulated wearers' beats that the model gets right, so that it goes on getting them right."""
    parts = []
    for seed in range(_FIRST_WEARER, _FIRST_WEARER + _REHEARSED_WEARERS):
        noise = Noise(augment.log_uniform(rng, 0.005, 0.05), wander=0.1)
        rate = rng.uniform(50, 120)
        wearer = simulate(60, 250, seed, heart_rate=rate, s_share=0.1, v_share=0.15, noise=noise)
        rows = beat_rows(Example.of(wearer.recording, wearer.annotations), model)
        parts.append(rows[classify(model, rows.inputs).argmax(1) == rows.targets])
    return parts


def _change(models: tuple[Model, Model], rows: Rows) -> Change:
    scores = []
    for model in models:
        confusion = np.zeros((len(LABELS) + 1,) * 2, np.int64)
        np.add.at(confusion, (rows.targets, classify(model, rows.inputs).argmax(1)), 1)
        scores.append(BeatScore(confusion, np.empty(0)))
    return Change(*scores)


def personalize(
    recording: Recording,
    labels: Annotations,
    model: Model | StrPath = "mlp",
    *,
    seconds: float | None = None,
    seed: int = 0,
) -> Personalized:
    """Adapt a model to the labelled beats; any others are left out.

    The result has the same detector, rhythm model, format and size. Classes that the wearer has
    not shown are kept by rehearsing them: on the wearer's own waves in other rhythms, and on
    simulated wearers. With `seconds`, later labels are kept back for scoring.
    """
    model = load_model(model)
    rng = np.random.default_rng(seed)
    wearer = whole = _labelled(recording, labels, model)
    if seconds is not None:
        wearer = augment.crop(whole, 0, round(seconds * recording.fs))
    own = _rows(wearer, model)
    if not len(own):
        raise ValueError(f"no labelled beat lies in the first {seconds:g} s")
    varied, spliced = [], []
    for turn in range(8):
        example = augment.random_crop(wearer, 300, rng)
        example = augment.add_noise(example, (), rng) if turn % 2 else example
        varied.append(_rows(augment.change_recorder(example, rng), model))
        if rhythm := splice(wearer, 150, rng):
            spliced.append(_rows(rhythm, model))
    rows = Rows.join(
        _share([own], 1)
        + _share(varied, _VARIED)
        + _share(spliced, _SPLICED)
        + _share(_rehearsal(model, rng), _REHEARSED)
    )
    counts = np.bincount(own.targets, minlength=len(LABELS)).tolist()
    step = {
        "from": f"{model.hash:08x}",
        "seed": seed,
        "beats": dict(zip(LABELS, counts, strict=True)),
    }
    card = {key: value for key, value in model.card.items() if not key.startswith("scores")}
    card["personalized"] = [*card.get("personalized", []), step]
    tuned = replace(tune(model, rows, rng), card=card)
    later = np.where(whole.beats >= len(wearer.samples), whole.labels, _UNLABELLED)
    held_out = None
    if (later != _UNLABELLED).any():
        held_out = _change((model, tuned), _rows(replace(whole, labels=later), model))
    return Personalized(tuned, _change((model, tuned), own), held_out)
