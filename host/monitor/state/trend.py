"""A wearer's heart rate and events over the last week, and where each moment was recorded."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.host.monitor.state.events import KINDS, Message

STEP_S = 10
STEPS = 7 * 86400 // STEP_S
# `kinds` has a bit for each of KINDS. At `time`, `record` was `record_s` long.
ROW = np.dtype(
    [
        *[("step", "<i8"), ("kinds", "<u4"), ("total", "<u4")],
        *[(name, "<u2") for name in ("count", "low", "high")],
        *[("time", "<f8"), ("record_s", "<f8"), ("record", "S22")],
    ]
)
_BITS = {kind: 1 << index for index, kind in enumerate(KINDS)}
_MOST_COLUMNS = 360
# A gap inside a record is shorter than twice this.
_NEAR_STEPS = 31


class Trend:
    """A ring of steps of Unix time. Memory that no step has used is never touched."""

    def __init__(self) -> None:
        self._rows = np.zeros(STEPS, ROW)
        self._changed: set[int] = set()

    def add_rate(self, time: float, rate: int) -> None:
        row = self._row(time)
        row["low"] = min(row["low"], rate) if row["count"] else rate
        row["high"] = max(row["high"], rate)
        row["total"] += rate
        row["count"] += 1

    def add_event(self, kind: str, start: float, end: float) -> None:
        last = int(end // STEP_S)
        for step in range(last, max(int(start // STEP_S), last - STEPS) - 1, -1):
            row = self._rows[step % STEPS]
            if row["step"] != step or not row["kinds"] & _BITS[kind]:
                self._row(step * STEP_S)["kinds"] |= _BITS[kind]
            elif step < last:
                return  # an earlier call came this far

    def add_place(self, time: float, record: str, record_s: float) -> None:
        row = self._row(time)
        row["time"], row["record"], row["record_s"] = time, record, record_s

    def place(self, time: float) -> tuple[str, float] | None:
        """The record that was being written nearest to then, and the second of it."""
        rows = self._between(int(time // STEP_S) - _NEAR_STEPS, 2 * _NEAR_STEPS)
        if not len(rows := rows[rows["record"] != b""]):
            return None
        nearest = rows[np.abs(rows["time"] - time).argmin()]
        return nearest["record"].decode(), float(nearest["record_s"] + time - nearest["time"])

    def chart(self, end: float, seconds: float) -> Message:
        """Columns of `column_s` from `start`: low, mean and high rates, and each kind's columns."""
        width = math.ceil(seconds / STEP_S / _MOST_COLUMNS)
        count = min(math.ceil(seconds / STEP_S / width), STEPS // width)
        first = (int(end // STEP_S) // width + 1 - count) * width
        rows = self._between(first, count * width).reshape(count, width)
        counts, kinds = rows["count"].sum(1), np.bitwise_or.reduce(rows["kinds"], 1)
        low = np.where(rows["count"], rows["low"], 2**16 - 1).min(1)
        rates = np.stack([low, np.rint(rows["total"].sum(1) / counts.clip(1)), rows["high"].max(1)])
        return {
            "start": first * STEP_S,
            "column_s": width * STEP_S,
            "rates": [r if r[2] else None for r in rates.T.astype(int).tolist()],
            "events": [
                {"title": KINDS[kind][0], "priority": KINDS[kind][1], "columns": at.tolist()}
                for kind, bit in _BITS.items()
                if len(at := np.flatnonzero(kinds & bit))
            ],
        }

    def take_changes(self) -> bytes:
        changed, self._changed = sorted(self._changed), set()
        return self._rows[np.array(changed, np.int64) % STEPS].tobytes()

    def restore(self, changes: bytes) -> None:
        rows = np.frombuffer(changes, ROW)
        self._rows[rows["step"] % STEPS] = rows

    def _row(self, time: float) -> Any:
        step = int(time // STEP_S)
        if self._rows["step"][step % STEPS] != step:
            self._rows[step % STEPS] = (step, 0, 0, 0, 0, 0, 0, 0, b"")
        self._changed.add(step)
        return self._rows[step % STEPS]

    def _between(self, first: int, count: int) -> NDArray[np.void]:
        steps = np.arange(first, first + count)
        rows = self._rows[steps % STEPS]
        rows[rows["step"] != steps] = np.zeros((), ROW)
        return rows
