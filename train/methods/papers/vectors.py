"""Lagirvandze, Kalinichenko and Morgunova: the background rhythm against everything else."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from sklearn.model_selection import KFold, cross_val_predict

from beatwire.device import load_model
from beatwire.device import run as run_device
from beatwire.recordings import Annotations, Recording
from beatwire.train.methods.classifiers.ensemble import Standardised
from beatwire.train.methods.classifiers.networks import DropoutNetwork
from beatwire.train.methods.measures.truth import (
    BACKGROUND,
    OTHER,
    LabelledRecording,
    background_or_other,
    choose_leads,
)
from beatwire.train.methods.papers import common
from beatwire.train.methods.papers.dipole import simulate_three_leads
from beatwire.train.methods.papers.tables import Cell, Table
from beatwire.train.methods.supervised.opinion import second_opinion
from beatwire.train.methods.supervised.recipes import PUBLISHED_VECTOR_COLUMNS, VECTOR_COLUMNS
from beatwire.train.methods.supervised.trained import TrainedMethod, examples, train_method

SOURCE = "Lagirvandze, Kalinichenko and Morgunova, 2019"
SEEDS = 3
DIFFERENCES = (
    "Their 48 one-minute, three-lead records are not public. Ours are one random minute of each "
    "of mitdb's 48 two-lead records, resampled to 250 Hz.",
    "There are no labelled three-lead beats here. Three leads are scored on simulated beats, "
    "which are easier than real ones, and only run on ptbdb, which has no beat labels.",
    'The background is the commonest beat type of the record; "other" includes atrial premature '
    "beats, whose QRS is normal. The three RR ratios that find those are ours.",
)
PUBLISHED = {1: "over 90", 2: "over 90", 3: "about 96"}
FEATURE_SETS = {"as published": PUBLISHED_VECTOR_COLUMNS, "with RR": VECTOR_COLUMNS}
MINUTE_S = 60
NOISE_MV = 0.5


def run(seeds: int, quick: bool) -> list[Table]:
    """K-fold on one-minute records, real and simulated; then unseen patients and lost leads."""
    known, new = common.patient_split(quick)
    minutes = [
        [_minute(record, np.random.default_rng([seed, index])) for seed in range(seeds)]
        for index, record in enumerate(common.records(known if quick else ["mitdb"], 2))
    ]
    simulated = [simulate_three_leads(MINUTE_S, seed) for seed in range(2 if quick else 48)]
    folds = 2 if quick else 5
    rows: list[list[Cell]] = []
    for leads in (1, 2):
        for features, columns in FEATURE_SETS.items():
            runs = [
                _k_fold([record[seed] for record in minutes], leads, columns, folds, seed)
                for seed in common.each_seed(seeds)
            ]
            name = f"mitdb, {leads} lead{'s' * (leads > 1)}, {features}"
            rows.append([name, PUBLISHED[leads], *common.means(runs), min(r[0] for r in runs)])
    for leads in (1, 2, 3):
        scores = _k_fold(simulated, leads, PUBLISHED_VECTOR_COLUMNS, folds, 0)
        name = f"simulated, {leads} lead{'s' * (leads > 1)}, as published"
        rows.append([name, PUBLISHED[leads], *scores, None])
    protocol = Table(
        "protocol",
        "The paper's protocol: 48 one-minute records, their beats shuffled into 5 folds. Percent; "
        "means over the seeds for mitdb, one seed for simulated beats.",
        ["paper", "accuracy", "balanced", "worst accuracy"],
        rows,
    )
    method = train_method("vectors", common.records(known, 2), at_annotations=True)
    return [protocol, _unseen(method, common.records(new, 2), simulated), _unlabelled(method)]


def _minute(record: LabelledRecording, random: np.random.Generator) -> LabelledRecording:
    first = record.leads[0]
    length = round(MINUTE_S * first.fs)
    start = int(random.integers(len(first.samples) - length))
    return LabelledRecording(
        [replace(lead, samples=lead.samples[start:][:length].copy()) for lead in record.leads],
        Annotations(first.fs, record.positions - start, record.symbols),
    )


def _k_fold(
    records: Sequence[LabelledRecording], leads: int, columns: Sequence[int], folds: int, seed: int
) -> list[float]:
    rows, labels = common.pooled(
        examples("vectors", replace(record, leads=record.leads[:leads])) for record in records
    )
    network = Standardised(DropoutNetwork(random_state=seed), columns)
    split = KFold(folds, shuffle=True, random_state=seed)
    return common.accuracies(labels, cross_val_predict(network, rows, labels, cv=split))


def _spoiled(lead: Recording, noise_mv: float) -> Recording:
    """The lead with its middle half replaced by noise, or by a flat line for 0."""
    samples = lead.samples.copy()
    middle = samples[len(samples) // 4 : -len(samples) // 4]
    spread = noise_mv * (lead.counts_per_mv or 1)
    middle[:] = np.random.default_rng(0).normal(middle[0], spread, len(middle))
    return replace(lead, samples=samples)


def _conditions(first: Recording, *rest: Recording) -> dict[str, list[Recording]]:
    count = 1 + len(rest)
    return {
        "1 lead": [first],
        f"{count} leads": [first, *rest],
        f"{count} leads, first goes flat": [_spoiled(first, 0), *rest],
        f"{count} leads, first turns to noise": [_spoiled(first, NOISE_MV), *rest],
    }


def _unseen(
    method: TrainedMethod, new: Iterable[LabelledRecording], simulated: Iterable[LabelledRecording]
) -> Table:
    answers: dict[str, list] = {}
    for data, records in (("DS2", new), ("simulated", simulated)):
        for record in records:
            for condition, leads in _conditions(*record.leads).items():
                said = second_opinion(method, leads, record.positions).labels
                pairs = np.array([background_or_other(record), said])
                answers.setdefault(f"{data}, {condition}", []).append(pairs)
    rows: list[list[Cell]] = []
    for name, parts in answers.items():
        truth, said = np.hstack(parts)
        recalls = common.recalls(truth, said, (BACKGROUND, OTHER))
        rows.append([name, *common.accuracies(truth, said), *recalls])
    return Table(
        "unseen",
        "Unseen patients: one network with RR, trained on DS1, at the annotated beats of whole "
        "records. A spoiled lead is lost for the middle half. Percent.",
        ["accuracy", "balanced", BACKGROUND, OTHER],
        rows,
    )


def _unlabelled(method: TrainedMethod) -> Table:
    leads = choose_leads("ptbdb/s0010_re", 3)
    positions = run_device(leads[0].samples, leads[0].fs, load_model()).samples
    rows: list[list[Cell]] = []
    for condition, given in _conditions(*leads).items():
        opinion = second_opinion(method, given, positions)
        background = int(np.sum(opinion.labels == BACKGROUND))
        rows.append([condition, len(positions), background, opinion.leads_used.mean()])
    return Table(
        "ptbdb",
        "The same network on the Frank leads of ptbdb's s0010_re. No labels, so this is no score.",
        ["beats", "called background", "mean leads used"],
        rows,
    )
