"""Small neural networks: a sigmoid one fitted by scikit-learn, and one with dropout."""

import warnings
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.utils import check_random_state

from beatwire.train.methods.classifiers.base import Classifier
from beatwire.train.methods.measures.signals import Floats, Indices

ADAM_DECAYS = (0.9, 0.999)


class SigmoidNetwork(Classifier):
    """A sigmoid layer, then one linear unit a class, fitted by L-BFGS for at most `steps`."""

    def __init__(
        self, hidden: int = 10, l2: float = 0.1, steps: int = 200, random_state: int | None = 0
    ) -> None:
        self.hidden = hidden
        self.l2 = l2
        self.steps = steps
        self.random_state = random_state

    def _learn(self, rows: Floats, codes: Indices) -> None:
        network = MLPClassifier(
            (self.hidden,),
            "logistic",
            solver="lbfgs",
            alpha=self.l2,
            max_iter=self.steps,
            random_state=self.random_state,
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            network.fit(rows, codes)  # running out of steps is the intended early stop
        self.weights_, self.biases_ = network.coefs_, network.intercepts_
        if len(self.classes_) == 2:  # scikit-learn keeps only the second class's unit
            self.weights_[1] = np.pad(self.weights_[1], [(0, 0), (1, 0)])
            self.biases_[1] = np.pad(self.biases_[1], (1, 0))

    def _probabilities(self, rows: Floats) -> Floats:
        hidden = expit(rows @ self.weights_[0] + self.biases_[0])
        return softmax(hidden @ self.weights_[1] + self.biases_[1], axis=1)


class DropoutNetwork(Classifier):
    """ReLU layers with dropout and an L2 penalty, fitted by Adam on the cross-entropy.

    The source gives the first layer's 64 units and the 100 epochs; the rest is chosen here.
    A class of n members weighs n ** -`balance` a member: 0 is unweighted, 1 fully balanced.
    """

    def __init__(
        self,
        layers: tuple[int, ...] = (64, 32),
        dropout: float = 0.1,
        l2: float = 1e-4,
        balance: float = 0.5,
        epochs: int = 100,
        batch: int = 128,
        learning_rate: float = 3e-3,
        random_state: int | None = 0,
    ) -> None:
        self.layers = layers
        self.dropout = dropout
        self.l2 = l2
        self.balance = balance
        self.epochs = epochs
        self.batch = batch
        self.learning_rate = learning_rate
        self.random_state = random_state

    def _learn(self, rows: Floats, codes: Indices) -> None:
        if not 0 <= self.dropout < 1:
            raise ValueError(f"dropout is {self.dropout}, but must be from 0 to under 1")
        random = np.random.default_rng(check_random_state(self.random_state).randint(2**31))
        sizes = [rows.shape[1], *self.layers, len(self.classes_)]
        self.weights_ = [random.normal(0, np.sqrt(2 / n), (n, m)) for n, m in pairwise(sizes)]
        self.biases_ = [np.zeros(size) for size in sizes[1:]]
        targets = np.eye(len(self.classes_))[codes]
        importance = np.bincount(codes)[codes].astype(np.float64) ** -self.balance
        importance /= importance.mean()

        values = self.weights_ + self.biases_
        moments = [np.zeros((2, *value.shape)) for value in values]
        fast, slow = ADAM_DECAYS
        step = 0
        for _ in range(self.epochs):
            order = random.permutation(len(rows))
            for chosen in np.array_split(order, -(-len(rows) // self.batch)):
                kept = [
                    (random.random((len(chosen), size), np.float32) >= self.dropout)
                    / (1 - self.dropout)
                    for size in self.layers
                ]
                gradients = self._gradients(rows[chosen], targets[chosen], importance[chosen], kept)
                step += 1
                rate = self.learning_rate * np.sqrt(1 - slow**step) / (1 - fast**step)
                for value, (mean, square), gradient in zip(values, moments, gradients, strict=True):
                    mean += (1 - fast) * (gradient - mean)
                    square += (1 - slow) * (gradient * gradient - square)
                    value -= rate * mean / (np.sqrt(square) + 1e-8)
            for array in values + moments:  # dead units decay into slow denormal numbers
                array[np.abs(array) < 1e-100] = 0

    def _activations(self, rows: Floats, kept: list[NDArray] | None = None) -> list[Floats]:
        layers = [rows]
        for index in range(len(self.layers)):
            active = np.maximum(layers[-1] @ self.weights_[index] + self.biases_[index], 0)
            layers.append(active if kept is None else active * kept[index])
        return [*layers, softmax(layers[-1] @ self.weights_[-1] + self.biases_[-1], axis=1)]

    def _gradients(
        self, rows: Floats, targets: Floats, importance: Floats, kept: list[NDArray]
    ) -> list[Floats]:
        """Of the mean weighted cross-entropy plus l2 |W|² / 2: for the weights, then the biases."""
        *layers, output = self._activations(rows, kept)
        error = (output - targets) * importance[:, None] / len(rows)
        for_weights, for_biases = [], []
        for index in reversed(range(len(layers))):
            for_weights.append(layers[index].T @ error + self.l2 * self.weights_[index])
            for_biases.append(error.sum(axis=0))
            if index:
                error = error @ self.weights_[index].T * (layers[index] > 0) * kept[index - 1]
        return for_weights[::-1] + for_biases[::-1]

    def _probabilities(self, rows: Floats) -> Floats:
        return self._activations(rows)[-1]
