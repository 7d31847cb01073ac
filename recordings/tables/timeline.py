"""Puts time-stamped rows on an even grid, in fixed memory.

Stamps that are only rounded, or that come in bursts, leave the samples as they are. Truly uneven
ones are resampled, and a jump becomes a gap.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import Values, check_duration
from beatwire.recordings.tables.spool import Spool

BLOCK_ROWS = 2**17
# A hole shorter than half a QRS complex is bridged.
LONGEST_BRIDGE_SECONDS = 0.04
LONGEST_JUMP_DAYS = 10
# A stamp may be this far out of order, and a late burst may take this long to catch up.
DISORDER_SECONDS = 0.5
CATCH_UP_SECONDS = 3
BURST_JITTER_SECONDS = 0.025
BURST_JUMP_SECONDS = 0.1


def _burst_ends(stamps: Values) -> NDArray[np.intp]:
    """The rows after which the stamp moves on; in steady data, nearly all."""
    steps = np.diff(stamps)
    ordinary = np.clip(steps, 0, np.quantile(steps[steps > 0], 0.98, method="lower"))
    return np.flatnonzero(steps > ordinary.mean() / 3)


def typical_period(stamps: Values) -> float:
    """The time from row to row, undisturbed by rounding, bursts and jumps."""
    if not np.any(np.diff(stamps) > 0):
        return np.nan
    ends = _burst_ends(stamps)
    if len(ends) < 2:
        return np.nan
    lag = int(np.clip(len(ends) // 8, 1, 32))
    periods = (stamps[ends[lag:]] - stamps[ends[:-lag]]) / (ends[lag:] - ends[:-lag])
    middle = np.quantile(periods, 0.5, method="lower")
    return float(periods[np.abs(periods - middle) <= abs(middle) / 8].mean())


class Timeline:
    """`read(start, stop)` gives `length` even samples at `fs`.

    `stamps` count in units of `seconds` and may start again at any of `wraps`; they are
    overwritten. `rate` is used in place of the measured one if the rows keep to it, or if
    `is_counter` says that the stamps only number the rows.
    """

    def __init__(
        self,
        stamps: Spool,
        values: Spool,
        seconds: float,
        wraps: Sequence[float],
        rate: float | None,
        is_counter: bool,
    ) -> None:
        self._times, self._values = stamps, values
        self._unwrap(seconds, [wrap * seconds for wrap in wraps], is_counter)
        first = stamps.read(0, BLOCK_ROWS)
        period = typical_period(first)
        if not period > 0:
            raise RecordingError("its time stamps do not advance")
        ends = _burst_ends(first)
        self.has_bursts = len(ends) < 0.8 * (len(first) - 1) and not is_counter
        self._jump = max(LONGEST_BRIDGE_SECONDS, 2.5 * period)
        # Stamps rounded to milliseconds may be that far out.
        self._tolerance = period / 2 if is_counter else max(0.4 * period, 0.00105)
        if self.has_bursts:
            burst = float(np.median(np.diff(first)[ends]))
            self._spread_bursts(period)
            self._jump = max(self._jump, min(3 * burst, BURST_JUMP_SECONDS))
            self._tolerance = max(self._tolerance, min(burst, BURST_JITTER_SECONDS))
        self.fs = rate if rate and is_counter else self._measure_rate(rate)
        self.is_resampled = False
        self._place()

    def _blocks(self) -> Iterator[tuple[int, Values]]:
        for start in range(0, len(self._times), BLOCK_ROWS):
            yield start, self._times.read(start, start + BLOCK_ROWS)

    def _unwrap(self, seconds: float, wraps: Sequence[float], is_counter: bool) -> None:
        """Turn the stamps into seconds from the first, never falling."""
        last = elapsed = latest = 0.0
        for start, block in self._blocks():
            ahead = self._times.read(start + len(block), start + len(block) + 1)
            stamps = np.concatenate([[last if start else block[0]], block, ahead])
            if not is_counter:
                _mend_strays(stamps, DISORDER_SECONDS / seconds, is_first=not start)
            steps = np.diff(stamps[: len(block) + 1]) * seconds
            for row in np.flatnonzero(steps < (0 if is_counter else -DISORDER_SECONDS)).tolist():
                steps[row] = _across_wrap(steps[row], stamps[row] * seconds, wraps, start + row)
            if steps.max() > LONGEST_JUMP_DAYS * 86400:
                raise RecordingError(
                    f"its time jumps by {steps.max() / 86400:.0f} days at sample row "
                    f"{start + steps.argmax() + 1}; the limit is {LONGEST_JUMP_DAYS}"
                )
            times = elapsed + np.cumsum(steps)
            last, elapsed = stamps[len(block)], times[-1]
            times = np.maximum.accumulate(np.maximum(times, latest))
            latest = times[-1]
            check_duration(latest)
            self._times.write(start, times)

    def _spread_bursts(self, period: float) -> None:
        """A sample was taken no later than any later one arrived, less the samples between."""
        from scipy.ndimage import minimum_filter1d

        reach = max(1, round(CATCH_UP_SECONDS / period))
        latest = -np.inf
        for start, block in self._blocks():
            times = self._times.read(start, start + len(block) + 2 * reach)
            ramp = np.arange(len(times)) * period
            delays = minimum_filter1d(times - ramp, reach, mode="nearest", origin=-(reach // 2))
            if start + len(times) == len(self._times):
                # The last burst may be incomplete, and has none after it to be checked by.
                tail = np.searchsorted(times, times[-1] - period / 3)
                delays[tail:] = delays[max(0, tail - 1)]
            spread = np.maximum.accumulate(np.maximum(delays + ramp, latest))[: len(block)]
            latest = spread[-1]
            self._times.write(start, spread)

    def _measure_rate(self, stated: float | None) -> float:
        """The mean rate between the jumps, or a round one if the stamps cannot tell them apart."""
        rows, elapsed, runs, lost = 0, 0.0, 1, 0
        is_steady = not self.has_bursts
        for start, _ in self._blocks():
            steps = np.diff(self._times.read(start, start + BLOCK_ROWS + 1))
            kept = steps[steps <= self._jump]
            rows, elapsed = rows + len(kept), elapsed + kept.sum()
            runs += len(steps) - len(kept)
            if is_steady and len(kept):
                # A few long steps among steady ones are lost rows, not a slower rate.
                multiples = kept / max(np.median(kept), 1e-9)
                is_long = multiples > 1.55
                is_steady = is_long.mean() < 0.05
                if is_steady:
                    lost += int(np.rint(kept[is_long] / kept[~is_long].mean() - 1).sum())
        rows += lost * is_steady
        if not elapsed:
            raise RecordingError("its time stamps do not advance")
        for rate in (stated, round(rows / elapsed)):
            if rate and abs(rows / rate - elapsed) <= self._tolerance * runs**0.5:
                return float(rate)
        return float(f"{rows / elapsed:.9g}")

    def _place(self) -> None:
        """Turn the times into positions on the grid, and note where each block begins."""
        origin = self._times.read(0, 1)[0]
        tolerance = self._tolerance * self.fs
        starts = []
        last = -1.0
        for start, block in self._blocks():
            rows = np.arange(len(block))
            positions = (block - origin) * self.fs
            offsets = positions - rows
            runs = np.flatnonzero(np.diff(block, prepend=-np.inf) > self._jump)
            sizes = np.diff(runs, append=len(block))
            low, high = np.minimum.reduceat(offsets, runs), np.maximum.reduceat(offsets, runs)
            shifts = np.rint((low + high) / 2)
            following = round(last) + 1
            if max(high[0] - following, following - low[0]) <= tolerance:
                shifts[0] = following
            is_even = np.maximum(high - shifts, shifts - low) <= tolerance
            self.is_resampled |= not is_even.all()
            even = rows + np.repeat(shifts, sizes)
            positions = np.where(np.repeat(is_even, sizes), even, np.round(positions, 3))
            positions = np.maximum.accumulate(np.maximum(positions, last))
            self._times.write(start, positions)
            starts.append(positions[0])
            last = positions[-1]
        self._starts = np.array(starts)
        self.length = int(last) + 1

    def read(self, start: int, stop: int) -> Values:
        first, end = np.searchsorted(self._starts, [start, stop], "right")
        rows = max(0, first - 1) * BLOCK_ROWS, end * BLOCK_ROWS + 1
        positions = self._times.read(*rows)
        values = np.interp(np.arange(start, stop), positions, self._values.read(*rows))
        widest = self._jump * self.fs + 0.01
        for row in np.flatnonzero(np.diff(positions) > widest):
            hole = np.array([np.floor(positions[row]) + 1, np.ceil(positions[row + 1])]) - start
            values[slice(*np.maximum(hole, 0).astype(int))] = np.nan
        return values


def _mend_strays(stamps: Values, reach: float, is_first: bool) -> None:
    """A lone stamp far from two close neighbours was garbled; so is a first line cut short."""
    before, own, after = stamps[:-2], stamps[1:-1], stamps[2:]
    is_stray = (np.abs(after - before) < reach) & (np.abs(own - before) > 2 * reach)
    own[is_stray] = ((before + after) / 2)[is_stray]
    if is_first and len(stamps) > 3 and abs(stamps[2] - stamps[1]) > 4 * reach:
        stamps[:2] = 2 * stamps[2] - stamps[3]


def _across_wrap(step: float, before: float, wraps: Sequence[float], row: int) -> float:
    """The true length of a backward step, if a clock's overflow or midnight explains it."""
    for wrap in wraps:
        # A short counter wraps all the time, and a night's break may span midnight.
        longest = wrap if len(wraps) == 1 else wrap / 4 if wrap == 86400 else min(wrap / 8, 10)
        if 0 <= step + wrap <= longest and before <= wrap * 1.1:
            return step + wrap
    raise RecordingError(
        f"its time goes back by {-step:.6g} s at sample row {row + 1}, as when a device restarts; "
        "split the file there"
    )
