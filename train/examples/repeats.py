"""Real stretches played again: a short record to make it long, a couplet to make it a run."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.device import LABELS
from beatwire.train.examples.annotated import Example
from beatwire.train.examples.augment import levelled, to_counts

_N, _V = map(LABELS.index, "NV")
_RR_RANGE_S = (0.25, 0.62)
# Cuts fall this far after an R peak, where even a wide QRS is over.
_CUT_S = 0.13


def repeated(example: Example, times: int) -> Example:
    """With the stretch between two N beats played again, so that a context has time to settle."""
    normal = example.beats[example.labels == _N]
    if len(normal) < 3 or normal[-1] - normal[1] < len(example.samples) / 2:
        return example
    start, stop = normal[[1, -1]]
    wave, length = levelled(example), stop - start
    loop = (
        wave[start:stop]
        - np.linspace(0, wave[stop] - wave[start], length)
        + wave[stop]
        - wave[start]
    )
    shifts = length * np.arange(1, times + 1)[:, None]
    inside = (example.beats >= start) & (example.beats < stop)
    before, doubts = example.beats < stop, example.unknown
    within = doubts[(doubts[:, 1] > start) & (doubts[:, 0] < stop)]
    end = stop + times * length
    return replace(
        example,
        samples=to_counts(np.append(wave[:stop], np.tile(loop, times))),
        beats=np.append(example.beats[before], example.beats[inside] + shifts),
        labels=np.append(example.labels[before], np.tile(example.labels[inside], times)),
        unknown=np.vstack(
            [doubts[doubts[:, 0] < stop], *(within + shifts[:, :, None]), [end - length // 30, end]]
        ),
    )


def couplets(example: Example) -> NDArray[np.int64]:
    """The index of each fast V beat that follows another."""
    is_v, rr = example.labels == _V, np.diff(example.beats) / example.fs
    fast = (rr > _RR_RANGE_S[0]) & (rr < _RR_RANGE_S[1])
    return 1 + np.flatnonzero(is_v[1:] & is_v[:-1] & fast)


def _repeat(example: Example, second: int, times: int, rng: np.random.Generator) -> Example:
    start, stop = example.beats[second - 1 : second + 1] + round(_CUT_S * example.fs)
    if stop >= len(example.samples):
        return example
    wave = levelled(example)
    cycle = wave[start:stop] - np.linspace(wave[start], wave[stop], stop - start)
    lengths = np.rint(len(cycle) * rng.normal(0.97, 0.06, times)).astype(int)
    copies = (
        np.interp(np.linspace(0, len(cycle) - 1, n), np.arange(len(cycle)), cycle) for n in lengths
    )
    added = np.concatenate([wave[stop] + copy * rng.lognormal(0, 0.12) for copy in copies])

    def moved(sample: Any) -> Any:
        return sample + (sample >= stop) * len(added)

    return replace(
        example,
        samples=to_counts(np.insert(wave, stop, added)),
        beats=np.insert(moved(example.beats), second + 1, example.beats[second] + lengths.cumsum()),
        labels=np.insert(example.labels, second, [_V] * times),
        unknown=moved(example.unknown),
        marks=tuple(
            m._replace(start=int(moved(m.start)), stop=int(moved(m.stop))) for m in example.marks
        ),
    )


def with_longer_runs(example: Example, rng: np.random.Generator) -> Example:
    """Most of its couplets get their second beat again, once or a few times."""
    for second in couplets(example)[::-1][:6].tolist():
        if times := rng.choice([0, 1, 1, 1, 2, 4]):
            example = _repeat(example, second, times, rng)
    return example
