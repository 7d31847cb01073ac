"""The weights and the answers of a dense network in ONNX.

Weights are measured, not parsed: the graph is cut at its Relus, and ONNX Runtime says what each
linear stretch makes of each input alone. So scaling, batch normalisation and reshapes all fold in.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import TensorProto, helper

from beatwire.device.reference.constants import MAX_WIDTH
from beatwire.train.imported.onnx_file import OnnxError, Port, Session, feed, inputs_of
from beatwire.train.imported.onnx_structure import TEACH, attributes, find_structure
from beatwire.train.learners.quantise import Floats

_ROWS_AT_ONCE = 4096
_FLOATS = (TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.FLOAT16)


def _variant(
    model: onnx.ModelProto,
    nodes: Sequence[onnx.NodeProto],
    more_inputs: Sequence[Port],
    outputs: Sequence[str],
) -> Session:
    types = [(port.name, helper.np_dtype_to_tensor_dtype(port.dtype)) for port in more_inputs]
    graph = helper.make_graph(
        nodes,
        "variant",
        [*model.graph.input, *(helper.make_tensor_value_info(*each, None) for each in types)],
        [helper.make_empty_tensor_value_info(name) for name in dict.fromkeys(outputs)],
        model.graph.initializer,
    )
    return Session(
        helper.make_model(graph, ir_version=model.ir_version, opset_imports=model.opset_import)
    )


class DenseGraph:
    def __init__(self, model: onnx.ModelProto) -> None:
        self._model = model
        self._structure = find_structure(model.graph)
        self.inputs, self._batch = inputs_of(model.graph)
        self.width = sum(port.width for port in self.inputs)
        self.class_names = self._structure.class_names

    def layers(self) -> tuple[list[Floats], list[Floats]]:
        """Weights with a row for each input, and biases, with ReLU between the layers."""
        found, count = self._structure, self._batch or 1
        ends = [[node.input[0] for node in nodes] for nodes in found.relus] + [[found.end]]
        every_end = [name for names in ends for name in names]
        whole = _variant(self._model, self._model.graph.node, (), every_end)
        trial = np.random.default_rng(0).integers(-40, 40, (4, self.width))
        trial_feeds = [feed(self.inputs, np.tile(row, (count, 1))) for row in trial]

        stages = [self.inputs]
        for number, (nodes, names) in enumerate(zip(found.relus, ends, strict=False), 1):
            values = whole.run(names, trial_feeds[0])
            stages.append(
                [
                    Port(node.output[0], value.shape, value.dtype, value.size // count)
                    for node, value in zip(nodes, values, strict=True)
                ]
            )
            if (width := sum(port.width for port in stages[-1])) > MAX_WIDTH:
                raise OnnxError(
                    f"it is too large: layer {number} has {width} units, "
                    f"and a model file holds {MAX_WIDTH}. {TEACH}"
                )
        hidden = [port for ports in stages[1:] for port in ports]
        cut = _variant(self._model, found.body, hidden, every_end)
        rest = trial_feeds[0] | {port.name: np.zeros(port.shape, port.dtype) for port in hidden}
        weights, biases = [], []
        for ports, names in zip(stages, ends, strict=True):
            # A large probe keeps the bias from rounding the weights away.
            size = 2**14 if all(p.dtype.kind == "f" and p.dtype.itemsize > 2 for p in ports) else 16
            width = sum(port.width for port in ports)
            probes = size * np.eye(width + 1, width)
            feeds = (rest | feed(ports, np.tile(row, (count, 1))) for row in probes)
            sums = np.array([_first_row(cut.run(names, each), count) for each in feeds])
            if not np.isfinite(sums).all():
                raise OnnxError("its weights are not all finite numbers")
            weights.append((sums[:-1] - sums[-1]) / size)
            biases.append(sums[-1])

        expected = np.array([_first_row(whole.run([found.end], f), count) for f in trial_feeds])
        if not np.abs(_logits(weights, biases, trial) - expected).max() <= 0.02 * (
            1 + np.abs(expected).max()
        ):
            raise OnnxError(
                "it does not compute what its layers say; if it was exported while training, "
                "with Dropout or BatchNormalization at work, export it again after model.eval()"
            )
        if found.head and found.head.op_type == "LinearClassifier":
            given = attributes(found.head)
            matrix = np.reshape(given["coefficients"], (-1, len(biases[-1]))).T
            biases[-1] = biases[-1] @ matrix + given.get("intercepts", 0)
            weights[-1] = weights[-1] @ matrix
        return weights, biases

    def predict(self, rows: NDArray[Any]) -> NDArray[np.int64]:
        """The index of the class that the file itself, untouched, gives each row."""
        answers, head = self._structure.answers, self._structure.head
        tensors = [value for value in answers if value.type.HasField("tensor_type")]
        labels = [value for value in tensors if value.type.tensor_type.elem_type not in _FLOATS]
        if not tensors:
            raise OnnxError("none of its outputs is a tensor of scores or labels")
        values = self._run((labels or tensors)[0].name, rows)
        if labels and self.class_names:
            return (values[:, :1] == np.array(self.class_names, object)).argmax(1)
        if labels or (head and head.op_type == "ArgMax"):
            return values[:, 0].astype(np.int64)
        if values.shape[1] > 1:
            return values.argmax(1)
        return (values[:, 0] > (0.5 if head else 0)).astype(np.int64)

    def _run(self, output: str, rows: NDArray[Any]) -> NDArray[Any]:
        session = Session(self._model)

        def by(size: int) -> NDArray[Any]:
            padded = np.resize(rows, (-(-len(rows) // size) * size, rows.shape[1]))
            parts = np.split(padded, len(padded) // size)
            answers = [session.run([output], feed(self.inputs, part))[0] for part in parts]
            return np.concatenate([each.reshape(size, -1) for each in answers])[: len(rows)]

        try:
            return by(self._batch or _ROWS_AT_ONCE)
        except ValueError:
            # Tracing can bake one beat into a reshape, whatever the input declares.
            return by(self._batch or 1)


def _first_row(values: Sequence[NDArray[Any]], count: int) -> Floats:
    return np.concatenate([value.reshape(count, -1)[0] for value in values]).astype(np.float64)


def _logits(weights: Sequence[Floats], biases: Sequence[Floats], rows: NDArray[Any]) -> Floats:
    for matrix, bias in zip(weights[:-1], biases[:-1], strict=True):
        rows = np.maximum(rows @ matrix + bias, 0)
    return rows @ weights[-1] + biases[-1]
