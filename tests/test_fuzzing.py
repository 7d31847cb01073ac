"""A damaged file is read or refused with a ValueError: no other exception, and no warning.

`BEATWIRE_FUZZ=5000` tries that many files of each kind.
"""

import os
import random
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from support.files import FS, UV, WRITERS

from beatwire.device import load_model, run, save_model
from beatwire.export.golden import read_golden
from beatwire.recordings import (
    open_recording,
    read_label_file,
    simulate,
    write_annotations,
    write_recording,
)
from beatwire.recordings.formats.reader import read_start_and_notes
from beatwire.train.beats.feature_file import read_features, write_features
from beatwire.train.beats.feature_table import feature_table
from beatwire.train.methods import load_method
from beatwire.train.wearer.beat_groups import beat_groups
from beatwire.train.wearer.label_file import read_choices, write_shape_labels

TRIES = int(os.environ.get("BEATWIRE_FUZZ", 25))
STORED = Path(__file__).parent / "stored"
WEARER = simulate(10)
WORDS = b'-1 0 1e999 nan 99999999999999999999 1e-320 , ; : " [ { null \n \0 \xff\xff\xff\x7f'.split(
    b" "
)


def damaged(content, rng):
    """Headers hold most of the decisions, so they take most of the blows."""
    data = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = rng.randrange(min(len(data), rng.choice([64, 600, len(data)])) or 1)
        number = re.compile(rb"[\d.]+").search(data, at)
        match rng.randrange(6):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + rng.randrange(40)]
            case 2:
                word = rng.choice(WORDS)
                data[at : at + len(word)] = word
            case 3 if number:
                data[slice(*number.span())] = rng.choice(WORDS)
            case _:
                data[at : at + 1] = bytes([rng.choice([0, 128, 255, rng.randrange(256)])])
    return bytes(data)


def read_signal(path):
    open_recording(path).read(0, 10_000)
    read_start_and_notes(path)


def shapes(path):
    results = run(WEARER.recording.samples, WEARER.recording.fs)
    write_shape_labels(
        path, WEARER.recording, results, beat_groups(WEARER.recording, results), {0: "V"}
    )
    rejected = '"rejected":[{"kind":"vt","start_s":1.5,"end_s":2}],"groups"'
    path.write_text(path.read_text().replace('"groups"', rejected))


def features(path):
    write_features(feature_table(write_recording(WEARER.recording, path.with_name("a"))), path)


def stored(pattern):
    return lambda path: path.write_bytes(sorted(STORED.rglob(pattern))[-1].read_bytes())


KINDS = {name: (write, read_signal) for name, write in WRITERS.items()} | {
    "record.hea": (
        lambda path: write_recording(WEARER.recording, path.with_suffix("")),
        read_signal,
    ),
    "array.npz": (lambda path: np.savez(path, ecg=UV, fs=FS), read_signal),
    "clock.txt": (
        lambda path: path.write_text(
            "# Sample rate: 250 Hz\ntime;ECG [uV]\n"
            + "".join(f"06.05.2024 10:00:{n / FS:06.3f};{v}\n" for n, v in enumerate(UV))
        ),
        read_signal,
    ),
    "marks.atr": (lambda path: write_annotations(WEARER.annotations, path), read_label_file),
    "marks.csv": (
        lambda path: path.write_text("time_s,label\n0.5,N\n1.25,V\n2,PAC\n"),
        read_label_file,
    ),
    "shapes.json": (shapes, lambda path: read_choices(path, WEARER.recording)),
    "model.bwm": (lambda path: save_model(load_model(), path), load_model),
    "vectors.bwg": (stored("*.bwg"), read_golden),
    "features.csv": (features, read_features),
    "features.npz": (features, read_features),
    "method.bwt": (stored("*.bwt"), load_method),
}


@pytest.mark.parametrize("name", KINDS)
def test_damage_is_refused_or_read(tmp_path, name):
    write, read = KINDS[name]
    write(path := tmp_path / name)
    read(path)
    content, refused = path.read_bytes(), 0
    # Each MATLAB file takes a process of its own.
    for seed in range(TRIES // 3 if name.endswith(".mat") else TRIES):
        path.write_bytes(damaged(content, random.Random(seed)))
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            try:
                read(path)
            except (ValueError, OSError) as error:
                assert path.stem in str(error), f"seed {seed}: {error!r} does not name the file"
                refused += 1
            except Exception as error:
                raise AssertionError(f"seed {seed}") from error
    assert refused
