"""The classifier in floating point, rebuilt in scikit-learn and converted by skl2onnx."""

from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray
from skl2onnx import convert_sklearn
from skl2onnx.algebra.onnx_ops import OnnxAdd, OnnxClip, OnnxMatMul
from skl2onnx.common.data_types import FloatTensorType
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import LabelBinarizer

from beatwire.device import LABELS, Model
from beatwire.device.reference.model import Activation, Layer, Prototypes
from beatwire.export.onnx.integer_graph import OPSET, describe, open_session
from beatwire.train.learners.quantise import LOGIT_UNIT

_CLASSES = np.arange(len(LABELS))
_BATCH = 256


class _ClippedLayer(TransformerMixin, BaseEstimator):
    """Stands in a pipeline for a layer that scikit-learn has no match for: a kNN's metric."""

    def __init__(self, layer: Layer) -> None:
        self.layer = layer


def _as_floats(layer: Layer) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    step = 2**layer.shift
    # On average, the device's shift drops half a step.
    bias = (layer.bias - (step - 1) / 2) / step
    return (layer.weights.T / step).astype(np.float32), bias.astype(np.float32)


def _shape_layer(operator: Any) -> None:
    operator.outputs[0].type = FloatTensorType([None, operator.raw_operator.layer.outputs])


def _convert_layer(scope: Any, operator: Any, container: Any) -> None:
    layer = operator.raw_operator.layer
    weights, bias = _as_floats(layer)
    low, high = (np.array(bound, np.float32) for bound in layer.activation.bounds)
    sums = OnnxAdd(
        OnnxMatMul(operator.inputs[0], weights, op_version=OPSET), bias, op_version=OPSET
    )
    OnnxClip(sums, low, high, op_version=OPSET, output_names=operator.outputs).add_to(
        scope, container
    )


def _mlp(layers: tuple[Layer, ...]) -> MLPClassifier:
    weights, biases = zip(*map(_as_floats, layers), strict=True)
    mlp = MLPClassifier([layer.outputs for layer in layers[:-1]])
    mlp.coefs_ = [*weights[:-1], weights[-1] / LOGIT_UNIT]
    mlp.intercepts_ = [*biases[:-1], biases[-1] / LOGIT_UNIT]
    mlp.classes_, mlp.n_outputs_, mlp.out_activation_ = _CLASSES, len(LABELS), "softmax"
    mlp.n_layers_, mlp.n_features_in_ = len(layers) + 1, layers[0].inputs
    mlp._label_binarizer = LabelBinarizer().fit(_CLASSES)
    return mlp


def _knn(prototypes: Prototypes) -> KNeighborsClassifier:
    knn = KNeighborsClassifier(prototypes.neighbours, algorithm="brute")
    knn.fit(prototypes.points.astype(np.float32), np.zeros(len(prototypes.points), int))
    # Set after fitting, so that a class without prototypes keeps its column of probabilities.
    knn.classes_, knn._y = _CLASSES, prototypes.labels.astype(np.int64)
    return knn


def to_float_onnx(model: Model) -> onnx.ModelProto:
    """`features` (float, `model.inputs` a beat) to `label` (into `LABELS`) and `probabilities`.

    It has the model's own weights or prototypes, but neither its rounding nor its rule for ties.
    """
    layers = model.layers
    if model.prototypes is not None:
        before, classifier = layers, _knn(model.prototypes)
    elif all(layer.activation == Activation.RELU for layer in layers[:-1]):
        before, classifier = (), _mlp(layers)
    else:
        before, classifier = layers[:-1], _mlp(layers[-1:])
    graph = convert_sklearn(
        make_pipeline(*map(_ClippedLayer, before), classifier),
        f"beatwire_{model.kind}",
        [("features", FloatTensorType([None, model.inputs]))],
        target_opset=OPSET,
        options={id(classifier): {"zipmap": False}},
        custom_conversion_functions={_ClippedLayer: _convert_layer},
        custom_shape_calculators={_ClippedLayer: _shape_layer},
    )
    # skl2onnx lists these in an order that changes from run to run.
    opsets = sorted({(opset.domain, opset.version) for opset in graph.opset_import})
    del graph.opset_import[:]
    graph.opset_import.extend(onnx.helper.make_opsetid(*opset) for opset in opsets)
    describe(graph, model)
    return graph


def float_labels(model: Model, features: NDArray[np.int8]) -> NDArray[np.int64]:
    """The label's index that the float graph gives each row under onnxruntime."""
    session = open_session(to_float_onnx(model))
    rows = features[:, : model.inputs].astype(np.float32)
    labels = np.empty(len(rows), np.int64)
    for start in range(0, len(rows), _BATCH):
        span = slice(start, start + _BATCH)
        labels[span] = session.run(["label"], {"features": rows[span]})[0]
    return labels
