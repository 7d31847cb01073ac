"""The lecture notes' six classifiers and four ways to join them, on seven beat types."""

import numpy as np
from sklearn.metrics import confusion_matrix

from beatwire.train.methods.classifiers.ensemble import RULES, Ensemble
from beatwire.train.methods.measures.signals import Floats, Indices
from beatwire.train.methods.measures.truth import BEAT_TYPES, Labels
from beatwire.train.methods.papers import common
from beatwire.train.methods.papers.tables import Table
from beatwire.train.methods.supervised.recipes import ensemble_members
from beatwire.train.methods.supervised.trained import draw

SOURCE = 'the lecture notes "Podstawy bioinżynierii - EKG"'
SEEDS = 10
DIFFERENCES = (
    "The notes do not name their seven patients. Ours are records 106, 109, 118, 119, 207, 209 "
    "and 212, which hold all seven types; the choice matters, as the run on all 48 shows.",
    "The test counts are the notes'. They give no training counts by type: ours follow the test "
    "counts, but only 188 A beats are left, so the other types make up the 3,500.",
    "Sizes, widths and penalties are not given. Ours were chosen on other draws from the first "
    "six of those records, which share beats with the draws scored here.",
    "Cumulants are replaced by their signed roots, and the two RR features weigh three times.",
    "DS2 has no flutter wave and one escape beat, so unseen patients are scored on five types.",
)
PATIENTS = [f"mitdb/{record}" for record in (106, 109, 118, 119, 207, 209, 212)]
TEST_COUNTS = dict(zip(BEAT_TYPES, (935, 561, 485, 398, 451, 201, 37), strict=True))
TRAINING_BEATS = 3500
UNSEEN_TYPES = BEAT_TYPES[:5]
# Test error in percent, and abnormal beats called normal: the members, then RULES.
PUBLISHED = {
    "hybrid, Hermite": (2.93, 22),
    "TSK, Hermite": (3.26, 23),
    "SVM, Hermite": (1.96, 14),
    "hybrid, cumulants": (2.35, 10),
    "TSK, cumulants": (2.71, 36),
    "SVM, cumulants": (2.80, 11),
    "majority": (1.63, 9),
    "weighted": (1.37, 9),
    "kullback-leibler": (1.47, 11),
    "bayes": (1.56, 9),
}
WEIGHTED = list(PUBLISHED).index("weighted")
BeatSet = tuple[Floats, Labels]
Trial = tuple[Labels, Labels]  # the truth, and what each of the ten said


def run(seeds: int, quick: bool) -> list[Table]:
    """All ten rows and the confusion matrix, then the same on all records and unseen patients."""
    known, new = (common.pooled_examples("ensemble", s) for s in common.patient_split(quick))
    patients = common.pooled_examples("ensemble", ["mitdb/207", "mitdb/209"] if quick else PATIENTS)
    everyone = common.pooled(
        [known, new] if quick else [known, new, common.pooled_examples("ensemble", ["mitdb:paced"])]
    )
    shrink = 8 if quick else 1
    chosen = [_trial(patients, None, seed, shrink) for seed in common.each_seed(seeds)]
    mixed = [_trial(everyone, None, seed, shrink) for seed in common.each_seed(min(seeds, 3))]
    unseen = [_trial(known, new, seed, shrink) for seed in common.each_seed(min(seeds, 3))]

    scores = np.array([_scores(trial) for trial in chosen])
    protocol = Table(
        "protocol",
        "The notes' protocol: 3,500 beats to train and 3,068 to test, from the same seven "
        'patients. Error in percent; "missed" counts abnormal beats called normal. Ours are means.',
        ["paper error", "error", "best", "worst", "balanced error", "paper missed", "missed"],
        [
            [name, error, ours[0], runs.min(), runs.max(), ours[1], missed, round(ours[2])]
            for (name, (error, missed)), ours, runs in zip(
                PUBLISHED.items(), common.means(scores), scores[:, :, 0].T, strict=True
            )
        ],
        digits=2,
    )
    beyond = Table(
        "unseen",
        "Beyond it, over at most three seeds: the same counts drawn from all 48 records, and "
        "unseen patients (DS1 to train, DS2 to test). Error in percent.",
        ["all 48", "all 48 balanced", "unseen", "unseen balanced"],
        [
            [name, *on_all[:2], *on_unseen[:2]]
            for name, on_all, on_unseen in zip(
                PUBLISHED,
                common.means([_scores(trial) for trial in mixed]),
                common.means([_scores(trial) for trial in unseen]),
                strict=True,
            )
        ],
        digits=2,
    )
    return [
        protocol,
        _confusion("confusion", "under that protocol", chosen),
        beyond,
        _confusion("unseen_confusion", "on unseen patients", unseen),
    ]


def _training_draw(labels: Labels, total: int, random: np.random.Generator) -> Indices:
    """`total` beats in the test set's proportions; types that run out are made up by the rest."""
    shares = np.array(list(TEST_COUNTS.values()))
    left = np.array([np.sum(labels == kind) for kind in BEAT_TYPES])
    counts = np.zeros(len(BEAT_TYPES), int)
    for _ in range(min(total, left.sum())):
        counts[np.where(counts < left, counts / shares, np.inf).argmin()] += 1
    return draw(labels, dict(zip(BEAT_TYPES, counts.tolist(), strict=True)), random)


def _trial(known: BeatSet, new: BeatSet | None, seed: int, shrink: int) -> Trial:
    """Train on `known` and test on `new`, or on other beats of `known`."""
    random = np.random.default_rng(seed)
    test_rows, test_labels = new or known
    kinds = UNSEEN_TYPES if new else BEAT_TYPES
    test = draw(test_labels, {kind: TEST_COUNTS[kind] // shrink for kind in kinds}, random)
    rows, labels = known[0], known[1].copy()
    truth = test_labels[test]
    if new is None:
        labels[test] = ""
    train = _training_draw(labels, TRAINING_BEATS // shrink, random)
    ensemble = Ensemble(ensemble_members(seed)).fit(rows[train], labels[train])
    members = ensemble.member_shares(test_rows[test])
    shares = np.array([*members, *(ensemble.join(members, rule) for rule in RULES)])
    return truth, ensemble.classes_[shares.argmax(axis=2)]


def _scores(trial: Trial) -> list[list[float]]:
    truth, answers = trial
    return [
        [
            *(100 - score for score in common.accuracies(truth, said)),
            np.sum((said == "N") & (truth != "N")),
        ]
        for said in answers
    ]


def _confusion(key: str, where: str, trials: list[Trial]) -> Table:
    counts = [confusion_matrix(truth, said[WEIGHTED], labels=BEAT_TYPES) for truth, said in trials]
    rows = zip(BEAT_TYPES, common.means(counts), strict=True)
    return Table(
        key,
        f"The weighted vote's confusion matrix {where}: mean beats, true types down the side.",
        BEAT_TYPES,
        [[kind, *row] for kind, row in rows if any(row)],
    )
