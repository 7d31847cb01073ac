"""From a corpus to the two kinds of model, which share a detector and a rhythm model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beatwire.device import Model
from beatwire.device.reference.model import Layer
from beatwire.train.beats.classifier import Kind, fit_classifier, quantise
from beatwire.train.beats.detector import fit_gate
from beatwire.train.beats.training_set import beat_set
from beatwire.train.examples.annotated import Rows, detector
from beatwire.train.examples.corpus import Corpus
from beatwire.train.learners.mlp import Progress, quietly
from beatwire.train.rhythm.fit import Windows, fit_networks, fresh_networks
from beatwire.train.rhythm.integers import to_device
from beatwire.train.rhythm.lessons import lessons

SEED = 0
KINDS: tuple[Kind, ...] = ("mlp", "knn")
_RHYTHM_STEPS = 12000
# The hidden widths of the rhythm networks that the shipped ones learn from.
_TEACHERS = ((32, 24, 8), (32, 32, 12), (24, 32, 8), (48, 48, 16))
_TEACHER_STEPS = 6000


@dataclass(frozen=True, eq=False)
class Groundwork:
    """What both classifiers are fitted on: a gate, and the beats that it finds."""

    gate: tuple[Layer, ...]
    rows: Rows

    @classmethod
    def of(cls, corpus: Corpus, progress: Progress = quietly) -> Self:
        gate = fit_gate(corpus, SEED, progress)
        return cls(gate, beat_set(corpus, detector(gate), SEED, progress))

    def model(self, kind: Kind, progress: Progress = quietly) -> Model:
        """It keeps every detection, and raises nothing that is learned."""
        model = quantise(fit_classifier(self.rows, kind, SEED, progress), self.gate, self.rows)
        return replace(model, rhythm=detector(self.gate).rhythm)


def fit_models(
    corpus: Corpus, groundwork: Groundwork, progress: Progress = quietly
) -> dict[Kind, Model]:
    models = {kind: groundwork.model(kind, progress) for kind in KINDS}
    rng = np.random.default_rng(SEED)
    windows = Windows.of(progress(list(lessons(corpus, rng)), "lessons"), models["mlp"])
    teachers = []
    for seed, widths in enumerate(_TEACHERS, SEED + 1):
        start = fresh_networks(windows, rng, widths)
        teachers.append(fit_networks(windows, start, _TEACHER_STEPS, seed, progress=progress)[0])
    start = fresh_networks(windows, rng)
    fitted = fit_networks(windows, start, _RHYTHM_STEPS, SEED, progress=progress, teachers=teachers)
    rhythm = to_device(*fitted)
    return {kind: replace(model, rhythm=rhythm) for kind, model in models.items()}
