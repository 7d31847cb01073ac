"""The wavelet paper's classifiers: three ways to judge which class is densest at a point."""

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from beatwire.train.methods.classifiers.base import TINY, Classifier, squared_lengths
from beatwire.train.methods.measures.signals import Floats, Indices


class GaussianBayes(Classifier):
    """One Gaussian with a full covariance for each class, weighted by the class's share.

    `ridge` times the mean variance is added to each diagonal, so that a class with fewer members
    than features still works, which scikit-learn's quadratic discriminant refuses by default.
    """

    def __init__(self, ridge: float = 1e-6) -> None:
        self.ridge = ridge

    def _learn(self, rows: Floats, codes: Indices) -> None:
        groups = [rows[codes == code] for code in range(len(self.classes_))]
        self.means_ = np.array([group.mean(axis=0) for group in groups])
        ridge = (self.ridge * rows.var(axis=0).mean() + TINY) * np.eye(rows.shape[1])
        covariances = [
            (group - mean).T @ (group - mean) / max(1, len(group) - 1) + ridge
            for group, mean in zip(groups, self.means_, strict=True)
        ]
        roots = np.linalg.cholesky(covariances)
        self.whiteners_ = np.linalg.inv(roots).mT
        log_volumes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        self.offsets_ = np.log(np.bincount(codes) / len(codes)) - log_volumes

    def _probabilities(self, rows: Floats) -> Floats:
        return softmax(self.offsets_ - squared_lengths(rows, self.means_, self.whiteners_) / 2, 1)


class LoftsgaardenQuesenberry(Classifier):
    """The class with the highest density k / (n V) wins.

    n is the class's size, k = floor(sqrt(n)), and V is the volume of the ball that reaches the
    class's k-th nearest member.
    """

    def _learn(self, rows: Floats, codes: Indices) -> None:
        self.points_, self.codes_ = rows.copy(), codes
        sizes = np.bincount(codes)
        self.ranks_ = np.array([math.isqrt(size) for size in sizes])
        self.offsets_ = np.log(self.ranks_ / sizes)

    def _probabilities(self, rows: Floats) -> Floats:
        distances = cdist(rows, self.points_, "sqeuclidean")
        squared_radii = np.column_stack(
            [
                np.partition(distances[:, self.codes_ == code], rank - 1)[:, rank - 1]
                for code, rank in enumerate(self.ranks_)
            ]
        )
        return softmax(self.offsets_ - rows.shape[1] / 2 * np.log(squared_radii + TINY), 1)


class NeighbourVote(Classifier):
    """The majority of the nearest `neighbours`; of equally near points the earlier one counts."""

    def __init__(self, neighbours: int = 5) -> None:
        self.neighbours = neighbours

    def _learn(self, rows: Floats, codes: Indices) -> None:
        if self.neighbours < 1:
            raise ValueError(f"neighbours is {self.neighbours}, but must be at least 1")
        self.points_, self.codes_ = rows.copy(), codes

    def _probabilities(self, rows: Floats) -> Floats:
        distances = cdist(rows, self.points_, "sqeuclidean")
        nearest = []
        for _ in range(min(self.neighbours, len(self.points_))):  # for few, quicker than sorting
            nearest.append(distances.argmin(axis=1))
            distances[np.arange(len(rows)), nearest[-1]] = np.inf
        return np.eye(len(self.classes_))[self.codes_[nearest]].mean(axis=0)
