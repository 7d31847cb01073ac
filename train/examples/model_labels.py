"""Model-labelled beats, for recordings whose beats no one has annotated.

Only the plainest count: two in a row, on time, each of a shape that keeps coming. The released
detector finds them, so the labels do not depend on the model that learns from them.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage
from scipy.special import softmax

from beatwire.device import FEATURE_NAMES, load_model, run
from beatwire.train.examples.annotated import ALWAYS, NO, YES, Example, Mark

# As `own_mismatch`: a correlation of 0.92.
_FAMILIAR = -8
_ON_TIME = (0.72, 1.35)
_FAST_S = 0.55
_MARGIN_S = 0.12
_SAME_BEAT_S = 0.1
# The labeller's scores count this much to a logit.
_LOGIT = 256
_SURE = 0.8
# The share by which three intervals in four differ from the one before.
_REGULAR, _IRREGULAR = 0.02, 0.05
_labeller = cache(lambda: load_model("mlp-1"))


def detections(example: Example) -> NDArray[np.int64]:
    return run(example.samples, example.fs, _labeller()).samples


def with_plain_beats(example: Example) -> Example:
    """The example with its plain beats as N, and all between them as unknown."""
    results = run(example.samples, example.fs, _labeller())
    beats, mismatch = (
        results.samples,
        results.beats["features"][:, FEATURE_NAMES.index("own_mismatch")],
    )
    if len(beats) < 4:
        return example
    plain = (results.labels == "N") & (mismatch <= _FAMILIAR)
    # The first beat has no template to be like, but is the one that the second is like.
    plain[0] = plain[1]
    rr = np.diff(beats) / np.median(np.diff(beats))
    steady = plain[:-1] & plain[1:] & (rr > _ON_TIME[0]) & (rr < _ON_TIME[1])
    return _known_between(example, beats, steady)


def _known_between(
    example: Example, beats: NDArray[np.int64], steady: NDArray[np.bool_], labels: ArrayLike = 0
) -> Example:
    """`steady` says of each interval whether it and its two beats are known."""
    if not steady.any():
        return example
    before, after = np.append(False, steady), np.append(steady, False)
    margin = round(_MARGIN_S * example.fs)
    starts = np.append(ALWAYS[0], beats[before & ~after] + margin)
    stops = np.append(beats[after & ~before] - margin, ALWAYS[1])
    kept = before | after
    unknown = np.column_stack([starts, np.maximum(stops, starts)])
    labels = np.broadcast_to(labels, beats.shape)
    return replace(example, beats=beats[kept], labels=labels[kept], unknown=unknown)


def with_agreed_beats(leads: Sequence[Example]) -> list[Example]:
    """Two leads with the beats that both show, each of the class that they are together sure of."""
    if len(leads) < 2:
        return []
    first, second = (run(lead.samples, lead.fs, _labeller()) for lead in leads[:2])
    if min(len(first.samples), len(second.samples)) < 4:
        return []
    other = np.searchsorted((second.samples[1:] + second.samples[:-1]) / 2, first.samples)
    shown = np.abs(second.samples[other] - first.samples) < _SAME_BEAT_S * first.fs
    shown &= (first.labels != "Q") & (second.labels[other] != "Q")
    odds = softmax((first.beats["scores"] + second.beats["scores"][other]) / (2 * _LOGIT), axis=1)
    # Where neighbours differ, both leads may be following one artefact.
    sure = ndimage.binary_erosion(shown, np.ones(5, bool)) & (odds[:, :3].max(1) > _SURE)
    return [
        _known_between(lead, first.samples, sure[:-1] & sure[1:], odds.argmax(1))
        for lead in leads[:2]
    ]


def with_agreed_af(leads: Sequence[Example]) -> list[Example]:
    """The leads, if all are in AF nearly throughout, or if none is and the beats are regular."""
    shares, changes = [], []
    for lead in leads:
        results = run(lead.samples, lead.fs, _labeller())
        lengths = ((e.end_s or 0) - e.start_s for e in results.episodes if e.kind == "af")
        shares.append(sum(lengths) * lead.fs / len(lead.samples))
        changes += np.abs(np.diff(np.log(np.diff(results.samples)))).tolist()
    if len(leads) > 1 and min(shares) > 0.9 and np.percentile(changes, 25) > _IRREGULAR:
        return [lead.marked(Mark("af", YES)) for lead in leads]
    if not any(shares) and changes and np.percentile(changes, 25) < _REGULAR:
        return [lead.marked(Mark("af", NO)) for lead in leads]
    return []


def with_detected_beats(example: Example, start: int, stop: int) -> Example:
    """Where a fast rhythm is known to be real, so is each detection. Gaps stay unknown."""
    beats = detections(example)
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
