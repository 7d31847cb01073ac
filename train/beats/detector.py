"""Fits the detector's gate.

A peak's cues depend on which peaks were accepted before it. So the gate is fitted in rounds: each
runs the last round's gate on new lessons, and adds what it met, above all its mistakes.
"""

from collections.abc import Iterator

import numpy as np

from beatwire.device.reference.constants import CUE_COUNT, CUE_NAMES
from beatwire.device.reference.model import Activation, Layer
from beatwire.train.examples import augment
from beatwire.train.examples.annotated import Example, Rows, detector, peak_rows
from beatwire.train.examples.corpus import Corpus
from beatwire.train.examples.emergencies import with_loose_lead, with_standstill
from beatwire.train.examples.model_labels import with_beats_of, with_detected_beats
from beatwire.train.examples.simulated import simulated_wearer
from beatwire.train.examples.splice import splice
from beatwire.train.learners.mlp import Progress, fit_network, quietly
from beatwire.train.learners.quantise import LOGIT_UNIT

HIDDEN = (28,)
_STEPS = (1000, 2000, 3000, 4000, 5000, 24000)
_PENALTY = 1e-3
# A missed beat is gone, while the beat network may still drop a false one.
_BEAT_WEIGHT = 1.7
_SURE = 5 * LOGIT_UNIT


def _threshold_gate() -> tuple[Layer, ...]:
    """The start: a peak is a beat above a third of the usual height, or more if it is early."""
    weights = np.zeros((1, CUE_COUNT), np.int8)
    weights[0, CUE_NAMES.index("height_over_level")] = 48
    weights[0, CUE_NAMES.index("since_over_expected")] = 12
    return (Layer(weights, np.array([48 * 50], np.int32), 0, Activation.LINEAR),)


def _everyday_lessons(corpus: Corpus, rng: np.random.Generator) -> Iterator[tuple[Example, float]]:
    """Many more hearts than are annotated, with real artefacts and real standstills."""
    for example in augment.some(corpus.ordinary_hearts, 250, rng):
        yield augment.change_recorder(augment.add_noise(example, corpus.noise, rng), rng), 0.6
    for example in augment.some(corpus.ordinary_hearts, 250, rng):
        yield augment.change_recorder(with_standstill(example, corpus.noise, rng), rng), 1
    for example in augment.some(corpus.ordinary_hearts, 120, rng):
        start = augment.crop(example, 0, round(12 * example.fs))
        yield augment.change_recorder(augment.with_first_jolt(start, rng), rng), 1
    for example in augment.some(corpus.ordinary_hearts, 60, rng):
        yield augment.change_recorder(with_loose_lead(example, corpus.noise, rng), rng), 0.3
    for leads in augment.some(corpus.bedside_hearts, 100, rng):
        lead, other = leads[:: rng.choice([-1, 1])]
        yield with_beats_of(lead, other), 0.3
        still = with_standstill(augment.random_crop(lead, 40, rng), corpus.noise, rng)
        yield augment.change_recorder(still, rng), 1
    for kind, is_true, leads in corpus.alarms:
        for lead in leads if is_true else ():
            last = augment.crop(lead, round(270 * lead.fs), round(45 * lead.fs))
            if kind == "asystole":
                yield augment.change_recorder(last, rng), 4
            elif kind in ("vt", "tachycardia"):
                run = with_detected_beats(last, round(18 * lead.fs), round(31 * lead.fs))
                yield augment.change_recorder(run, rng), 4 if kind == "vt" else 2


def _lessons(corpus: Corpus, rng: np.random.Generator) -> Iterator[tuple[Example, float]]:
    """Signals with their weights. A second lead counts less: some of its beats cannot be seen."""
    noise = corpus.noise
    yield from _everyday_lessons(corpus, rng)
    for leads in corpus.patients:
        for example, weight, loud in zip(leads, (1, 0.3), (3, 1), strict=False):
            yield augment.random_crop(example, 1800 * weight, rng), 1.5 * weight
            for loudest in [0.3] * 3 + [0.45] * loud:
                noisy = augment.add_noise(
                    augment.random_crop(example, 90, rng), noise, rng, loudest
                )
                yield augment.change_recorder(noisy, rng), 0.6 * weight
            for _ in range(3):
                yield augment.change_recorder(augment.random_crop(example, 6, rng), rng), 1
            faulty = augment.add_faults(augment.random_crop(example, 120, rng), rng)
            yield augment.change_recorder(faulty, rng), weight
            still = with_standstill(augment.random_crop(example, 40, rng), noise, rng)
            yield augment.change_recorder(still, rng), weight
            if run := splice(example, 25, rng, extreme=True, rhythm="vt"):
                yield augment.change_recorder(run, rng), 0.7 * weight
            if spliced := splice(example, 40, rng, extreme=True):
                yield augment.change_recorder(spliced, rng), weight
    for _ in range(150):
        yield augment.change_recorder(simulated_wearer(rng), rng), 1
    # Most are short, since noise stands out best against the stillness before and after a stream.
    for seconds in [15] * 300 + [2] * 2000:
        yield augment.without_heart(seconds, rng), 2


def fit_gate(
    corpus: Corpus,
    seed: int,
    progress: Progress = quietly,
) -> tuple[Layer, ...]:
    rng = np.random.default_rng(seed)
    gate = _threshold_gate()
    met: list[Rows] = []
    for round_, steps in enumerate(progress(_STEPS, "gate")):
        model = detector(gate)
        # What the threshold met is little like what a fitted gate meets.
        met = [] if round_ == 1 else met
        for example, weight in _lessons(corpus, rng):
            rows, scores = peak_rows(example, model)
            easy = scores * (2 * rows.targets - 1) > _SURE
            rows = rows.weighted(
                weight * np.where(easy, 0.4, np.where(rows.targets, _BEAT_WEIGHT, 1))
            )
            met.append(rows.thin(easy, 0.1, rng))
        rows = Rows.join(met)
        network = fit_network(rows, HIDDEN, steps=steps, penalty=_PENALTY, seed=seed)
        gate = network.quantised(rows.inputs, gate=True)
    return gate
