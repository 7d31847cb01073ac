"""`Sampler` of device/micropython, on the native module."""

from time import ticks_us

from beatwire import _native


class Sampler:
    def __init__(self, adc: object, lead_off: tuple, rate_hz: int) -> None:
        if 1000000 % rate_hz:
            raise ValueError("the rate must give whole microseconds, as 250 or 500 Hz does")
        self.adc = adc
        self.lead_off = lead_off
        self.rate_hz = rate_hz
        self.state = bytearray(_native.sampler_bytes + 8 * (len(lead_off) + 1))
        if type(self) is Sampler:  # a subclass may have its own
            self.tick = _native.bind(_native.sampler_tick, self.state)
            self.read = _native.bind(_native.sampler_read, self.state)

    def start(self, timer: object) -> None:
        pins = [pin.value for pin in self.lead_off]
        period = 1000000 // self.rate_hz
        _native.sampler_start(self.state, ticks_us, self.adc.read_u16, period, pins, len(pins))
        timer.init(mode=timer.PERIODIC, freq=self.rate_hz, callback=self.tick)

    def tick(self, _: object) -> None:
        _native.sampler_tick(self.state, None)

    def read(self) -> int:
        return _native.sampler_read(self.state)
