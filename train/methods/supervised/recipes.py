"""The four supervised methods: how each measures a beat, and which classifier it then asks.

A `*_rows` function gives one row of features a beat, with NaN where the leads cannot be read.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.signal import detrend

from beatwire.recordings import Recording
from beatwire.train.methods.classifiers.base import Classifier
from beatwire.train.methods.classifiers.density import (
    GaussianBayes,
    LoftsgaardenQuesenberry,
    NeighbourVote,
)
from beatwire.train.methods.classifiers.ensemble import Ensemble, PairwiseSvm, Standardised
from beatwire.train.methods.classifiers.fuzzy import FuzzyHybrid, TskClassifier
from beatwire.train.methods.classifiers.networks import DropoutNetwork, SigmoidNetwork
from beatwire.train.methods.measures import truth
from beatwire.train.methods.measures.features import (
    CoherenceFeatures,
    CumulantFeatures,
    DwtFeatures,
    HermiteFeatures,
)
from beatwire.train.methods.measures.projection import FEATURE_NAMES, vector_features
from beatwire.train.methods.measures.signals import (
    Floats,
    Indices,
    Piece,
    cut,
    pieces,
    rr_intervals,
)

Leads = Sequence[Recording]
Options = Mapping[str, str]

MITDB_HZ = 360
VECTOR_HZ = 250
COHERENCE_HZ = 1000  # the lowest rate at which a 50 ms frame moves on by a whole 10%
COHERENCES = 20
PQ_S, ST_S = (-0.09, -0.07), (0.10, 0.14)

HERMITE_COLUMNS = (*range(15), 30, 31)
CUMULANT_COLUMNS = (*range(15, 30), 30, 31)
LEADS_USED_COLUMN = len(FEATURE_NAMES)
PUBLISHED_VECTOR_COLUMNS = tuple(range(LEADS_USED_COLUMN))
# The lead count is left out, so that a network trained on two leads can be given three.
VECTOR_COLUMNS = (*PUBLISHED_VECTOR_COLUMNS, *range(LEADS_USED_COLUMN + 1, LEADS_USED_COLUMN + 4))
WAVELET_CLASSIFIERS: dict[str, Callable[[], Classifier]] = {
    "bayes": GaussianBayes,
    "lq": LoftsgaardenQuesenberry,
    "5-nn": lambda: NeighbourVote(5),
    "7-nn": lambda: NeighbourVote(7),
}


def _measured(
    leads: Leads, positions: Indices, fs: float, measure: Callable[[Piece], Floats]
) -> Floats:
    """`measure` over the whole recording, with NaN where any lead is lost."""
    return np.vstack(
        [
            np.where(piece.present.all(axis=1, keepdims=True), measure(piece), np.nan)
            for piece in pieces(leads, positions, fs)
        ]
    )


def wavelet_rows(
    leads: Leads, positions: Indices, wavelet: str = "db2", coefficients: int = 16
) -> Floats:
    """The DWT of 512 samples at 360 Hz around each beat, less their linear trend."""

    def measure(piece: Piece) -> Floats:
        return DwtFeatures(wavelet, coefficients).transform(wavelet_windows(piece))

    return _measured(leads[:1], positions, MITDB_HZ, measure)


def wavelet_windows(piece: Piece) -> Floats:
    """What the wavelet method transforms. The source is silent on the baseline."""
    return detrend(cut(piece.signals[0], piece.positions, 256, 512))


def ensemble_rows(leads: Leads, positions: Indices) -> Floats:
    """15 Hermite weights and 15 cumulants of 91 samples at 360 Hz, then two RR intervals.

    Each cumulant is replaced by its signed root of its own order, which brings all of them to mV:
    as they are, a few tall beats set the scale and the rest become indistinguishable.
    """

    def measure(piece: Piece) -> Floats:
        windows = cut(piece.signals[0], piece.positions, 45, 91)
        cumulants = CumulantFeatures().transform(windows)
        roots = np.sign(cumulants) * np.abs(cumulants) ** (1 / np.repeat([2, 3, 4], 5))
        return np.hstack([HermiteFeatures(MITDB_HZ).transform(windows), roots])

    shapes = _measured(leads[:1], positions, MITDB_HZ, measure)
    return np.hstack([shapes, rr_intervals(positions, leads[0].fs)])


def ensemble_members(seed: int = 0) -> list[Classifier]:
    """Hybrid, TSK and SVM on the Hermite features, then the same on the cumulants."""
    emphasis = (*[1.0] * 15, 3.0, 3.0)  # or 15 shape features would drown the two intervals
    return [
        Standardised(classifier, columns, emphasis)
        for columns in (HERMITE_COLUMNS, CUMULANT_COLUMNS)
        for classifier in (
            FuzzyHybrid(random_state=seed),
            TskClassifier(random_state=seed),
            PairwiseSvm(),
        )
    ]


def vector_rows(leads: Leads, positions: Indices) -> Floats:
    """The published features, the number of leads used, and three RR ratios of our own.

    Without the ratios an atrial premature beat cannot be told from the background: its QRS is
    the same. They are the logarithms of this interval and the next over the mean of the ten
    before, and of this interval over the last.
    """
    shapes = [np.column_stack(vector_features(p)) for p in pieces(leads, positions, VECTOR_HZ)]
    own, usual = np.log(rr_intervals(positions, leads[0].fs)).T
    following, last = np.r_[own[1:], usual[-1]], np.r_[own[0], own[:-1]]
    return np.column_stack([np.vstack(shapes), own - usual, following - usual, own - last])


def ischemia_rows(leads: Leads, positions: Indices) -> Floats:
    """20 coherences from 24.5 ms before R to 250 ms after, then five ST figures of our own.

    They are each lead's ST level in mV (100 to 140 ms after R, against the PQ segment), its
    distance from the recording's median level, and the larger of the two distances.
    """

    def level(piece: Piece, span_s: tuple[float, float]) -> Floats:
        start, stop = (round(edge * piece.fs) for edge in span_s)
        return cut(piece.signals, piece.positions, -start, stop - start).mean(axis=2)

    def measure(piece: Piece) -> Floats:
        coherence = CoherenceFeatures(piece.fs).transform(
            cut(piece.signals, piece.positions, 25, 275)
        )
        return np.hstack([coherence, level(piece, ST_S) - level(piece, PQ_S)])

    rows = _measured(leads[:2], positions, COHERENCE_HZ, measure)
    levels = rows[:, COHERENCES:]
    known = levels[np.isfinite(levels).all(axis=1)]
    shifts = np.abs(levels - (np.median(known, axis=0) if len(known) else 0))
    return np.column_stack([rows, shifts, shifts.max(axis=1)])


@dataclass(frozen=True)
class Recipe:
    """One supervised method. `choices` lists each option's values, the default first."""

    lead_counts: tuple[int, ...]
    rows: Callable[[Leads, Indices, Options], Floats]
    truth: Callable[[truth.LabelledRecording], truth.Labels]
    classifier: Callable[[Options, int], Classifier]
    most_per_class: int
    choices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


RECIPES = {
    "wavelet": Recipe(
        (1,),
        lambda leads, at, o: wavelet_rows(leads, at, o["wavelet"], int(o["coefficients"])),
        truth.normal_or_pvc,
        lambda options, _: WAVELET_CLASSIFIERS[options["classifier"]](),
        most_per_class=1000,
        choices={
            "classifier": ("5-nn", "7-nn", "bayes", "lq"),
            "wavelet": ("db2", "db1", "db3"),
            "coefficients": ("16", "4", "8", "32"),
        },
    ),
    "ensemble": Recipe(
        (1,),
        lambda leads, at, _: ensemble_rows(leads, at),
        truth.beat_types,
        lambda options, seed: Ensemble(ensemble_members(seed), options["rule"]),
        most_per_class=1000,
        choices={"rule": ("weighted", "majority", "kullback-leibler", "bayes")},
    ),
    "vectors": Recipe(
        (1, 2, 3),
        lambda leads, at, _: vector_rows(leads, at),
        truth.background_or_other,
        lambda _, seed: Standardised(DropoutNetwork(random_state=seed), VECTOR_COLUMNS),
        most_per_class=8000,
    ),
    "ischemia": Recipe(
        (2,),
        lambda leads, at, _: ischemia_rows(leads, at),
        truth.control_or_ischemic,
        lambda _, seed: Standardised(SigmoidNetwork(l2=1.0, random_state=seed)),
        most_per_class=5000,
    ),
}


def recipe_of(name: str) -> Recipe:
    """The supervised method called `name`."""
    if name not in RECIPES:
        raise ValueError(f"there is no supervised method {name!r}; choose {', '.join(RECIPES)}")
    return RECIPES[name]
