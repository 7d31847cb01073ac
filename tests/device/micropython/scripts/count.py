"""Runs under MicroPython: gives a stream 128 samples, from a count given as an argument."""

import sys

import micropython

from beatwire.link.stream import Stream
from beatwire.serve import Board, ModelFile


class Sampling(Board):
    rate_millihertz = 360000

    def write(self, buffer, start, count):
        return count


stream = Stream(Sampling(), 0)
stream.load(ModelFile().read)
stream.start_own(0)
stream.samples[:] = int(sys.argv[1]).to_bytes(4, "little")
micropython.heap_lock()
for _ in range(128):
    stream.gather(0)
micropython.heap_unlock()
print(int.from_bytes(stream.samples, "little"))
