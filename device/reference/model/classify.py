"""The integer networks and the kNN vote, for many beats at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beatwire.device.reference.constants import LABELS, MAX_NEIGHBOURS
from beatwire.device.reference.model.file import Model, Prototypes
from beatwire.device.reference.model.layers import Layer

# A kNN's score is this much for each vote, plus a rank that only settles ties.
VOTE = MAX_NEIGHBOURS + 1
_DISTANCES_AT_ONCE = 2**22


def forward(layers: Sequence[Layer], inputs: ArrayLike) -> NDArray[np.int64]:
    """Run layers on the last axis. The model's own checks keep each sum below 2**30."""
    values = np.asarray(inputs, np.int64)
    for layer in layers:
        sums = values[..., : layer.inputs] @ layer.weights.T + layer.bias
        low, high = layer.activation.bounds
        values = np.minimum(np.maximum(sums >> layer.shift, low), high)
    return values


def vote(knn: Prototypes, points: NDArray[np.int64]) -> NDArray[np.int64]:
    """Score each class as `VOTE * votes + k - rank of its nearest voter`, or 0 without a vote.

    Distances are squared Euclidean. Of two equally distant prototypes the earlier is nearer, and
    of two classes with equal votes the one with the nearer voter wins.
    """
    # Whole numbers this small are exact in float64, which has the fast matrix product.
    stored = knn.points.astype(np.float64)
    distances = (stored**2).sum(1) - 2 * points[:, : stored.shape[1]] @ stored.T
    voters = knn.labels[np.argsort(distances, axis=1, kind="stable")[:, : knn.neighbours]]
    is_voter = voters[:, :, None] == np.arange(len(LABELS))
    nearness = np.arange(knn.neighbours, 0, -1)[:, None]
    return VOTE * is_voter.sum(1) + (is_voter * nearness).max(1)


def classify(model: Model, features: ArrayLike) -> NDArray[np.int16]:
    """One row of scores for each row of features. The label is the first highest score."""
    values = forward(model.layers, features)
    if model.prototypes is not None:
        pieces = 1 + len(values) * len(model.prototypes.points) // _DISTANCES_AT_ONCE
        values = np.concatenate([vote(model.prototypes, v) for v in np.array_split(values, pieces)])
    return values.astype(np.int16)
