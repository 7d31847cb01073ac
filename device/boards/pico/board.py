"""A Raspberry Pi Pico or Pico 2 with an AD8232. It has never run on a physical board."""

from machine import ADC, UART, Pin, Timer

from beatwire.console import Console, run
from beatwire.sampler import Sampler

RATE_HZ = 250
OUTPUT_PIN = 26  # ADC0
LEAD_OFF_PINS = (14, 15)  # LO+ and LO-; give () if they are not wired
UART_PINS = None  # (0, 1) moves the link from USB to UART0's TX and RX, as for a radio
BAUD = 115200


class Pico(Console):
    name = "pico"
    rate_millihertz = 1000 * RATE_HZ
    window_bytes = 240
    frame_bytes = 112


def main() -> None:
    board = Pico()
    if UART_PINS:
        tx, rx = map(Pin, UART_PINS)
        board.use_uart(UART(0, BAUD, tx=tx, rx=rx, txbuf=256, rxbuf=512, timeout=0))
    lead_off = [Pin(pin, Pin.IN, Pin.PULL_UP) for pin in LEAD_OFF_PINS]
    sampler = Sampler(ADC(Pin(OUTPUT_PIN)), lead_off, RATE_HZ)
    board.read_sample = sampler.read
    timer = Timer(-1)
    sampler.start(timer)
    try:
        run(board)
    finally:
        timer.deinit()
