"""Fits a small ReLU network with scikit-learn, for the gate and for the classifier."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from threadpoolctl import threadpool_limits

from beatwire.device import LABELS
from beatwire.device.reference.model import Layer
from beatwire.train.examples.annotated import Rows
from beatwire.train.learners.quantise import quantise_network

# Wraps a list of steps, given what they are for; `tqdm` is one.
Progress = Callable[[Sequence[Any], str], Iterable[Any]]

_BATCH = 512
_LEARNING_RATES = (5e-3, 3e-3, 1.5e-3, 5e-4, 1e-4)
# An input that hardly varies would get weights that leave no 8-bit steps for the others.
_SMALLEST_SCALE = 8


def quietly(steps: Sequence[Any], _purpose: str) -> Iterable[Any]:
    return steps


def check_seed(seed: int) -> None:
    if not 0 <= seed < 2**32:
        raise ValueError(f"the seed is {seed}, but must be from 0 to {2**32 - 1}")


def standardisation(inputs: NDArray[np.int8]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Each input's mean and scale."""
    scale = np.maximum(inputs.std(0), _SMALLEST_SCALE)
    return inputs.mean(0).astype(np.float32), scale.astype(np.float32)


@dataclass(frozen=True, eq=False)
class Network:
    """A fitted float network, and the standardisation that it expects."""

    estimator: MLPClassifier
    mean: NDArray[np.float32]
    scale: NDArray[np.float32]

    def standardised(self, inputs: NDArray[np.int8]) -> NDArray[np.float32]:
        return (inputs[:, : len(self.mean)] - self.mean) / self.scale

    def probabilities(self, inputs: NDArray[np.int8]) -> NDArray[np.float32]:
        with threadpool_limits(1):
            return self.estimator.predict_proba(self.standardised(inputs))

    def predict(self, inputs: NDArray[np.int8]) -> NDArray[np.int64]:
        return self.estimator.predict(self.standardised(inputs))

    def quantised(self, calibration: NDArray[np.int8], *, gate: bool = False) -> tuple[Layer, ...]:
        fitted = self.estimator
        classes = None if gate else [LABELS[target] for target in fitted.classes_]
        return quantise_network(
            fitted.coefs_,
            fitted.intercepts_,
            calibration,
            mean=self.mean,
            scale=self.scale,
            classes=classes,
        )


def fit_network(
    rows: Rows,
    hidden: tuple[int, ...],
    *,
    steps: int,
    penalty: float,
    seed: int,
    progress: Progress = quietly,
) -> Network:
    """Take about `steps` batches, with the learning rate falling in stages."""
    mean, scale = standardisation(rows.inputs)
    batches = math.ceil(len(rows) / _BATCH)
    epochs = math.ceil(steps / batches / len(_LEARNING_RATES))
    estimator = MLPClassifier(
        hidden,
        alpha=penalty,
        batch_size=min(_BATCH, len(rows)),
        max_iter=epochs,
        n_iter_no_change=steps,
        random_state=np.random.RandomState(seed),
        warm_start=True,
    )
    network = Network(estimator, mean, scale)
    inputs = network.standardised(rows.inputs)
    weights = (rows.weights / rows.weights.mean()).astype(np.float32)
    # One thread, so that sums are taken in one order and a seed gives one model.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        # scikit-learn would swallow Ctrl-C and hand back a half-trained network.
        warnings.filterwarnings("error", "Training interrupted")
        for rate in progress(_LEARNING_RATES, "fitting"):
            try:
                estimator.set_params(learning_rate_init=rate).fit(inputs, rows.targets, weights)
            except UserWarning:
                raise KeyboardInterrupt from None
    return network
