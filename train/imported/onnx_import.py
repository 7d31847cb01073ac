"""Turns a dense network in an ONNX file into a device model."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beatwire.device import FEATURE_NAMES, LABELS, Model, load_model, run
from beatwire.device.reference import constants as k
from beatwire.device.reference.model import Activation, Layer
from beatwire.recordings.core.source import StrPath
from beatwire.train.beats.classifier import Sources
from beatwire.train.beats.feature_table import feature_table
from beatwire.train.examples import augment
from beatwire.train.examples.simulated import simulated_rhythms, simulated_wearer
from beatwire.train.imported.agreement import with_agreement
from beatwire.train.imported.onnx_file import OnnxError, read_onnx
from beatwire.train.imported.onnx_network import DenseGraph
from beatwire.train.imported.onnx_structure import TEACH
from beatwire.train.learners.mlp import Progress, quietly
from beatwire.train.learners.quantise import LOGIT_UNIT, Floats, quantise_network

log = logging.getLogger(__name__)

_FEW_BEATS = 500


def from_onnx(
    path: StrPath,
    calibrate: Sources = (),
    *,
    classes: Sequence[str] | None = None,
    features: Sequence[str] | None = None,
    lead: str | None = None,
    fs: float | None = None,
    progress: Progress = quietly,
) -> Model:
    """Quantise a dense network on the pipeline's features, into the shipped model.

    `classes` gives the label of each output, and `features` the name of each input, where the
    file does not say. The card's `agreement` is the share of beats on which the model and the
    file, under ONNX Runtime, give one label: the beats of the recordings `calibrate`, which need
    no labels, or else simulated ones. What a device cannot run raises `ValueError` with its name.
    """
    notes: dict[str, str] = {}
    try:
        source = read_onnx(Path(path))
        notes = {entry.key: entry.value for entry in source.metadata_props}
        graph = DenseGraph(source)
        columns = _columns(graph, features or _listed(notes.get("features")))
        weights, biases = graph.layers()
        stated = classes or _listed(notes.get("labels"))
        labels = _labels(len(biases[-1]), stated, graph.class_names)
        rows = _real_beats(calibrate, lead, fs, progress) if calibrate else simulated_beats()
        answers = graph.predict(rows[:, columns])
        if not 0 <= answers.min() <= answers.max() < len(labels):
            raise OnnxError("its labels are not those of its last layer")
    except OnnxError as error:
        own = "model_hash" in notes and str(error).endswith(TEACH)
        reason = "it is an export of beatwire's, whose model file is golden/model.bwm beside it"
        raise OnnxError(f"{path}: {reason if own else error}") from error

    first = np.zeros((max(columns) + 1, len(biases[0])))
    np.add.at(first, columns, weights[0])
    weights[0] = first
    is_export = "model_hash" in notes and tuple(labels) == tuple(LABELS)
    layers = (is_export and _as_exported(weights, biases)) or quantise_network(
        weights, biases, rows if calibrate else _spread(rows), classes=labels
    )
    card = {
        "imported_from": Path(path).name,
        "classes": labels,
        "feature_names": [FEATURE_NAMES[column] for column in columns],
        "units": [len(bias) for bias in biases],
        "checked_on": "recordings" if calibrate else "simulated beats",
    }
    model = replace(load_model(), layers=layers, prototypes=None, card=card)
    return with_agreement(model, rows, np.array(labels)[answers])


def _listed(text: str | None) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []


def _columns(graph: DenseGraph, names: Sequence[str]) -> list[int]:
    """For each of the graph's inputs, its place among the features."""
    if not names and all(port.name in FEATURE_NAMES for port in graph.inputs):
        names = [port.name for port in graph.inputs]
    if graph.width > k.FEATURE_COUNT and len(names) != graph.width:
        raise OnnxError(
            f"it takes {graph.width} values, and a beat has {k.FEATURE_COUNT} features. {TEACH}"
        )
    if not names:
        if graph.width not in (k.DWT_SIZE, k.FEATURE_COUNT):
            raise OnnxError(f"it takes {graph.width} features; name them, in order, in --features")
        if graph.width == k.DWT_SIZE:
            log.warning("its %d inputs are taken for DWT-16; --features names others", k.DWT_SIZE)
        return list(range(graph.width))
    groups = {name: group for name, group in k.FEATURE_GROUPS.items() if name not in FEATURE_NAMES}
    names = [name for given in names for name in groups.get(given, [given])]
    if unknown := [name for name in names if name not in FEATURE_NAMES]:
        raise OnnxError(
            f"there is no feature {unknown[0]!r}; choose among {', '.join(FEATURE_NAMES)}"
        )
    if len(names) != graph.width:
        raise OnnxError(f"it takes {graph.width} features, but {len(names)} are named")
    return [FEATURE_NAMES.index(name) for name in names]


def _labels(outputs: int, stated: Sequence[str], own_names: Sequence[object]) -> list[str]:
    """One output is the score of the second of two classes."""
    count, choices = max(outputs, 2), ", ".join(LABELS)
    if count > len(LABELS):
        raise OnnxError(f"it has {count} classes, and a model has {choices}. {TEACH}")
    own = [str(name).upper() for name in own_names]
    is_named = len(own) == count and set(own) <= set(LABELS)
    labels = [label.upper() for label in stated] or (own if is_named else [])
    if not labels:
        if count != len(LABELS) or own not in ([], list("01234")):
            called = f" ({', '.join(map(str, own_names))})" if own_names else ""
            raise OnnxError(
                f"give the label of each of its {count} classes{called}, in order, "
                f"as in --classes {','.join('NV' if count == 2 else LABELS[:count])}"
            )
        log.warning("its outputs are taken for %s; --classes gives another order", choices)
        return list(LABELS)
    if len(labels) != count or len(set(labels) & set(LABELS)) != count:
        raise OnnxError(
            f"its {count} classes need {count} different labels among {choices}, "
            f"not {','.join(labels)}"
        )
    if is_named and own != labels:
        log.warning("it calls its classes %s, which become %s", ",".join(own), ",".join(labels))
    return labels


def _real_beats(
    recordings: Sources, lead: str | None, fs: float | None, progress: Progress
) -> NDArray[np.int8]:
    rows = feature_table(recordings, lead, fs, progress, read_labels=False).features
    if len(rows) < _FEW_BEATS:
        log.warning("%d beats say little of how it does on others; calibrate on more", len(rows))
    return rows


def simulated_beats() -> NDArray[np.int8]:
    """The features of many simulated wearers, half of them in noise."""
    rng, model = np.random.default_rng(0), load_model()
    wearers = [*simulated_rhythms(12, rng), *(simulated_wearer(rng) for _ in range(100))]
    wearers[::2] = [augment.add_noise(wearer, [], rng) for wearer in wearers[::2]]
    return np.concatenate([run(w.samples, w.fs, model).beats["features"] for w in wearers])


def _spread(rows: NDArray[np.int8]) -> Floats:
    """Rounding must not rely on features that only a simulation keeps still, or in step."""
    return np.rint(rows + np.random.default_rng(0).normal(0, 4, rows.shape)).clip(-128, 127)


def _as_exported(weights: list[Floats], biases: list[Floats]) -> tuple[Layer, ...] | None:
    """Our float export holds 8-bit weights, which need no new rounding unless they were changed."""
    layers = []
    for number, (matrix, bias) in enumerate(zip(weights, biases, strict=True), 1):
        is_last = number == len(weights)
        unit = LOGIT_UNIT if is_last else 1
        for shift in range(k.MAX_SHIFT + 1):
            steps = matrix.T * unit * 2**shift
            if np.abs(steps).max() > 127.5 or len(matrix) % 4:
                return None
            if np.abs(steps).max() > 0.5 and np.abs(steps - np.rint(steps)).max() < 0.01:
                break
        whole = np.rint(bias * unit * 2**shift + (2**shift - 1) / 2).clip(-k.MAX_BIAS, k.MAX_BIAS)
        activation = Activation.LINEAR if is_last else Activation.RELU
        layers.append(
            Layer(np.rint(steps).astype(np.int8), whole.astype(np.int32), shift, activation)
        )
    return tuple(layers)
