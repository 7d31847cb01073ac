"""A table of numbers as a recording: which column is the ECG, and what gives its rate."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from beatwire.recordings.core.leads import (
    is_lead_name,
    is_named_ecg,
    is_other_signal,
    is_waveform,
    listing,
)
from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import (
    FASTEST_STAMPS_HZ,
    USUAL_RATES,
    Channel,
    Signal,
    Start,
    Values,
    millivolts_in,
    rates_agree,
    settle_rate,
)
from beatwire.recordings.tables.clocks import Clock, find_clocks, unit_name, with_unit
from beatwire.recordings.tables.packets import put_in_order
from beatwire.recordings.tables.spool import Spool
from beatwire.recordings.tables.timeline import Timeline
from beatwire.recordings.text.headings import is_counter_name, is_time_name
from beatwire.recordings.text.loggers import LARGEST, TAG_NAME, Coding, holds_packets, refuse_turns

log = logging.getLogger(__name__)

_LEAD_OFF = re.compile(r"lo[ _]?([-+]|[pnm12]|plus|minus|pos|neg)?|leads?.?off.*", re.IGNORECASE)


class Table(Protocol):
    """Columns of numbers. `rates` and `unit` are what its header states.

    `is_numeric` promises that a column is one of numbers even if its `head` has none.
    """

    path: Path
    columns: list[Channel]
    clock_columns: set[int]
    head: Values
    is_numeric: bool
    rates: set[float]
    unit: str
    notes: tuple[str, ...]

    def blocks(self, columns: Sequence[int]) -> Iterator[Values]: ...

    def column(self, index: int) -> tuple[int, Callable[[int, int], Values]] | None:
        """A column's length and a way to read any part of it, if that takes no parsing."""


class PacketsInRows(RecordingError):
    """The table has to be read as `Unpacked`."""

    def __init__(self, samples: list[int], clock: int | None) -> None:
        super().__init__(f"its samples run along the rows, {len(samples)} in each")
        self.samples, self.clock = samples, clock


class TableSource:
    def __init__(self, table: Table, fs: float | None) -> None:
        self._table = table
        self._asked_fs = fs
        self._clocks = find_clocks(
            table.columns, map(self._values, range(len(table.columns))), table.clock_columns
        )
        self._flags = [n for n, column in enumerate(table.columns) if self._is_flag(n, column)]
        others = {*(clock.column for clock in self._clocks), *table.clock_columns, *self._flags}
        named = [n for n, column in enumerate(table.columns) if is_named_ecg(column)]
        switches = {n for n in named if np.isin(self._values(n), (0, 1)).all()}
        if set(named) - switches - others:
            # DI is a digital input more often than lead I.
            names = {n: table.columns[n].name for n in switches}
            others |= {n for n, name in names.items() if name == "DI" or not is_lead_name(name)}
        self._refuse_other_layouts(others)
        self.channels = []
        for n, column in enumerate(table.columns):
            is_time = is_time_name(column) and not is_named_ecg(column)
            has_values = table.is_numeric or bool(len(self._values(n)))
            is_signal = n not in others and not is_time and has_values
            unit = column.unit or table.unit
            self.channels.append(Channel(column.name or f"column {n + 1}", unit, is_signal))

    def _refuse_other_layouts(self, others: set[int]) -> None:
        columns = self._table.columns
        for n, column in enumerate(columns):
            values = self._values(n)
            # A tag comes round in order; a quiet signal of that name does not.
            turn = len(np.unique(values))
            if TAG_NAME.fullmatch(column.name) and np.array_equal(values[turn:], values[:-turn]):
                refuse_turns(values.tolist(), column.name)
        rest = [n for n in range(len(columns)) if n not in others and len(self._values(n))]
        names = [columns[n].name for n in rest]
        is_series = len({re.sub(r"\d", "", name) for name in names}) == 1
        if (
            is_series
            and not any(map(is_lead_name, names))
            and holds_packets(self._table.head[:, rest])
        ):
            raise PacketsInRows(
                rest, next((c.column for c in self._clocks if not c.is_counter), None)
            )

    @property
    def start(self) -> Start | None:
        return getattr(self._table, "start", None)

    @property
    def starts_empty(self) -> bool:
        """Whether the first rows lack the samples, as when the electrodes are not yet on."""
        pairs = zip(self._table.columns, self.channels, strict=True)
        is_lacking = any(is_named_ecg(column) and not used.is_signal for column, used in pairs)
        return is_lacking or not any(channel.is_signal for channel in self.channels)

    def _values(self, column: int) -> Values:
        values: Values = self._table.head[:, column]
        return values[np.abs(values) < LARGEST]

    def _is_flag(self, index: int, column: Channel) -> bool:
        return bool(_LEAD_OFF.fullmatch(column.name)) and bool(len(self._values(index)))

    def likeliest(self, candidates: Sequence[int]) -> Sequence[int]:
        """Of columns whose names do not tell, those that look most like ECG."""
        moving = [n for n in candidates if is_waveform(self._values(n))]
        volts = [n for n in moving if millivolts_in(self.channels[n].unit)]
        return volts or moving or candidates

    def choose_unnamed(self, candidates: Sequence[int]) -> int:
        for column in self._table.columns:
            if is_named_ecg(column):
                raise RecordingError(
                    f"its column {column.name} starts without numbers; to use another, give --lead"
                )
        best = self.likeliest(candidates)
        if len(best) > 1:
            raise RecordingError(
                "several columns could be the ECG; give --lead the name or number of one: "
                + listing([self.channels[n] for n in best])
            )
        return best[0]

    def _stated_rate(self) -> float | None:
        rates, asked = sorted(self._table.rates), self._asked_fs
        if rates and not rates_agree(rates[0], rates[-1]):
            if asked is None:
                choices = " and ".join(f"{rate:g}" for rate in rates)
                raise RecordingError(f"its header gives rates of {choices} Hz; choose with --fs")
            return asked
        return rates[0] if rates else None

    def _why_untimed(self, clock: Clock | None) -> str:
        if clock:
            fault = "only counts the samples" if clock.is_counter else "has no known unit"
            return f" ({self.channels[clock.column].name} {fault})"
        named = (column.name for column in self._table.columns if is_time_name(column))
        return next((f" ({name} is too coarse, or out of order)" for name in named), "")

    def _clock(self, told: float | None) -> Clock | None:
        if not self._clocks:
            return None
        first = self._clocks[0]
        clock = with_unit(first, told)
        if clock.rate and not first.rate and clock.rate < USUAL_RATES[0] * 0.95:
            raise RecordingError(
                f"{self.channels[clock.column].name} gives {clock.rate:.3g} Hz, which is too slow: "
                f"beats need {USUAL_RATES[0]} Hz or more"
            )
        return clock

    def _timing(self) -> tuple[Clock | None, float | None]:
        """The column to place the rows by, and the rate that the header or the user gives."""
        stated, asked = self._stated_rate(), self._asked_fs
        clock = self._clock(stated or asked)
        if clock is None or clock.rate is None:
            rate = settle_rate(stated, asked) if stated is not None else asked
            if rate is None:
                raise RecordingError(
                    f"it gives no sampling rate{self._why_untimed(clock)}; give it with --fs"
                )
            if clock is None or clock.unevenness > 0.1:
                return None, rate
            return replace(clock, seconds=1 / (clock.period * rate)), rate
        if clock.rate > FASTEST_STAMPS_HZ:
            raise RecordingError(
                f"{self.channels[clock.column].name} steps by {clock.period:.3g} {unit_name(clock)}"
                f", which is {clock.rate:.0f} Hz; check its unit, or leave out thousands marks"
            )
        # The first rows give only a rough rate.
        if stated is not None and not rates_agree(stated, clock.rate, 0.05):
            if asked is None:
                raise RecordingError(
                    f"its header gives a rate of {stated:g} Hz, but its time stamps give "
                    f"{clock.rate:.4g}; choose with --fs"
                )
            if rates_agree(stated, asked):
                return None, stated
            stated = None
        return clock, stated or asked

    def _spool(self, index: int, clock: Clock | None, coding: Coding) -> tuple[Spool, Spool]:
        """The column's values, blanked while a lead is off, and the stamps of those rows."""
        values, stamps = Spool(), Spool()
        columns = [index, *self._flags, *([clock.column] if clock else [])]
        # Some loggers stamp only the first row of each packet.
        is_sparse = clock and len(self._values(clock.column)) < 0.7 * len(self._table.head)
        unstamped = 0
        last = np.nan
        for block in self._table.blocks(columns):
            block = np.where(np.abs(block) < LARGEST, block, np.nan)
            is_off = (block[:, 1 : 1 + len(self._flags)] > 0).any(axis=1)
            samples = np.where(is_off, np.nan, coding.samples(block[:, 0]))
            if clock and len(block):
                times = block[:, -1]
                if is_sparse:
                    rows = np.where(np.isfinite(times), np.arange(len(times)) + 1, 0)
                    times = np.append(last, times)[np.maximum.accumulate(rows)]
                    last = times[-1]
                has_time = np.isfinite(times)
                unstamped += int(np.isfinite(samples[~has_time]).sum())
                stamps.append(times[has_time])
                samples = samples[has_time]
            values.append(samples)
        if unstamped:
            log.warning("%s: %d rows without a time are left out", self._table.path, unstamped)
        return values, stamps

    def signal(self, index: int) -> Signal:
        channel = self.channels[index]
        if not channel.is_signal:
            raise RecordingError(
                f"{channel.name} holds no samples; give --lead one of: {listing(self.channels)}"
            )
        clock, rate = self._timing()
        notes = [*self._table.notes, f"in {channel.unit}" if channel.unit else "no unit"]
        notes += [f"gaps where {self.channels[flag].name} is set" for flag in self._flags]
        coding = Coding.of(self._values(index))
        if coding.unsigned_bits:
            notes.append(f"signed {coding.unsigned_bits}-bit counts written as unsigned")
        direct = None if clock or self._flags else self._table.column(index)
        if direct:
            length, read = direct[0], lambda start, stop: coding.samples(direct[1](start, stop))
        else:
            values, stamps = self._spool(index, clock, coding)
            length, read = len(values), values.read
        is_timed = clock is not None and with_unit(self._clocks[0], rate).rate is not None
        if clock and clock.seconds:
            if is_timed and put_in_order(stamps, values, clock.seconds):
                notes.append("late rows put in order")
            line = Timeline(stamps, values, clock.seconds, clock.wraps, rate, not is_timed)
            length, read, rate = line.length, line.read, line.fs
            if is_timed:
                settle_rate(rate, self._asked_fs)
                notes.append(f"timed by {self._shown(clock.column)} in {unit_name(clock)}")
                notes += ["stamps in bursts"] * line.has_bursts + ["resampled"] * line.is_resampled
        if not is_timed:
            notes.append("rate from the header" if self._table.rates else "rate from --fs")
        assert rate is not None
        size = millivolts_in(channel.unit)
        return Signal(self._shown(index), rate, length, read, size and 1 / size, notes=(*notes,))

    def _shown(self, column: int) -> str:
        """A line above the samples may be a person's name; only clear headings are repeated."""
        channel = self.channels[column]
        if len(self.channels) == 1 and not is_lead_name(channel.name):
            return "column 1" if is_other_signal(channel) else "ECG"
        is_clear = any(
            is_named_ecg(c) or is_time_name(c) or is_counter_name(c) for c in self._table.columns
        )
        return channel.name if is_clear else f"column {column + 1}"
