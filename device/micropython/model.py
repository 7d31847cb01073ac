"""Checks a model file. docs/model-format.md gives the layout."""

import binascii
import struct

from micropython import const

_PIPELINE_VERSION = const(2)
_FEATURE_COUNT = const(60)
_CUE_COUNT = const(32)
_MODEL_FORMAT = const(2)
_MAX_LAYERS = const(4)
_MAX_WIDTH = const(128)
_MAX_BIAS = const(268435456)
_MAX_SHIFT = const(24)
_MAX_NEIGHBOURS = const(15)
_MAX_PROTOTYPES = const(32767)
_LABEL_COUNT = const(5)
_MODEL_MAGIC = const(1145919298)
_STATE_SIZE = const(16)
_FRAME_INPUTS = const(60)
_BEAT_INPUTS = const(84)
_VERDICT_INPUTS = const(64)
_FRAME_OUTPUT_COUNT = const(5)
_BEAT_OUTPUT_COUNT = const(2)
_VERDICT_COUNT = const(4)
_FIRST_RHYTHM = (
    b"\x01\x00\x00\x00\x14\x78\x80\x60\xf0\x80\x30\x30\x14\x04\x05\x00\x00\x10\xff\xff\x00\x78\xff"
    b"\xff\x00\x90\xff\xff\x00\x48\xff\xff\xe0\x3b\xfc\xe9\xff\x12\xfa\xf1\x09\x12\x00\x00\x00\x00"
    b"\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x0a\x00\x00\x00\x02\xe3\x0f\xf0\xf6\xf5\xd9\x13"
    b"\x00\x00\x00\xf2\xe5\xfd\x10\xe3\x19\xc4\x17\xfa\xf1\xed\x00\x00\x00\x00\x00\xf9\x00\x00\x00"
    b"\xf8\xe3\x13\x12\x2e\xf7\xfd\xfb\x0b\x19\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00"
)

_NOT_A_MODEL = const(-1)
_TRUNCATED = const(-2)
_NEWER = const(-3)
_DAMAGED = const(-4)
_MALFORMED = const(-5)
_HEADER_SIZE = const(16)
_COUNTS_SIZE = const(8)
_CHECKSUM_SIZE = const(4)
_BYTE = const(2)
_THRESHOLDS_AT = const(4)
_RHYTHM_SETTINGS = const(12)


class ModelError(ValueError):
    """A model was refused; `code` is the C runtime's error code."""


def _require(condition: bool, code: int = _MALFORMED, reason: str = "malformed") -> None:
    if not condition:
        error = ModelError("the model is " + reason)
        error.code = code
        raise error


class Model:
    """A checked view into a model file's bytes, which must not change afterwards.

    `rhythm` starts with the rhythm model, and `body` is what follows that. `beat_at` is 0 in
    pipeline 1, and in a model for beats only, whose `rhythm[0]` is 0 too.
    """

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
        _require(0 < version == pipeline and body_size <= end - _HEADER_SIZE)
        body = view[_HEADER_SIZE : _HEADER_SIZE + body_size]
        self.hash = binascii.crc32(body)

        self.rhythm = _FIRST_RHYTHM
        self.beat_at = self.verdict_at = 0
        if version > 1:
            _require(body_size >= _RHYTHM_SETTINGS and min(body[_THRESHOLDS_AT:_RHYTHM_SETTINGS]))
            at = self._check_rhythm(body) if max(body[:3]) else _RHYTHM_SETTINGS
            self.rhythm, body = body, body[at:]
            body_size -= at
        self.body = body

        _require(body_size >= _COUNTS_SIZE)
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

    def _check_rhythm(self, body: memoryview) -> int:
        """Steps over the three networks, and returns their end."""
        self.beat_at, outputs, _ = _check_network(body, _RHYTHM_SETTINGS, body[0], _FRAME_INPUTS)
        _require(outputs == _FRAME_OUTPUT_COUNT + 2 * _STATE_SIZE)
        self.verdict_at, outputs, _ = _check_network(body, self.beat_at, body[1], _BEAT_INPUTS)
        _require(outputs == _BEAT_OUTPUT_COUNT + 2 * _STATE_SIZE)
        at, outputs, _ = _check_network(body, self.verdict_at, body[2], _VERDICT_INPUTS)
        _require(outputs == _VERDICT_COUNT)
        return at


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
