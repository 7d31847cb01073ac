"""Fits the detector's gate.

A peak's cues depend on which peaks were accepted before it. So the gate is fitted in rounds: each
runs the last round's gate on new examples, and adds what it met, above all its mistakes.
"""

from collections.abc import Iterator

import numpy as np

from beatwire.device import Model
from beatwire.device.reference.constants import CUE_COUNT, CUE_NAMES
from beatwire.device.reference.model import Activation, Layer
from beatwire.train.examples import augment, motion
from beatwire.train.examples.annotated import Example, Rows, peak_rows
from beatwire.train.examples.corpus import Corpus
from beatwire.train.examples.emergencies import with_loose_lead, with_standstill
from beatwire.train.examples.model_labels import with_beats_of, with_detected_beats
from beatwire.train.examples.simulated import simulated_wearer
from beatwire.train.examples.splice import splice
from beatwire.train.learners.mlp import fit_network
from beatwire.train.learners.quantise import LOGIT_UNIT

HIDDEN = (28,)
# The steps of the fit after each round.
STEPS = (1000, 2000, 3000, 4000, 5000, 24000)
_PENALTY = 1e-3
# A missed beat is gone, while the beat network may still drop a false one. In motion it must
# be bolder than that, or it finds too few.
_BEAT_WEIGHT, _MOVING_BEAT_WEIGHT = 1.7, 2.6
_SURE = 5 * LOGIT_UNIT


def threshold_gate() -> tuple[Layer, ...]:
    """The start: a peak is a beat above a third of the usual height, or more if it is early."""
    weights = np.zeros((1, CUE_COUNT), np.int8)
    weights[0, CUE_NAMES.index("height_over_level")] = 48
    weights[0, CUE_NAMES.index("since_over_expected")] = 12
    return (Layer(weights, np.array([48 * 50], np.int32), 0, Activation.LINEAR),)


def _everyday_examples(corpus: Corpus, rng: np.random.Generator) -> Iterator[tuple[Example, float]]:
    """Many more hearts than are annotated, with real artefacts and real standstills."""
    for example in augment.some(corpus.ordinary_hearts, 60, rng):
        yield augment.change_recorder(augment.add_noise(example, corpus.noise, rng), rng), 0.6
    for example in augment.some(corpus.ordinary_hearts, 60, rng):
        yield augment.change_recorder(with_standstill(example, corpus.noise, rng), rng), 1
    for example in augment.some(corpus.ordinary_hearts, 30, rng):
        start = augment.crop(example, 0, round(12 * example.fs))
        yield augment.change_recorder(augment.with_first_jolt(start, rng), rng), 1
    for example in augment.some(corpus.ordinary_hearts, 15, rng):
        yield augment.change_recorder(with_loose_lead(example, corpus.noise, rng), rng), 0.3
    for leads in augment.some(corpus.bedside_hearts, 25, rng):
        lead, other = leads[:: rng.choice([-1, 1])]
        yield with_beats_of(lead, other), 0.3
        still = with_standstill(augment.random_crop(lead, 40, rng), corpus.noise, rng)
        yield augment.change_recorder(still, rng), 1
    for chosen, count in ((lambda told: told.has_v, 500), (lambda told: not told.has_v, 500)):
        for lead in augment.some(corpus.clinic_leads(chosen), count, rng):
            yield lead, 0.7
    for kind, is_true, leads in corpus.alarms:
        for lead in leads if is_true else ():
            last = augment.crop(lead, round(270 * lead.fs), round(45 * lead.fs))
            if kind == "asystole":
                yield augment.change_recorder(last, rng), 4
            elif kind in ("vt", "tachycardia"):
                run = with_detected_beats(last, round(18 * lead.fs), round(31 * lead.fs))
                yield augment.change_recorder(run, rng), 4 if kind == "vt" else 2


def _moving_examples(corpus: Corpus, rng: np.random.Generator) -> Iterator[tuple[Example, float]]:
    tapes = corpus.motion
    for lead in augment.some([leads[0] for leads in corpus.patients], 100, rng):
        moving = motion.in_motion(augment.random_crop(lead, 90, rng), tapes, rng, (0.1, 0.6))
        yield augment.change_recorder(moving, rng), 0.6
    stretches = [
        augment.random_crop(e, 30, rng) for e in augment.some(corpus.patient_leads, 60, rng)
    ]
    for heart in (*stretches, *augment.some(corpus.ordinary_hearts, 60, rng)):
        yield augment.change_recorder(motion.after_noise(heart, tapes, corpus.noise, rng), rng), 0.5
    for heart in augment.some(stretches, 80, rng):
        yield augment.change_recorder(motion.with_pops(heart, rng), rng), 1
    for heart in augment.some(stretches, 30, rng):
        coarse = motion.coarsely_sampled(motion.in_motion(heart, tapes, rng, (0.03, 0.3)), rng)
        yield augment.change_recorder(coarse, rng), 0.5
    for turn, heart in enumerate(augment.some(corpus.patient_leads, 120, rng)):
        if running := splice(heart, 25, rng, rhythm="running"):
            if turn % 2:
                noisy = motion.with_twitches(running, rng)
            else:
                noisy = augment.add_noise(running, corpus.noise, rng)
            yield augment.change_recorder(noisy, rng, 1.1), 0.7


def _examples(corpus: Corpus, rng: np.random.Generator) -> Iterator[tuple[Example, float]]:
    """Signals with their weights. A second lead counts less: some of its beats cannot be seen."""
    noise = corpus.noise
    yield from _everyday_examples(corpus, rng)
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
    for _ in range(40):
        yield augment.change_recorder(simulated_wearer(rng), rng), 1
    # Most are short, since noise stands out best against the stillness before and after a stream.
    for seconds in [15] * 75 + [2] * 500:
        yield augment.without_heart(seconds, rng), 2


def peaks_met(corpus: Corpus, model: Model, rng: np.random.Generator) -> Rows:
    """One round's rows, from a quarter of the records."""
    met = []
    for make, beats in ((_examples, _BEAT_WEIGHT), (_moving_examples, _MOVING_BEAT_WEIGHT)):
        for example, weight in make(corpus, rng):
            rows, scores = peak_rows(example, model)
            easy = scores * (2 * rows.targets - 1) > _SURE
            rows = rows.weighted(weight * np.where(easy, 0.4, np.where(rows.targets, beats, 1)))
            met.append(rows.thin(easy, 0.1, rng))
    return Rows.join(met)


def fit_gate(rows: Rows, steps: int, seed: int) -> tuple[Layer, ...]:
    network = fit_network(rows, HIDDEN, steps=steps, penalty=_PENALTY, seed=seed)
    return network.quantised(rows.inputs, gate=True)
