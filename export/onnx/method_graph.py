"""A published method's classifier as an ONNX graph of standard operators, in double precision.

The input `features` is (beats, columns), as from `TrainedMethod.features`. The outputs are `shares`
(beats, classes) and `label`, an index into the JSON list under `classes` in the metadata.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import onnx
import onnxruntime
from numpy.typing import ArrayLike
from onnx import TensorProto, helper, numpy_helper

from beatwire.recordings.core.atomic import check_file, whole_file
from beatwire.train import methods
from beatwire.train.methods.classifiers.base import LEAST_OUTPUT, TINY, Classifier
from beatwire.train.methods.classifiers.ensemble import TIE_BREAK

OPSET, IR_VERSION = 17, 8
TOLERANCE = 1e-6


class _Graph:
    """Collects nodes. A tensor is its name; any other input becomes a constant."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[TensorProto] = []

    def __call__(self, kind: str, *inputs: Any, **attributes: Any) -> str:
        name = f"{kind}{len(self.nodes)}"
        outputs = [name, f"{name}_indices"] if kind == "TopK" else [name]
        tensors = [item if isinstance(item, str) else self._constant(item) for item in inputs]
        self.nodes.append(helper.make_node(kind, tensors, outputs, **attributes))
        return name

    def _constant(self, value: ArrayLike) -> str:
        name = f"constant{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.asarray(value), name))
        return name

    def total(self, x: str, axis: int) -> str:
        return self("ReduceSum", x, [axis], keepdims=0)

    def affine(self, x: str, weights: ArrayLike, biases: ArrayLike) -> str:
        return self("Add", self("MatMul", x, weights), biases)

    def standardised(self, x: str, mean: ArrayLike, scale: ArrayLike) -> str:
        return self("Div", self("Sub", x, mean), scale)

    def as_shares(self, x: str) -> str:
        return self("Div", x, self("ReduceSum", x, [1]))

    def memberships(self, squared_distances: str) -> str:
        return self.as_shares(self("Reciprocal", self("Add", squared_distances, TINY)))

    def answer(self, shares: str) -> str:
        return self("ArgMax", shares, axis=1, keepdims=0)

    def squared_distances(self, x: str, points: ArrayLike) -> str:
        # Not |x|² - 2 x·p + |p|², whose rounding would reorder points that are equally near.
        offsets = self("Sub", self("Unsqueeze", x, [1]), points)
        return self.total(self("Mul", offsets, offsets), 2)

    def squared_lengths(self, x: str, centres: np.ndarray, whiteners: np.ndarray) -> str:
        whitened = self("MatMul", self("Sub", x, centres[:, None]), whiteners)
        return self("Transpose", self.total(self("Mul", whitened, whitened), 2))


def _gaussian_bayes(g: _Graph, c: methods.GaussianBayes, x: str) -> str:
    halves = g("Div", g.squared_lengths(x, c.means_, c.whiteners_), 2.0)
    return g("Softmax", g("Sub", c.offsets_, halves))


def _loftsgaarden_quesenberry(g: _Graph, c: methods.LoftsgaardenQuesenberry, x: str) -> str:
    radii = []
    for code, rank in enumerate(c.ranks_):
        nearest = g("TopK", g.squared_distances(x, c.points_[c.codes_ == code]), [rank], largest=0)
        radii.append(g("Gather", nearest, [rank - 1], axis=1))
    logs = g("Log", g("Add", g("Concat", *radii, axis=1), TINY))
    return g("Softmax", g("Sub", c.offsets_, g("Mul", logs, c.n_features_in_ / 2)))


def _neighbour_vote(g: _Graph, c: methods.NeighbourVote, x: str) -> str:
    count = min(c.neighbours, len(c.points_))
    nearest = g("TopK", g.squared_distances(x, c.points_), [count], largest=0) + "_indices"
    return g.as_shares(g.total(g("Gather", np.eye(len(c.classes_))[c.codes_], nearest), 1))


def _layers(g: _Graph, weights: list, biases: list, activation: str, x: str) -> str:
    for layer in zip(weights[:-1], biases[:-1], strict=True):
        x = g(activation, g.affine(x, *layer))
    return g("Softmax", g.affine(x, weights[-1], biases[-1]))


def _fuzzy_hybrid(g: _Graph, c: methods.FuzzyHybrid, x: str) -> str:
    memberships = g.memberships(g.squared_distances(x, c.centres_))
    return _shares(g, c.network_, g.standardised(memberships, c.mean_, c.scale_))


def _tsk(g: _Graph, c: methods.TskClassifier, x: str) -> str:
    memberships = g.memberships(g.squared_lengths(x, c.centres_, c.whiteners_))
    rules = c.consequents_.reshape(len(c.centres_), -1, len(c.classes_))
    by_rule = g.affine(x, rules[:, 1:], rules[:, :1])
    weighted = g("Mul", by_rule, g("Unsqueeze", g("Transpose", memberships), [2]))
    return g.as_shares(g("Max", g.total(weighted, 0), LEAST_OUTPUT))


def _pairwise_svm(g: _Graph, c: methods.PairwiseSvm, x: str) -> str:
    kernel = g("Exp", g("Mul", g.squared_distances(x, c.points_), -c.gamma_))
    first_wins = g("Greater", g.affine(kernel, c.weights_, c.biases_), 0.0)
    winners = g("Where", first_wins, c.pairs_[:, 0], c.pairs_[:, 1])
    return g.as_shares(g.total(g("Gather", np.eye(len(c.classes_)), winners), 1))


def _standardised(g: _Graph, c: methods.Standardised, x: str) -> str:
    inputs = g.standardised(g("Gather", x, c.columns_, axis=1), c.mean_, c.scale_)
    return _shares(g, c.classifier_, inputs)


def _ensemble(g: _Graph, c: methods.Ensemble, x: str) -> str:
    outputs = [_shares(g, member, x) for member in c.members_]
    if c.rule == "kullback-leibler":
        return g.as_shares(g("Sum", *outputs))
    answers = [g.answer(output) for output in outputs]
    if c.rule == "bayes":
        logs = [g("Gather", *pair) for pair in zip(c.log_likelihoods_, answers, strict=True)]
        return g("Softmax", g("Sum", *logs))
    votes = [g("Gather", np.eye(len(c.classes_)), answer) for answer in answers]
    if c.rule == "majority":
        tie_break = g("Mul", g("Sum", *outputs), TIE_BREAK / len(outputs))
        return g.as_shares(g("Sum", *votes, tie_break))
    return g.as_shares(g("Max", g("MatMul", g("Concat", *votes, axis=1), c.weights_), LEAST_OUTPUT))


_WRITERS: dict[type, Callable[[_Graph, Any, str], str]] = {
    methods.DropoutNetwork: lambda g, c, x: _layers(g, c.weights_, c.biases_, "Relu", x),
    methods.Ensemble: _ensemble,
    methods.FuzzyHybrid: _fuzzy_hybrid,
    methods.GaussianBayes: _gaussian_bayes,
    methods.LoftsgaardenQuesenberry: _loftsgaarden_quesenberry,
    methods.NeighbourVote: _neighbour_vote,
    methods.PairwiseSvm: _pairwise_svm,
    methods.SigmoidNetwork: lambda g, c, x: _layers(g, c.weights_, c.biases_, "Sigmoid", x),
    methods.Standardised: _standardised,
    methods.TskClassifier: _tsk,
}


def _shares(graph: _Graph, classifier: Classifier, rows: str) -> str:
    if type(classifier) not in _WRITERS:
        raise ValueError(f"a {type(classifier).__name__} cannot be written as ONNX")
    return _WRITERS[type(classifier)](graph, classifier, rows)


def classifier_to_onnx(classifier: Classifier, **metadata: str) -> onnx.ModelProto:
    """The graph of a fitted classifier from `beatwire.train.methods`."""
    g = _Graph()
    shares = _shares(g, classifier, "features")
    for name, tensor in {"label": g.answer(shares), "shares": shares}.items():
        g.nodes.append(helper.make_node("Identity", [tensor], [name]))
    tensor_of = helper.make_tensor_value_info
    graph = helper.make_graph(
        g.nodes,
        type(classifier).__name__,
        [tensor_of("features", TensorProto.DOUBLE, ["beats", classifier.n_features_in_])],
        [
            tensor_of("label", TensorProto.INT64, ["beats"]),
            tensor_of("shares", TensorProto.DOUBLE, ["beats", len(classifier.classes_)]),
        ],
        g.constants,
    )
    model = helper.make_model(
        graph,
        producer_name="beatwire",
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
    )
    helper.set_model_props(model, {"classes": json.dumps(classifier.classes_.tolist()), **metadata})
    onnx.checker.check_model(model, full_check=True)
    return model


@dataclass(frozen=True)
class OnnxCheck:
    """How ONNX Runtime's answers compare with the classifier's own on some rows."""

    rows: int
    other_labels: int
    largest_difference: float

    @property
    def passed(self) -> bool:
        """Whether every label is the same, and every share to within a millionth."""
        return self.other_labels == 0 and self.largest_difference <= TOLERANCE


def check_onnx(model: onnx.ModelProto, classifier: Classifier, rows: ArrayLike) -> OnnxCheck:
    """Run `rows` through both."""
    features = np.asarray(rows, np.float64)
    session = onnxruntime.InferenceSession(
        model.SerializeToString(), providers=["CPUExecutionProvider"]
    )
    labels, shares = session.run(None, {"features": features})
    expected = classifier.predict_proba(features)
    other_labels = int(np.sum(labels != expected.argmax(axis=1)))
    return OnnxCheck(len(features), other_labels, float(np.abs(shares - expected).max()))


def export_method(method: methods.TrainedMethod, path: str | PathLike[str]) -> OnnxCheck:
    """Check the method's graph on its probe rows, and write it only if it passes."""
    # An ONNX file starts with the tag of its first field, the IR version.
    check_file(path, "an ONNX file", b"\x08")
    options = json.dumps(method.options)
    model = classifier_to_onnx(method.classifier, method=method.name, options=options)
    check = check_onnx(model, method.classifier, method.probe)
    if check.passed:
        with whole_file(path) as partial:
            partial.write_bytes(model.SerializeToString())
    return check
