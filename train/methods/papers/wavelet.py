"""Momot, Momot and Owczarek: normal against PVC from a few DWT coefficients."""

from itertools import product

import numpy as np

from beatwire.train.methods.classifiers.base import leave_one_out
from beatwire.train.methods.measures.features import COEFFICIENT_COUNTS, WAVELETS, DwtFeatures
from beatwire.train.methods.measures.signals import Floats, pieces
from beatwire.train.methods.measures.truth import Labels
from beatwire.train.methods.papers import common
from beatwire.train.methods.papers.tables import Cell, Table
from beatwire.train.methods.supervised.recipes import MITDB_HZ, WAVELET_CLASSIFIERS, wavelet_windows
from beatwire.train.methods.supervised.trained import draw

SOURCE = "Momot, Momot and Owczarek, 2003"
SEEDS = 25
DIFFERENCES = (
    "The paper reports one draw and does not list its beats; ours are fresh draws from the same "
    "two records, lead MLII.",
    "It prints db1 and db3 at 16 coefficients only, and has no test on unseen patients.",
    "It is silent on the baseline and the window's ends: we remove the linear trend, and extend "
    "periodically.",
)
CLASSES = ("N", "V")
# Percent correct, normal and PVC, for the classifiers in the order of WAVELET_CLASSIFIERS.
PUBLISHED = {
    ("db1", 16): ((98, 100), (100, 92), (98, 100), (100, 100)),
    ("db2", 4): ((96, 96), (100, 84), (96, 92), (98, 86)),
    ("db2", 8): ((100, 78), (100, 88), (100, 98), (100, 94)),
    ("db2", 16): ((98, 100), (100, 100), (100, 100), (100, 100)),
    ("db2", 32): ((98, 100), (100, 100), (98, 100), (98, 100)),
    ("db3", 16): ((94, 100), (100, 96), (100, 100), (100, 100)),
}


def run(seeds: int, quick: bool) -> list[Table]:
    """The full table, the spread at db2 and 16, and unseen patients."""
    windows, labels = common.pooled(
        (
            np.vstack([wavelet_windows(p) for p in pieces(r.leads, r.positions, MITDB_HZ)]),
            r.symbols,
        )
        for r in common.records(["mitdb/114", "mitdb/119"])
    )
    settings = [("db2", 16)] if quick else list(product(WAVELETS, COEFFICIENT_COUNTS))
    full = [
        [_one_draw(windows, labels, setting, seed) for setting in settings]
        for seed in common.each_seed(seeds)
    ]
    # Little more than half the draws are faultless, so the median needs many of them to settle.
    spread = [_one_draw(windows, labels, ("db2", 16), s) for s in common.each_seed(10 * seeds)]
    return [
        _full_table(settings, np.median(full, axis=0)),
        _spread(np.mean(spread, axis=2)),
        _unseen(min(seeds, 10), quick),
    ]


def _one_draw(
    windows: Floats, labels: Labels, setting: tuple[str, int], seed: int
) -> list[list[float]]:
    """Each classifier's percent correct for each class."""
    drawn = draw(labels, dict.fromkeys(CLASSES, 50), np.random.default_rng(seed))
    rows, truth = DwtFeatures(*setting).transform(windows[drawn]), labels[drawn]
    return [
        common.recalls(truth, leave_one_out(build(), rows, truth), CLASSES)
        for build in WAVELET_CLASSIFIERS.values()
    ]


def _full_table(settings: list[tuple[str, int]], medians: Floats) -> Table:
    rows: list[list[Cell]] = []
    for setting, ours in zip(settings, medians.tolist(), strict=True):
        published = PUBLISHED.get(setting, [None] * len(ours))
        pairs = zip(published, map(tuple, ours), strict=True)
        rows.append(["{}, {}".format(*setting), *(cell for pair in pairs for cell in pair)])
    return Table(
        "protocol",
        "The paper's protocol: 50 normal and 50 PVC beats of records 114 and 119, leave-one-out. "
        "Percent correct, normal/PVC; ours is the median over the draws.",
        [f"{name} {whose}" for name in WAVELET_CLASSIFIERS for whose in ("paper", "ours")],
        rows,
        digits=0,
    )


def _spread(correct: Floats) -> Table:
    published = np.mean(PUBLISHED["db2", 16], axis=1)
    faultless = 100 * (correct == 100).mean(axis=0)
    columns = [published, np.median(correct, axis=0), correct.mean(axis=0), correct.min(axis=0)]
    return Table(
        "spread",
        f"The spread over {len(correct)} draws at db2, 16 coefficients. Percent correct.",
        ["paper", "median", "mean", "worst", "faultless draws"],
        list(zip(WAVELET_CLASSIFIERS, *columns, faultless, strict=True)),
    )


def _unseen(seeds: int, quick: bool) -> Table:
    (known, known_labels), (new, new_labels) = (
        common.pooled_examples("wavelet", sources) for sources in common.patient_split(quick)
    )
    runs: dict[str, list[list[float]]] = {name: [] for name in WAVELET_CLASSIFIERS}
    for seed in common.each_seed(seeds):
        random = np.random.default_rng(seed)
        train = draw(known_labels, dict.fromkeys(CLASSES, 1000), random)
        test = draw(new_labels, dict.fromkeys(CLASSES, 1000), random)
        for name, build in WAVELET_CLASSIFIERS.items():
            said = build().fit(known[train], known_labels[train]).predict(new[test])
            recalls = common.recalls(new_labels[test], said, CLASSES)
            runs[name].append([*recalls, sum(recalls) / 2])
    return Table(
        "unseen",
        "Unseen patients: 1,000 beats a class from DS1 to train and from DS2 to test, db2, 16 "
        "coefficients. Mean percent correct.",
        ["normal", "PVC", "balanced"],
        [[name, *common.means(scores)] for name, scores in runs.items()],
    )
