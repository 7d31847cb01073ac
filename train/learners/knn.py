"""Learns a kNN's metric and prototypes.

scikit-learn gives the start: principal axes of the class-balanced beats, and k-means centres in
each class. Both then move down the gradient of a soft nearest-prototype rule, as in robust soft
learning vector quantisation (Seo and Obermayer, 2003), which scikit-learn does not have.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.neighbors import KNeighborsClassifier
from threadpoolctl import threadpool_limits

from beatwire.device.reference.model import Layer, Prototypes
from beatwire.device.reference.model.classify import forward
from beatwire.train.examples.annotated import Rows
from beatwire.train.learners.adam import Batch, Floats, descend, draw_batches, softmax
from beatwire.train.learners.mlp import Progress, quietly, standardisation
from beatwire.train.learners.quantise import quantise_projection

WIDTH = 16
PROTOTYPES = 128
NEIGHBOURS = 3
_LEARNING_RATE = 0.01
_PENALTY = 2e-3


@dataclass(frozen=True, eq=False)
class Neighbours:
    """A fitted float kNN: prototypes in the space `(features - mean) / scale @ metric`."""

    mean: Floats
    scale: Floats
    metric: Floats
    points: Floats
    targets: NDArray[np.int64]
    neighbours: int

    def project(self, inputs: NDArray[np.int8]) -> Floats:
        return (inputs[:, : len(self.mean)] - self.mean) / self.scale @ self.metric

    def predict(self, inputs: NDArray[np.int8]) -> NDArray[np.int64]:
        voters = KNeighborsClassifier(self.neighbours).fit(self.points, self.targets)
        return voters.predict(self.project(inputs))

    def quantised(self, calibration: NDArray[np.int8]) -> tuple[Layer, Prototypes]:
        layer = quantise_projection(self.metric, calibration, scale=self.scale)
        # The layer is the metric up to a gain and an offset; the prototypes get the same.
        exact, whole = self.project(calibration), forward([layer], calibration)
        inside = (np.abs(whole) < 127).all(1)
        exact, whole = exact[inside], whole[inside]
        gain = np.sqrt(whole.var(0).sum() / exact.var(0).sum())
        points = np.rint((self.points - exact.mean(0)) * gain + whole.mean(0)).clip(-127, 127)
        return layer, Prototypes(
            points.astype(np.int8), self.targets.astype(np.uint8), self.neighbours
        )


def _centres(points: Floats, rows: Rows, seed: int) -> tuple[Floats, NDArray[np.int64]]:
    """Each class gets prototypes by the square root of its weight."""
    weights = np.sqrt(np.bincount(rows.targets, rows.weights))
    centres, targets = [], []
    for target in np.flatnonzero(weights):
        members = np.unique(points[rows.targets == target], axis=0)
        count = min(max(int(PROTOTYPES * weights[target] / weights.sum()), 1), len(members))
        clusters = KMeans(count, n_init=1, max_iter=20, random_state=seed)
        centres.append(clusters.fit(members[:: 1 + len(members) // 20000]).cluster_centers_)
        targets += [target] * count
    return np.concatenate(centres), np.array(targets)


def shares(projected: Floats, points: Floats) -> Floats:
    """The soft rule: each prototype gets a beat by exp(-distance^2 / 2)."""
    return softmax(projected @ points.T - (points**2).sum(1) / 2)


def gradients(
    inputs: Floats, is_own: NDArray[np.bool_], metric: Floats, points: Floats
) -> tuple[Floats, Floats]:
    """Of the mean of -log(the share that goes to the beat's own class), by metric and by points."""
    projected = inputs @ metric
    everyone = shares(projected, points)
    own = everyone * is_own
    pull = (everyone - own / own.sum(1, keepdims=True)) / len(inputs)
    return inputs.T @ (pull @ points), pull.T @ projected - pull.sum(0)[:, None] * points


def fit_neighbours(rows: Rows, steps: int, seed: int, progress: Progress = quietly) -> Neighbours:
    mean, scale = standardisation(rows.inputs)
    inputs = (rows.inputs - mean) / scale
    with threadpool_limits(1):
        metric = PCA(WIDTH, svd_solver="covariance_eigh").fit(inputs).components_.T / 2
        points, targets = _centres(inputs @ metric, rows, seed)

    def slopes(batch: Batch) -> tuple[Floats, Floats]:
        is_own = rows.targets[batch, None] == targets
        by_metric, by_points = gradients(inputs[batch], is_own, metric, points)
        return by_metric + _PENALTY * metric, by_points

    batches = draw_batches(rows, steps, np.random.default_rng(seed))
    descend((metric, points), slopes, progress(batches, "fitting"), steps, _LEARNING_RATE)
    return Neighbours(mean, scale, metric, points, targets, NEIGHBOURS)
