"""Finds where two runtimes part."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.device import EVENT_KINDS, FEATURE_NAMES, LABELS, Results
from beatwire.device.reference.constants import BLOCK_TICKS, POSITION_HZ, TICK_HZ

STAGES = (
    "input",
    "resample",
    "filter",
    "envelope",
    "qrs",
    "features",
    "scores",
    "label",
    "events",
    "vitals",
    "verdict",
)
_BLOCK_STAGES = {"resampled": "resample", "filtered": "filter", "envelope": "envelope"}

Value = int | str | None


@dataclass(frozen=True)
class Difference:
    """One value that differs; None stands for one that is missing.

    `sample` counts at the input's rate. It is None for a verdict, and where only a checksum told.
    """

    stage: str
    sample: int | None
    what: str
    expected: Value
    actual: Value

    def __str__(self) -> str:
        where = "" if self.sample is None else f" at sample {self.sample}"
        expected, actual = ("none" if v is None else v for v in (self.expected, self.actual))
        return (
            f"first difference{where}, stage {self.stage}: "
            f"{self.what} is {expected} in the reference and {actual} on the target"
        )


def first_difference(expected: Results, actual: Results) -> Difference | None:
    """The first difference in the signal stages, else in the beats, events, vitals or verdict.

    That order puts causes before effects. The signal stages count only if `actual` is traced.
    """
    return (
        (_in_blocks(expected, actual) if len(actual.blocks) else None)
        or _in_beats(expected, actual)
        or _in_records("events", expected, actual, _event_text)
        or _in_records("vitals", expected, actual, _vitals_text)
        or _in_verdict(expected, actual)
    )


def input_difference(sent: NDArray[np.int16], seen: NDArray[np.int16]) -> Difference | None:
    """The first sample that the device's pipeline did not get as it was sent."""
    at = _first_unequal(sent, seen)
    if at is None:
        return None
    values = (int(side[at]) if at < len(side) else None for side in (sent, seen))
    return Difference("input", at, "the sample", *values)


def count_differences(expected: Results, actual: Results) -> int:
    """How many beats, events, vitals and verdicts are changed, missing or extra."""
    total = int(expected.verdict != actual.verdict)
    for name in ("beats", "events", "vitals"):
        ours, theirs = getattr(expected, name), getattr(actual, name)
        if ours.tobytes() != theirs.tobytes():
            left, right = (Counter(record.tobytes() for record in side) for side in (ours, theirs))
            total += max((left - right).total(), (right - left).total(), 1)
    return total


def _first_unequal(ours: NDArray[Any], theirs: NDArray[Any]) -> int | None:
    shared = min(len(ours), len(theirs))
    unequal = np.flatnonzero(ours[:shared] != theirs[:shared])
    if len(unequal):
        return int(unequal[0])
    return None if len(ours) == len(theirs) else shared


def _in_blocks(expected: Results, actual: Results) -> Difference | None:
    block = _first_unequal(expected.blocks, actual.blocks)
    if block is None:
        return None

    def sample_at(tick: int) -> int:
        return int(expected.sample_at((block * BLOCK_TICKS + tick) * POSITION_HZ // TICK_HZ))

    counts = len(expected.blocks), len(actual.blocks)
    if block < min(counts):
        for field, stage in _BLOCK_STAGES.items():
            ours, theirs = expected.blocks[block][field], actual.blocks[block][field]
            if (at := _first_unequal(ours, theirs)) is not None:
                sample = sample_at(at * BLOCK_TICKS // len(ours))
                return Difference(stage, sample, "the output", int(ours[at]), int(theirs[at]))
    return Difference("resample", sample_at(0), "the number of blocks", *counts)


def _earlier_sample(expected: Results, records: list[Any]) -> int:
    return int(expected.sample_at(min(r["position"] for r in records if r is not None)))


def _in_beats(expected: Results, actual: Results) -> Difference | None:
    index = _first_unequal(expected.beats, actual.beats)
    if index is None:
        return None
    ours, theirs = pair = [
        r.beats[index] if index < len(r.beats) else None for r in (expected, actual)
    ]
    sample = _earlier_sample(expected, pair)
    if ours is None or theirs is None or ours["position"] != theirs["position"]:
        positions = (None if beat is None else int(beat["position"]) for beat in pair)
        what = f"the position of beat {index} (in 1/{POSITION_HZ} s)"
        return Difference("qrs", sample, what, *positions)
    for stage, noun, names in (("features", "feature", FEATURE_NAMES), ("scores", "score", LABELS)):
        if (at := _first_unequal(ours[stage], theirs[stage])) is not None:
            what = f"{noun} {names[at]} of beat {index}"
            return Difference(stage, sample, what, int(ours[stage][at]), int(theirs[stage][at]))
    labels = LABELS[ours["label"]], LABELS[theirs["label"]]
    return Difference("label", sample, f"the label of beat {index}", *labels)


def _in_records(
    stage: str, expected: Results, actual: Results, describe: Callable[[Any], str]
) -> Difference | None:
    sides = getattr(expected, stage), getattr(actual, stage)
    index = _first_unequal(*sides)
    if index is None:
        return None
    pair = [side[index] if index < len(side) else None for side in sides]
    texts = (None if record is None else describe(record) for record in pair)
    return Difference(stage, _earlier_sample(expected, pair), f"report {index}", *texts)


def _in_verdict(expected: Results, actual: Results) -> Difference | None:
    if expected.verdict == actual.verdict:
        return None
    return Difference("verdict", None, "the verdict", expected.verdict, actual.verdict)


def _event_text(event: Any) -> str:
    edge = "starting" if event["active"] else "ending"
    return f"{EVENT_KINDS[event['kind']]} {edge} at position {event['position']}"


def _vitals_text(vitals: Any) -> str:
    rate, quality = vitals["heart_rate"], vitals["quality"]
    return f"{rate} bpm, quality {quality} at position {vitals['position']}"
