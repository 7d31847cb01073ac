"""Runs under MicroPython: a board with the Pico's buffers, whose ADC plays the file `adc.raw`."""

import time

from beatwire.console import Console, run


class Wearable(Console):
    name = "wearable"
    rate_millihertz = 250000
    window_bytes = 240
    frame_bytes = 112

    def __init__(self):
        super().__init__()
        self.adc = open("adc.raw", "rb")  # noqa: SIM115
        with open("pace") as file:
            self.pace = int(file.read())
        self.began, self.count = time.ticks_ms(), 0

    def read_sample(self):
        if self.count * 1000 >= time.ticks_diff(time.ticks_ms(), self.began) * self.pace:
            return None
        if not (sample := self.adc.read(2)):
            self.adc.seek(0)
            return None
        self.count += 1
        return (int.from_bytes(sample, "little") ^ 0x8000) - 0x8000


def main():
    run(Wearable())
