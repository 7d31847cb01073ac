"""Finds the column that tells the time, and what one of its units is."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from beatwire.recordings.core.leads import is_named_ecg, is_other_signal
from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import (
    FASTEST_STAMPS_HZ,
    USUAL_RATES,
    Channel,
    Values,
    rates_agree,
)
from beatwire.recordings.tables.timeline import typical_period
from beatwire.recordings.text.cells import DAY
from beatwire.recordings.text.headings import is_counter_name, is_time_name, seconds_in

_UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
# No recording has this many samples, so such numbers are dates: milliseconds since 1970, say.
_SMALLEST_EPOCH = 1e12
# Spreadsheets and MATLAB count days, from 1900 and from the year 0.
_DAY_NUMBERS = ((30_000, 80_000), (720_000, 770_000))
# Longer steps may as well be the milliseconds of a fast recording.
_SLOWEST_HZ = 12
_COUNTER_WRAPS = tuple(float(2**bits) for bits in (4, 6, 7, 8, 10, 12, 15, 16, 24, 31, 32))


@dataclass(frozen=True)
class Clock:
    """A rising column. `period` is its step from row to row; `seconds` its unit, where known.

    A counter numbers the samples: it shows which are missing, but gives no rate.
    `wraps` are the values at which it may start again from 0.
    """

    column: int
    name: str
    period: float
    seconds: float | None
    is_counter: bool
    unevenness: float
    wraps: tuple[float, ...]
    epoch_unit: float | None = None  # that in which its first value is a date of this century

    @property
    def rate(self) -> float | None:
        return None if self.seconds is None else 1 / (self.period * self.seconds)


def _counter(column: int, channel: Channel, values: Values) -> Clock | None:
    steps = np.diff(values)
    step = float(np.median(steps))
    is_steady = step > 0 and np.mean(steps == step) >= 0.85 and step == round(step)
    if not is_steady or (channel.name and not is_counter_name(channel) and step != 1):
        return None
    has_wrapped = np.count_nonzero(steps < 0) > 1
    wraps = (float(np.ptp(values)) + step,) if has_wrapped else _COUNTER_WRAPS
    return Clock(column, channel.name, step, None, True, 0, wraps)


def _clock(column: int, channel: Channel, values: Values, is_time_of_day: bool) -> Clock | None:
    is_named = is_time_of_day or is_time_name(channel)
    is_signal = is_named_ecg(channel) or is_other_signal(channel)
    if len(values) < 3 or (is_signal and not (is_named or is_counter_name(channel))):
        return None
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if is_named and falls > 2 and rises < 0.02 * falls:
        raise RecordingError(f"its times run backwards; sort the rows by {channel.name or 'time'}")
    seconds = 1.0 if is_time_of_day else seconds_in(channel.unit)
    may_count = seconds is None and values[0] < _SMALLEST_EPOCH
    counter = _counter(column, channel, values) if may_count else None
    if counter and (not is_named or counter.period == 1):
        return counter
    # Under another name, only a column that rises on every row is taken for the time.
    needed = 2 if is_named else (0.9 if channel.name else 0.02) * len(steps)
    if rises < needed or falls > max(is_named, (0.25 if is_named else 0.01) * rises):
        return None
    if is_counter_name(channel):
        return None
    period = typical_period(values)
    if not period > 0:
        return None
    is_date = any(low < values[0] < high for low, high in _DAY_NUMBERS)
    if seconds is None and is_date and _is_usual(1 / (period * DAY)):
        seconds = DAY
    if is_time_of_day:
        wraps: tuple[float, ...] = (3600, DAY / 2, DAY)
    else:
        wraps = _COUNTER_WRAPS[-5:]
    unevenness = round(float(np.mean(np.minimum(np.abs(steps / period - 1), 1))), 3)
    # A 32-bit counter of whole ticks may pass through such numbers too.
    may_be_date = values[0] > 2**32 or bool((values % 1).any())
    units = (unit for unit in _UNITS.values() if may_be_date and 1e9 < values[0] * unit < 4e9)
    return Clock(column, channel.name, period, seconds, False, unevenness, wraps, next(units, None))


def find_clocks(
    channels: Sequence[Channel], heads: Iterable[Values], times_of_day: Collection[int]
) -> list[Clock]:
    """Every column that tells the time or counts the rows, the most telling first."""
    clocks = []
    for column, (channel, values) in enumerate(zip(channels, heads, strict=True)):
        if clock := _clock(column, channel, values, column in times_of_day):
            clocks.append(clock)

    def rank(clock: Clock) -> tuple[bool, bool, bool, float, bool]:
        is_named = clock.column in times_of_day or is_time_name(channels[clock.column])
        is_usual = _is_usual(with_unit(clock).rate)
        return clock.is_counter, not is_usual, not is_named, clock.unevenness, not clock.seconds

    return sorted(clocks, key=rank)


def _is_usual(rate: float | None) -> bool:
    return rate is not None and USUAL_RATES[0] * 0.95 <= rate <= USUAL_RATES[1] * 1.05


def with_unit(clock: Clock, told: float | None = None) -> Clock:
    """Seconds, ms, µs and ns lie 1000 apart, so at most one of them gives the rate of an ECG.

    A higher rate needs to be `told`, unless the stamps are fractions, and so seconds.
    """
    if clock.seconds is not None or clock.is_counter:
        return clock
    choices = [replace(clock, seconds=seconds) for seconds in _UNITS.values()]
    fitting = [choice for choice in choices if _is_usual(choice.rate)]
    if told and told > USUAL_RATES[1] and not clock.epoch_unit:
        fitting += [choice for choice in choices if rates_agree(choice.rate or 0, told, 0.05)]
    if clock.epoch_unit:
        fitting.append(replace(clock, seconds=clock.epoch_unit))
    if _SLOWEST_HZ < 1 / clock.period < FASTEST_STAMPS_HZ:
        fitting.append(choices[0])
    return next(iter(fitting), clock)


def unit_name(clock: Clock) -> str:
    units = _UNITS | {"min": 60, "h": 3600, "days": DAY}
    return next(name for name, s in units.items() if math.isclose(s, clock.seconds or 0))
