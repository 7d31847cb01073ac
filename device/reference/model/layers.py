"""Integer layers: their limits, and their bytes in a model file."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference import constants as k

_LAYER = struct.Struct("<BBBB")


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


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ModelError(f"the model is malformed: {otherwise}")


def check_network(name: str, layers: tuple[Layer, ...], available: int, outputs: int) -> None:
    require(len(layers) <= k.MAX_LAYERS, f"the {name} has over {k.MAX_LAYERS} layers")
    for index, layer in enumerate(layers):
        where = f"layer {index + 1} of the {name}"
        fits = layer.inputs == available if index else 0 < layer.inputs <= available
        require(fits and layer.inputs % 4 == 0, f"{where} has {layer.inputs} inputs")
        require(0 < layer.outputs <= k.MAX_WIDTH, f"{where} has {layer.outputs} outputs")
        require(layer.weights.dtype == np.int8, f"{where} has weights that are not 8-bit")
        require(layer.bias.shape == (layer.outputs,), f"{where} lacks a bias for each output")
        require(0 <= layer.shift <= k.MAX_SHIFT, f"{where} shifts by {layer.shift}")
        largest = np.abs(layer.bias.astype(np.int64)).max()
        require(largest <= k.MAX_BIAS, f"{where} has a bias that could overflow")
        available = layer.outputs
    require(available == outputs, f"the {name} has {available} outputs, not {outputs}")


def layer_bytes(layers: Iterable[Layer]) -> bytes:
    return b"".join(
        _LAYER.pack(layer.inputs, layer.outputs, layer.shift, layer.activation)
        + layer.bias.astype("<i4").tobytes()
        + layer.weights.tobytes()
        for layer in layers
    )


class Reader:
    def __init__(self, body: bytes) -> None:
        self.body = body
        self.at = 0

    def take(self, size: int) -> bytes:
        require(self.at + size <= len(self.body), "its parts do not add up to its size")
        self.at += size
        return self.body[self.at - size : self.at]

    def unpack(self, layout: struct.Struct) -> tuple[int, ...]:
        return layout.unpack(self.take(layout.size))

    def array(self, dtype: str, count: int) -> NDArray[Any]:
        return np.frombuffer(self.take(count * np.dtype(dtype).itemsize), dtype)

    def layer(self) -> Layer:
        inputs, outputs, shift, activation = self.unpack(_LAYER)
        require(activation < len(Activation), f"activation {activation} is unknown")
        bias = self.array("<i4", outputs)
        weights = self.array("i1", outputs * inputs).reshape(outputs, inputs)
        return Layer(weights, bias, shift, Activation(activation))
