"""Loggers that write a packet of samples in each row, and packets that arrive out of order."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from beatwire.recordings.core.source import Channel, Values
from beatwire.recordings.tables.spool import Spool

_WINDOW_ROWS = 2**17
LONGEST_DELAY_S = 60


class Unpacked:
    """A table whose columns `samples` follow each other in time, as one of a sample a row."""

    is_numeric = False

    def __init__(self, table: Any, samples: Sequence[int], clock: int | None) -> None:
        self._table, self._samples = table, list(samples)
        self._clock = [] if clock is None else [clock]
        self.path, self.rates, self.unit = table.path, table.rates, table.unit
        self.columns = [
            Channel("ECG", table.columns[samples[0]].unit),
            *(table.columns[n] for n in self._clock),
        ]
        self.clock_columns = {1} if clock in table.clock_columns else set()
        self.head = self._unpack(table.head[:, self._samples + self._clock])
        self.notes = (*table.notes, f"{len(samples)} samples a row")

    def _unpack(self, rows: Values) -> Values:
        width = len(self._samples)
        return np.column_stack([rows[:, :width].ravel(), rows[:, width:].repeat(width, axis=0)])

    def blocks(self, columns: Sequence[int]) -> Iterator[Values]:
        for rows in self._table.blocks(self._samples + self._clock):
            yield self._unpack(rows)[:, columns]

    def column(self, index: int) -> None:
        """It has to be read from its start."""


def put_in_order(stamps: Spool, values: Spool, seconds: float) -> bool:
    """Sorts rows that came late into the holes that they left, and says whether there were any.

    After a restart or a wrap of the clock, sorting would mend nothing, and so is not done.
    """
    moved = False
    for start in range(0, len(stamps), _WINDOW_ROWS // 2):
        times = stamps.read(start, start + _WINDOW_ROWS)
        steps = np.diff(times)
        if not (steps > 0).any():
            continue
        usual = np.median(steps[steps > 0])
        is_late = (steps < -0.5 * usual) & (steps * seconds > -LONGEST_DELAY_S)
        # Only between wraps, which are left to whoever reads on.
        edges = np.r_[0, np.flatnonzero(steps * seconds <= -LONGEST_DELAY_S) + 1, len(times)]
        for part in np.unique(edges.searchsorted(np.flatnonzero(is_late), "right")):
            first, end = edges[part - 1], edges[part]
            order = np.argsort(times[first:end], kind="stable")
            before, after = steps[first : end - 1] / usual, np.diff(times[first:end][order]) / usual
            mended = int(np.sum((before < -0.5) | (before > 1.6))) - int(np.sum(after > 1.6))
            collides = np.sum(after < 0.55) > np.sum(np.abs(before) < 0.55) + len(after) // 500
            if mended >= np.sum(before < -0.5) and not collides:
                stamps.write(start + first, times[first:end][order])
                values.write(start + first, values.read(start + first, start + end)[order])
                moved = True
    return moved
