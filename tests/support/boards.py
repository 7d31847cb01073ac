"""A blank MicroPython board for tests: the real interpreter, at its REPL on a pseudo-terminal.

with blank_board(tmp_path / "flash") as board:
    cli("deploy", "--port", board.port)
    board.power_cycle()  # runs main.py, if there is one, as a board does
"""

import os
import select
import subprocess
import sys
import threading
import tty
from contextlib import contextmanager

from support.link import PATIENCE_S

MICROPYTHON = [sys.executable, "-P", "-m", "micropython_unix"]


class BlankBoard:
    def __init__(self, flash, heap):
        self.flash, self.heap = flash, heap
        self.boots = 0
        self._device_end, self._host_end = os.openpty()
        tty.setraw(self._host_end)
        self.port = os.ttyname(self._host_end)
        self._lock = threading.Condition()
        self._closed = False
        self._boot()
        if not (flash / "main.py").exists():  # the REPL drops what is typed before its banner
            select.select([self._host_end], [], [], PATIENCE_S)
        self._watcher = threading.Thread(target=self._reboot_on_exit, daemon=True)
        self._watcher.start()

    def _boot(self):
        program = ["-i", "main.py"] if (self.flash / "main.py").exists() else []
        self._process = subprocess.Popen(
            [*MICROPYTHON, "-X", f"heapsize={self.heap}", *program],
            cwd=self.flash,
            env=os.environ | {"MICROPYPATH": ":.frozen", "HOME": str(self.flash.parent)},
            stdin=self._device_end,
            stdout=self._device_end,
            stderr=self._device_end,
            process_group=0,
        )
        self.boots += 1

    def _reboot_on_exit(self):
        """Ctrl-D ends the process, where a board would boot again."""
        while True:
            self._process.wait()
            with self._lock:
                if self._closed or self.boots > 20:
                    return
                self._boot()
                self._lock.notify_all()

    def power_cycle(self):
        with self._lock:
            self._process.kill()
            self._lock.wait(PATIENCE_S)

    def close(self):
        with self._lock:
            self._closed = True
            self._process.kill()
        self._watcher.join()
        os.close(self._device_end)
        os.close(self._host_end)


@contextmanager
def blank_board(flash, heap="128k"):
    """`flash` is the folder that holds the board's files; the heap is about half a Pico's."""
    flash.mkdir(exist_ok=True)
    board = BlankBoard(flash, heap)
    try:
        yield board
    finally:
        board.close()
