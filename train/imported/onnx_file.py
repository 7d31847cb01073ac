"""A user's ONNX file: what goes into it, and how it is run."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime
from google.protobuf.message import DecodeError
from numpy.typing import NDArray
from onnx import TensorProto, helper, inliner

# A thousand times the largest network that a model file holds.
MAX_BYTES = 2**28
_MOST_FIXED_ROWS = 2**16


class OnnxError(ValueError):
    """A file that cannot become a model."""


def read_onnx(path: Path) -> onnx.ModelProto:
    """No other file is opened, whatever this one names."""
    if path.exists() and not path.is_file():
        raise OnnxError("it is not a file")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise OnnxError(f"it has {size:,} bytes, which is too large for a model file")
    content = path.read_bytes()
    try:
        model = onnx.load_model_from_string(content)
    except DecodeError:
        model = onnx.ModelProto()
    if not (model.graph.node and model.graph.input and model.graph.output):
        if content.startswith((b"PK", b"\x80", b"\x89HDF")):
            raise OnnxError("it is a framework's own file or a pickle; export it to ONNX first")
        raise OnnxError("it is no ONNX model, or is cut short")
    for tensor in _tensors(model):
        if tensor.data_location == TensorProto.EXTERNAL:
            place = next((e.value for e in tensor.external_data if e.key == "location"), "")
            raise OnnxError(
                f"its weights are external data, in {place!r}; save it as one file, as with "
                "torch.onnx.export(..., external_data=False) or onnx.save(onnx.load(OLD), NEW)"
            )
    try:
        return inliner.inline_local_functions(model) if model.functions else model
    except (RuntimeError, onnx.checker.ValidationError) as error:
        raise OnnxError(f"its functions are damaged ({error})") from error


def _tensors(message: Any) -> Iterator[TensorProto]:
    if isinstance(message, TensorProto):
        yield message
        return
    for field, value in message.ListFields():
        if field.message_type:
            for inner in [value] if hasattr(value, "ListFields") else value:
                yield from _tensors(inner)


class Session:
    """ONNX Runtime on one thread, with its errors as ours."""

    def __init__(self, model: onnx.ModelProto) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4
        try:
            self._session = onnxruntime.InferenceSession(
                model.SerializeToString(), options, providers=["CPUExecutionProvider"]
            )
        except Exception as error:  # its exceptions share no other base
            raise OnnxError(f"ONNX Runtime cannot load it: {error}") from error

    def run(self, names: Sequence[str], feed: Mapping[str, NDArray[Any]]) -> list[NDArray[Any]]:
        try:
            return self._session.run(list(names), dict(feed))
        except Exception as error:
            raise OnnxError(f"ONNX Runtime cannot run it: {error}") from error


@dataclass(frozen=True)
class Port:
    """A tensor that holds `width` values for each beat. A size of -1 is the number of beats."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    width: int


def feed(ports: Sequence[Port], rows: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Deals the columns of `rows` out to the ports."""
    parts = np.split(rows, np.cumsum([port.width for port in ports])[:-1], axis=1)
    return {
        port.name: np.ascontiguousarray(part, port.dtype).reshape(port.shape)
        for port, part in zip(ports, parts, strict=True)
    }


def inputs_of(graph: onnx.GraphProto) -> tuple[list[Port], int | None]:
    """The graph's inputs, and how many beats it takes at a time, if that is fixed."""
    weights = {tensor.name for tensor in graph.initializer}
    ports, batches = [], set()
    for value in (value for value in graph.input if value.name not in weights):
        kind = value.type.tensor_type
        shape = [dim.dim_value if dim.dim_value > 0 else -1 for dim in kind.shape.dim]
        if not shape or -1 in shape[1:]:
            raise OnnxError(f"its input {value.name!r} does not say how many features it takes")
        try:
            dtype = np.dtype(helper.tensor_dtype_to_np_dtype(kind.elem_type))
        except KeyError:
            dtype = np.dtype(object)
        if dtype.kind not in "if":
            raise OnnxError(f"its input {value.name!r} takes no signed numbers")
        batch = 1 if len(shape) == 1 and shape[0] > 0 else shape[0]
        batches.add(batch)
        ports.append(Port(value.name, tuple(shape), dtype, math.prod(shape) // batch))
    if len(batches) != 1 or max(batches) > _MOST_FIXED_ROWS:
        names = ", ".join(port.name for port in ports)
        raise OnnxError(
            f"its inputs ({names}) are not one row for each beat. Keras can export an adapted "
            "Normalization as inputs without their values; use BatchNormalization"
        )
    return ports, max(*batches, 0) or None
