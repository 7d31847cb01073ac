"""Shadow parity: the host runs the pipeline on the samples that a device sends, and compares."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from beatwire.device import Model, Pipeline, Results
from beatwire.device.native import extension
from beatwire.host.link import Ended, Send, Started
from beatwire.host.parity.compare import Difference, first_difference

_PARTS = ("beats", "events", "vitals")


class CannotCompare(Exception):
    """Why a stream's results cannot be recomputed."""


class Shadow:
    """Checks one unbroken stream, with the device's `model`, which is None if it is unknown."""

    def __init__(self, started: Started, model: Model | None) -> None:
        greeting = started.greeting
        if not greeting.send & Send.SIGNAL:
            raise CannotCompare("the device sends no samples")
        if model is None:
            raise CannotCompare("the device runs another model: give its file with --model")
        if extension() is None:
            raise CannotCompare("the C runtime is not built on this host")
        if not started.from_start:
            raise CannotCompare("the start of the stream was missed")
        self._pipeline = Pipeline(started.fs, model, greeting.limits)
        self._detailed = bool(greeting.send & Send.DETAIL)
        self._fs = started.fs
        self._ours = {part: getattr(Results(self._fs), part) for part in _PARTS}
        self._theirs = dict(self._ours)

    def check(
        self, samples: NDArray[np.int16], actual: Results, ended: Ended | None
    ) -> Difference | None:
        """Take the device's next samples and results, and give the first disagreement."""
        computed = [self._pipeline.push(samples), *([self._pipeline.flush()] if ended else [])]
        for part in _PARTS:
            ours, theirs = self._ours[part], self._theirs[part]
            # A device sends its results before any further samples, so these are now overdue.
            due = max(len(ours), len(theirs)) if len(samples) else 0
            for results in computed:
                ours = _joined(ours, self._as_sent(part, results))
            theirs = _joined(theirs, getattr(actual, part))
            lengths = len(ours), len(theirs)
            count = max(lengths) if ended else max(due, min(lengths))
            if ours[:count].tobytes() != theirs[:count].tobytes():
                sides = (self._only(part, side[:count]) for side in (ours, theirs))
                return _without_indices(first_difference(*sides))
            self._ours[part], self._theirs[part] = ours[count:], theirs[count:]
        if ended is None:
            return None
        verdicts = (Results(self._fs, verdict=side.verdict) for side in (computed[-1], ended))
        return first_difference(*verdicts)

    def _only(self, part: str, records: NDArray[np.void]) -> Results:
        return Results(self._fs, verdict=None, **{part: records})

    def _as_sent(self, part: str, results: Results) -> NDArray[np.void]:
        records: NDArray[np.void] = getattr(results, part)
        if part == "beats" and len(records) and not self._detailed:
            records["scores"] = records["features"] = 0
        return records


def _joined(left: NDArray[np.void], right: NDArray[np.void]) -> NDArray[np.void]:
    if len(left) and len(right):
        return np.concatenate([left, right])
    return left if len(left) else right


def _without_indices(difference: Difference | None) -> Difference | None:
    """They count from the last comparison, not from the start of the stream."""
    if difference is None:
        return None
    what = re.sub(r"(beat|report) \d+", r"the \1", difference.what)
    return replace(difference, what=what)
