"""The model file. docs/model-format.md gives the layout."""

import json
import struct
import zlib
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference import constants as k

_HEADER = struct.Struct("<4sHHII")
_COUNTS = struct.Struct("<BBBBI")
_LAYER = struct.Struct("<BBBB")
_CHECKSUM = struct.Struct("<I")


class ModelError(ValueError):
    """A model that no runtime would accept."""


class Activation(IntEnum):
    """The range that a layer's outputs are clipped to."""

    LINEAR = 0
    RELU = 1
    BYTE = 2

    @property
    def bounds(self) -> tuple[int, int]:
        return ((-32767, 32767), (0, 32767), (-127, 127))[self]


@dataclass(frozen=True, eq=False)
class Layer:
    """`clip((weights @ x + bias) >> shift)`; `weights` has one row for each output."""

    weights: NDArray[np.int8]
    bias: NDArray[np.int32]
    shift: int
    activation: Activation

    @property
    def inputs(self) -> int:
        return self.weights.shape[1]

    @property
    def outputs(self) -> int:
        return self.weights.shape[0]


@dataclass(frozen=True, eq=False)
class Prototypes:
    """The points that a kNN votes among, with each one's index into `LABELS`."""

    points: NDArray[np.int8]
    labels: NDArray[np.uint8]
    neighbours: int


@dataclass(frozen=True, eq=False)
class Model:
    """The detector's gate, and a classifier: `layers`, then for a kNN its `prototypes`."""

    gate: tuple[Layer, ...]
    layers: tuple[Layer, ...]
    prototypes: Prototypes | None = None
    card: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _require(len(self.gate) >= 1, "it has no gate")
        _check_network("gate", self.gate, k.CUE_COUNT, 1)
        if self.prototypes is None:
            _require(len(self.layers) >= 1, "it has neither layers nor prototypes")
            _check_network("classifier", self.layers, k.FEATURE_COUNT, len(k.LABELS))
        else:
            _check_prototypes(self.prototypes, self.layers)

    @property
    def kind(self) -> str:
        return "mlp" if self.prototypes is None else "knn"

    @property
    def inputs(self) -> int:
        """How many features the classifier reads, counted from the first."""
        if self.layers or self.prototypes is None:
            return self.layers[0].inputs
        return self.prototypes.points.shape[1]

    @cached_property
    def hash(self) -> int:
        """CRC-32 of all that affects results; devices give it in their greeting."""
        return zlib.crc32(self._body())

    def to_bytes(self, *, card: bool = True) -> bytes:
        """The model file. Devices get it without the card, which leaves the hash as it is."""
        body = self._body()
        text = json.dumps(self.card, sort_keys=True).encode() if card and self.card else b""
        size = _HEADER.size + len(body) + len(text) + _CHECKSUM.size
        header = _HEADER.pack(k.MODEL_MAGIC, k.MODEL_FORMAT, k.PIPELINE_VERSION, size, len(body))
        return header + body + text + _CHECKSUM.pack(zlib.crc32(header + body + text))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Model":
        """Read a model file, or raise `ModelError` with the reason."""
        body, text = _open_envelope(data)
        reader = _Reader(body)
        gate_count, layer_count, neighbours, width, point_count = reader.unpack(_COUNTS)
        gate = tuple(reader.layer() for _ in range(gate_count))
        layers = tuple(reader.layer() for _ in range(layer_count))
        prototypes = None
        if neighbours or width or point_count:
            points = reader.array("i1", point_count * width).reshape(point_count, width)
            prototypes = Prototypes(points, reader.array("u1", point_count), neighbours)
        _require(reader.at == len(body), "its parts do not add up to its size")
        try:
            card: Any = json.loads(text) if text else {}
        except (ValueError, RecursionError):
            card = None
        _require(isinstance(card, dict), "its card is not a JSON object")
        return cls(gate, layers, prototypes, card)

    def _body(self) -> bytes:
        knn = self.prototypes
        sizes = (knn.neighbours, knn.points.shape[1], len(knn.points)) if knn else (0, 0, 0)
        parts = [_COUNTS.pack(len(self.gate), len(self.layers), *sizes)]
        for layer in (*self.gate, *self.layers):
            parts.append(_LAYER.pack(layer.inputs, layer.outputs, layer.shift, layer.activation))
            parts += [layer.bias.astype("<i4").tobytes(), layer.weights.tobytes()]
        if knn:
            parts += [knn.points.tobytes(), knn.labels.tobytes()]
        return b"".join(parts)


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ModelError(f"the model is malformed: {otherwise}")


def _check_network(name: str, layers: tuple[Layer, ...], available: int, outputs: int) -> None:
    _require(len(layers) <= k.MAX_LAYERS, f"the {name} has over {k.MAX_LAYERS} layers")
    for index, layer in enumerate(layers):
        where = f"layer {index + 1} of the {name}"
        fits = layer.inputs == available if index else 0 < layer.inputs <= available
        _require(fits and layer.inputs % 4 == 0, f"{where} has {layer.inputs} inputs")
        _require(0 < layer.outputs <= k.MAX_WIDTH, f"{where} has {layer.outputs} outputs")
        _require(layer.weights.dtype == np.int8, f"{where} has weights that are not 8-bit")
        _require(layer.bias.shape == (layer.outputs,), f"{where} lacks a bias for each output")
        _require(0 <= layer.shift <= k.MAX_SHIFT, f"{where} shifts by {layer.shift}")
        largest = np.abs(layer.bias.astype(np.int64)).max()
        _require(largest <= k.MAX_BIAS, f"{where} has a bias that could overflow")
        available = layer.outputs
    _require(available == outputs, f"the {name} has {available} outputs, not {outputs}")


def _check_prototypes(knn: Prototypes, layers: tuple[Layer, ...]) -> None:
    count, width = knn.points.shape
    eight_bit = knn.points.dtype == np.int8 and knn.labels.dtype == np.uint8
    _require(eight_bit and knn.labels.shape == (count,), "prototypes need one 8-bit label each")
    _require(0 < width <= k.FEATURE_COUNT and width % 4 == 0, f"prototypes have {width} values")
    _require(0 < count <= k.MAX_PROTOTYPES, f"it has {count} prototypes")
    _require(0 < knn.neighbours <= min(count, k.MAX_NEIGHBOURS), f"k is {knn.neighbours}")
    _require(knn.labels.max() < len(k.LABELS), "a prototype has an unknown label")
    if layers:
        _check_network("metric", layers, k.FEATURE_COUNT, width)
        _require(layers[-1].activation == Activation.BYTE, "its metric does not end in 8 bits")


def _open_envelope(data: bytes) -> tuple[bytes, bytes]:
    if data[:4] != k.MODEL_MAGIC[: len(data)]:
        raise ModelError("this is not a beatwire model")
    if len(data) < _HEADER.size:
        raise ModelError(f"the model is truncated: only {len(data)} bytes")
    _, file_format, pipeline, size, body_size = _HEADER.unpack_from(data)
    if file_format > k.MODEL_FORMAT or pipeline > k.PIPELINE_VERSION:
        raise ModelError(
            f"the model is newer than this beatwire: format {file_format}, pipeline {pipeline}; "
            f"this one reads format {k.MODEL_FORMAT}, pipeline {k.PIPELINE_VERSION}"
        )
    if len(data) < size:
        raise ModelError(f"the model is truncated: {len(data)} of {size} bytes")
    content, checksum = data[: -_CHECKSUM.size], data[-_CHECKSUM.size :]
    if len(data) > size or _CHECKSUM.pack(zlib.crc32(content)) != checksum:
        raise ModelError("the model is damaged: its checksum does not match")
    body_end = _HEADER.size + body_size
    _require(file_format > 0 and pipeline > 0, "its version is 0")
    _require(body_end <= len(content), "its parts do not add up to its size")
    return content[_HEADER.size : body_end], content[body_end:]


class _Reader:
    def __init__(self, body: bytes) -> None:
        self.body = body
        self.at = 0

    def take(self, size: int) -> bytes:
        _require(self.at + size <= len(self.body), "its parts do not add up to its size")
        self.at += size
        return self.body[self.at - size : self.at]

    def unpack(self, layout: struct.Struct) -> tuple[int, ...]:
        return layout.unpack(self.take(layout.size))

    def array(self, dtype: str, count: int) -> NDArray[Any]:
        return np.frombuffer(self.take(count * np.dtype(dtype).itemsize), dtype)

    def layer(self) -> Layer:
        inputs, outputs, shift, activation = self.unpack(_LAYER)
        _require(activation < len(Activation), f"activation {activation} is unknown")
        bias = self.array("<i4", outputs)
        weights = self.array("i1", outputs * inputs).reshape(outputs, inputs)
        return Layer(weights, bias, shift, Activation(activation))
