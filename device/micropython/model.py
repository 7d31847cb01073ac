"""Checks a model file. docs/model-format.md gives the layout."""

import binascii
import struct

from micropython import const

_PIPELINE_VERSION = const(3)
_FEATURE_COUNT = const(60)
_CUE_COUNT = const(32)
_MODEL_FORMAT = const(3)
_MAX_LAYERS = const(4)
_MAX_WIDTH = const(128)
_MAX_BIAS = const(268435456)
_MAX_SHIFT = const(24)
_MAX_NEIGHBOURS = const(15)
_MAX_PROTOTYPES = const(32767)
_LABEL_COUNT = const(5)
_MODEL_MAGIC = const(1145919298)
_STATE_SIZE = const(16)
_MAX_LOGITS = const(8)
_INPUT_COUNT = const(186)
_EVENT_COUNT = const(13)
_SETTING_COUNT = const(36)
_MEASURED_MASK = const(4167)
_BEAT_KINDS_MASK = const(247)
_FLAG_INTERRUPTS = const(2)
_BY_RULE = const(255)
_EVENT_VF = const(8)
_EVENT_AF = const(9)
_EVENT_FLUTTER = const(10)
_EVENT_UNREADABLE = const(11)
_SECOND_FRAME_INPUTS = const(60)
_SECOND_BEAT_INPUTS = const(84)
_SECOND_VERDICT_INPUTS = const(64)
_FRAME_OUTPUT_COUNT = const(5)
_BEAT_OUTPUT_COUNT = const(2)
_VERDICT_COUNT = const(4)
_FIRST_RHYTHM = (
    b"\x01\x00\x00\x00\x00\x00\x0d\x24\xff\x00\x00\x00\xff\x00\x00\x00\xff\x00\x00\x00\xff\x01\x01"
    b"\x82\xff\x01\x06\x00\xff\x01\x06\x00\xff\x00\x00\x00\xff\x00\x03\x80\x00\x14\x78\x83\x01\x80"
    b"\x60\x40\x02\xf0\x80\x40\x03\x30\x30\x0b\xff\x10\x10\x0f\x60\x00\x00\x00\x00\x00\x03\x00\xff"
    b"\xfe\xfe\x00\xff\x18\x18\x00\x00\x00\x02\x01\x24\x03\x04\x18\x03\x00\x00\x0c\x00\x04\x08\x00"
    b"\x05\x0b\x20\x04\x14\x04\x05\x00\x00\x10\xff\xff\x00\x78\xff\xff\x00\x90\xff\xff\x00\x48\xff"
    b"\xff\xe0\x3b\xfc\xe9\xff\x12\xfa\xf1\x09\x12\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00"
    b"\x00\x00\x00\x0a\x00\x00\x00\x02\xe3\x0f\xf0\xf6\xf5\xd9\x13\x00\x00\x00\xf2\xe5\xfd\x10\xe3"
    b"\x19\xc4\x17\xfa\xf1\xed\x00\x00\x00\x00\x00\xf9\x00\x00\x00\xf8\xe3\x13\x12\x2e\xf7\xfd\xfb"
    b"\x0b\x19\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x9e\x9f\xa0\xa1\xa2\xa3\xa4\xa5\xa6\xa7\xa8"
    b"\xa9\xaa\xab\xac\xad\xae\xaf\xb0\xb1"
)
_SECOND_TABLE = (
    b"\xff\x00\x00\x00\xff\x00\x00\x00\xff\x00\x00\x00\x04\x01\x01\x82\xff\x01\x06\x00\xff\x01\x06"
    b"\x00\xff\x00\x00\x00\x01\x00\x03\x80\x00\x14\x78\x93\x01\x80\x60\x60\x02\xf0\x80\x40\x03\x30"
    b"\x30\x0b\xff\x10\x10\x0f\x60\x00\x00\x00\x00\x00\x03\x00\xff\xfe\xfe\x00\xff\x18\x18\x00\x00"
    b"\x00\x02\x00\x24\x03\x04\x18\x03\x30\x01\x0c\x00\x04\x08\x08\x05\x0b\x20\x04"
)
_SECOND_INPUTS = (
    b"\x9e\x9f\xa0\xa1\xa2\xa3\xa4\xa5\xa6\xa7\xa8\xa9\xaa\xab\xac\xad\xae\xaf\xb0\xb1\xb2\xb3\xb4"
    b"\xb5\xb6\xb7\xb8\xb9\x3e\x3f\x40\x41\x42\x43\x44\x45\x46\x47\x48\x49\x4a\x4b\x4c\x4d\x4e\x4f"
    b"\x50\x51\x52\x53\x54\x55\x56\x57\x58\x59\x5a\x5b\x5c\x5d\x00\x01\x02\x03\x04\x05\x06\x07\x08"
    b"\x09\x0a\x0b\x0c\x0d\x0e\x0f\x10\x11\x12\x13\x14\x15\x16\x17\x18\x19\x1a\x1b\x1c\x1d\x1e\x1f"
    b"\x20\x21\x22\x23\x24\x25\x26\x27\x28\x29\x2a\x2b\x2c\x2d\x2e\x2f\x30\x31\x32\x33\x34\x35\x36"
    b"\x37\x38\x39\x3a\x3b\x3c\x3d\xb4\xb5\xb6\xb7\xb8\xb9\x3e\x3f\x40\x41\x42\x43\x44\x45\x46\x47"
    b"\x48\x49\x4a\x4b\x4c\x4d\x5e\x5f\x60\x61\x62\x63\x64\x65\x66\x67\x68\x69\x6a\x6b\x6c\x6d\x6e"
    b"\x6f\x70\x71\x72\x73\x74\x75\x76\x77\x78\x79\x7a\x7b\x7c\x7d\x7e\x7f\x80\x81\x82\x83\x84\x85"
    b"\x86\x87\x88\x89\x8a\x8b\x8c\x8d\x8e\x8f\x90\x91\x92\x93\x94\x95\x96\x97\x98\x99\x9a\x9b\x9c"
    b"\x9d"
)
_HIGHEST_SETTINGS = (
    b"\xff\xff\xff\xff\xff\xff\x07\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01\x40\xff\xff"
    b"\x7f\xff\xff\x01\x7f\xff\x7f\xff\x10\x18\x18\xff\x80"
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
_ROWS = const(4 * _EVENT_COUNT)
_BEAT_NETWORK = const(1)
_VERDICT_NETWORK = const(2)


class ModelError(ValueError):
    """A model was refused; `code` is the C runtime's error code."""


def _require(condition: bool, code: int = _MALFORMED, reason: str = "malformed") -> None:
    if not condition:
        error = ModelError("the model is " + reason)
        error.code = code
        raise error


def _require_known(condition: bool) -> None:
    _require(condition, _NEWER, "newer than this runtime")


class Model:
    """A checked view into a model file's bytes, which must not change afterwards.

    `kinds` has four bytes for each: its source, the sums that start and end it, and its flags.
    `networks` has the frame, the beat and the verdict network, each as None or as its layers, their
    count, its inputs, and the counts of its logits and of its state's values. `body` is the rest.
    """

    def __init__(self, data: bytes) -> None:
        size = len(data)
        for i in range(min(size, 4)):
            _require(data[i] == _MODEL_MAGIC >> 8 * i & 255, _NOT_A_MODEL, "not a beatwire model")
        _require(size >= _HEADER_SIZE, _TRUNCATED, "truncated")
        version, pipeline, full_size, body_size = struct.unpack_from("<HHII", data, 4)
        _require_known(version <= _MODEL_FORMAT and pipeline <= _PIPELINE_VERSION)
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

        if version == 1:
            self._check_rhythm(memoryview(_FIRST_RHYTHM), True)
        else:
            body = body[self._check_rhythm(body, version > 2) :]
            # It has all three networks, or is for beats only.
            _require(all(self.networks) or not any(self.networks))
        self.body, body_size = body, len(body)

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

    def _check_table(self, body: memoryview, has_table: bool) -> int:
        """Steps over what comes before the networks. Format 2 leaves most of it out."""
        _require(len(body) >= (8 if has_table else 12))
        table, end = bytearray(_SECOND_TABLE), 12
        if has_table:
            _require_known(body[6] <= _EVENT_COUNT and body[7] <= _SETTING_COUNT)
            end = 8 + _ROWS + body[7]
            _require(body[6] == _EVENT_COUNT and end <= len(body))
            for i in range(8, end):
                table[i - 8] = body[i]
        else:
            _require(min(body[4:end]))
            for i, kind in enumerate((_EVENT_VF, _EVENT_AF, _EVENT_FLUTTER, _EVENT_UNREADABLE)):
                table[4 * kind + 1], table[4 * kind + 2] = body[4 + 2 * i], body[5 + 2 * i]
        self.kinds, self.settings, self.r_preference = table[:_ROWS], table[_ROWS:], body[3]
        for i in range(_EVENT_COUNT):
            _require(table[4 * i] == _BY_RULE or not _MEASURED_MASK >> i & 1)
            _require(not (table[4 * i + 3] & _FLAG_INTERRUPTS and _BEAT_KINDS_MASK >> i & 1))
        for i in range(_SETTING_COUNT):
            _require(self.settings[i] <= _HIGHEST_SETTINGS[i])
        return end

    def _check_rhythm(self, body: memoryview, has_table: bool) -> int:
        """Steps over a rhythm model, and returns its end."""
        at, implied = self._check_table(body, has_table), memoryview(_SECOND_INPUTS)
        widths = (_SECOND_FRAME_INPUTS, _SECOND_BEAT_INPUTS, _SECOND_VERDICT_INPUTS)
        self.networks = [None] * 3
        for i, logits in enumerate((_FRAME_OUTPUT_COUNT, _BEAT_OUTPUT_COUNT, _VERDICT_COUNT)):
            state = 0 if i == _VERDICT_NETWORK else body[4 + i] if has_table else _STATE_SIZE
            inputs, implied, layers = implied, implied[widths[i] :], body[at:]
            _require(state <= _STATE_SIZE)
            if not body[i]:
                continue
            at, outputs, _ = _check_network(
                body, at, body[i], _MAX_WIDTH if has_table else widths[i]
            )
            outputs -= 2 * state
            is_free = has_table and i != _VERDICT_NETWORK
            _require(0 < outputs <= _MAX_LOGITS if is_free else outputs == logits)
            if has_table:
                inputs, at = body[at : at + layers[0]], at + layers[0]
                _require(at <= len(body))
                _require_known(max(inputs) < _INPUT_COUNT)
                _require(i == _BEAT_NETWORK or min(inputs) >= _FEATURE_COUNT)
            self.networks[i] = (layers, body[i], inputs, outputs, state)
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
