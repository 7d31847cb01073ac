"""Runs in the emulator: serves one telemetry stream of a recording, with the heap locked."""

import gc

from beatwire.serve import Board, ModelFile, serve


class Store(ModelFile):
    def __init__(self, data: memoryview) -> None:
        self.data = data

    def read(self) -> bytearray:
        return bytearray(self.data)


class Recorded(Board):
    """The host's opening requests come first, then every sample, then its closing requests."""

    def __init__(self, flash: object, send: object) -> None:
        self.write = send
        self.requests = [flash("opening"), flash("closing")]
        self.samples = flash("samples")
        self.rate_millihertz = int.from_bytes(flash("rate"), "little")
        self.at = self.turn = self.given = 0

    def read(self, buffer: bytearray) -> int:
        if self.turn == 2 or (self.turn and self.at < len(self.samples)):
            return 0
        buffer[0] = self.requests[self.turn][self.given]
        self.given = (self.given + 1) % len(self.requests[self.turn])
        if not self.given:
            self.turn += 1
            gc.collect()
            print(gc.mem_alloc())
        return 1

    def read_sample(self) -> int:
        if self.turn != 1 or self.at == len(self.samples):
            return None
        self.at += 2
        return ((self.samples[self.at - 2] | self.samples[self.at - 1] << 8) ^ 0x8000) - 0x8000


def main(flash: object, send: object) -> None:
    serve(Recorded(flash, send), Store(flash("model")), lock_heap=True)
