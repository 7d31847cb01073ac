"""Gradient descent for the losses that scikit-learn does not offer."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from beatwire.train.examples.annotated import Rows

Floats = NDArray[np.float32]
Batch = NDArray[np.int64]

_BATCH = 256
_WARM_UP_STEPS = 100


def draw_batches(rows: Rows, steps: int, rng: np.random.Generator) -> list[Batch]:
    """Row numbers, drawn by weight."""
    return list(rng.choice(len(rows), (steps, _BATCH), p=rows.weights / rows.weights.sum()))


def softmax(logits: Floats) -> Floats:
    """By rows. No share is 0, so that ratios of shares stay finite."""
    shares = np.exp(np.maximum(logits - logits.max(1, keepdims=True), -40))
    return shares / shares.sum(1, keepdims=True)


def descend(
    values: Sequence[Floats],
    gradients: Callable[[Batch], Sequence[Floats]],
    batches: Iterable[Batch],
    steps: int,
    rate: float,
) -> None:
    """Adam on `values`, in place, with a learning rate that falls to 0 over `steps`."""
    trends, squares = ([np.zeros_like(value) for value in values] for _ in range(2))
    with threadpool_limits(1):
        for step, batch in enumerate(batches):
            pace = rate * (1 - step / steps) * min((step + 1) / _WARM_UP_STEPS, 1)
            for value, slope, trend, square in zip(
                values, gradients(batch), trends, squares, strict=True
            ):
                trend += 0.1 * (slope - trend)
                square += 0.01 * (slope**2 - square)
                value -= pace * trend / (np.sqrt(square) + 1e-6)
