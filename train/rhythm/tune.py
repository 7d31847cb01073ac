"""Tunes a model's rhythm networks on users' own rhythm annotations and whole-record labels."""

import importlib.util
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from beatwire.device import Model, load_model
from beatwire.recordings import RecordingError, find_recordings, read_annotations, read_recording
from beatwire.recordings.core.source import StrPath
from beatwire.recordings.formats.reader import for_device
from beatwire.train.examples import marks
from beatwire.train.examples.annotated import Example
from beatwire.train.examples.model_labels import with_plain_beats
from beatwire.train.learners.mlp import Progress, check_seed, quietly
from beatwire.train.rhythm.biases import biases_of, with_biases
from beatwire.train.rhythm.sources import own_groups
from beatwire.train.rhythm.windows import stack_windows
from beatwire.train.scoring import challenges

_FEWEST_STEPS, _MOST_STEPS = 300, 3000
_WINDOWS_PER_STEP = 5


def train_rhythm(
    recordings: StrPath | Iterable[StrPath],
    model: Model | StrPath = "mlp",
    *,
    seed: int = 0,
    lead: str | None = None,
    fs: float | None = None,
    progress: Progress = quietly,
) -> Model:
    """`model` with its rhythm networks tuned; its detector and beat classifier stay.

    Each recording needs rhythm annotations, a row in a `REFERENCE.csv` beside it, or a judged
    alarm in its header.
    """
    base = load_model(model)
    if base.rhythm is None or not base.follows_rhythm:
        kind = "for beats only" if base.rhythm else "of pipeline 1"
        raise ValueError(f"a model {kind} has no rhythm networks to tune; start from mlp or knn")
    if not all(map(importlib.util.find_spec, ("jax", "optax"))):
        raise ValueError("training on rhythms needs JAX: pip install jax optax")
    check_seed(seed)
    from beatwire.train.rhythm import fit, integers

    layout, biases = integers.layout_of(base.rhythm), biases_of(base)
    verdicts = cache(_verdicts_in)
    paths = find_recordings(recordings)
    examples = [_read(path, lead, fs, verdicts) for path in progress(paths, "reading")]
    if not examples:
        raise ValueError("there is no recording to train on")
    rng = np.random.default_rng(seed)
    groups = progress(own_groups(examples, rng), "examples")
    windows = fit.Windows.of((share, [stack_windows(group, base)]) for share, group in groups)
    unbiased = with_biases(base.rhythm, {name: -logit for name, logit in biases.items()})
    start = integers.from_device(unbiased, fit.fresh_networks(windows, rng, layout, (1, 1, 1)))
    steps = min(max(len(windows.chances) // _WINDOWS_PER_STEP, _FEWEST_STEPS), _MOST_STEPS)
    tuned = fit.fit_networks(windows, start, steps, seed, True, progress)
    rhythm = with_biases(integers.to_device(*tuned, unbiased), biases)
    told = {"from": f"{base.hash:08x}", "seed": seed, "records": [e.patient for e in examples]}
    return replace(base, rhythm=rhythm, card=base.card | {"rhythm_tuned": told})


def _verdicts_in(folder: Path) -> dict[str, str]:
    return (
        challenges.read_record_labels(folder) if (folder / challenges.LABEL_FILE).exists() else {}
    )


def _read(
    path: Path, lead: str | None, fs: float | None, verdicts: Callable[[Path], dict[str, str]]
) -> Example:
    stored = read_recording(path, lead, fs)
    recording = for_device(stored)
    example = Example.unlabelled(recording)
    if verdict := verdicts(path.parent).get(recording.name) or verdicts(path.parent).get(path.name):
        return marks.with_verdict(with_plain_beats(example), verdict)
    if Path(f"{path}.hea").exists() and (alarm := challenges.read_alarm(path)):
        return marks.with_alarm(with_plain_beats(example), alarm)
    try:
        annotations = read_annotations(path, fs=stored.fs).at_rate(recording.fs)
    except RecordingError as error:
        raise ValueError(
            f"{error}; nor has it a row in {path.parent / challenges.LABEL_FILE}"
        ) from None
    if not annotations.rhythms() and not annotations.vf_stretches():
        raise ValueError(f"{path}: its annotations mark no rhythm, such as (N or (AFIB")
    labelled = (
        Example.of(recording, annotations)
        if len(annotations.beats())
        else with_plain_beats(example)
    )
    return marks.with_rhythms(labelled, annotations)
