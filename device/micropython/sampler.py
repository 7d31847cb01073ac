"""Samples an ADC from a timer, so that neither the pipeline nor a slow host moves a sample."""

from array import array
from time import ticks_add, ticks_diff, ticks_us

from micropython import const

_NO_SIGNAL = const(-32768)
_RING = const(512)
_COUNT_MASK = const(0xFFFFFFF)


class Sampler:
    """`adc` has `read_u16`; `lead_off` are pins that go high when an electrode is loose.

    A sample is "no signal" while one does, and where it was missed or not read in time, so the
    count of samples always keeps to the clock.
    """

    def __init__(self, adc: object, lead_off: tuple, rate_hz: int) -> None:
        if 1000000 % rate_hz:
            raise ValueError("the rate must give whole microseconds, as 250 or 500 Hz does")
        self.adc = adc
        self.lead_off = lead_off
        self.rate_hz = rate_hz
        self.period = 1000000 // rate_hz
        self.ring = array("h", bytes(2 * _RING))
        self.taken = self.given = self.due = 0

    def start(self, timer: object) -> None:
        # An eighth of a period allows for a timer that runs a little ahead of the clock.
        self.due = ticks_add(ticks_us(), self.period - self.period // 8)
        timer.init(mode=timer.PERIODIC, freq=self.rate_hz, callback=self.tick)

    def tick(self, _: object) -> None:
        """The timer's callback. It may come late, in bursts or not at all, as during a write."""
        missed = ticks_diff(ticks_us(), self.due) // self.period
        if missed < 0:
            return
        sample = max(self.adc.read_u16() - 32768, _NO_SIGNAL + 1)
        for pin in self.lead_off:
            if pin.value():
                sample = _NO_SIGNAL
        for slot in range(min(missed, _RING)):
            self.ring[(self.taken + slot) % _RING] = _NO_SIGNAL
        self.ring[(self.taken + missed) % _RING] = sample
        self.taken = (self.taken + missed + 1) & _COUNT_MASK
        self.due = ticks_add(self.due, (missed + 1) * self.period)

    def read(self) -> int:
        """The oldest unread sample, or None."""
        if self.given == self.taken:
            return None
        sample = self.ring[self.given % _RING]
        if (self.taken - self.given) & _COUNT_MASK > _RING:
            sample = _NO_SIGNAL  # overwritten
        self.given = (self.given + 1) & _COUNT_MASK
        return sample
