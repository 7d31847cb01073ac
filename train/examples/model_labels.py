"""Model-labelled beats, for recordings whose beats no one has annotated.

Only the plainest count: two in a row, on time, each of a shape that keeps coming. The released
detector finds them, so the labels do not depend on the model that learns from them.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from beatwire.device import FEATURE_NAMES, load_model, run
from beatwire.train.examples.annotated import ALWAYS, Example

# A correlation of 0.92 with the beat's template.
_KNOWN_SHAPE = -8
_ON_TIME = (0.72, 1.35)
_FAST_S = 0.55
_MARGIN_S = 0.12
_labeller = cache(lambda: load_model("mlp-1"))


def with_plain_beats(example: Example) -> Example:
    """The example with its plain beats as N, and all between them as unknown."""
    results = run(example.samples, example.fs, _labeller())
    beats, mismatch = (
        results.samples,
        results.beats["features"][:, FEATURE_NAMES.index("own_mismatch")],
    )
    if len(beats) < 4:
        return example
    plain = (results.labels == "N") & (mismatch <= _KNOWN_SHAPE)
    # The first beat has no template to be like, but is the one that the second is like.
    plain[0] = plain[1]
    rr = np.diff(beats) / np.median(np.diff(beats))
    steady = plain[:-1] & plain[1:] & (rr > _ON_TIME[0]) & (rr < _ON_TIME[1])
    return _known_between(example, beats, steady)


def _known_between(
    example: Example, beats: NDArray[np.int64], steady: NDArray[np.bool_]
) -> Example:
    """`steady` says of each interval whether it and its two beats are known."""
    if not steady.any():
        return example
    before, after = np.append(False, steady), np.append(steady, False)
    margin = round(_MARGIN_S * example.fs)
    starts = np.append(ALWAYS[0], beats[before & ~after] + margin)
    stops = np.append(beats[after & ~before] - margin, ALWAYS[1])
    beats = beats[before | after]
    unknown = np.column_stack([starts, np.maximum(stops, starts)])
    return replace(example, beats=beats, labels=np.zeros_like(beats), unknown=unknown)


def with_detected_beats(example: Example, start: int, stop: int) -> Example:
    """Where a fast rhythm is known to be real, so is each detection. Gaps stay unknown."""
    beats = run(example.samples, example.fs, _labeller()).samples
    beats = beats[(beats >= start) & (beats < stop)]
    return _known_between(example, beats, np.diff(beats) < _FAST_S * example.fs)


def plain_share(example: Example) -> float:
    """How much of the time its beats are known."""
    return float(example.known(np.arange(0, len(example.samples), 50)).mean())


def with_beats_of(example: Example, other_lead: Example) -> Example:
    """Where only one lead is clean, it tells the beats in the other's real artefacts."""
    return replace(
        example, beats=other_lead.beats, labels=other_lead.labels, unknown=other_lead.unknown
    )
