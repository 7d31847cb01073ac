"""One pipeline, and the frames that tell the host what it does."""

import gc
import struct
from array import array

import micropython
from micropython import const

from ..model import Model, ModelError
from ..pipeline import Pipeline
from .frames import Outbox, copy, crc32

_PIPELINE_VERSION = const(3)
_FEATURE_COUNT = const(60)
_TICK_HZ = const(150)
_LOWEST_RATE_HZ = const(100)
_HIGHEST_RATE_HZ = const(2000)
_LINK_VERSION = const(1)
_LINK_GREETING = const(32)
_LINK_SIGNAL = const(48)
_LINK_BEAT = const(49)
_LINK_SHORT_BEAT = const(50)
_LINK_EVENT = const(51)
_LINK_VITALS = const(52)
_LINK_BLOCK = const(53)
_LINK_END = const(54)
_LINK_SEND_SIGNAL = const(1)
_LINK_SEND_DETAIL = const(2)
_LINK_SEND_BLOCKS = const(4)
_LINK_SEND_CHECKS = const(8)
_LINK_MODE_IDLE = const(0)
_LINK_MODE_REPLAY = const(1)
_LINK_MODE_TELEMETRY = const(2)
_LINK_RUNTIME_MICROPYTHON = const(2)
_LINK_NO_ROOM = const(4)
_LINK_STORAGE_FAILED = const(5)
_LINK_HEADER_BYTES = const(4)
_LINK_SIGNAL_SAMPLES = const(32)
_LINK_NAME_BYTES = const(24)
_LINK_GREETING_SAMPLES = const(4096)

_LIMIT_COUNT = const(7)
_LABEL_AT = const(14)
_LONGEST_FRAME = const(112 + _FEATURE_COUNT)

# Where a GREETING frame keeps what changes.
_STATUS_AT = const(9)
_HASH_AT = const(10)
_HELLO_AT = const(14)
_MODE_AT = const(30)
_SEND_AT = const(31)
_STEP_AT = const(32)
_LIMITS_AT = const(34)
_SAMPLES_AT = const(48)
_NAME_AT = const(52)


@micropython.viper
def _add(total: ptr32, count: int) -> int:
    """Adds modulo 2**32, and gives the low 16 bits."""
    total[0] = total[0] + count
    return total[0] & 0xFFFF


@micropython.viper
def _clear(total: ptr32):
    total[0] = 0


def _put16(frame: bytearray, at: int, value: int) -> None:
    frame[at] = value & 0xFF
    frame[at + 1] = value >> 8 & 0xFF


class Stream:
    """The pipeline's sink."""

    def __init__(self, board: object, model_capacity: int) -> None:
        self.board = board
        self.outbox = Outbox(board.write)
        self.frame = bytearray(_LONGEST_FRAME)
        self.signal = bytearray(2 * _LINK_SIGNAL_SAMPLES)
        self.limits = array("H", bytes(2 * _LIMIT_COUNT))  # all zero for the defaults
        self.samples = bytearray(4)
        self.input_crc = bytearray(4)
        self.block_crc = bytearray(4)
        self.pipeline = None
        self.mode = self.tag = self.send = self.step = self.number = self.hello = 0
        self.gathered = self.model_status = self.adc_step = 0

        rate = board.rate_millihertz
        if _LOWEST_RATE_HZ * 1000 <= rate <= _HIGHEST_RATE_HZ * 1000:
            # In two steps: the quotient of a long int can stay one, and allocate at every use.
            tens, rest = divmod(_TICK_HZ * 32768 * 100, rate)
            self.adc_step = 10 * tens + (10 * rest + rate // 2) // rate
        self.greeting = bytearray(_NAME_AT) + board.name.encode()[:_LINK_NAME_BYTES]
        versions = (_LINK_VERSION, _LINK_RUNTIME_MICROPYTHON, _PIPELINE_VERSION, _FEATURE_COUNT)
        struct.pack_into("<BBHB", self.greeting, _LINK_HEADER_BYTES, *versions)
        sizes = (board.frame_bytes, board.window_bytes, model_capacity, rate, board.counts_per_mv)
        struct.pack_into("<HHIIH", self.greeting, _HELLO_AT + 2, *sizes)

    def load(self, read: object) -> int:
        """Replaces the pipeline with one for the model that `read()` gives; 0, or why not."""
        self.pipeline = None
        gc.collect()
        self.model_status = 0
        try:
            model = Model(read())
            self.pipeline = Pipeline(model, self)
            struct.pack_into("<I", self.greeting, _HASH_AT, model.hash)
        except ModelError as error:
            self.model_status = error.code
        except MemoryError:
            self.model_status = _LINK_NO_ROOM
        except OSError:
            self.model_status = _LINK_STORAGE_FAILED
        return self.model_status

    def start(self, mode: int, tag: int) -> int:
        if mode == _LINK_MODE_TELEMETRY:
            self.step = self.adc_step
        status = self.model_status
        if not status:
            self.pipeline.trace = bool(self.send & (_LINK_SEND_BLOCKS | _LINK_SEND_CHECKS))
            status = self.pipeline.start(self.step, self.limits if self.limits[0] else None)
        if status:
            self._set_limits(None)
        self.mode = _LINK_MODE_IDLE if status else mode
        self.tag = tag
        self.number = self.gathered = 0
        _clear(self.samples)
        _clear(self.input_crc)
        _clear(self.block_crc)
        self.greet()
        return status

    def start_own(self, tag: int) -> None:
        """Starts the stream that a board runs when no host has asked for another."""
        if self.board.rate_millihertz:
            self.send = 0 if self.board.events_only else _LINK_SEND_SIGNAL
            self._set_limits(self.board.limits)
            self.start(_LINK_MODE_TELEMETRY, tag)
        else:
            self.mode = _LINK_MODE_IDLE
            self.greet()

    def _set_limits(self, limits: object) -> None:
        for index in range(_LIMIT_COUNT):
            self.limits[index] = limits[index] if limits else 0

    def stop(self) -> None:
        if self.mode == _LINK_MODE_IDLE:
            return
        self.mode = _LINK_MODE_REPLAY  # sampling is over, so the last frames can wait
        self.push(self.signal, self.gathered)
        self.pipeline.flush()
        copy(self.frame, 4, self.samples, 4)
        copy(self.frame, 8, self.input_crc, 4)
        copy(self.frame, 12, self.block_crc, 4)
        verdict = self.pipeline.verdict()
        self.frame[16] = verdict or 0
        self._send(_LINK_END, self.frame, 16 if verdict is None else 17)
        self.mode = _LINK_MODE_IDLE

    def gather(self, sample: int) -> None:
        _put16(self.signal, 2 * self.gathered, sample)
        self.gathered += 1
        if self.gathered == _LINK_SIGNAL_SAMPLES:
            self.gathered = 0
            self.push(self.signal, _LINK_SIGNAL_SAMPLES)
            if _add(self.samples, 0) % _LINK_GREETING_SAMPLES == 0:
                self.greet()

    def push(self, samples: bytearray, count: int) -> None:
        """Reports samples exactly as the pipeline gets them, and then runs it."""
        if self.send & _LINK_SEND_CHECKS:
            crc32(self.input_crc, samples, 0, 2 * count)
        at = 0
        while at < count and self.send & _LINK_SEND_SIGNAL:
            part = min(count - at, _LINK_SIGNAL_SAMPLES)
            copy(self.frame, 4, self.samples, 4)
            copy(self.frame, 8, samples, 2 * at << 16 | 2 * (at + part))
            self._send(_LINK_SIGNAL, self.frame, 8 + 2 * part)
            _add(self.samples, part)
            at += part
        _add(self.samples, count - at)
        self.pipeline.push(samples, count)

    def greet(self) -> None:
        frame = self.greeting
        frame[_STATUS_AT] = self.model_status & 0xFF
        _put16(frame, _HELLO_AT, self.hello)
        frame[_MODE_AT] = self.mode
        frame[_SEND_AT] = self.send
        _put16(frame, _STEP_AT, self.step)
        copy(frame, _LIMITS_AT, self.limits, 2 * _LIMIT_COUNT)
        copy(frame, _SAMPLES_AT, self.samples, 4)
        self._send(_LINK_GREETING, frame, len(frame))

    def acknowledge(self, kind: int, request: int, status: int) -> None:
        _put16(self.frame, 4, request)
        self.frame[6] = status & 0xFF
        self._send(kind, self.frame, 7)

    def beat(self, record: bytearray) -> None:
        if self.send & _LINK_SEND_DETAIL:
            self._send_record(_LINK_BEAT, record)
        else:
            copy(self.frame, 4, record, 4)
            self.frame[8] = record[_LABEL_AT]
            self._send(_LINK_SHORT_BEAT, self.frame, 9)

    def event(self, record: bytearray) -> None:
        self._send_record(_LINK_EVENT, record)

    def vitals(self, record: bytearray) -> None:
        self._send_record(_LINK_VITALS, record)

    def block(self, record: bytearray) -> None:
        if self.send & _LINK_SEND_CHECKS:
            crc32(self.block_crc, record, 0, len(record))
        if self.send & _LINK_SEND_BLOCKS:
            self._send_record(_LINK_BLOCK, record)

    def _send_record(self, kind: int, record: bytearray) -> None:
        copy(self.frame, _LINK_HEADER_BYTES, record, len(record))
        self._send(kind, self.frame, _LINK_HEADER_BYTES + len(record))

    def _send(self, kind: int, frame: bytearray, size: int) -> None:
        """A stream frame that is dropped still takes its number: that is how the host sees it."""
        frame[0] = kind
        frame[1] = self.tag
        _put16(frame, 2, self.number)
        if kind >= _LINK_SIGNAL:
            self.number = (self.number + 1) & 0xFFFF
        outbox = self.outbox
        if outbox.put(frame, size):
            return
        outbox.drain()
        while not outbox.put(frame, size) and self.mode == _LINK_MODE_REPLAY:
            self.board.wait()
            outbox.drain()
