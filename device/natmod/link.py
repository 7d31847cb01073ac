"""`Link` of device/micropython, on the native module. link_calls.c has the order of things."""

import gc
from array import array
from time import ticks_ms

import micropython
from micropython import const

from beatwire import _native

_LINK_HEADER_BYTES = const(4)
_LINK_NO_ROOM = const(4)
_LINK_STORAGE_FAILED = const(5)
_LIMIT_COUNT = const(7)

_WRITE = const(0)
_READ = const(1)
_LEAVING = const(2)


class Link:
    def __init__(self, board: object, store: object) -> None:
        self.store = store
        self.heap_locked = self.leaving = False
        self.state, self.frame = bytearray(_native.link_bytes), bytearray(board.frame_bytes)
        self.model = self.spare = b""
        status = 0
        try:
            self.model = store.read()
        except MemoryError:
            status = _LINK_NO_ROOM
        except OSError:
            status = _LINK_STORAGE_FAILED
        sizes = (board.events_only, board.window_bytes, store.capacity, board.console, status)
        settings = array("I", map(int, (board.rate_millihertz, board.counts_per_mv) + sizes))  # noqa: RUF005
        _native.link_open(
            self.state,
            settings,
            board.name.encode() + b"\0",
            array("H", board.limits or [0] * _LIMIT_COUNT),
            self.model,
            self.frame,
            bytearray(board.frame_bytes // 2),
            board.read,
            board.write,
            board.read_sample,
            board.wait,
            ticks_ms,
            self._use_store,
        )

    def poll(self) -> bool:
        status = _native.link_poll(self.state)
        self.leaving = status == _LEAVING
        return status

    def drain(self) -> bool:
        return _native.link_drain(self.state)

    def _use_store(self, what: int, offset: int, size: int) -> object:
        """Gives None if it failed."""
        if self.heap_locked:
            micropython.heap_unlock()
        try:
            if what == _WRITE:
                self.spare = b""
                self.store.write(offset, memoryview(self.frame)[_LINK_HEADER_BYTES:][:size])
            elif what == _READ:
                self.spare = self.store.read_spare()
            else:
                self.store.keep()
                self.model = self.spare
            return self.spare
        except (OSError, MemoryError):
            return None
        finally:
            gc.collect()
            if self.heap_locked:
                micropython.heap_lock()
