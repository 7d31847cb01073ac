"""The MicroPython runtime as a process, with the arguments of main.c beside it.

Its UART is standard input, which must not block.
"""

import select
import sys
import time

from beatwire.serve import Board, ModelFile, serve

_NAP_MS = 10
_HANG_UP = select.POLLHUP | select.POLLERR


class Process(Board):
    name = "posix"
    console = True

    def __init__(self, window_bytes: int) -> None:
        self.uart = open(0, "r+b")  # noqa: SIM115
        self.read = self.uart.readinto
        self.poller = select.poll()
        self.poller.register(self.uart, select.POLLIN)
        self.poller.ipoll(0)  # its first call allocates
        self.window_bytes = window_bytes
        if window_bytes > Board.window_bytes:
            self.frame_bytes = 512

    def write(self, buffer: bytearray, start: int, count: int) -> int:
        taken = self.uart.write(buffer, start, count)
        self.poller.modify(self.uart, select.POLLIN if taken == count else select.POLLOUT)
        return taken

    def wait(self) -> None:
        for _, events in self.poller.ipoll(_NAP_MS):
            if events & _HANG_UP:
                sys.exit()

    def attach_adc(self, path: str, millihertz: int, gain: int, pace: int, quiet: int) -> None:
        self.adc = open(path, "rb")  # noqa: SIM115
        self.rate_millihertz = millihertz
        self.counts_per_mv = gain
        self.events_only = quiet
        self.pace = pace
        self.sample = bytearray(2)
        self.due = 0  # thousandths of a sample
        self.checked_ms = time.ticks_ms()

    def read_sample(self) -> int:
        if self.due < 1000:
            now = time.ticks_ms()
            self.due += time.ticks_diff(now, self.checked_ms) * self.pace
            self.checked_ms = now
            return None
        if not self.adc.readinto(self.sample):
            self.adc.seek(0)
            return None
        self.due -= 1000
        return ((self.sample[0] | self.sample[1] << 8) ^ 0x8000) - 0x8000


def main() -> None:
    board = Process(int(sys.argv[2]))
    if len(sys.argv) > 3:
        board.attach_adc(sys.argv[3], *map(int, sys.argv[4:]))
    serve(board, ModelFile(sys.argv[1]), lock_heap=True)


main()
