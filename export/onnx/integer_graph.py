"""The classifier as an ONNX graph in integers, which gives exactly the device's scores."""

from typing import Any

import numpy as np
import onnx
import onnxruntime
from numpy.typing import ArrayLike, NDArray
from onnx import TensorProto, helper, numpy_helper

from beatwire.device import FEATURE_NAMES, LABELS, Model
from beatwire.device.reference.model import Layer, Prototypes
from beatwire.device.reference.model.classify import VOTE

OPSET = 13
IR_VERSION = 7
_DISTANCES_AT_ONCE = 2**22


class _Graph:
    """Collects nodes. An input that is not a name becomes a constant."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[TensorProto] = []

    def add(self, op: str, *inputs: Any, outputs: tuple[str, ...] = (), **attributes: Any) -> str:
        """Append a node, and return the name of its first output."""
        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        outputs = outputs or (f"{op.lower()}_{len(self.nodes)}",)
        self.nodes.append(helper.make_node(op, names, outputs, **attributes))
        return outputs[0]

    def product(self, values: str, rows: NDArray[np.int8]) -> str:
        # MatMulInteger would be quicker, but its sums can saturate on some x86 processors.
        return self.add("MatMul", values, self.add("Cast", rows.T, to=TensorProto.INT32))

    def _constant(self, value: ArrayLike) -> str:
        name = f"constant_{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.asarray(value), name))
        return name


def _layer(graph: _Graph, values: str, layer: Layer) -> str:
    sums = graph.add("Add", graph.product(values, layer.weights), layer.bias.astype(np.int32))
    # Div truncates where the device's shift floors, so the remainder goes first.
    step = np.int32(2**layer.shift)
    shifted = graph.add("Div", graph.add("Sub", sums, graph.add("Mod", sums, step)), step)
    return graph.add("Clip", shifted, *map(np.int32, layer.activation.bounds))


def _vote(graph: _Graph, values: str, knn: Prototypes) -> str:
    count, neighbours = len(knn.points), knn.neighbours
    # The key is distance * count + index, less a constant for each beat. No two keys are equal,
    # so nothing depends on how a runtime's TopK breaks ties.
    own_part = (knn.points.astype(np.int64) ** 2).sum(1) * count + np.arange(count, dtype=np.int64)
    products = graph.add("Cast", graph.product(values, knn.points), to=TensorProto.INT64)
    keys = graph.add("Sub", own_part, graph.add("Mul", products, np.int64(2 * count)))
    graph.add("TopK", keys, np.array([neighbours]), outputs=("keys", "nearest"), largest=0)
    voters = graph.add("Gather", knn.labels, "nearest")
    one_hot = np.eye(len(LABELS), dtype=np.int32)
    ballots = graph.add("Gather", one_hot, graph.add("Cast", voters, to=TensorProto.INT32))
    votes = graph.add("ReduceSum", ballots, np.array([1]), keepdims=0)
    nearness = graph.add("Mul", ballots, np.arange(neighbours, 0, -1, dtype=np.int32)[:, None])
    nearest_voter = graph.add("ReduceMax", nearness, axes=[1], keepdims=0)
    return graph.add("Add", graph.add("Mul", votes, np.int32(VOTE)), nearest_voter)


def describe(graph: onnx.ModelProto, model: Model) -> None:
    """Record in a graph which model it is, and what its columns mean."""
    properties = {
        "model_hash": f"{model.hash:08x}",
        "features": ",".join(FEATURE_NAMES[: model.inputs]),
        "labels": ",".join(LABELS),
    }
    helper.set_model_props(graph, properties)


def to_integer_onnx(model: Model) -> onnx.ModelProto:
    """`features` (int8, `model.inputs` a beat) to `scores` (int16) and `label` (into `LABELS`)."""
    graph = _Graph()
    values = graph.add("Cast", "features", to=TensorProto.INT32)
    for layer in model.layers:
        values = _layer(graph, values, layer)
    if model.prototypes is not None:
        values = _vote(graph, values, model.prototypes)
    graph.add("Cast", values, outputs=("scores",), to=TensorProto.INT16)
    graph.add("ArgMax", values, outputs=("label",), axis=1, keepdims=0)

    inputs = [helper.make_tensor_value_info("features", TensorProto.INT8, ["beats", model.inputs])]
    outputs = [
        helper.make_tensor_value_info("scores", TensorProto.INT16, ["beats", len(LABELS)]),
        helper.make_tensor_value_info("label", TensorProto.INT64, ["beats"]),
    ]
    result = helper.make_model(
        helper.make_graph(graph.nodes, f"beatwire_{model.kind}", inputs, outputs, graph.constants),
        producer_name="beatwire",
        ir_version=IR_VERSION,
        opset_imports=[helper.make_opsetid("", OPSET)],
    )
    describe(result, model)
    return result


def open_session(graph: onnx.ModelProto) -> onnxruntime.InferenceSession:
    """An onnxruntime session on one thread, which is the quickest for graphs this small."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(
        graph.SerializeToString(), options, providers=["CPUExecutionProvider"]
    )


class OnnxClassifier:
    """Runs a model's integer graph under onnxruntime."""

    def __init__(self, model: Model) -> None:
        self._session = open_session(to_integer_onnx(model))
        self._inputs = model.inputs
        self._batch = _DISTANCES_AT_ONCE // (
            len(model.prototypes.points) if model.prototypes else 1
        )

    def classify(self, features: NDArray[np.int8]) -> tuple[NDArray[np.int16], NDArray[np.uint8]]:
        """The scores and the label's index, for each row of the pipeline's features."""
        rows = np.asarray(features)
        if rows.dtype != np.int8 or rows.ndim != 2 or rows.shape[1] < self._inputs:
            raise ValueError(
                f"features must be int8 rows of {self._inputs} values, "
                f"not {rows.dtype} in the shape {rows.shape}"
            )
        scores = np.empty((len(rows), len(LABELS)), np.int16)
        labels = np.empty(len(rows), np.uint8)
        for start in range(0, len(rows), self._batch):
            span = slice(start, start + self._batch)
            batch = np.ascontiguousarray(rows[span, : self._inputs])
            scores[span], labels[span] = self._session.run(None, {"features": batch})
        return scores, labels
