"""How often a model gives the labels of the classifier that it was made from."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from beatwire.device import LABELS, Model
from beatwire.device.reference.model.classify import classify


def with_agreement(model: Model, features: NDArray[np.int8], labels: NDArray[np.str_]) -> Model:
    """Adds to the card the share of rows that keep their label, and the counts for each label."""
    is_same = np.array(LABELS)[classify(model, features).argmax(1)] == labels
    by_label = {
        label: {"beats": int(chosen.sum()), "same": int(is_same[chosen].sum())}
        for label in LABELS
        if (chosen := labels == label).any()
    }
    figures = {"agreement": float(is_same.mean()), "agreement_by_label": by_label}
    return replace(model, card=model.card | figures)
