"""The recordings and the scores that the reproductions share."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

from beatwire.recordings import find_recordings
from beatwire.train.methods.measures.signals import Floats
from beatwire.train.methods.measures.truth import LabelledRecording, Labels, read_labelled
from beatwire.train.methods.supervised.trained import examples


def patient_split(quick: bool) -> tuple[list[str], list[str]]:
    """Training and unseen patients: DS1 and DS2, or a few of DS1 for a quick run."""
    return (["mitdb/119", "mitdb/209"], ["mitdb/223"]) if quick else (["mitdb:ds1"], ["mitdb:ds2"])


def records(sources: Sequence[str], leads: int = 1) -> Iterator[LabelledRecording]:
    """The named recordings, one at a time."""
    for path in tqdm(find_recordings(sources), "reading", leave=False, disable=None):
        yield read_labelled(path, leads)


def each_seed(seeds: int) -> Iterable[int]:
    """0 to `seeds` - 1, with a progress bar on a terminal."""
    return tqdm(range(seeds), "fitting", leave=False, disable=None)


def pooled(parts: Iterable[tuple[Floats, Labels]]) -> tuple[Floats, Labels]:
    """Several recordings' rows and labels as one."""
    rows, labels = zip(*parts, strict=True)
    return np.concatenate(rows), np.concatenate(labels)


def pooled_examples(name: str, sources: Sequence[str]) -> tuple[Floats, Labels]:
    """A one-lead method's rows and labels over the named recordings."""
    return pooled(examples(name, record) for record in records(sources))


def recalls(truth: NDArray, said: NDArray, classes: Iterable[object]) -> list[float]:
    """The percentage of each class that was named correctly."""
    return [100 * float(np.mean(said[truth == kind] == kind)) for kind in classes]


def accuracies(truth: NDArray, said: NDArray) -> list[float]:
    """Accuracy and balanced accuracy (the mean recall of the true classes), in percent."""
    balanced = np.mean(recalls(truth, said, np.unique(truth)))
    return [100 * float(np.mean(truth == said)), float(balanced)]


def means(runs: ArrayLike) -> list:
    """The mean over runs, as plain numbers."""
    return np.mean(np.asarray(runs), axis=0).tolist()
