"""Runs under MicroPython: a board's set-up, on a stand-in for `machine` and a clock of our own.

Prints the samples that it gives.
"""

import sys
import time

import micropython

from beatwire import console, sampler


class Pin:
    IN = PULL_UP = high = 0

    def __init__(self, *_):
        pass

    def value(self):
        return Pin.high


class ADC:
    ATTN_11DB = level = 0

    def __init__(self, pin, atten=None):
        pass

    def read_u16(self):
        return ADC.level


class Timer:
    PERIODIC = 1
    callback = period = None
    now = time.ticks_add(0, -10000)  # about to wrap

    def __init__(self, number):
        pass

    def init(self, *, mode, freq, callback):
        Timer.callback, Timer.period = callback, 1000000 // freq

    def deinit(self):
        print("stopped")


UART = None


def tick(level, periods=1):
    ADC.level = level
    Timer.now = time.ticks_add(Timer.now, periods * Timer.period)
    micropython.heap_lock()  # as in an interrupt
    Timer.callback(None)
    micropython.heap_unlock()


def run(board):
    def show():
        samples = []
        while (sample := board.read_sample()) is not None:
            samples.append(sample)
        print(samples)

    print(board.rate_millihertz * Timer.period)
    for level in (0, 32768, 65535):
        tick(level)
    show()
    Pin.high = 1
    tick(32769)
    Pin.high = 0
    tick(32770, 3)
    tick(32771, 0)
    tick(32772)
    show()
    for count in range(600):
        tick(32768 + count)
    show()


sys.modules["machine"] = __import__(__name__)
sampler.ticks_us = lambda: Timer.now
console.run = run
__import__("set_up").main()
