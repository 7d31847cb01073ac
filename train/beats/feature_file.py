"""A table of features as CSV or `.npz`."""

import csv
from pathlib import Path
from typing import Any
from zipfile import is_zipfile

import numpy as np

from beatwire.device import FEATURE_NAMES, LABELS
from beatwire.recordings.core.atomic import check_file, whole_file
from beatwire.recordings.core.source import StrPath
from beatwire.recordings.text.encoding import detect_encoding
from beatwire.train.beats.feature_table import BeatFeatures, FeatureTable

VERSION = 1
_HEADER = ("record", "sample", "time_s", "label", *FEATURE_NAMES)


def check_destination(path: Path) -> None:
    """Refuse a path that holds anything but an earlier table, such as a recording."""
    if path.suffix.lower() not in (".csv", ".npz"):
        raise ValueError(f"{path} needs to end in .csv or .npz")
    if path.is_file() and is_zipfile(path):
        with np.load(path) as archive:
            if "feature_names" in archive:
                return
    check_file(path, "a table of features", ",".join(_HEADER[:5]).encode())


def write_features(table: FeatureTable, path: Path) -> None:
    check_destination(path)
    with whole_file(path) as partial:
        if path.suffix.lower() == ".npz":
            arrays: dict[str, Any] = table._asdict()
            with partial.open("wb") as file:
                np.savez_compressed(file, version=VERSION, feature_names=FEATURE_NAMES, **arrays)
            return
        with partial.open("w", encoding="utf-8", errors="replace", newline="") as text:
            writer = csv.writer(text, lineterminator="\n")
            writer.writerow(_HEADER)
            for features, label, record, sample, time_s in zip(*table, strict=True):
                writer.writerow([record, sample, f"{time_s:.3f}", label, *features.tolist()])


def read_features(path: StrPath) -> BeatFeatures:
    """The rows that have a label. Columns are found by name, and others are passed over."""
    try:
        values, labels, records = _from_npz(path) if is_zipfile(path) else _from_csv(Path(path))
        labels = np.strings.upper(np.strings.strip(labels.astype(np.str_)))
        if not values.shape[:1] == labels.shape == records.shape:
            raise ValueError("its features, labels and records differ in number")
        if odd := sorted(set(labels.tolist()) - {"", *LABELS}):
            raise ValueError(f"it has the label {odd[0][:20]!r}; use {', '.join(LABELS)}, or none")
        if (values != np.rint(values).clip(-128, 127)).any():
            raise ValueError("its features are not the device's; leave them as they were written")
    except Exception as error:  # NumPy and zipfile meet damage with exceptions of every kind
        if isinstance(error, OSError) and error.filename:
            raise
        raise ValueError(f"{path}: {error}") from error
    known = labels != ""
    return BeatFeatures(values[known].astype(np.int8), labels[known], records[known].astype(str))


def _places(names: list[str], wanted: tuple[str, ...]) -> list[int]:
    if missing := [name for name in wanted if name not in names]:
        raise ValueError(f"it lacks {missing[0]}; start from a table of `beatwire features`")
    return [names.index(name) for name in wanted]


def _from_npz(path: StrPath) -> tuple[Any, Any, Any]:
    with np.load(path) as archive:
        if archive.get("version", VERSION) > VERSION:
            raise ValueError("it is of a newer beatwire")
        _places(list(archive), ("features", "labels", "records"))
        features = archive["features"]
        names = list(archive.get("feature_names", FEATURE_NAMES[: features.shape[-1]]))
        return features[:, _places(names, FEATURE_NAMES)], archive["labels"], archive["records"]


def _from_csv(path: Path) -> tuple[Any, Any, Any]:
    encoding = detect_encoding(path)
    with path.open(encoding="utf-8-sig" if encoding == "UTF-8" else encoding, newline="") as file:
        first = file.readline()
        separator = max(",;\t", key=first.count)
        names = [name.strip() for name in next(csv.reader([first], delimiter=separator), [])]
        record, label, *columns = _places(names, ("record", "label", *FEATURE_NAMES))
        values, labels, records = [], [], []
        for number, row in enumerate(csv.reader(file, delimiter=separator), 2):
            if any(row):
                try:
                    values.append(np.array([row[column] for column in columns], np.float32))
                    labels.append(row[label])
                    records.append(row[record])
                except (ValueError, IndexError):
                    raise ValueError(f"line {number} lacks a number or a label") from None
    return np.reshape(values, (-1, len(columns))), np.array(labels), np.array(records)
