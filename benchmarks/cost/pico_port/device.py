"""Runs in the emulator: serves one telemetry stream of a recording."""

import gc

import drivers

from beatwire.serve import Board, ModelFile, serve


class Store(ModelFile):
    def __init__(self) -> None:
        pass

    def read(self) -> bytearray:
        return bytearray(drivers.flash("model"))


class Host:
    """Its opening requests come first, and its closing ones after the last sample."""

    def __init__(self, on_opened: object) -> None:
        self.requests = [drivers.flash("opening"), drivers.flash("closing")]
        self.on_opened = on_opened
        self.turn = self.given = 0

    def read(self, buffer: bytearray) -> int:
        if self.turn == 2 or (self.turn and drivers.samples_left()):
            return 0
        buffer[0] = self.requests[self.turn][self.given]
        self.given = (self.given + 1) % len(self.requests[self.turn])
        if not self.given:
            self.turn += 1
            gc.collect()
            print(gc.mem_alloc())
            if self.turn == 1:
                self.on_opened()
        return 1


class Thing:
    def __init__(self, **members: object) -> None:
        for name, member in members.items():
            setattr(self, name, member)


def handed_samples() -> None:
    """Samples come as fast as they are asked for, and the heap is locked."""
    board = Board()
    board.read, board.write = Host(drivers.open_adc).read, drivers.send
    board.read_sample = drivers.next_sample
    board.rate_millihertz = int.from_bytes(drivers.flash("rate"), "little")
    serve(board, Store(), lock_heap=True)


def whole_board() -> None:
    """All that boards/pico/board.py runs: the timer's callback, the console, and their rests."""
    from beatwire import console
    from beatwire.sampler import Sampler

    def open_adc() -> None:
        drivers.open_adc()
        sampler.start(Thing(PERIODIC=0, init=start_timer))

    def start_timer(mode: int, freq: int, callback: object) -> None:
        drivers.start_timer(freq, callback)

    polls = (drivers.poll_output, drivers.poll_input)
    pollers = [Thing(register=lambda *_: None, ipoll=poll) for poll in polls]
    console.select = Thing(poll=pollers.pop, POLLIN=1, POLLOUT=4)
    port = Thing(buffer=Thing(readinto=Host(open_adc).read, write=drivers.send))
    console.sys = Thing(stdin=port, stdout=port)
    board = console.Console()
    board.console = False  # this port has no Ctrl-C to turn off
    board.rate_millihertz = int.from_bytes(drivers.flash("rate"), "little")
    pin = Thing(value=drivers.low)
    sampler = Sampler(Thing(read_u16=drivers.read_u16), (pin, pin), board.rate_millihertz // 1000)
    board.read_sample = sampler.read
    serve(board, Store())


whole_board() if drivers.flash("whole")[0] else handed_samples()
