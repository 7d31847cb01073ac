"""Ředina: whether a ten-second strip holds an abnormal beat, judged without labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from beatwire.train.methods.measures.signals import Floats
from beatwire.train.methods.papers import common
from beatwire.train.methods.papers.tables import Cell, Table
from beatwire.train.methods.supervised.trained import draw
from beatwire.train.methods.unsupervised.shapes import group_shapes
from beatwire.train.methods.unsupervised.strips import (
    STRIP_S,
    Strip,
    cut_strips,
    split_strip,
    strip_oddness,
)

SOURCE = "Ředina, Brno University of Technology"
SEEDS = 5
DIFFERENCES = (
    "The paper's 500 records are not public. Ours are ten-second strips of mitdb's 44 unpaced "
    "records, lead MLII, at the annotated beats, drawn in the paper's numbers.",
    "A strip is abnormal if it holds a beat outside AAMI class N. That includes atrial premature "
    "beats, which have a normal shape; the variant finds them by their timing.",
    "The paper is silent on scaling and distance: we standardise the features, and take "
    "silhouettes on squared distances, with 1 for a beat alone in its cluster.",
    "The published method learns nothing. The variant's constants were chosen on DS1 and svdb, so "
    "only its DS2 rows are of unseen patients.",
)
PUBLISHED = (82, 65, 20, 333)  # found, missed, false, rightly passed
COUNTS = {"abnormal": 147, "normal": 353}
MOST_MISSED, MOST_FALSE = 0.15, 0.06
LIMITS = np.arange(10, 60) / 20
Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class _Strips:
    strips: list[Strip]
    abnormal: Flags
    oddness: Floats
    shape_scores: list[Cell]


def run(seeds: int, quick: bool) -> list[Table]:
    """The method and its variant on draws of 500 strips and on whole sets; the shape groups."""
    known, new = (_read(sources) for sources in common.patient_split(quick))
    limit = choose_limit(known.oddness, known.abnormal)
    counts = {label: count // (20 if quick else 1) for label, count in COUNTS.items()}

    def drawn(name: str, *sets: _Strips) -> list[list[Cell]]:
        strips = [strip for one in sets for strip in one.strips]
        abnormal = np.concatenate([one.abnormal for one in sets])
        odd = np.concatenate([one.oddness > limit for one in sets])
        published, variant = [], []
        for seed in common.each_seed(seeds):
            labels = np.where(abnormal, "abnormal", "normal")
            chosen = draw(labels, counts, np.random.default_rng(seed))
            split = np.array([split_strip(strips[index], seed).max() > 0 for index in chosen])
            published.append(_outcomes(abnormal[chosen], split))
            variant.append(_outcomes(abnormal[chosen], odd[chosen]))
        return [
            _row(f"{name}, as published", common.means(published)),
            _row(f"{name}, variant", common.means(variant)),
        ]

    def whole(name: str, one: _Strips) -> list[Cell]:
        return _row(name, _outcomes(one.abnormal, one.oddness > limit))

    columns = ["found", "missed", "false", "passed", "Se", "Sp", "PPV", "NPV", "balanced"]
    return [
        Table(
            "protocol",
            "The paper's protocol: 147 abnormal and 353 normal strips. Means over the draws.",
            columns,
            [_row("paper", PUBLISHED), *drawn("mitdb", known, new)],
            digits=3,
        ),
        Table(
            "unseen",
            f"Unseen patients: the variant's limit, {limit:g}, is chosen on DS1.",
            columns,
            [
                *drawn("DS2 draws", new),
                whole("all DS2, variant", new),
                whole("all DS1, variant", known),
            ],
            digits=3,
        ),
        Table(
            "shapes",
            "Whole records sorted by shape (ours; not in the paper). Each shape is named V or not "
            "by most of its beats: Se and +P then say how well the shapes keep V beats apart.",
            ["median shapes", "unsorted %", "V Se %", "V +P %"],
            [["DS1", *known.shape_scores], ["DS2", *new.shape_scores]],
        ),
    ]


def choose_limit(oddness: Floats, abnormal: Flags) -> float:
    """The limit that stays furthest inside both 15% missed and 6% false."""
    odd = oddness > LIMITS[:, None]
    missed, false = 1 - odd[:, abnormal].mean(axis=1), odd[:, ~abnormal].mean(axis=1)
    return float(LIMITS[np.maximum(missed / MOST_MISSED, false / MOST_FALSE).argmin()])


def _read(sources: Sequence[str]) -> _Strips:
    strips, abnormal, shape_counts, beats = [], [], [], []
    for record in common.records(sources):
        lead, labels = record.leads[0], record.annotations.labels[record.is_beat]
        with_ectopic = record.positions[labels != "N"] // round(STRIP_S * lead.fs)
        for strip in cut_strips(lead, record.positions):
            strips.append(strip)
            abnormal.append(strip.start_s // STRIP_S in with_ectopic)
        groups = group_shapes(lead.samples, lead.fs, record.positions)
        named_v = np.zeros(len(labels), bool)
        for shape in groups.shapes:
            named_v[shape.members] = np.mean(labels[shape.members] == "V") > 0.5
        shape_counts.append(len(groups.shapes))
        beats.append([groups.shape_of < 0, labels == "V", named_v])
    unsorted, is_v, named_v = np.hstack(beats)
    shares = [unsorted.mean(), named_v[is_v].mean(), is_v[named_v].mean()]
    scores: list[Cell] = [float(np.median(shape_counts)), *(100 * share for share in shares)]
    return _Strips(strips, np.array(abnormal), np.array([*map(strip_oddness, strips)]), scores)


def _outcomes(abnormal: Flags, flagged: Flags) -> list[int]:
    return [int(np.sum(a & b)) for a in (abnormal, ~abnormal) for b in (flagged, ~flagged)]


def _row(name: str, outcomes: Sequence[float]) -> list[Cell]:
    found, missed, false, passed = outcomes
    sensitivity, specificity = found / (found + missed), passed / (passed + false)
    ppv = found / (found + false) if found + false else None
    npv = passed / (passed + missed) if passed + missed else None
    balanced = (sensitivity + specificity) / 2
    return [name, *map(round, outcomes), sensitivity, specificity, ppv, npv, balanced]
