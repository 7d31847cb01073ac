"""`Model` and `Pipeline` of device/micropython, on the native module."""

from array import array

from micropython import const

from beatwire import _native

_TICK_HZ = const(150)
_TICK_BITS = const(15)
_BLOCK_TICKS = const(16)
_FEATURE_COUNT = const(60)
_LIMIT_COUNT = const(7)

_BAD_RATE = const(-6)
_BAD_LIMITS = const(-7)
_REASONS = (
    "not a beatwire model",
    "truncated",
    "newer than this runtime",
    "damaged: its checksum does not match",
    "malformed",
)


class ModelError(ValueError):
    """A model was refused; `code` is the C runtime's error code."""


class Model:
    def __init__(self, data: bytes) -> None:
        self.data, self.state = data, bytearray(_native.model_bytes)
        code = _native.model_load(self.state, data)
        if code:
            error = ModelError("the model is " + _REASONS[-1 - code])
            error.code = code
            raise error
        self.hash = int.from_bytes(self.state[:4], "little")


def sample_step(fs: float) -> int:
    return round(_TICK_HZ * (1 << _TICK_BITS) / fs)


class Pipeline:
    def __init__(self, model: Model, sink: object) -> None:
        self.model, self.sink = model, sink
        self.state = bytearray(_native.pipeline_bytes)
        self.limits = array("H", bytes(2 * _LIMIT_COUNT))
        self.records = [bytearray(n) for n in (15 + _FEATURE_COUNT, 6, 7, 6 * _BLOCK_TICKS)]
        self.emit = self._emit  # binding it allocates
        self.trace = False
        self.now = 0

    def _emit(self, kind: int) -> None:
        record = self.records[kind]
        if kind == 0:
            self.sink.beat(record)
        elif kind == 1:
            self.sink.event(record)
        elif kind == 2:
            self.sink.vitals(record)
        else:
            self.sink.block(record)

    def start(self, step: int, limits: object = None) -> int:
        if step >> 16:
            return _BAD_RATE
        for i in range(_LIMIT_COUNT if limits else 0):
            if limits[i] >> 16:
                return _BAD_LIMITS
            self.limits[i] = limits[i]
        self.now = 0
        beat, event, vitals, block = self.records
        limits = self.limits if limits else None
        return _native.pipeline_start(
            self.state, self.model.state, step, limits, self.emit, beat, event, vitals, block
        )

    def push(self, samples: object, count: int) -> None:
        now = _native.pipeline_push(self.state, samples, count, self.trace)
        if now < 0:
            raise ValueError("push needs a started stream, and `count` aligned 16-bit samples")
        self.now = now

    def flush(self) -> None:
        _native.pipeline_flush(self.state)

    def verdict(self) -> int:
        return _native.pipeline_verdict(self.state)
