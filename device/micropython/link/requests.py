"""The device's end of the serial link: replay, telemetry and model upload round one pipeline.

docs/protocol.md gives the rules. Only a model upload allocates.
"""

import gc

import micropython
from micropython import const

from .frames import DAMAGED, Inbox, copy
from .stream import Stream

_LINK_HELLO = const(16)
_LINK_REPLAY = const(17)
_LINK_TELEMETRY = const(18)
_LINK_SAMPLES = const(19)
_LINK_STOP = const(20)
_LINK_MODEL_BEGIN = const(21)
_LINK_MODEL_DATA = const(22)
_LINK_MODEL_COMMIT = const(23)
_LINK_EXIT = const(24)
_LINK_GREETING = const(32)
_LINK_ACK = const(33)
_LINK_RESEND = const(34)
_LINK_MODE_REPLAY = const(1)
_LINK_MODE_TELEMETRY = const(2)
_LINK_UNSUPPORTED = const(1)
_LINK_BAD_REQUEST = const(2)
_LINK_NO_ADC = const(3)
_LINK_NO_ROOM = const(4)
_LINK_STORAGE_FAILED = const(5)
_LINK_HEADER_BYTES = const(4)
_LINK_SIGNAL_SAMPLES = const(32)

_TRUNCATED = const(-2)
_START_BYTES = const(17)
# What follows a silence this long may be keys. Samples and models can hold the same bytes.
_PAUSE_MS = const(30)
_LONG_PAUSE_MS = const(250)


class Link:
    """Serves one `Board` with the model in `store`. Call `poll` until `leaving` is set."""

    def __init__(self, board: object, store: object) -> None:
        self.board = board
        self.store = store
        self.inbox = Inbox(board.read, board.frame_bytes)
        self.stream = Stream(board, store.capacity)
        self.request = 0
        self.request_status = 0
        self.upload_size = 0
        self.uploaded = 0
        self.heap_locked = False
        self.leaving = False
        self.stream.load(store.read)
        self.stream.start_own(0)

    def poll(self) -> bool:
        """Does a bounded piece of work, and says whether there was any input."""
        stream = self.stream
        replaying = stream.mode == _LINK_MODE_REPLAY
        size = self.inbox.poll(_LONG_PAUSE_MS if replaying or self.upload_size else _PAUSE_MS)
        if size is None:
            if self.board.console and self.inbox.holds_ctrl_c():
                self.leaving = True
        elif size > 0:
            self._receive(self.inbox.frame, size - _LINK_HEADER_BYTES)
        elif size == DAMAGED and replaying:
            stream.acknowledge(_LINK_RESEND, self.request, self.request_status)
        sampled = self.board.rate_millihertz and self._poll_adc()
        stream.outbox.drain()
        return sampled or size is not None

    def drain(self) -> bool:
        """Writes what the port will take, and says whether that was all."""
        return self.stream.outbox.drain()

    def _poll_adc(self) -> bool:
        for count in range(_LINK_SIGNAL_SAMPLES):
            sample = self.board.read_sample()
            if sample is None:
                return count > 0
            if self.stream.mode == _LINK_MODE_TELEMETRY:
                self.stream.gather(sample)
        return True

    def _receive(self, frame: bytearray, size: int) -> None:
        stream = self.stream
        number = frame[2] | frame[3] << 8
        ahead = (number - self.request) & 0xFFFF
        if frame[0] >= _LINK_GREETING:
            return  # our own frame, echoed by a terminal
        if frame[0] == _LINK_HELLO:
            stream.hello = self.request = number
            self.request_status = 0
            stream.greet()
        elif not stream.hello:
            stream.greet()
        elif 1 < ahead < 0x8000:
            stream.acknowledge(_LINK_RESEND, self.request, self.request_status)
        else:
            # After a refusal nothing is done until the next HELLO, so no ACK can hide it.
            if ahead == 1 and not self.request_status:
                self.request = number
                self.request_status = self._carry_out(frame[0], frame, size)
            stream.acknowledge(_LINK_ACK, self.request, self.request_status)

    def _carry_out(self, kind: int, frame: bytearray, size: int) -> int:
        stream = self.stream
        if kind == _LINK_SAMPLES:
            if stream.mode != _LINK_MODE_REPLAY or size & 1:
                return _LINK_BAD_REQUEST
            copy(frame, 0, frame, _LINK_HEADER_BYTES << 16 | _LINK_HEADER_BYTES + size)
            stream.push(frame, size >> 1)
        elif kind in (_LINK_REPLAY, _LINK_TELEMETRY):
            if size != _START_BYTES:
                return _LINK_BAD_REQUEST
            if kind == _LINK_TELEMETRY and not self.board.rate_millihertz:
                return _LINK_NO_ADC
            stream.send = frame[4]
            stream.step = frame[5] | frame[6] << 8
            copy(stream.limits, 0, frame, 7 << 16 | _LINK_HEADER_BYTES + size)
            mode = _LINK_MODE_REPLAY if kind == _LINK_REPLAY else _LINK_MODE_TELEMETRY
            return stream.start(mode, frame[1])
        elif kind == _LINK_STOP:
            stream.stop()
        elif kind == _LINK_EXIT:
            self.leaving = True
        elif _LINK_MODEL_BEGIN <= kind <= _LINK_MODEL_COMMIT:
            return self._receive_model_unlocked(kind, frame, size)
        else:
            return _LINK_UNSUPPORTED
        return 0

    def _receive_model_unlocked(self, kind: int, frame: bytearray, size: int) -> int:
        if self.heap_locked:
            micropython.heap_unlock()
        try:
            body = memoryview(frame)[_LINK_HEADER_BYTES : _LINK_HEADER_BYTES + size]
            return self._receive_model(kind, body)
        except OSError:
            self.upload_size = 0
            return _LINK_STORAGE_FAILED
        finally:
            gc.collect()
            if self.heap_locked:
                micropython.heap_lock()

    def _receive_model(self, kind: int, body: memoryview) -> int:
        if kind == _LINK_MODEL_COMMIT:
            size, self.upload_size = self.upload_size, 0
            return self._commit_model() if size and self.uploaded == size else _TRUNCATED
        if kind == _LINK_MODEL_BEGIN:
            self.upload_size = self.uploaded = 0
            size = int.from_bytes(body, "little")
            if len(body) != 4:
                return _LINK_BAD_REQUEST
            if size > self.store.capacity:
                return _LINK_NO_ROOM
            self.upload_size = size
            return 0
        if not body or self.uploaded + len(body) > self.upload_size:
            return _LINK_BAD_REQUEST
        self.store.write(self.uploaded, body)
        self.uploaded += len(body)
        return 0

    def _commit_model(self) -> int:
        """The heap holds one model at a time, so even a refused one restarts the stream."""
        stream = self.stream
        status = stream.load(self.store.read_spare)
        if not status:
            try:
                self.store.keep()
            except OSError:
                status = _LINK_STORAGE_FAILED
        if status:
            stream.load(self.store.read)
        tag = (stream.tag + 1) & 0xFF
        if stream.mode == _LINK_MODE_TELEMETRY:
            stream.start(_LINK_MODE_TELEMETRY, tag)
        else:
            stream.start_own(tag)
        return status
