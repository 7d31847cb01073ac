"""The device's features as a table, for training anywhere."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.device import LABELS, load_model
from beatwire.device.brief import run_pieces
from beatwire.recordings import find_labelled, find_recordings, open_recording, read_annotations
from beatwire.recordings.databases.find import recording_name
from beatwire.recordings.formats.reader import for_device
from beatwire.recordings.labels.files import has_labels
from beatwire.train.beats.classifier import Sources
from beatwire.train.examples.annotated import FALSE_DETECTION, Example
from beatwire.train.learners.mlp import Progress, quietly
from beatwire.train.scoring.findings import samples_in


class BeatFeatures(NamedTuple):
    """One row for each beat: columns as in `FEATURE_NAMES`, the AAMI class, the record's name."""

    features: NDArray[np.int8]
    labels: NDArray[np.str_]
    records: NDArray[np.str_]


class FeatureTable(NamedTuple):
    """As `BeatFeatures`, with each R peak at its file's own rate. A label may be empty."""

    features: NDArray[np.int8]
    labels: NDArray[np.str_]
    records: NDArray[np.str_]
    samples: NDArray[np.int64]
    times_s: NDArray[np.float64]


def beat_features(
    recordings: Sources, *, lead: str | None = None, fs: float | None = None
) -> BeatFeatures:
    """The features at every detection that matches a labelled N, S, V or F beat."""
    if not (paths := find_labelled(recordings)):
        raise ValueError("there is no recording to train on")
    table = _joined([_table_of(path, recording_name(path), lead, fs, True) for path in paths])
    return BeatFeatures(table.features, table.labels, table.records)


def feature_table(
    recordings: Sources,
    lead: str | None = None,
    fs: float | None = None,
    progress: Progress = quietly,
    read_labels: bool = True,
) -> FeatureTable:
    """The rows of `beat_features` for a labelled recording, and every beat for any other."""
    paths = find_recordings(recordings)
    counts = Counter(map(recording_name, paths))
    tables = []
    for path in progress(paths, "reading"):
        name = recording_name(path) if counts[recording_name(path)] == 1 else path.as_posix()
        tables.append(_table_of(path, name, lead, fs, read_labels and has_labels(path, "atr")))
    if not any(len(table.labels) for table in tables):
        raise ValueError("no beat was found in the recordings; check the lead and the rate")
    return _joined(tables)


def _joined(tables: list[FeatureTable]) -> FeatureTable:
    return FeatureTable(*map(np.concatenate, zip(*tables, strict=True)))


def _table_of(
    path: Path, name: str, lead: str | None, fs: float | None, is_labelled: bool
) -> FeatureTable:
    reader = open_recording(path, lead, fs)
    slow = for_device(reader)
    marks = read_annotations(path, fs=reader.fs) if is_labelled else None
    results = run_pieces(slow.pieces(), slow.fs, load_model(), None, keep=lambda whole: whole)
    found = results.samples
    labels, is_kept = np.full(len(found), ""), np.ones(len(found), bool)
    if marks is not None:
        example = Example.of(slow, marks)
        if not len(example.beats):
            raise ValueError(f"{path}: its annotations mark no beat within the recording")
        targets = np.append(example.labels, FALSE_DETECTION)[example.match(found)]
        labels, is_kept = np.array(LABELS)[targets], example.known(found)
        is_kept &= targets != FALSE_DETECTION
    samples = samples_in(reader, results)
    table = FeatureTable(
        results.beats["features"], labels, np.full(len(found), name), samples, found / slow.fs
    )
    return FeatureTable._make(column[is_kept] for column in table)
