"""Finds the layers and the head of a dense network, however its exporter spelt them."""

from dataclasses import dataclass, field
from typing import Any

import onnx
from onnx import helper, numpy_helper

from beatwire.device.reference.constants import MAX_LAYERS
from beatwire.train.imported.onnx_file import OnnxError, inputs_of

_MOVING = """ArrayFeatureExtractor Cast CastLike Concat Expand FeatureVectorizer Flatten Gather
GatherElements GatherND Identity Reshape Slice Split Squeeze Transpose Unsqueeze"""
_LINEAR = frozenset(
    f"{_MOVING} Add BatchNormalization Div Dropout Gemm MatMul Mul Neg Scaler Sub Sum".split()
)
_HEADS = frozenset(["ArgMax", "LinearClassifier", "LogSoftmax", "Sigmoid", "Softmax"])
_AFTER_HEAD = frozenset(f"{_MOVING} Abs ArgMax Div Exp Log Normalizer ReduceSum Sub ZipMap".split())
_ON_CONSTANTS = frozenset(
    """Abs Clip Constant ConstantOfShape Equal Exp Max Min Mod Pow Range Reciprocal ReduceProd
    Shape Size Sqrt Where""".split()  # noqa: SIM905
)
KNOWN = _LINEAR | _HEADS | _AFTER_HEAD | _ON_CONSTANTS | {"Relu"}
TEACH = "`beatwire teach` can train a model on its labels instead"
_PAST_HEAD = -1


@dataclass
class Structure:
    """Between the inputs, each of `relus` and `end`, the graph is linear."""

    body: list[onnx.NodeProto] = field(default_factory=list)
    relus: list[list[onnx.NodeProto]] = field(default_factory=list)
    end: str = ""
    head: onnx.NodeProto | None = None
    # Graph outputs that follow from `end`.
    answers: list[onnx.ValueInfoProto] = field(default_factory=list)
    # What the graph itself calls its classes, if it says.
    class_names: list[Any] = field(default_factory=list)


def attributes(node: onnx.NodeProto) -> dict[str, Any]:
    return {str(each.name): helper.get_attribute_value(each) for each in node.attribute}


def _named(node: onnx.NodeProto) -> str:
    return node.op_type + (f" (node {node.name!r})" if node.name else "")


def find_structure(graph: onnx.GraphProto) -> Structure:
    if unknown := sorted({str(node.op_type) for node in graph.node} - KNOWN):
        raise OnnxError(
            f"the operator{'s' * (len(unknown) > 1)} {', '.join(unknown)} cannot be imported: "
            f"a device runs dense layers with Relu. {TEACH}"
        )
    # For each tensor that depends on the features: how many Relus lie before it.
    depths = {port.name: 0 for port in inputs_of(graph)[0]}
    found = Structure()
    aliases: dict[str, str] = {}
    for node in graph.node:
        own = {depths[name] for name in node.input if name in depths}
        if node.op_type == "Identity" and node.input and node.output:
            aliases[node.output[0]] = aliases.get(node.input[0], node.input[0])
        if _PAST_HEAD in own:
            if node.op_type not in _AFTER_HEAD | {"Shape"}:
                assert found.head
                raise OnnxError(
                    f"{_named(found.head)} is followed by {node.op_type}, "
                    f"but can only come last. {TEACH}"
                )
            found.class_names = found.class_names or _class_names(node, graph)
            depth = _PAST_HEAD
        elif not own or node.op_type in ("Shape", "Size"):
            found.body.append(node)
            continue
        elif len(own) > 1:
            raise OnnxError(f"{_named(node)} makes a skip connection past a Relu. {TEACH}")
        elif node.op_type in _HEADS:
            end = aliases.get(node.input[0], node.input[0])
            if found.end not in ("", end):
                raise OnnxError(f"{_named(node)} is a second head; a model has one. {TEACH}")
            found.end, found.head, depth = end, found.head or node, _PAST_HEAD
            found.class_names = found.class_names or _class_names(node, graph)
        elif node.op_type == "Relu":
            depth = own.pop() + 1
            found.relus += [[] for _ in range(depth - len(found.relus))]
            found.relus[depth - 1].append(node)
        else:
            _check_linear(node, [name in depths for name in node.input])
            found.body.append(node)
            depth = own.pop()
        depths |= dict.fromkeys(filter(None, node.output), depth)

    last = _PAST_HEAD if found.head else len(found.relus)
    found.answers = [value for value in graph.output if depths.get(value.name) == last]
    if not found.answers or (not found.head and len(found.answers) > 1):
        raise OnnxError("it needs one output of scores or labels, from its last layer")
    found.end = found.end or found.answers[0].name
    if depths.get(found.end) != len(found.relus):
        raise OnnxError("its head does not follow its last layer")
    if len(found.relus) >= MAX_LAYERS:
        raise OnnxError(
            f"it is too large: it has {len(found.relus) + 1} layers, "
            f"and a model file holds {MAX_LAYERS}. {TEACH}"
        )
    return found


def _check_linear(node: onnx.NodeProto, varies: list[bool]) -> None:
    is_product = node.op_type in ("Mul", "MatMul", "Gemm") and sum(varies[:2]) > 1
    if node.op_type not in _LINEAR or is_product or (node.op_type == "Div" and any(varies[1:])):
        raise OnnxError(
            f"{_named(node)} is not linear in the features, and a device's only activation "
            f"is Relu. {TEACH}"
        )


def _class_names(node: onnx.NodeProto, graph: onnx.GraphProto) -> list[Any]:
    names = [v for key, values in attributes(node).items() if "classlabels" in key for v in values]
    if node.op_type == "ArrayFeatureExtractor":
        for tensor in (tensor for tensor in graph.initializer if tensor.name in node.input[:1]):
            names = numpy_helper.to_array(tensor).ravel().tolist()
    return [name.decode(errors="replace") if isinstance(name, bytes) else name for name in names]
