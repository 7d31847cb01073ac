"""Episodes as arrays of spans, and their set operations."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference.constants import EVENT_KINDS
from beatwire.device.reference.results import EVENT

# Rows of start and end, as positions. They are in order and do not overlap.
Spans = NDArray[np.int64]

FOR_EVER = 2**60


def spans_by_kind(events: NDArray[np.void]) -> dict[str, Spans]:
    """An episode that has not ended lasts until `FOR_EVER`."""
    edges = (events["position"][events["kind"] == code] for code in range(len(EVENT_KINDS)))
    return {
        kind: np.append(own, np.full(len(own) % 2, FOR_EVER)).reshape(-1, 2)
        for kind, own in zip(EVENT_KINDS, edges, strict=True)
    }


def as_events(spans: Mapping[str, Spans]) -> NDArray[np.void]:
    rows = [
        (edge, EVENT_KINDS.index(kind), 1 - place % 2)
        for kind, each in spans.items()
        for place, edge in enumerate(each.ravel().tolist())
        if edge < FOR_EVER
    ]
    return np.array(sorted(rows, key=lambda row: row[0]), EVENT)


def union(parts: Iterable[Spans]) -> Spans:
    """Rows in any order. Those that overlap become one; those that only touch stay apart."""
    rows = np.concatenate([np.empty((0, 2), np.int64), *parts])
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    ends = np.maximum.accumulate(rows[:, 1])
    is_first = rows[:, 0] >= np.r_[-FOR_EVER, ends[:-1]]
    return np.column_stack([rows[is_first, 0], ends[np.roll(is_first, -1)]])


def around(positions: NDArray[np.int64], before: int, after: int) -> Spans:
    return union([np.column_stack([positions - before, positions + after])])


def inside(positions: NDArray[np.int64], spans: Spans) -> NDArray[np.bool_]:
    return spans.ravel().searchsorted(positions, "right") % 2 == 1


def outside(spans: Spans) -> Spans:
    return np.r_[-FOR_EVER, spans.ravel(), FOR_EVER].reshape(-1, 2)


def shared(spans: Spans, others: Spans) -> Spans:
    edges = np.union1d(spans, others)
    pieces = np.column_stack([edges[:-1], edges[1:]])
    return pieces[inside(pieces[:, 0], spans) & inside(pieces[:, 0], others)]


def overlaps(spans: Spans, others: Spans) -> NDArray[np.bool_]:
    """Which of `spans` do."""
    return others[:, 0].searchsorted(spans[:, 1]) > others[:, 1].searchsorted(spans[:, 0], "right")


def count_in(spans: Spans, positions: NDArray[np.int64], margin: int = 0) -> NDArray[np.int64]:
    """How many of the rising positions lie in each span, made wider by `margin` on each side."""
    starts, ends = spans[:, 0] - margin, spans[:, 1] + margin
    return np.maximum(positions.searchsorted(ends) - positions.searchsorted(starts), 0)
