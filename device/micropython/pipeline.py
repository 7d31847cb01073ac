"""Runs the stages in order, a block at a time. Only the constructor allocates."""

from micropython import const

from .beats.features import Features
from .beats.filter import Filter
from .beats.qrs import Qrs
from .beats.templates import Templates
from .classify import Classifier
from .rhythm.frames import Rhythm

_TICK_HZ = const(150)
_BLOCK_TICKS = const(16)
_TICK_BITS = const(15)
_SHORTEST_STEP = const(2458)
_LONGEST_STEP = const(49152)
_POSITION_MASK = const(1073741823)
_FLUSH_BLOCKS = const(8)

_BAD_RATE = const(-6)
# Four times the tick count is a position, and must stay a small int.
_NOW_MASK = const(_POSITION_MASK >> 2)


def sample_step(fs: float) -> int:
    """The `step` for a sampling rate in Hz."""
    return round(_TICK_HZ * (1 << _TICK_BITS) / fs)


class _BeatsOnly:
    """In the place of the rhythm stage."""

    def __init__(self, _filter: object, _shapes: object, _classifier: object, sink: object) -> None:
        self.sink, self.end = sink, -1

    def beat(self, record: bytearray) -> None:
        self.sink.beat(record)

    def start(self, _limits: object) -> int:
        return 0

    def block(self, _now: int = 0, _end_age: int = 0) -> None:
        pass

    flush = verdict = block


class Pipeline:
    """16-bit ECG samples in; beats, rhythm events and vitals out.

    The sink's methods each get a little-endian record, which lasts only for the call:

        beat    position u32, scores i16[5], label u8, features i8[]
        event   position u32, kind u8, active u8
        vitals  position u32, heart_rate u16, quality u8
        block   resampled i16[16], filtered i16[16], envelope i32[8]; only if `trace` is set

    Positions count 1/600 s from the start of the stream, modulo 2^30.
    """

    def __init__(self, model: object, sink: object) -> None:
        self.sink = sink
        self.filter = Filter()
        templates, classifier = Templates(), Classifier(model)
        stage = Rhythm if model.networks[0] else _BeatsOnly
        self.rhythm = stage(self.filter, templates, classifier, sink)
        self.features = Features(templates, classifier, self.rhythm)
        self.qrs = Qrs(self.filter, self.features)
        self.record = bytearray(6 * _BLOCK_TICKS)
        self.trace = False
        self.now = 0

    def start(self, step: int, limits: object = None) -> int:
        """Starts a stream. Returns 0, -6 for a rate outside 100 to 2000 Hz, -7 for bad limits."""
        if not _SHORTEST_STEP <= step <= _LONGEST_STEP:
            return _BAD_RATE
        self.now = 0
        self.filter.start(step)
        self.qrs.start()
        self.features.start()
        self.features.templates.start()
        return self.rhythm.start(limits)

    def push(self, samples: object, count: int) -> None:
        """Feeds the first `count` int16 values of a buffer, with -32768 for a missing one."""
        at = self.filter.resample(samples, 0, count)
        while self.filter.ticks == _BLOCK_TICKS:
            self._find_beats()
            self.rhythm.block(self.now)
            if self.trace:
                self.filter.trace(self.record, self.now - _BLOCK_TICKS)
                self.sink.block(self.record)
            at = self.filter.resample(samples, at, count)

    def flush(self) -> None:
        """Ends the stream: reports the last beats and closes open events."""
        self.qrs.end_age = -4 * self.filter.ticks
        self.rhythm.end = 4 * ((self.now + self.filter.ticks) & 0x3FFF)
        for _ in range(_FLUSH_BLOCKS + 1):
            self.filter.pad()
            self.qrs.end_age += 4 * _BLOCK_TICKS
            self._find_beats()
        self.features.release(0)
        self.rhythm.flush(self.now, self.qrs.end_age)

    def verdict(self) -> int:
        """0 normal, 1 af, 2 other or 3 unreadable; None with a model that gives none.

        It is of the stream so far, which should last 10 s to 2 minutes. Ask after `flush`.
        """
        return self.rhythm.verdict()

    def _find_beats(self) -> None:
        self.filter.block(self.now)
        self.now = (self.now + _BLOCK_TICKS) & _NOW_MASK
        self.qrs.block(self.now)
