"""The file in which the report's shape gallery saves a person's labels.

It lists each group's beats by sample number, so it stays true whatever a later model or a later
clustering makes of the recording. docs/report.md describes the format.
"""

import json
import math
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from beatwire.device import EVENT_KINDS, LABELS, Episode, Results
from beatwire.recordings import (
    Annotations,
    Recording,
    RecordingError,
    RecordingReader,
    open_recording,
)
from beatwire.recordings.core.atomic import whole_file
from beatwire.recordings.formats.reader import Lead, pieces_of
from beatwire.train.wearer.beat_groups import BeatGroup

FORMAT = "beatwire-shape-labels"
VERSION = 1
UNREVIEWED, CONFIRMED, CORRECTED = STATES = ("unreviewed", "confirmed", "corrected")


class ShapeLabelsError(ValueError):
    """A shape-label file is damaged, holds no choice, or was made for another recording."""


def _identity(recording: Lead) -> dict[str, Any]:
    checksum = 0
    for piece in pieces_of(recording):
        checksum = zlib.crc32(np.ascontiguousarray(piece, "<i2").data, checksum)
    return {
        "name": recording.name,
        "lead": recording.lead,
        "fs": recording.fs,
        "length": len(recording.samples),
        "crc32": f"{checksum:08x}",
    }


def shape_labels_document(
    recording: Lead,
    results: Results,
    groups: Sequence[BeatGroup],
    choices: Mapping[int, str] | None = None,
) -> dict[str, Any]:
    """The file's content. `choices` gives the labels of some groups, by index in `groups`."""
    choices = choices or {}
    for index, label in choices.items():
        if index not in range(len(groups)) or label not in LABELS:
            raise ValueError(
                f"cannot label group {index} as {label!r}: there are {len(groups)} groups, "
                f"and the labels are {', '.join(LABELS)}"
            )
    samples = results.samples.clip(0, len(recording.samples) - 1)
    entries = []
    for index, group in enumerate(groups):
        label = choices.get(index, group.label)
        reviewed = CONFIRMED if label == group.label else CORRECTED
        entries.append(
            {
                "label": label,
                "state": reviewed if index in choices else UNREVIEWED,
                "device_label": group.label,
                "early": group.early,
                "sample_steps": np.diff(samples[group.members], prepend=0).tolist(),
            }
        )
    return {
        "format": FORMAT,
        "version": VERSION,
        "recording": _identity(recording),
        "groups": entries,
    }


def write_shape_labels(
    path: str | PathLike[str],
    recording: Recording,
    results: Results,
    groups: Sequence[BeatGroup],
    choices: Mapping[int, str],
) -> None:
    """Save `choices` (index in `groups` to label) as the gallery does."""
    document = shape_labels_document(recording, results, groups, choices)
    with whole_file(path) as partial:
        partial.write_text(json.dumps(document, separators=(",", ":")), encoding="utf-8")


def labelled_lead(path: str | PathLike[str]) -> tuple[str, float]:
    """The lead and the sampling rate that the labels were made on, to read the recording alike."""
    identity = _load(path)["recording"]
    return identity["lead"], identity["fs"]


def is_label_file(path: str | PathLike[str]) -> bool:
    """Whether a file is meant as one of these, and not as annotations."""
    with Path(path).open("rb") as file:
        return Path(path).suffix.lower() == ".json" or file.read(2) == b'{"'


def open_as_labelled(
    source: str | PathLike[str], path: str | PathLike[str], lead: str | None, fs: float | None
) -> RecordingReader:
    """Opens a recording at the labels' lead and rate, where none is given."""
    own_lead, own_fs = labelled_lead(path)
    # A fast file was labelled at a lower rate. If it is another file, its checksum will tell.
    for rate in (fs or own_fs, fs):
        with suppress(RecordingError):
            return open_recording(source, lead or own_lead, rate)
    return open_recording(source, lead, fs)


def read_shape_labels(path: str | PathLike[str], recording: Recording) -> Annotations:
    """The beats of the groups that a person confirmed or corrected, each with its group's label.

    Unreviewed groups are left out: their labels are only the device's. Q marks noise, or beats
    that cannot be classified. Each beat's note names its group, counted from 1 as in the report.
    """
    beats = read_choices(path, recording)[0]
    if not len(beats):
        raise ShapeLabelsError(
            f"{path} has no reviewed group; choose labels in the report's shape gallery "
            "and save again"
        )
    return beats


def read_choices(path: str | PathLike[str], recording: Lead) -> tuple[Annotations, list[Episode]]:
    """The reviewed beats, as for `read_shape_labels`, and the rejected episodes."""
    document = _load(path)
    _check_recording(path, document["recording"], recording)
    parts, symbols, notes = [np.empty(0, np.int64)], [], []
    for number, group in enumerate(document["groups"], 1):
        if problem := _group_problem(group, len(recording.samples)):
            raise ShapeLabelsError(f"{path}: group {number} {problem}")
        if group["state"] != UNREVIEWED:
            parts.append(np.cumsum(group["sample_steps"], dtype=np.int64))
            symbols.append(group["label"])
            notes.append(f"group {number}")
    samples, counts = np.concatenate(parts), [len(part) for part in parts[1:]]
    if len(np.unique(samples)) < len(samples):
        raise ShapeLabelsError(f"{path} lists a beat more than once")
    each = (np.array(texts, np.str_).repeat(counts) for texts in (symbols, notes))
    rejected = document.get("rejected", [])
    if not isinstance(rejected, list) or not all(_is_episode(e, recording) for e in rejected):
        raise ShapeLabelsError(
            f"{path}: each rejected episode needs a kind, and start_s and end_s in the recording"
        )
    episodes = [Episode(entry["start_s"], entry["end_s"], entry["kind"]) for entry in rejected]
    return Annotations(recording.fs, samples, *each), episodes


def _is_episode(entry: Any, recording: Lead) -> bool:
    return (
        isinstance(entry, dict)
        and entry.get("kind") in EVENT_KINDS
        and all(type(entry.get(key)) in (int, float) for key in ("start_s", "end_s"))
        and 0 <= entry["start_s"] <= entry["end_s"] <= recording.seconds + 1
    )


def _load(path: str | PathLike[str]) -> dict[str, Any]:
    foreign = f"{path} is not a shape-label file; save one from the gallery of `beatwire report`"
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ShapeLabelsError(f"{foreign} ({error})") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ShapeLabelsError(foreign)
    if document.get("version") != VERSION:
        raise ShapeLabelsError(
            f"{path} has format version {document.get('version')}, "
            f"but this beatwire reads version {VERSION}"
        )
    identity = document.get("recording")
    kinds: dict[str, Any] = {"name": str, "lead": str, "fs": int | float, "length": int}
    if not (
        isinstance(identity, dict)
        and all(isinstance(identity.get(key), kind) for key, kind in kinds.items())
        and isinstance(identity.get("crc32"), str)
        and isinstance(document.get("groups"), list)
    ):
        raise ShapeLabelsError(f"{path} is damaged: its recording or its groups are missing")
    return document


def _check_recording(path: str | PathLike[str], saved: dict[str, Any], given: Lead) -> None:
    """Names do not count: a file may be renamed, and its samples are still the same."""
    actual = _identity(given)
    same_samples = all(saved[key] == actual[key] for key in ("length", "crc32"))
    if same_samples and math.isclose(saved["fs"], actual["fs"], rel_tol=1e-6):
        return
    was, now = (
        "{name} ({lead} at {fs:g} Hz, {length} samples, checksum {crc32})".format_map(identity)
        for identity in (saved, actual)
    )
    raise ShapeLabelsError(f"{path} was made for {was}, not for {now}")


def _group_problem(group: Any, length: int) -> str | None:
    if not isinstance(group, dict):
        return "is not a JSON object"
    if group.get("label") not in LABELS:
        return f"has the label {group.get('label')!r}; use one of {', '.join(LABELS)}"
    if group.get("state") not in STATES:
        return f"has the state {group.get('state')!r}; use one of {', '.join(STATES)}"
    steps = group.get("sample_steps")
    if not isinstance(steps, list) or not all(type(step) is int and step >= 0 for step in steps):
        return "needs sample_steps: a list of whole numbers, none below 0"
    if sum(steps) >= length:
        return f"has a beat at sample {sum(steps)}, but the recording has {length} samples"
    return None
