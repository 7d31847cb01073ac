"""Follows a board that only prints its ADC's numbers, one a line: the host runs the pipeline."""

import math
import re
import time
from dataclasses import dataclass

import numpy as np
import serial
from numpy.typing import NDArray

from beatwire.device import NO_SIGNAL, Pipeline, Results
from beatwire.device.reference.constants import HIGHEST_RATE_HZ, LOWEST_RATE_HZ
from beatwire.host.link import LinkError
from beatwire.host.link.ports import read_some
from beatwire.host.monitor.sources import firmware
from beatwire.host.monitor.sources.source import Watch
from beatwire.host.monitor.state import clock
from beatwire.host.monitor.state.track import Stream

MEASURE_S = 4.0
RECHECK_S = 30.0
_SCALE_S = 1.0
_RATE_TOLERANCE = 0.03
_SAME_RATE = 0.01
_BREAK_S = 1.0
_BATCH_S = 0.04
# At the end of a full buffer, lines from before and after the loss may be joined.
_DOUBTFUL_S = 0.1
_BACKLOG_READ_BYTES = 512
_LONGEST_LINE = 256
_LEADS_OFF = b"!"
# An optional label, as the Arduino plotter takes it: "ecg:512".
_NUMBER = re.compile(rb"(?:[A-Za-z_][\w ]{0,15}[:=] ?)?([-+]?\d{1,10}(?:\.\d{1,12})?),?")
_LINE_END = re.compile(rb"[\r\n]+")
_LINES_TO_TELL = 20


def looks_printed(heard: bytes) -> bool:
    """Whether the latest lines are mostly numbers, or the `!` that stands for leads off."""
    lines = [line.strip() for line in _LINE_END.split(heard)[1:-1][-_LINES_TO_TELL:]]
    good = sum(line == _LEADS_OFF or bool(_NUMBER.fullmatch(line)) for line in lines)
    return good >= 0.8 * _LINES_TO_TELL


class Lines:
    """Cuts bytes into values. Any other line is NaN, as it may stand where a sample was."""

    def __init__(self) -> None:
        self.noise = 0
        self._unfinished: bytes | None = None

    def feed(self, data: bytes) -> NDArray[np.float64]:
        *lines, rest = _LINE_END.split((self._unfinished or b"") + data)
        if self._unfinished is None:
            if not lines:
                return np.empty(0)
            del lines[0]  # it was joined part-way
        self._unfinished = rest[-_LONGEST_LINE:]
        return np.array([self._value(text) for line in lines if (text := line.strip())], float)

    def _value(self, text: bytes) -> float:
        if match := _NUMBER.fullmatch(text):
            return float(match[1])
        if text != _LEADS_OFF:
            self.noise += len(text)
        return math.nan


class RateMeter:
    """Lines a second, by a straight line through their count against the time of each read."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._counts: list[int] = []

    @property
    def span_s(self) -> float:
        return self._times[-1] - self._times[0] if len(self._times) > 2 else 0.0

    def add(self, now: float, count: int) -> None:
        self._times.append(now)
        self._counts.append(count + (self._counts[-1] if self._counts else 0))

    def rate(self) -> float:
        times = np.array(self._times) - self._times[0]
        return round(float(np.polyfit(times, self._counts, 1)[0]), 1)


@dataclass(frozen=True)
class Scale:
    """From printed values to 16 bits. The counts of an ADC of up to 14 bits stay as they are."""

    centre: float = 0.0
    factor: float = 1.0

    @classmethod
    def fit(cls, values: NDArray[np.float64]) -> "Scale":
        low, centre, high = map(float, np.nanpercentile(values, (0.5, 50, 99.5)))
        whole = not np.any(np.nan_to_num(values) % 1)
        if whole and max(-low, high) < 2**14:
            return cls()
        if whole and low >= 0 and high < 2**16:
            return cls(2**15, 0.5)
        # Room for sixteen times what has been seen, which may have held no beat.
        span = max(high - low, abs(centre) / 256, 1e-3)
        factor = 2.0 ** math.floor(math.log2(2**12 / span))
        return cls(centre, min(factor, 1.0) if whole else factor)

    def counts(self, values: NDArray[np.float64]) -> NDArray[np.int16]:
        """What does not fit, such as two numbers run together, is no signal."""
        scaled = np.rint((values - self.centre) * self.factor)
        return np.where(np.abs(scaled) < 2**15, scaled, NO_SIGNAL).astype(np.int16)


class PrintingBoard:
    """`fs` is measured if it is None. `gain` is in printed units for one mV."""

    def __init__(
        self, port: serial.Serial, watch: Watch, fs: float | None, gain: float | None
    ) -> None:
        self._port, self._watch, self._channel = port, watch, watch.channel
        self._given_fs, self._gain = fs, gain
        self._lines = Lines()
        self._silent_s = 0.0
        self._read_at = clock.steady()
        self._stall_s = 0.0  # how long the host was away before the last read

    def follow(self) -> None:
        try:
            values, fs = self._calibrate()
        finally:
            self._channel.set_fault("lead_off", None)
        if self._watch.over:
            return
        scale, name = Scale.fit(values), self._watch.chosen.name
        self._channel.set_parity("off", "the host itself runs the pipeline")
        while not self._watch.over:
            gain = self._gain and self._gain * scale.factor
            self._channel.begin(Stream(fs, gain), "host, from printed numbers", model=name)
            fs = self._stream(values, fs, scale)
            values = np.empty(0)
            while (self._stall_s or not len(values)) and not self._watch.over:
                values = self._read()

    def _read(self) -> NDArray[np.float64]:
        self._watch.pause(_BATCH_S)
        before = time.monotonic()
        data = read_some(self._port, 0.2)
        if stalled := clock.steady() - self._read_at > clock.STALL_S:
            data += self._rest_of_backlog()
        away_s, self._read_at = clock.steady() - self._read_at, clock.steady()
        self._stall_s = away_s if stalled else 0.0
        values = self._lines.feed(data)
        # Only time spent waiting counts: a busy host is no silent board.
        waited_s = min(time.monotonic() - before, 0.2) + _BATCH_S
        self._silent_s = 0.0 if len(values) else self._silent_s + waited_s
        if self._silent_s > firmware.SILENCE_S:
            raise LinkError(f"the board on {self._port.name} fell silent")
        self._channel.health.noise_bytes += self._lines.noise
        self._lines.noise = 0
        return values

    def _rest_of_backlog(self) -> bytes:
        data, deadline = b"", time.monotonic() + 0.5
        while time.monotonic() < deadline:
            data += (more := read_some(self._port, 0.03))
            if len(more) < _BACKLOG_READ_BYTES:
                break
        return data

    def _lost_some(self, values: NDArray[np.float64], fs: float) -> bool:
        """Whether fewer lines waited than a stall took. They carry no count that would tell."""
        return self._stall_s * (1 - _RATE_TOLERANCE) - len(values) / fs > _DOUBTFUL_S

    def _calibrate(self) -> tuple[NDArray[np.float64], float]:
        """Some seconds of numbers, and their rate."""
        meter, pieces = RateMeter(), [np.empty(0)]
        number_at = time.monotonic()
        while meter.span_s < (_SCALE_S if self._given_fs else MEASURE_S):
            if self._watch.over:
                return pieces[0], 0.0
            values = self._read()
            if self._stall_s:
                meter, pieces, self._lines = RateMeter(), pieces[:1], Lines()
            elif len(values) and not np.isnan(values).all():
                self._channel.set_link("connecting", "measuring the board's signal")
                self._channel.set_fault("lead_off", None)
                number_at = time.monotonic()
                meter.add(number_at, len(values))
                pieces.append(values)
            elif len(values) > 2 or self._silent_s > _BREAK_S:
                self._channel.set_link("connecting", "no numbers come: are the leads off?")
                meter, pieces = RateMeter(), pieces[:1]
                if len(values) and time.monotonic() - number_at > _BREAK_S:
                    self._tell_of_leads_off()
        return np.concatenate(pieces), self._given_fs or self._usable(meter.rate())

    def _tell_of_leads_off(self) -> None:
        """Until there is a rate, no pipeline runs that could raise this alarm."""
        self._channel.set_fault("lead_off", "")
        if self._watch.overdue:
            raise LinkError(f"the board on {self._port.name} gave no numbers: are the leads off?")

    def _usable(self, fs: float) -> float:
        if not LOWEST_RATE_HZ * 0.99 <= fs <= HIGHEST_RATE_HZ * 1.01:
            raise LinkError(
                f"the board on {self._port.name} prints {fs:.0f} numbers a second, but "
                f"{LOWEST_RATE_HZ} to {HIGHEST_RATE_HZ} are needed: change its delay or baud rate"
            )
        # A board that comes back at much the same rate goes on in the same record.
        if (before := self._channel.fs) and abs(fs / before - 1) < _SAME_RATE:
            return before
        return min(max(fs, LOWEST_RATE_HZ), HIGHEST_RATE_HZ)

    def _stream(self, values: NDArray[np.float64], fs: float, scale: Scale) -> float:
        """Run the pipeline until a break, a loss or a new rate; gives the rate to go on with."""
        pipeline = Pipeline(fs, self._watch.chosen.model, self._watch.limits)
        meter, count = RateMeter(), 0
        while self._silent_s < _BREAK_S:
            if len(values):
                samples = scale.counts(values)
                self._channel.add(count, samples, pipeline.push(samples))
                count += len(samples)
            if self._watch.over:
                self._channel.add(count, np.empty(0, np.int16), pipeline.flush())
                break
            values = self._read()
            if self._lost_some(values, fs):
                samples = scale.counts(values[: -round(_DOUBTFUL_S * fs)])
                results = Results.join([pipeline.push(samples), pipeline.flush()])
                self._channel.add(count, samples, results)
                self._lines = Lines()
                break
            if self._stall_s:
                meter = RateMeter()
            elif len(values) > 2 and np.isnan(values).all():
                meter = RateMeter()  # short lines come faster where the baud rate sets the pace
            elif len(values):
                meter.add(time.monotonic(), len(values))
            if meter.span_s >= RECHECK_S:
                measured, meter = meter.rate(), RateMeter()
                is_off = abs(measured / fs - 1) > _RATE_TOLERANCE
                if self._given_fs:
                    detail = f"the board prints {measured:g} numbers a second, not {fs:g}"
                    self._channel.set_fault("wrong_rate", detail if is_off else None)
                elif is_off:
                    return self._usable(measured)
        return fs
