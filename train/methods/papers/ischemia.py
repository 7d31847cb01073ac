"""The coherence study of rabbit hearts, tried on human ST episodes."""

from collections.abc import Sequence

import numpy as np
from sklearn.model_selection import GroupKFold, cross_val_predict

from beatwire.train.methods.classifiers.ensemble import Standardised
from beatwire.train.methods.classifiers.networks import SigmoidNetwork
from beatwire.train.methods.measures.signals import Floats
from beatwire.train.methods.measures.truth import CONTROL, ISCHEMIC, Labels
from beatwire.train.methods.papers import common
from beatwire.train.methods.papers.tables import Cell, Table
from beatwire.train.methods.supervised.recipes import COHERENCES
from beatwire.train.methods.supervised.trained import draw, examples

SOURCE = "a study of cross-spectral coherence on isolated rabbit hearts"
SEEDS = 5
DIFFERENCES = (
    "Their cycles (isolated rabbit hearts, two orthogonal leads, 2000 Hz) are not public. Ours "
    "are 12 human Holter excerpts of qtdb at 250 Hz, whose two leads are not orthogonal.",
    "A beat is ischemic inside an annotated ST episode of either lead. Such episodes are far "
    "milder than a stopped perfusion, and start and end gradually.",
    "The 12 units are read as 10 sigmoid and 2 linear. The validation fifth picks the L2 penalty.",
    "A random split puts neighbouring beats in both training and test; the second table does not.",
)
SUBJECTS = [
    f"qtdb/sele0{number}" for number in (104, 106, 110, 112, 114, 116, 122, 129, 136, 203, 603, 606)
]
PUBLISHED_TRAINING, PUBLISHED_TEST = 99.24, 98.97
FEATURE_SETS = {"coherence": tuple(range(COHERENCES)), "coherence and ST level": None}
PENALTIES = (0.3, 1.0, 3.0)
RUN_BEATS = 60
Subject = tuple[Floats, Labels]
Columns = Sequence[int] | None


def run(seeds: int, quick: bool) -> list[Table]:
    """One model a subject on a random split, then on held-out runs and on unseen subjects."""
    records = common.records(SUBJECTS[:2] if quick else SUBJECTS, 2)
    subjects = [examples("ischemia", record) for record in records]
    commoner = [np.unique(y, return_counts=True)[1].max() / len(y) for _, y in subjects]
    protocol: list[list[Cell]] = [
        ["paper", PUBLISHED_TRAINING, PUBLISHED_TEST, None, None],
        ["always the commoner class", None, 100 * float(np.mean(commoner)), 50.0, None],
    ]
    stricter: list[list[Cell]] = []
    for name, columns in FEATURE_SETS.items():
        by_subject = common.means(
            [
                [_random_split(subject, columns, seed) for subject in subjects]
                for seed in common.each_seed(seeds)
            ]
        )
        protocol.append([name, *common.means(by_subject), min(row[1] for row in by_subject)])
        held_out = common.means([_held_out_runs(subject, columns) for subject in subjects])
        unseen = common.means([_unseen(subjects, out, columns) for out in range(len(subjects))])
        stricter.append([name, *held_out, *unseen])
    without, with_level = np.array([row[1:] for row in protocol[-2:]])
    protocol.append(["the ST level's gain", *(with_level - without)])
    return [
        Table(
            "protocol",
            "The study's protocol, one model a subject: a random 60/20/20 split. Percent correct, "
            "means over subjects and seeds.",
            ["training", "test", "balanced", "worst subject"],
            protocol,
            digits=2,
        ),
        Table(
            "unseen",
            f"Stricter, with one seed: a subject's runs of {RUN_BEATS} beats held out in 5 folds, "
            "and each subject unseen by a model of the others. Percent, means over subjects.",
            ["held-out runs", "runs balanced", "unseen", "unseen balanced"],
            stricter,
            digits=2,
        ),
    ]


def _network(columns: Columns, l2: float = 1.0, seed: int = 0) -> Standardised:
    return Standardised(SigmoidNetwork(l2=l2, random_state=seed), columns)


def _random_split(subject: Subject, columns: Columns, seed: int) -> list[float]:
    rows, labels = subject
    order = np.random.default_rng(seed).permutation(len(labels))
    train, validation, test = np.split(order, [len(order) * 3 // 5, len(order) * 4 // 5])
    network = max(
        (_network(columns, l2, seed).fit(rows[train], labels[train]) for l2 in PENALTIES),
        key=lambda fitted: fitted.score(rows[validation], labels[validation]),
    )
    on_training = 100 * network.score(rows[train], labels[train])
    return [on_training, *common.accuracies(labels[test], network.predict(rows[test]))]


def _held_out_runs(subject: Subject, columns: Columns) -> list[float]:
    rows, labels = subject
    folds = GroupKFold(5).split(rows, groups=np.arange(len(rows)) // RUN_BEATS % 5)
    return common.accuracies(labels, cross_val_predict(_network(columns), rows, labels, cv=folds))


def _unseen(subjects: list[Subject], out: int, columns: Columns) -> list[float]:
    rows, labels = common.pooled(subjects[:out] + subjects[out + 1 :])
    train = draw(labels, dict.fromkeys((CONTROL, ISCHEMIC), 2000), np.random.default_rng(0))
    network = _network(columns).fit(rows[train], labels[train])
    return common.accuracies(subjects[out][1], network.predict(subjects[out][0]))
