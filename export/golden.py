"""Golden vectors: inputs with the reference's answers, saved to check a device against later."""

import json
import os
import struct
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.device import NO_SIGNAL, Limits, Model, Results, run
from beatwire.device.reference.constants import PIPELINE_VERSION, VERDICTS
from beatwire.device.reference.results import BEAT, BLOCK, EVENT, VITALS
from beatwire.recordings import Recording
from beatwire.recordings.core.atomic import whole_file
from beatwire.recordings.simulate import simulate

_MAGIC = b"BWGV"
# Format 2 adds each vector's verdict.
_NEWEST_FORMAT = 2
_HEADER = struct.Struct("<4sHHII")
_LAYOUTS = (np.dtype("<i2"), BEAT, EVENT, VITALS, BLOCK)
_FULL_SCALE = 32767


@dataclass(frozen=True, eq=False)
class Vector:
    """One input, and the reference's traced results for it."""

    name: str
    samples: NDArray[np.int16]
    results: Results


@dataclass(frozen=True, eq=False)
class Golden:
    """Vectors, and the model that they hold for, at the default limits."""

    model: Model
    vectors: tuple[Vector, ...]


def golden_inputs() -> list[Recording]:
    """Simulated ECG at three rates, with alarms, a gap and full-scale input: 74 s in all."""
    plain = simulate(36, fs=360, seed=1, episodes=[(16, 20, "vt"), (26, 29, "pause")]).recording
    gapped = simulate(20, fs=128.5, seed=2).recording
    gapped.samples[round(9 * gapped.fs) : round(12 * gapped.fs)] = NO_SIGNAL
    loud = simulate(14, fs=500, seed=3).recording
    return [
        replace(plain, name="simulated"),
        replace(gapped, name="simulated-gap"),
        Recording("simulated-full-scale", loud.fs, _at_full_scale(loud.samples, round(loud.fs))),
    ]


def make_golden(model: Model) -> Golden:
    """The reference's answers to `golden_inputs`."""
    return Golden(model, tuple(make_vector(recording, model) for recording in golden_inputs()))


def make_vector(recording: Recording, model: Model, limits: Limits | None = None) -> Vector:
    results = run(recording.samples, recording.fs, model, limits, runtime="reference", trace=True)
    return Vector(recording.name, recording.samples, results)


def _at_full_scale(samples: NDArray[np.int16], second: int) -> NDArray[np.int16]:
    """The ECG amplified until it clips, then a square wave and noise from rail to rail."""
    centred = samples - np.median(samples)
    clipped = np.clip(centred * 2 * _FULL_SCALE / np.abs(centred).max(), -_FULL_SCALE, _FULL_SCALE)
    square = np.where(np.arange(2 * second) * 20 // second % 2, _FULL_SCALE, -_FULL_SCALE)
    noise = np.random.default_rng(0).choice([-_FULL_SCALE, _FULL_SCALE], 2 * second)
    return np.concatenate([clipped, square, noise]).astype(np.int16)


def write_golden(model: Model, path: str | os.PathLike[str]) -> None:
    """Save golden vectors for a model, and the model with them.

    A model of pipeline 1 gives a file of format 1, which every release can read.
    """
    file_format = 1 if model.pipeline == 1 else _NEWEST_FORMAT
    parts = [model.to_bytes(card=False)]
    contents = []
    for vector in make_golden(model).vectors:
        results = vector.results
        arrays = (vector.samples, results.beats, results.events, results.vitals, results.blocks)
        parts += [a.astype(layout).tobytes() for a, layout in zip(arrays, _LAYOUTS, strict=True)]
        entry = {"name": vector.name, "fs": results.fs, "counts": list(map(len, arrays))}
        contents.append(entry | {"verdict": results.verdict} if file_format > 1 else entry)
    index = json.dumps({"model_bytes": len(parts[0]), "vectors": contents})
    body = zlib.compress(index.encode() + b"\n" + b"".join(parts))
    header = _HEADER.pack(_MAGIC, file_format, model.pipeline, len(body), zlib.crc32(body))
    with whole_file(path) as partial:
        partial.write_bytes(header + body)


def read_golden(path: str | os.PathLike[str]) -> Golden:
    """Read what `write_golden` saved, or raise ValueError with the reason."""
    data = Path(path).read_bytes()
    if not data.startswith(_MAGIC):
        raise ValueError(f"{path} is not a file of golden vectors")
    if len(data) < _HEADER.size:
        raise ValueError(f"{path} is truncated")
    _, file_format, pipeline, size, checksum = _HEADER.unpack_from(data)
    if file_format > _NEWEST_FORMAT or pipeline > PIPELINE_VERSION:
        raise ValueError(
            f"{path} has format {file_format} and pipeline {pipeline}, but this beatwire reads up "
            f"to format {_NEWEST_FORMAT} and pipeline {PIPELINE_VERSION}: "
            "use the version that wrote it"
        )
    body = data[_HEADER.size :]
    if len(body) < size:
        raise ValueError(f"{path} is truncated")
    if len(body) > size or zlib.crc32(body) != checksum:
        raise ValueError(f"{path} is damaged: its checksum does not match")
    try:
        index, _, content = zlib.decompress(body).partition(b"\n")
        return _unpack(json.loads(index), content, file_format, pipeline)
    except (zlib.error, ValueError, LookupError, TypeError) as error:
        raise ValueError(f"{path} is malformed: {error}") from None


def _unpack(index: dict[str, Any], content: bytes, file_format: int, pipeline: int) -> Golden:
    at = index["model_bytes"]
    model = Model.from_bytes(content[:at])
    if pipeline != model.pipeline or file_format < min(pipeline, _NEWEST_FORMAT):
        raise ValueError(f"its header does not fit its model, of pipeline {model.pipeline}")
    vectors = []
    for entry in index["vectors"]:
        arrays: list[NDArray[Any]] = []
        for count, layout in zip(entry["counts"], _LAYOUTS, strict=True):
            arrays.append(np.frombuffer(content, layout, count, at))
            at += arrays[-1].nbytes
        verdict = entry["verdict"] if file_format > 1 else None
        if verdict not in (VERDICTS if model.pipeline > 1 and model.follows_rhythm else (None,)):
            raise ValueError(f"there is no verdict {verdict!r}")
        samples, beats, events, vitals, blocks = arrays
        results = Results(float(entry["fs"]), beats, events, vitals, blocks, verdict)
        vectors.append(Vector(entry["name"], samples, results))
    if at != len(content) or not vectors:
        raise ValueError("its parts do not add up to its size")
    return Golden(model, tuple(vectors))
