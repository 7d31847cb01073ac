"""An ESP32 with an AD8232. It has never run on a physical board."""

from machine import ADC, UART, Pin, Timer

from beatwire.console import Console, run
from beatwire.sampler import Sampler

RATE_HZ = 250
OUTPUT_PIN = 34  # on ADC1, since Wi-Fi takes ADC2
LEAD_OFF_PINS = (32, 33)  # LO+ and LO-; give () if they are not wired
UART_PINS = None  # (25, 26) moves the link from the console to UART1's TX and RX, as for a radio
BAUD = 115200


class Esp32(Console):
    name = "esp32"
    rate_millihertz = 1000 * RATE_HZ
    window_bytes = 240
    frame_bytes = 112


def main() -> None:
    board = Esp32()
    if UART_PINS:
        tx, rx = map(Pin, UART_PINS)
        board.use_uart(UART(1, BAUD, tx=tx, rx=rx, txbuf=256, rxbuf=512, timeout=0))
    lead_off = [Pin(pin, Pin.IN, Pin.PULL_UP) for pin in LEAD_OFF_PINS]
    sampler = Sampler(ADC(Pin(OUTPUT_PIN), atten=ADC.ATTN_11DB), lead_off, RATE_HZ)
    board.read_sample = sampler.read
    timer = Timer(0)
    sampler.start(timer)
    try:
        run(board)
    finally:
        timer.deinit()
