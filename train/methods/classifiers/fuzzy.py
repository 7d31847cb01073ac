"""The lecture notes' two neuro-fuzzy classifiers, and the fuzzy clustering under them."""

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import kmeans_plusplus
from sklearn.preprocessing import StandardScaler

from beatwire.train.methods.classifiers.base import (
    LEAST_OUTPUT,
    TINY,
    Classifier,
    as_shares,
    squared_lengths,
)
from beatwire.train.methods.classifiers.networks import SigmoidNetwork
from beatwire.train.methods.measures.signals import Floats, Indices


def memberships(squared_distances: Floats) -> Floats:
    """u_i = 1 / sum over k of (d_i / d_k)², for each row of squared distances to the centres."""
    return as_shares(1 / (squared_distances + TINY))


def _weighted_centres(rows: Floats, weights: Floats) -> Floats:
    return weights.T @ rows / (weights.sum(axis=0)[:, None] + TINY)


def fuzzy_c_means(rows: Floats, count: int, rounds: int, seed: int | None) -> Floats:
    """Cluster centres after `rounds` updates with fuzziness 2, from a k-means++ start."""
    centres, _ = kmeans_plusplus(rows, min(count, len(rows)), random_state=seed)
    for _ in range(rounds):
        centres = _weighted_centres(rows, memberships(cdist(rows, centres, "sqeuclidean")) ** 2)
    return centres


def gustafson_kessel(
    rows: Floats, centres: Floats, rounds: int, shrinkage: float
) -> tuple[Floats, Floats]:
    """Refined centres, and for each a whitener W with W Wᵀ = det(F)^(1/n) F⁻¹.

    F is the cluster's fuzzy covariance, moved by `shrinkage` towards a sphere so that it can
    always be inverted.
    """
    whiteners = np.tile(np.eye(rows.shape[1]), (len(centres), 1, 1))
    for _ in range(rounds):
        weights = memberships(squared_lengths(rows, centres, whiteners)) ** 2
        centres = _weighted_centres(rows, weights)
        offsets = rows - centres[:, None]
        spreads, axes = np.linalg.eigh((offsets * weights.T[:, :, None]).mT @ offsets)
        spreads = (1 - shrinkage) * spreads + shrinkage * spreads.mean(axis=1, keepdims=True)
        spreads = np.maximum(spreads, TINY)
        volumes = np.exp(np.log(spreads).mean(axis=1, keepdims=True))
        whiteners = axes * np.sqrt(volumes / spreads)[:, None]
    return centres, whiteners


class FuzzyHybrid(Classifier):
    """Fuzzy c-means memberships, standardised, feed a sigmoid network.

    The source gives no sizes; the defaults were chosen by cross-validation on training beats.
    """

    def __init__(
        self,
        clusters: int = 48,
        rounds: int = 3,
        hidden: int = 24,
        l2: float = 0.03,
        steps: int = 200,
        random_state: int | None = 0,
    ) -> None:
        self.clusters = clusters
        self.rounds = rounds
        self.hidden = hidden
        self.l2 = l2
        self.steps = steps
        self.random_state = random_state

    def _learn(self, rows: Floats, codes: Indices) -> None:
        self.centres_ = fuzzy_c_means(rows, self.clusters, self.rounds, self.random_state)
        scaler = StandardScaler().fit(memberships(cdist(rows, self.centres_, "sqeuclidean")))
        self.mean_, self.scale_ = scaler.mean_, scaler.scale_
        self.network_ = SigmoidNetwork(self.hidden, self.l2, self.steps, self.random_state)
        self.network_.fit(self._inputs(rows), codes)

    def _inputs(self, rows: Floats) -> Floats:
        return (memberships(cdist(rows, self.centres_, "sqeuclidean")) - self.mean_) / self.scale_

    def _probabilities(self, rows: Floats) -> Floats:
        return self.network_.predict_proba(self._inputs(rows))


class TskClassifier(Classifier):
    """Takagi-Sugeno-Kang rules: a class's output is the sum of u_i (p_i0 + p_i · x).

    The memberships u come from Gustafson-Kessel clustering and are then frozen; p is solved in
    one step by a pseudo-inverse that drops singular values under `cutoff` of the largest.
    Outputs become shares by cutting off what is negative.
    """

    def __init__(
        self,
        rules: int = 32,
        rounds: int = 5,
        shrinkage: float = 0.05,
        cutoff: float = 1e-4,
        random_state: int | None = 0,
    ) -> None:
        self.rules = rules
        self.rounds = rounds
        self.shrinkage = shrinkage
        self.cutoff = cutoff
        self.random_state = random_state

    def _learn(self, rows: Floats, codes: Indices) -> None:
        start = fuzzy_c_means(rows, self.rules, 1, self.random_state)
        self.centres_, self.whiteners_ = gustafson_kessel(rows, start, self.rounds, self.shrinkage)
        targets = np.eye(len(self.classes_))[codes]
        self.consequents_ = np.linalg.lstsq(self._terms(rows), targets, rcond=self.cutoff)[0]

    def _terms(self, rows: Floats) -> Floats:
        shares = memberships(squared_lengths(rows, self.centres_, self.whiteners_))
        with_one = np.column_stack([np.ones(len(rows)), rows])
        return (shares[:, :, None] * with_one[:, None]).reshape(len(rows), -1)

    def _probabilities(self, rows: Floats) -> Floats:
        return as_shares(np.maximum(self._terms(rows) @ self.consequents_, LEAST_OUTPUT))
