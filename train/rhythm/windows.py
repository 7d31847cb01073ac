"""What the device offers the rhythm networks on an example, and what they should answer.

A long example is cut into windows. Each starts from the states in which the one before it ended.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.device import LABELS, Limits, Model, Results, run
from beatwire.device.native import NativeStream
from beatwire.device.reference.constants import POSITION_HZ, VERDICTS
from beatwire.device.reference.model.inputs import RHYTHM_CUES
from beatwire.device.reference.rhythm.constants import FRAME_LENGTH
from beatwire.train.examples.annotated import NO, SOMEWHERE, UNCLEAR, YES, Example
from beatwire.train.examples.augment import crop

Integers = NDArray[np.int64]

FRAMES, BEATS = 18, 64
# What is learned for each frame, and for each beat.
FRAME_KINDS = ("vf", "af", "unreadable", "standstill")
BEAT_KINDS = ("is_beat", "ends_run", "is_early")
_FRAME_S = FRAME_LENGTH / POSITION_HZ
# A frame's answer counts only where these seconds before its end agree. An episode of AF is dated
# six beats back, so that is where its answer should turn.
_LOOKS_BACK_S = {"af": (2, 4.5, 7)}
_WITHIN_FRAME_S = (0.15, _FRAME_S / 2, _FRAME_S - 0.15)
_SLOWEST_RUN_S, _AFTER_RUN_S = 1.25, 6
_N, _S, _V, _F = map(LABELS.index, "NSVF")


class Window(NamedTuple):
    """Padded to `FRAMES` and `BEATS`. `beats_before` counts the beats that each frame has seen."""

    beat_inputs: NDArray[np.int16]
    frame_inputs: NDArray[np.int16]
    beats_before: NDArray[np.int8]
    beat_targets: NDArray[np.int8]
    frame_targets: NDArray[np.int8]
    beat_count: int
    frame_count: int
    verdict: int
    is_first: bool


def _count_between(samples: Integers, starts: Integers, stops: Integers) -> Integers:
    return np.searchsorted(samples, stops) - np.searchsorted(samples, starts)


def _told_by_beats(example: Example, found: Integers, ends: Integers) -> dict[str, Integers]:
    """A standstill is a frame without a true beat, and noise is what misleads the detector."""
    frame, matched = round(_FRAME_S * example.fs), example.match(found)
    known = np.all([example.known(ends - frame * part // 4) for part in range(5)], axis=0)
    beating = _count_between(example.beats, ends - frame * 9 // 10, ends - frame // 4) > 0
    still = known & (_count_between(example.beats, ends - frame * 5 // 4, ends) == 0)
    missed = np.delete(example.beats, matched[matched >= 0])
    errors = np.sort(np.append(missed, found[(matched < 0) & example.known(found)]))
    around = (ends - 2 * frame, ends + frame // 2)
    wrong, beats = _count_between(errors, *around), _count_between(example.beats, *around)
    # The detector also fails on runs of V beats, which must never be held back.
    ectopic = _count_between(example.beats[example.labels == _V], *around) >= 3
    noisy = (wrong >= 2) & (wrong >= 0.6 * beats) & ~ectopic
    return {
        "standstill": np.select([beating, still], [NO, YES], UNCLEAR),
        "unreadable": np.select([noisy, known & (wrong <= 0.25 * beats)], [YES, NO], UNCLEAR),
    }


def _frame_targets(example: Example, found: Integers, ends: Integers) -> Integers:
    by_beats, columns = _told_by_beats(example, found, ends), []
    for kind in FRAME_KINDS:
        first, *others = (
            example.says(
                kind,
                (ends - round(back * example.fs)).clip(0),
                by_beats.get(kind, UNCLEAR),
            )
            for back in _LOOKS_BACK_S.get(kind, _WITHIN_FRAME_S)
        )
        column = np.where(np.all(np.equal(others, first), axis=0), first, UNCLEAR)
        if kind in ("vf", "unreadable"):
            # A burst may fill no whole frame.
            column[np.sum(np.equal([first, *others], YES), axis=0) >= 2] = YES
        columns.append(column)
    vf, af, noise, still = columns
    # Without beats to go by, the device does not ask about AF.
    af[(noise == YES) | (still == YES) | (vf == YES)] = UNCLEAR
    return np.column_stack(columns)


def _beat_targets(example: Example, found: Integers) -> Integers:
    matched, known = example.match(found), example.known(found)
    is_beat = np.select([matched >= 0, known], [YES, NO], UNCLEAR)
    classes = np.append([0, 0], example.labels)
    last_three = np.array(
        [classes[matched + back] for back in range(3)] if len(example.labels) else [0 * found]
    )
    ends = np.select(
        [
            is_beat == UNCLEAR,
            is_beat == NO,
            (last_three == _V).all(0),
            np.isin(last_three, (_V, _F)).all(0),
        ],
        [UNCLEAR, NO, YES, UNCLEAR],
        NO,
    )
    # Plain beats that a model labelled may well be a sustained VT, so marks overrule them.
    ends = example.says("vt", found, ends)
    third_last = np.append([-np.inf] * 2, found)[: len(found)]
    in_mark = example.says("vt", third_last.clip(0).astype(int), ends) == ends
    fast = found - third_last < _SLOWEST_RUN_S * example.fs
    ends[(ends >= YES) & ~in_mark | (ends == SOMEWHERE) & ~fast] = UNCLEAR
    is_beat[(ends >= YES) & (is_beat == UNCLEAR)] = YES
    own = np.append(example.labels, -1)[matched]
    is_early = np.select(
        [own == _S, (own == _N) | (example.verdict == "normal")], [YES, NO], UNCLEAR
    )
    return np.column_stack([is_beat, ends, is_early])


def until_false_runs(examples: Iterable[Example], model: Model) -> Iterator[Example]:
    """Those in which the model's labels show a run that is none, cut soon after the last of them.

    Even in motion these are so rare that a draw among all examples meets too few.
    """
    for example in examples:
        results = run(example.samples, example.fs, model)
        found, is_v = results.samples, results.labels == "V"
        fast = found[2:] - found[:-2] < _SLOWEST_RUN_S * example.fs
        seeming = 2 + np.flatnonzero(is_v[2:] & is_v[1:-1] & is_v[:-2] & fast)
        if len(seeming) and len(false := seeming[_beat_targets(example, found)[seeming, 1] == NO]):
            yield crop(example, 0, found[false[-1]] + round(_AFTER_RUN_S * example.fs))


def _padded(values: NDArray[np.integer], length: int, dtype: type, fill: int = 0) -> NDArray:
    padded: NDArray = np.full((length, *values.shape[1:]), fill, dtype)
    padded[: len(values)] = values
    return padded


def windows_of(example: Example, model: Model) -> Iterator[Window]:
    """Cut from the end, so that the last one, which verdicts and alarms speak of, is whole."""
    stream = NativeStream(example.fs, model, Limits(), trace=False, keep_inputs=True)
    results = Results.join([stream.push(example.samples), stream.flush()])
    steps = np.concatenate(stream.steps)
    is_beat, samples = steps["is_beat"], results.sample_at(steps["position"])
    # A steady rhythm has beats without a step, and a dropped detection is a step without a beat.
    found = np.union1d(results.samples, samples[is_beat])
    targets = np.full((len(steps), len(FRAME_KINDS)), UNCLEAR)
    targets[is_beat, : len(BEAT_KINDS)] = _beat_targets(example, found)[
        found.searchsorted(samples[is_beat])
    ]
    targets[~is_beat] = _frame_targets(example, found, samples[~is_beat])

    beats, frames = (np.append(0, np.cumsum(flags)) for flags in (is_beat, ~is_beat))
    cuts = [len(steps)]
    while cuts[-1]:
        earliest = (
            np.searchsorted(n, n[cuts[-1]] - most) for n, most in ((beats, BEATS), (frames, FRAMES))
        )
        cuts.append(int(max(earliest)))
    for start, stop in zip(cuts[:0:-1], cuts[-2::-1], strict=True):
        inputs, wanted, beat = steps["inputs"][start:stop], targets[start:stop], is_beat[start:stop]
        yield Window(
            _padded(inputs[beat], BEATS, np.int16),
            _padded(inputs[~beat, -len(RHYTHM_CUES) :], FRAMES, np.int16),
            _padded(np.cumsum(beat)[~beat], FRAMES, np.int8),
            _padded(wanted[beat, : len(BEAT_KINDS)], BEATS, np.int8, UNCLEAR),
            _padded(wanted[~beat], FRAMES, np.int8, UNCLEAR),
            int(beat.sum()),
            int((~beat).sum()),
            VERDICTS.index(example.verdict) if example.verdict and stop == len(steps) else UNCLEAR,
            start == 0,
        )


def stack_windows(examples: Iterable[Example], model: Model) -> Any:
    """A Window whose every field has a row for each window; None if there is none."""
    windows = [window for example in examples for window in windows_of(example, model)]
    return Window._make(map(np.array, zip(*windows, strict=True))) if windows else None
