"""Checks a model file. docs/model-format.md gives the layout."""

import binascii
import struct

from micropython import const

_PIPELINE_VERSION = const(1)
_FEATURE_COUNT = const(60)
_CUE_COUNT = const(32)
_MODEL_FORMAT = const(1)
_MAX_LAYERS = const(4)
_MAX_WIDTH = const(128)
_MAX_BIAS = const(268435456)
_MAX_SHIFT = const(24)
_MAX_NEIGHBOURS = const(15)
_MAX_PROTOTYPES = const(32767)
_LABEL_COUNT = const(5)
_MODEL_MAGIC = const(1145919298)

_NOT_A_MODEL = const(-1)
_TRUNCATED = const(-2)
_NEWER = const(-3)
_DAMAGED = const(-4)
_MALFORMED = const(-5)
_HEADER_SIZE = const(16)
_COUNTS_SIZE = const(8)
_CHECKSUM_SIZE = const(4)
_BYTE = const(2)


class ModelError(ValueError):
    """A model was refused; `code` is the C runtime's error code."""


def _require(condition: bool, code: int = _MALFORMED, reason: str = "malformed") -> None:
    if not condition:
        error = ModelError("the model is " + reason)
        error.code = code
        raise error


class Model:
    """A checked view into a model file's bytes, which must not change afterwards."""

    def __init__(self, data: bytes) -> None:
        size = len(data)
        for i in range(min(size, 4)):
            _require(data[i] == _MODEL_MAGIC >> 8 * i & 255, _NOT_A_MODEL, "not a beatwire model")
        _require(size >= _HEADER_SIZE, _TRUNCATED, "truncated")
        version, pipeline, full_size, body_size = struct.unpack_from("<HHII", data, 4)
        known = version <= _MODEL_FORMAT and pipeline <= _PIPELINE_VERSION
        _require(known, _NEWER, "newer than this runtime")
        _require(size >= full_size, _TRUNCATED, "truncated")
        view = memoryview(data)
        end = size - _CHECKSUM_SIZE
        intact = (
            size == full_size
            and binascii.crc32(view[:end]) == struct.unpack_from("<I", data, end)[0]
        )
        _require(intact, _DAMAGED, "damaged: its checksum does not match")
        _require(version and pipeline and _COUNTS_SIZE <= body_size <= end - _HEADER_SIZE)
        self.body = body = view[_HEADER_SIZE : _HEADER_SIZE + body_size]
        self.hash = binascii.crc32(body)

        gate_count, layer_count, neighbours, width, count = struct.unpack_from("<BBBBI", body)
        self.layers_at, outputs, _ = _check_network(body, _COUNTS_SIZE, gate_count, _CUE_COUNT)
        _require(outputs == 1)
        at, outputs, activation = _check_network(body, self.layers_at, layer_count, _FEATURE_COUNT)
        self.points_at = at
        self.point_count = count
        _require(body_size - at == count * (width + 1))
        if not neighbours:
            _require(not width and not count and outputs == _LABEL_COUNT)
            return
        _require(0 < width <= _FEATURE_COUNT and not width % 4)
        _require(neighbours <= _MAX_NEIGHBOURS and neighbours <= count <= _MAX_PROTOTYPES)
        _require(not layer_count or (outputs == width and activation == _BYTE))
        _require(max(body[body_size - count :]) < _LABEL_COUNT)


def _check_network(body: memoryview, at: int, count: int, width: int) -> tuple:
    """Steps over layers that may read `width` values: (their end, outputs, last activation)."""
    _require(count <= _MAX_LAYERS)
    activation = 0
    for layer in range(count):
        _require(at + 4 <= len(body))
        inputs, outputs, shift, activation = body[at : at + 4]
        _require(0 < inputs <= width and not inputs % 4 and (inputs == width or not layer))
        _require(0 < outputs <= _MAX_WIDTH and shift <= _MAX_SHIFT and activation <= _BYTE)
        _require(at + 4 + outputs * (4 + inputs) <= len(body))
        for _ in range(outputs):
            at += 4
            _require(abs(struct.unpack_from("<i", body, at)[0]) <= _MAX_BIAS)
        at += 4 + outputs * inputs
        width = outputs
    return at, width, activation
