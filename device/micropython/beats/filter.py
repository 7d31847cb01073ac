"""Resampling to the tick rate, the hum-free low-pass, and the QRS-band envelope."""

from array import array

import micropython
from micropython import const

from ..fixed import fill

_NO_SIGNAL = const(-32768)
_BLOCK_TICKS = const(16)
_TICK_BITS = const(15)
_LOWPASS_0 = const(-201)
_LOWPASS_1 = const(253)
_LOWPASS_2 = const(1112)
_LOWPASS_3 = const(1768)
_LOWPASS_BITS = const(12)
_LOWPASS_DELAY = const(3)
_BAND_LAG = const(4)
_SIGNAL_RING = const(256)
_ENVELOPE_RING = const(128)

_TICK = const(1 << _TICK_BITS)
_LOWPASS_PAST = const(2 * _LOWPASS_DELAY)
_ENVELOPE_PAST = const(7)
_MISSING = const(_NO_SIGNAL & 0xFFFF)


class Filter:
    """Tick t is at `signal[t % 256]` and `envelope[t // 2 % 128]`."""

    def __init__(self) -> None:
        self.resampled = array("h", bytes(2 * (_LOWPASS_PAST + _BLOCK_TICKS)))
        self.band = array("i", bytes(4 * (_ENVELOPE_PAST + _BLOCK_TICKS // 2)))
        self.signal = array("h", bytes(2 * _SIGNAL_RING))
        self.envelope = array("i", bytes(4 * _ENVELOPE_RING))
        self.start(0)

    def start(self, step: int) -> None:
        self.step = step  # a sample's length
        self.room = _TICK  # what the open tick lacks; below 0, what is left of the held sample
        self.total = self.missing = self.ticks = self.gaps = 0
        self.held = _NO_SIGNAL  # stands in for missing samples, once there has been a sample
        fill(self.band, 2 * _ENVELOPE_PAST, 0)
        fill(self.envelope, 2 * _ENVELOPE_RING, 0)
        self._prime(0)

    def _prime(self, value: int) -> None:
        """Before the stream the signal is taken to have stood at one value, so no step shows."""
        fill(self.resampled, _LOWPASS_PAST, value)
        fill(self.signal, _SIGNAL_RING, value)

    @micropython.viper
    def resample(self, samples: ptr8, at: int, end: int) -> int:
        """Consumes samples until the block is full, and returns the index of the next one."""
        out = ptr16(self.resampled)
        step = int(self.step)
        room = int(self.room)
        total = int(self.total)
        ticks = int(self.ticks)
        x = int(self.held)
        while ticks < _BLOCK_TICKS:
            if room <= 0:
                out[_LOWPASS_PAST + ticks] = (total + _TICK // 2) >> _TICK_BITS
                ticks += 1
                total = x * (0 - room if room > -_TICK else _TICK)
                room += _TICK
                continue
            if at >= end:
                break
            # By bytes, since a view of a buffer need not be aligned.
            sample = samples[at + at] | samples[at + at + 1] << 8
            at += 1
            if x == _NO_SIGNAL:
                x = 0 if sample == _MISSING else (sample ^ 0x8000) - 0x8000
                self._prime(x)
            if sample == _MISSING:
                self.missing = int(self.missing) + step
            else:
                x = (sample ^ 0x8000) - 0x8000
            total += x * (step if step < room else room)
            room -= step
        self.room = room
        self.total = total
        self.ticks = ticks
        self.held = x
        return at

    def pad(self) -> None:
        """Fills the open block with the last sample."""
        for tick in range(self.ticks, _BLOCK_TICKS):
            self.resampled[_LOWPASS_PAST + tick] = 0 if self.held == _NO_SIGNAL else self.held

    def block(self, now: int) -> None:
        _lowpass(self.resampled, self.signal, now & (_SIGNAL_RING - 1))
        _envelope(self.signal, self.band, self.envelope, now & (_SIGNAL_RING - 1))
        self.gaps = (self.gaps << 1 & 0xFFFF) | (self.missing >= _TICK * _BLOCK_TICKS // 2)
        self.missing = self.ticks = 0

    @micropython.viper
    def trace(self, record: ptr16, now: int):
        """Copies the three stages of the block that starts at `now`."""
        resampled = ptr16(self.resampled)
        signal = ptr16(self.signal)
        envelope = ptr16(self.envelope)
        now &= _SIGNAL_RING - 1
        for i in range(_BLOCK_TICKS):
            record[i] = resampled[_LOWPASS_PAST + i]
            record[_BLOCK_TICKS + i] = signal[now + i]
            record[2 * _BLOCK_TICKS + i] = envelope[now + i]


@micropython.viper
def _lowpass(x: ptr16, signal: ptr16, at: int):
    """Works 32768 above the true values, which the taps' unit gain carries through."""
    for i in range(_BLOCK_TICKS):
        total = (
            _LOWPASS_0 * ((x[i] ^ 0x8000) + (x[i + 6] ^ 0x8000))
            + _LOWPASS_1 * ((x[i + 1] ^ 0x8000) + (x[i + 5] ^ 0x8000))
            + _LOWPASS_2 * ((x[i + 2] ^ 0x8000) + (x[i + 4] ^ 0x8000))
            + _LOWPASS_3 * (x[i + 3] ^ 0x8000)
        )
        total = (total + (1 << _LOWPASS_BITS >> 1)) >> _LOWPASS_BITS
        signal[at + i] = (0 if total < 0 else 0xFFFF if total > 0xFFFF else total) ^ 0x8000
    for i in range(_LOWPASS_PAST):
        x[i] = x[_BLOCK_TICKS + i]


@micropython.viper
def _envelope(signal: ptr16, band: ptr32, envelope: ptr32, at: int):
    for i in range(_BLOCK_TICKS // 2):
        size = 0
        for _ in range(2):
            middle = signal[(at - _BAND_LAG) & (_SIGNAL_RING - 1)] ^ 0x8000
            oldest = signal[(at - 2 * _BAND_LAG) & (_SIGNAL_RING - 1)] ^ 0x8000
            bend = middle + middle - oldest - (signal[at] ^ 0x8000)
            size += bend if bend > 0 else 0 - bend
            at += 1
        band[i + 7] = size
        size += band[i] + 2 * (band[i + 1] + band[i + 6]) + 3 * (band[i + 2] + band[i + 5])
        envelope[(at >> 1) - 1] = size + 4 * (band[i + 3] + band[i + 4])
    for i in range(_ENVELOPE_PAST):
        band[i] = band[_BLOCK_TICKS // 2 + i]
