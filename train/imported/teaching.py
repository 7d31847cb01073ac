"""Fits one of our networks to the labels that another model gave."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from beatwire.device import LABELS, Model, load_model
from beatwire.recordings.core.source import StrPath
from beatwire.train.beats.feature_file import read_features
from beatwire.train.examples.annotated import Rows
from beatwire.train.imported.agreement import with_agreement
from beatwire.train.learners.mlp import Progress, check_seed, fit_network, quietly

_HELD_OUT = 5
_FEWEST_BEATS = 100
_STEPS = (1000, 10000)
_HIDDEN = (32,)
_PENALTY = 0.01


def teach(table: StrPath, *, seed: int = 0, progress: Progress = quietly) -> Model:
    """Fit an MLP, in the shipped model, to the labels in a file of `beatwire features`.

    A fifth of the beats is kept out of the fit, and the card's `agreement` is measured there:
    every fifth recording, or with fewer than five, the end of each.
    """
    check_seed(seed)
    features, labels, records = read_features(table)
    if len(labels) < _FEWEST_BEATS:
        raise ValueError(
            f"{table} has {len(labels)} labelled beats, and teaching needs {_FEWEST_BEATS}; "
            "put your model's answers under label"
        )
    is_held, where = _held_out(records)
    if len(taught := np.unique(labels[~is_held])) < 2:
        raise ValueError(f"{table}: the beats to fit are all {taught[0]}; it takes two classes")
    targets = (labels[:, None] == np.array(LABELS)).argmax(1)
    rows = Rows(features, targets, records, np.ones(len(labels)))[~is_held]
    steps = int(np.clip(len(rows) // 5, *_STEPS))
    network = fit_network(
        rows, _HIDDEN, steps=steps, penalty=_PENALTY, seed=seed, progress=progress
    )
    card = {"taught_on": len(rows), "seed": seed, "checked_on": where}
    layers = network.quantised(rows.inputs)
    model = replace(load_model(), layers=layers, prototypes=None, card=card)
    return with_agreement(model, features[is_held], labels[is_held])


def _held_out(records: NDArray[np.str_]) -> tuple[NDArray[np.bool_], str]:
    names, record_of, counts = np.unique(records, return_inverse=True, return_counts=True)
    if len(names) >= _HELD_OUT:
        return record_of % _HELD_OUT == _HELD_OUT - 1, "recordings kept out of the fit"
    is_held = np.zeros(len(records), bool)
    for number, count in enumerate(counts):
        is_held[np.flatnonzero(record_of == number)[count - count // _HELD_OUT :]] = True
    return is_held, "the recordings' ends, kept out of the fit"
