"""Fits one of the supervised methods to labelled recordings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beatwire.device import load_model, run
from beatwire.recordings import Annotations, Recording
from beatwire.train.methods.classifiers.base import Classifier
from beatwire.train.methods.measures.signals import Floats, Indices, checked_positions
from beatwire.train.methods.measures.truth import LabelledRecording, Labels
from beatwire.train.methods.supervised.recipes import Options, recipe_of

PROBE_ROWS = 256
SAME_BEAT_S = 0.15


@dataclass(frozen=True, eq=False)
class TrainedMethod:
    """A fitted method.

    `card` names its recordings, seed and beats a class. `probe` holds some of its training rows,
    on which an export is checked.
    """

    name: str
    options: Options
    classifier: Classifier
    card: Mapping[str, Any]
    probe: Floats

    @property
    def most_leads(self) -> int:
        """How many leads it can use."""
        return max(recipe_of(self.name).lead_counts)

    def features(self, leads: Sequence[Recording], positions: ArrayLike) -> Floats:
        """The classifier's input, one row a beat, with NaN where the leads cannot be read."""
        leads = leads_for(self.name, leads)
        marks = checked_positions(positions, len(leads[0].samples))
        if not len(marks):
            return self.probe[:0]
        return recipe_of(self.name).rows(leads, marks, self.options)


def full_options(name: str, options: Mapping[str, object] | None) -> dict[str, str]:
    """The options of method `name`, checked, with defaults for those not given."""
    choices = recipe_of(name).choices
    given = {key: str(value) for key, value in (options or {}).items()}
    for key, value in given.items():
        if key not in choices:
            raise ValueError(f"{name} has no option {key!r}; it has {', '.join(choices) or 'none'}")
        if value not in choices[key]:
            raise ValueError(f"there is no {key} {value!r}; choose from {', '.join(choices[key])}")
    return {key: given.get(key, values[0]) for key, values in choices.items()}


def leads_for(name: str, leads: Sequence[Recording]) -> Sequence[Recording]:
    """The first leads, as many as method `name` can use."""
    counts = recipe_of(name).lead_counts
    if len(leads) < min(counts):
        holder = leads[0].name if leads else "the recording"
        raise ValueError(f"{name} needs {min(counts)} lead(s), but {holder} gives {len(leads)}")
    return leads[: max(counts)]


def draw(labels: Labels, counts: Mapping[str, int], random: np.random.Generator) -> Indices:
    """Random indices: `counts[label]` of each label, or all there are."""
    drawn = [random.permutation(np.flatnonzero(labels == key))[:n] for key, n in counts.items()]
    return np.concatenate(drawn)


def examples(
    name: str, record: LabelledRecording, options: Options | None = None
) -> tuple[Floats, Labels]:
    """The rows and true labels of those beats of a recording that method `name` can learn from."""
    recipe = recipe_of(name)
    if not len(record.positions):
        raise ValueError(f"{record.leads[0].name} has no labelled beats")
    leads = leads_for(name, record.leads)
    rows = recipe.rows(leads, record.positions, full_options(name, options))
    labels = recipe.truth(record)
    known = (labels != "") & np.isfinite(rows).all(axis=1)
    return rows[known], labels[known]


def at_detections(record: LabelledRecording) -> LabelledRecording:
    """The record with each beat moved to the device's mark, if there is one within 150 ms."""
    lead, marks = record.leads[0], record.annotations
    found = run(lead.samples, lead.fs, load_model()).samples
    if not len(found):
        return record
    nearest = found[np.searchsorted((found[:-1] + found[1:]) / 2, marks.samples)]
    moves = record.is_beat & (np.abs(nearest - marks.samples) <= SAME_BEAT_S * lead.fs)
    samples = np.where(moves, nearest, marks.samples)
    return LabelledRecording(
        record.leads, Annotations(lead.fs, samples, marks.symbols, marks.notes)
    )


def train_method(
    name: str,
    records: Iterable[LabelledRecording],
    options: Mapping[str, object] | None = None,
    seed: int = 0,
    *,
    at_annotations: bool = False,
) -> TrainedMethod:
    """Fit `wavelet`, `ensemble`, `vectors` or `ischemia`.

    Beats are measured at the device's own marks, where the method will be asked about them, unless
    `at_annotations`. Large classes are thinned at random. `vectors` also learns from each lead
    alone, so that it is ready to lose the others.
    """
    recipe, chosen = recipe_of(name), full_options(name, options)
    if seed < 0:
        raise ValueError(f"the seed is {seed}, but must be 0 or more")
    names, parts = [], []
    for record in records if at_annotations else map(at_detections, records):
        names.append(record.leads[0].name)
        leads = leads_for(name, record.leads)
        parts.append(examples(name, record, chosen))
        if len(leads) > min(recipe.lead_counts):
            alone = [LabelledRecording([lead], record.annotations) for lead in leads]
            parts += [examples(name, single, chosen) for single in alone]
    if not parts:
        raise ValueError("there are no recordings to learn from")
    rows, labels = (np.concatenate(column) for column in zip(*parts, strict=True))
    classes = np.unique(labels).tolist()
    if len(classes) < 2:
        found = f"only {classes[0]} beats" if classes else "no beats of its classes"
        raise ValueError(f"{name} needs two classes to learn from, but the labels give {found}")

    random = np.random.default_rng(seed)
    kept = draw(labels, dict.fromkeys(classes, recipe.most_per_class), random)
    classifier = recipe.classifier(chosen, seed).fit(rows[kept], labels[kept])
    beats = {label: int(np.sum(labels[kept] == label)) for label in classes}
    card = {"recordings": names, "seed": seed, "beats": beats}
    return TrainedMethod(
        name, chosen, classifier, card, rows[random.permutation(kept)[:PROBE_ROWS]]
    )
