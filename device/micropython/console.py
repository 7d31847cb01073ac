"""A board whose link shares the REPL's port: USB on a Pico, UART0 on an ESP32."""

import select
import sys

from micropython import const

from .serve import Board, ModelFile, serve

_CTRL_C = const(3)
_USB_PACKET = const(64)
_REST_MS = const(50)
_GOODBYE_WAITS = const(20)


class Console(Board):
    name = "micropython"
    console = True

    def __init__(self) -> None:
        self.input = select.poll()
        self.input.register(sys.stdin, select.POLLIN)
        self.output = select.poll()
        self.output.register(sys.stdout, select.POLLOUT)
        self.byte = bytearray(1)

    def use_uart(self, uart: object) -> None:
        """Moves the link to a `machine.UART` with no timeout, and frees the console."""
        self.read = uart.readinto
        self.write = uart.write
        self.console = False
        self.input = select.poll()
        self.input.register(uart, select.POLLIN)

    def read(self, buffer: bytearray) -> int:
        byte = self.byte
        count = 0
        # A pause after Ctrl-C lets the link see it, and leaves what follows it to the REPL.
        while count < len(buffer) and byte[0] != _CTRL_C and _ready(self.input):
            if not sys.stdin.buffer.readinto(byte):  # more than a byte might wait
                break
            buffer[count] = byte[0]
            count += 1
        if not count:
            byte[0] = 0
        return count

    def write(self, buffer: bytearray, start: int, count: int) -> int:
        if not _ready(self.output):
            return 0
        return sys.stdout.buffer.write(buffer, start, min(count, _USB_PACKET))

    def rest(self) -> None:
        for _ in self.input.ipoll(_REST_MS):
            break


def _ready(poller: object) -> bool:
    for _ in poller.ipoll(0):
        return True
    return False


def run(board: Board) -> None:
    """Serves the deployed model. Leaving the link interrupts `main.py`, as Ctrl-C would."""
    relay = _add_radio(board)
    try:
        serve(board, ModelFile("beatwire/model.bwm"))
        for _ in range(_GOODBYE_WAITS if relay else 0):
            board.wait()
    finally:
        if relay:
            relay.radio.close()
    raise KeyboardInterrupt


def _add_radio(board: Board) -> object:
    """If `deploy --bluetooth` left its settings."""
    try:
        with open("beatwire/radio.json") as file:
            text = file.read()
    except OSError:
        return None
    from json import loads

    from .radio import Radio
    from .relay import Relay

    settings = loads(text)
    radio = Radio(settings["name"], settings["passkey"])
    return Relay(board, radio, not (radio.pairs or settings["allow_changes"]))
