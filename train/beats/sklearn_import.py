"""Turns a user's own fitted scikit-learn classifier into a device model."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.utils.validation import check_is_fitted

from beatwire.device import FEATURE_NAMES, LABELS, Model, load_model
from beatwire.device.reference import constants as k
from beatwire.device.reference.model import Layer, Prototypes
from beatwire.device.reference.model.classify import classify, forward
from beatwire.train.learners.quantise import Floats, quantise_network, quantise_projection

log = logging.getLogger(__name__)

_KINDS = (KNeighborsClassifier, MLPClassifier, LogisticRegression, LinearSVC)
_LEAST_AGREEMENT = 0.98
# About the spread of a feature, for calibrating a network about whose inputs nothing is known.
_TYPICAL_SPREAD = 32.0


def from_sklearn(
    estimator: Any,
    features: ArrayLike | None = None,
    *,
    classes: Sequence[str] | Mapping[Any, str] | None = None,
) -> Model:
    """Quantise a fitted classifier into the shipped model, whose detector and rhythm model stay.

    It is a `KNeighborsClassifier`, `MLPClassifier`, `LogisticRegression` or `LinearSVC`, and may
    follow a `StandardScaler` in a `Pipeline`. It must have been fitted on the pipeline's own
    8-bit features (`beat_features`), all of them or the first 16. Any option that a device cannot
    run raises `ValueError` with its name.

    `classes` gives a label among `LABELS` for each of its `classes_`, in their order or as a
    mapping. Without it they must be such labels, or indices of them.

    `features`, some rows like those it was fitted on, make a network's rounding more exact, and
    put the share of them that keep their label into the card, as `agreement`.
    """
    scaler, classifier = _steps(estimator)
    width = classifier.n_features_in_
    _check_columns(scaler or classifier, width)
    labels = _labels(classifier, classes)
    mean = scaler.mean_ if scaler and scaler.with_mean else np.zeros(width)
    scale = scaler.scale_ if scaler and scaler.with_std else None
    rows = None if features is None else _rows(features, width, "features")

    if isinstance(classifier, KNeighborsClassifier):
        layers, prototypes = _convert_knn(classifier, labels, mean, scale)
    else:
        calibration = _made_up_rows(scaler, width) if rows is None else rows
        weights, biases = _dense_layers(classifier)
        layers = quantise_network(
            weights, biases, calibration, mean=mean, scale=scale, classes=labels
        )
        prototypes = None

    card = {"estimator": type(classifier).__name__, "classes": labels, "inputs": width}
    model = replace(load_model(), layers=layers, prototypes=prototypes, card=card)
    if rows is not None:
        standard = (rows - mean) / (1 if scale is None else scale)
        expected = np.array(labels)[classifier.classes_.searchsorted(classifier.predict(standard))]
        agreement = np.mean(np.array(LABELS)[classify(model, rows).argmax(1)] == expected)
        card["agreement"] = round(float(agreement), 5)
        if agreement < _LEAST_AGREEMENT:
            log.warning("only %.1f%% of the beats keep their label in 8 bits", 100 * agreement)
    return model


def _steps(estimator: Any) -> tuple[StandardScaler | None, Any]:
    steps = (
        [step for _, step in estimator.steps] if isinstance(estimator, Pipeline) else [estimator]
    )
    *before, classifier = [step for step in steps if step not in (None, "passthrough")] or [None]
    if not isinstance(classifier, _KINDS):
        raise ValueError(
            f"{type(classifier).__name__} is not supported; "
            f"use {', '.join(kind.__name__ for kind in _KINDS)}, or `beatwire teach`"
        )
    for place, step in enumerate(before):
        if place or not isinstance(step, StandardScaler):
            raise ValueError(
                f"the step {type(step).__name__} is not supported; "
                "only one StandardScaler may come before the classifier"
            )
    for step in (*before, classifier):
        try:
            check_is_fitted(step)
        except NotFittedError:
            raise ValueError(f"the {type(step).__name__} is not fitted; call fit first") from None
    return before[0] if before else None, classifier


def _check_columns(first_step: Any, width: int) -> None:
    if width not in (k.DWT_SIZE, k.FEATURE_COUNT):
        raise ValueError(
            f"the classifier was fitted on {width} features, "
            f"but needs all {k.FEATURE_COUNT} or the first {k.DWT_SIZE}"
        )
    names = getattr(first_step, "feature_names_in_", ())
    for name, expected in zip(names, FEATURE_NAMES, strict=False):
        if name != expected and name in FEATURE_NAMES:
            raise ValueError(f"the column {name} stands where the device has {expected}")


def _labels(classifier: Any, given: Sequence[str] | Mapping[Any, str] | None) -> list[str]:
    found = classifier.classes_
    if isinstance(found, list) or _is_multilabel(classifier):
        raise ValueError("multi-output and multilabel targets are not supported; give one label")
    if given is not None:
        given = given.split(",") if isinstance(given, str) and "," in given else given
        labels = [given.get(c) for c in found.tolist()] if isinstance(given, Mapping) else [*given]
        if len(labels) != len(found) or not set(labels) <= set(LABELS):
            raise ValueError(
                f"classes={given!r} must give one of {', '.join(LABELS)} "
                f"for each of {found.tolist()}"
            )
        return list(map(str, labels))
    if found.dtype.kind in "iu" and found.min() >= 0 and found.max() < len(LABELS):
        log.warning(
            'classes are read as %s; for others, give classes=, such as classes=["N", "V"]',
            ", ".join(f"{index} = {LABELS[index]}" for index in found),
        )
        return [LABELS[index] for index in found]
    if unknown := [label for label in found.tolist() if label not in LABELS]:
        raise ValueError(
            f"the classes {unknown} are not supported; use {', '.join(LABELS)}, or give classes="
        )
    return [str(label) for label in found]


def _is_multilabel(classifier: Any) -> bool:
    return getattr(classifier, "out_activation_", "") == "logistic" and classifier.n_outputs_ > 1


def _rows(values: Any, width: int, name: str) -> NDArray[np.int8]:
    rows = np.asarray(values.toarray() if hasattr(values, "toarray") else values, np.float64)
    if rows.ndim != 2 or not len(rows) or rows.shape[1] < width:
        raise ValueError(f"the {name} need rows of {width} values, not the shape {rows.shape}")
    whole = np.rint(rows[:, :width]).clip(-128, 127)
    if not np.abs(rows[:, :width] - whole).max() < 0.01:
        raise ValueError(
            f"the {name} are not the device's 8-bit features; "
            "to scale them, put a StandardScaler in a Pipeline"
        )
    return whole.astype(np.int8)


def _made_up_rows(scaler: StandardScaler | None, width: int) -> Floats:
    mean = 0 if scaler is None or scaler.mean_ is None else scaler.mean_
    spread = _TYPICAL_SPREAD if scaler is None or scaler.scale_ is None else scaler.scale_
    return np.rint(np.random.default_rng(0).normal(mean, spread, (8192, width))).clip(-128, 127)


def _unsupported(option: str, value: Any, instead: str) -> ValueError:
    return ValueError(f"{option}={value!r} is not supported; use {instead}")


def _dense_layers(classifier: Any) -> tuple[list[Floats], list[Floats]]:
    if isinstance(classifier, MLPClassifier):
        _check_mlp(classifier)
        return classifier.coefs_, classifier.intercepts_
    rows = classifier.coef_.toarray() if hasattr(classifier.coef_, "toarray") else classifier.coef_
    return [rows.T], [classifier.intercept_ + np.zeros(len(rows))]


def _check_mlp(mlp: MLPClassifier) -> None:
    hidden = mlp.intercepts_[:-1]
    if hidden and mlp.activation != "relu":
        raise _unsupported("activation", mlp.activation, "'relu'")
    if len(hidden) >= k.MAX_LAYERS or any(len(bias) > k.MAX_WIDTH for bias in hidden):
        limit = f"at most {k.MAX_LAYERS - 1} layers of {k.MAX_WIDTH}"
        raise _unsupported("hidden_layer_sizes", mlp.hidden_layer_sizes, limit)


def _check_knn(knn: KNeighborsClassifier) -> None:
    if knn.weights not in ("uniform", None):
        raise _unsupported("weights", knn.weights, "'uniform'")
    if knn.metric_params:
        raise _unsupported("metric_params", knn.metric_params, "None")
    if knn.metric == "minkowski" and knn.p != 2:
        raise _unsupported("p", knn.p, "2")
    if knn.metric not in ("minkowski", "euclidean", "l2", "sqeuclidean"):
        raise _unsupported("metric", knn.metric, "'euclidean'")
    if knn.n_neighbors > (most := min(k.MAX_NEIGHBOURS, knn.n_samples_fit_)):
        raise _unsupported("n_neighbors", knn.n_neighbors, f"at most {most}")
    if knn.n_samples_fit_ > k.MAX_PROTOTYPES:
        raise ValueError(
            f"the classifier was fitted on {knn.n_samples_fit_} beats, but a model holds at most "
            f"{k.MAX_PROTOTYPES}; fit on fewer, or let `beatwire train --kind knn` learn prototypes"
        )


def _convert_knn(
    knn: KNeighborsClassifier, classes: list[str], mean: Floats, scale: Floats | None
) -> tuple[tuple[Layer, ...], Prototypes]:
    _check_knn(knn)
    # scikit-learn has no public way to a fitted kNN's points.
    fitted = knn._fit_X.toarray() if hasattr(knn._fit_X, "toarray") else knn._fit_X
    points = _rows(fitted * (1 if scale is None else scale) + mean, len(mean), "fitted points")
    labels = np.array([LABELS.index(label) for label in classes], np.uint8)[knn._y]
    layers = () if scale is None else (quantise_projection(np.eye(len(mean)), points, scale=scale),)
    return layers, Prototypes(forward(layers, points).astype(np.int8), labels, knn.n_neighbors)
