"""Moves a quantised classifier towards new beats, on a leash to where it was. Sizes stay."""

from dataclasses import replace

import numpy as np
from sklearn.cluster import KMeans

from beatwire.device import LABELS, Model
from beatwire.device.reference.model import Activation, Layer, Prototypes
from beatwire.device.reference.model.classify import forward
from beatwire.train.examples.annotated import Rows
from beatwire.train.learners import knn
from beatwire.train.learners.adam import Batch, Floats, descend, draw_batches, softmax
from beatwire.train.learners.mlp import standardisation
from beatwire.train.learners.quantise import LOGIT_UNIT, quantise_network

_STEPS = 300
_RATE = 0.008
# The weight of the squared distance from the old values.
_LEASH = {"mlp": 0.06, "knn": 0.03}
# A class that the model never gives gets this logit to start from.
_ABSENT_LOGIT = -8
_KINDS_OF_A_CLASS = 3


def tune(model: Model, rows: Rows, rng: np.random.Generator) -> Model:
    rows = replace(rows, inputs=rows.inputs[:, : model.inputs])
    if model.prototypes is None:
        return replace(model, layers=_tune_network(model.layers, rows, rng))
    return _tune_neighbours(model, model.prototypes, rows, rng)


def _as_floats(layers: tuple[Layer, ...], mean: Floats, scale: Floats) -> list[Floats]:
    """Weights and biases by turns, for standardised inputs, with unit-length hidden units."""
    values = []
    for layer in layers:
        weights = layer.weights.T / 2**layer.shift
        bias = layer.bias / 2**layer.shift + mean @ weights
        weights = weights * scale[:, None]
        if layer is layers[-1]:
            scale = np.full(layer.outputs, LOGIT_UNIT)
            bias = np.where(weights.any(0), bias, np.maximum(bias, _ABSENT_LOGIT * LOGIT_UNIT))
        else:
            scale = np.maximum(np.linalg.norm(weights, axis=0), 1)
        mean = np.zeros_like(scale)
        values += [(weights / scale).astype(np.float32), (bias / scale).astype(np.float32)]
    return values


def _tune_network(
    layers: tuple[Layer, ...], rows: Rows, rng: np.random.Generator
) -> tuple[Layer, ...]:
    if any(layer.activation != Activation.RELU for layer in layers[:-1]):
        raise ValueError("only networks with ReLU between their layers can be personalised")
    mean, scale = standardisation(rows.inputs)
    inputs = (rows.inputs - mean) / scale
    values = _as_floats(layers, mean, scale)
    weights, biases, anchors = values[0::2], values[1::2], [value.copy() for value in values]

    def slopes(batch: Batch) -> list[Floats]:
        seen = [inputs[batch]]
        for weight, bias in zip(weights[:-1], biases[:-1], strict=True):
            seen.append(np.maximum(seen[-1] @ weight + bias, 0))
        error = softmax(seen[-1] @ weights[-1] + biases[-1])
        error[np.arange(len(batch)), rows.targets[batch]] -= 1
        error /= len(batch)
        found: list[Floats] = []
        for weight, layer_inputs in zip(weights[::-1], seen[::-1], strict=True):
            found = [layer_inputs.T @ error, error.sum(0), *found]
            error = error @ weight.T * (layer_inputs > 0)
        return [g + _LEASH["mlp"] * (v - a) for g, v, a in zip(found, values, anchors, strict=True)]

    descend(values, slopes, draw_batches(rows, _STEPS, rng), _STEPS, _RATE)
    return quantise_network(weights, biases, rows.inputs, mean=mean, scale=scale, classes=LABELS)


def _tune_neighbours(model: Model, old: Prototypes, rows: Rows, rng: np.random.Generator) -> Model:
    """A single-layer metric is tuned with the prototypes; any other is left as it is."""
    placed = forward(model.layers, rows.inputs).astype(np.float32)
    points, targets = _with_every_class(old, placed, rows)
    some = draw_batches(rows, 8, rng)

    def loss(unit: float) -> float:
        batch = np.concatenate(some)
        shares = knn.shares(placed[batch] / unit, points / unit)
        return -np.log((shares * (rows.targets[batch, None] == targets)).sum(1) + 0.01).mean()

    # The file does not say how soft the rule was that the prototypes were learned with.
    unit = min((2 ** np.arange(0, 6, 0.25)).tolist(), key=loss)
    points = (points - placed.mean(0)) / unit
    tunes_metric = len(model.layers) == 1
    if tunes_metric:
        (layer,) = model.layers
        mean, scale = standardisation(rows.inputs)
        inputs = (rows.inputs - mean) / scale
        metric = (layer.weights.T * scale[:, None] / 2**layer.shift / unit).astype(np.float32)
    else:
        inputs, metric = (placed - placed.mean(0)) / unit, np.eye(points.shape[1], dtype=np.float32)
    old_metric, old_points = metric.copy(), points.copy()

    def slopes(batch: Batch) -> tuple[Floats, Floats]:
        is_own = rows.targets[batch, None] == targets
        by_metric, by_points = knn.gradients(inputs[batch], is_own, metric, points)
        by_metric = (by_metric + _LEASH["knn"] * (metric - old_metric)) * tunes_metric
        return by_metric, by_points + _LEASH["knn"] * (points - old_points)

    descend((metric, points), slopes, draw_batches(rows, _STEPS, rng), _STEPS, _RATE)
    if tunes_metric:
        tuned = knn.Neighbours(mean, scale, metric, points, targets, old.neighbours)
        layer, prototypes = tuned.quantised(rows.inputs)
        return replace(model, layers=(layer,), prototypes=prototypes)
    whole = np.rint(points * unit + placed.mean(0)).clip(-127, 127).astype(np.int8)
    return replace(model, prototypes=Prototypes(whole, targets.astype(np.uint8), old.neighbours))


def _with_every_class(old: Prototypes, placed: Floats, rows: Rows) -> tuple[Floats, Batch]:
    """A class without prototypes takes enough to win a vote from the class that has the most."""
    points, targets = old.points.astype(np.float32), old.labels.astype(np.int64)
    for target in np.setdiff1d(rows.targets, targets):
        taken = np.flatnonzero(targets == np.bincount(targets).argmax())[1:]
        if not len(taken):
            raise ValueError(f"the model has too few prototypes to learn {LABELS[target]} too")
        # One class may hold unlike beats, such as narrow and aberrant S; each kind needs a vote.
        members = np.unique(placed[rows.targets == target], axis=0)
        kinds = max(min(_KINDS_OF_A_CLASS, len(taken) // (4 * old.neighbours), len(members)), 1)
        centres = KMeans(kinds, n_init=1, random_state=0).fit(members).cluster_centers_
        taken = taken[: kinds * old.neighbours]
        points[taken], targets[taken] = centres[np.arange(len(taken)) % kinds], target
    return points, targets
