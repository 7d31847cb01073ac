"""Runs the link on a board: subclass `Board`, then call `serve(MyBoard())`."""

import gc
import os
import time

import micropython

from .link.requests import Link

_CTRL_C = 3
_GOODBYE_MS = 500


class Board:
    """What the link needs of a board. None of the three hooks may wait."""

    name = ""
    rate_millihertz = 0  # of the ADC; 0 without one
    counts_per_mv = 0  # 0 if unknown
    events_only = False  # start without sending the signal
    limits = None  # seven whole numbers, in the order of `Limits`
    window_bytes = 63  # how many bytes the board can hold unread
    frame_bytes = 64  # the longest request, at most 16383; longer ones are faster
    console = False  # the link shares its port with the REPL

    def read(self, buffer: bytearray) -> int:
        """Puts the bytes that have arrived at the start of `buffer`, and says how many."""
        raise NotImplementedError

    def write(self, buffer: bytearray, start: int, count: int) -> int:
        """Sends up to `count` bytes, and says how many."""
        raise NotImplementedError

    def read_sample(self) -> int:
        """The ADC's oldest unread sample, or None. Give -32768 for each one missed."""

    def wait(self) -> None:
        """Called when there is nothing to do."""
        time.sleep_ms(1)

    def rest(self) -> None:
        """Called before `wait` if all is sent. It may sleep until a byte comes, or for 50 ms."""


class ModelFile:
    """The model on the board's file system. A new one takes its name only once it has loaded."""

    capacity = 65536

    def __init__(self, path: str = "model.bwm") -> None:
        self.path = path
        self.spare = path + ".new"

    def read(self) -> bytearray:
        return _read_file(self.path)

    def write(self, offset: int, data: memoryview) -> None:
        with open(self.spare, "ab" if offset else "wb") as file:
            file.write(data)

    def read_spare(self) -> bytearray:
        return _read_file(self.spare)

    def keep(self) -> None:
        os.rename(self.spare, self.path)


def _read_file(path: str) -> bytearray:
    data = bytearray(os.stat(path)[6])
    with open(path, "rb") as file:
        file.readinto(data)
    return data


def serve(board: Board, store: ModelFile = None, lock_heap: bool = False) -> None:
    """Serves until the host sends EXIT or, on a console, someone presses Ctrl-C twice.

    `lock_heap` proves that nothing allocates; it binds the board's own callbacks too.
    """
    gc.collect()
    link = Link(board, store or ModelFile())
    link.heap_locked = lock_heap
    rest = getattr(board, "rest", board.wait)
    if board.console:
        micropython.kbd_intr(-1)
    if lock_heap:
        micropython.heap_lock()
    try:
        while not link.leaving:
            if link.poll():
                continue
            if link.drain():
                rest()
            board.wait()
    finally:
        if lock_heap:
            micropython.heap_unlock()
        if board.console:
            micropython.kbd_intr(_CTRL_C)
    deadline = time.ticks_add(time.ticks_ms(), _GOODBYE_MS)
    while not link.drain() and time.ticks_diff(deadline, time.ticks_ms()) > 0:
        board.wait()
