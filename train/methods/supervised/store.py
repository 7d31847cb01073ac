"""A trained method as one file, with no pickle and no code in it.

    "BWMETHOD" | version: u16 | length of the JSON: u32 | JSON | arrays | SHA-256 of all before

Numbers are little-endian. The JSON holds the name, options, card, probe rows and classifier. In it
{"$array": offset, "type", "shape"} points into the arrays, {"$labels": [...]} is an array of text,
and {"$classifier": kind, "parameters", "learned"} is one of `KINDS`.
"""

import hashlib
import json
import math
import struct
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from beatwire.recordings.core.atomic import check_file, whole_file
from beatwire.train.methods.classifiers.base import Classifier
from beatwire.train.methods.classifiers.density import (
    GaussianBayes,
    LoftsgaardenQuesenberry,
    NeighbourVote,
)
from beatwire.train.methods.classifiers.ensemble import Ensemble, PairwiseSvm, Standardised
from beatwire.train.methods.classifiers.fuzzy import FuzzyHybrid, TskClassifier
from beatwire.train.methods.classifiers.networks import DropoutNetwork, SigmoidNetwork
from beatwire.train.methods.supervised.trained import TrainedMethod, full_options

MAGIC = b"BWMETHOD"
VERSION = 1  # also raised when a method's features change meaning
HEADER = struct.Struct("<8sHI")
DIGEST_BYTES = 32
ARRAY_TYPES = {"f": "<f8", "i": "<i8"}
KINDS: dict[str, type[Classifier]] = {
    "dropout-network": DropoutNetwork,
    "ensemble": Ensemble,
    "fuzzy-hybrid": FuzzyHybrid,
    "gaussian-bayes": GaussianBayes,
    "loftsgaarden-quesenberry": LoftsgaardenQuesenberry,
    "neighbour-vote": NeighbourVote,
    "pairwise-svm": PairwiseSvm,
    "sigmoid-network": SigmoidNetwork,
    "standardised": Standardised,
    "tsk": TskClassifier,
}


class MethodFileError(ValueError):
    """A file is not a trained method, is damaged, or comes from a newer beatwire."""


def check_destination(path: str | PathLike[str]) -> None:
    """Refuse a path that a method cannot take, or where it would replace something else."""
    check_file(path, "a method file", MAGIC)


def save_method(method: TrainedMethod, path: str | PathLike[str]) -> None:
    """Write the file whole or not at all. The same method always gives the same bytes."""
    check_destination(path)
    arrays = bytearray()
    text = json.dumps(vars(method), default=lambda value: _encode(value, arrays)).encode()
    body = HEADER.pack(MAGIC, VERSION, len(text)) + text + arrays
    with whole_file(path) as partial:
        partial.write_bytes(body + hashlib.sha256(body).digest())


def load_method(path: str | PathLike[str]) -> TrainedMethod:
    """Read a file written by `save_method` or `beatwire method train`."""
    with Path(path).open("rb") as file:
        content = file.read(HEADER.size)
        if len(content) < HEADER.size or not content.startswith(MAGIC):
            raise MethodFileError(
                f"{path} is not a method file; make one with `beatwire method train`"
            )
        content += file.read()
    _, version, length = HEADER.unpack_from(content)
    if version != VERSION:
        raise MethodFileError(f"{path} has format {version}; this beatwire reads format {VERSION}")
    body, digest = content[:-DIGEST_BYTES], content[-DIGEST_BYTES:]
    if hashlib.sha256(body).digest() != digest:
        raise MethodFileError(f"{path} is damaged: its checksum does not match")
    text, arrays = body[HEADER.size :][:length], body[HEADER.size + length :]
    try:
        fields = json.loads(text, object_hook=lambda value: _decode(value, arrays))
        fields["options"] = full_options(fields["name"], fields["options"])
        method = TrainedMethod(**fields)
        method.classifier.predict(method.probe[:1])  # arrays that do not fit together fail here
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise MethodFileError(f"{path} does not hold a usable method: {error}") from error
    return method


def _is_learned(attribute: str) -> bool:
    return attribute.endswith("_") and not attribute.startswith("_")


def _encode(value: Any, arrays: bytearray) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return {"$labels": value.tolist()}
    if isinstance(value, np.ndarray) and value.dtype.kind in ARRAY_TYPES:
        entry = {"$array": len(arrays), "type": value.dtype.kind, "shape": value.shape}
        arrays += value.astype(ARRAY_TYPES[value.dtype.kind]).tobytes()
        return entry
    for kind, made_by in KINDS.items():
        if type(value) is made_by:
            return {
                "$classifier": kind,
                "parameters": value.get_params(deep=False),
                "learned": {key: item for key, item in vars(value).items() if _is_learned(key)},
            }
    raise ValueError(f"a {type(value).__name__} cannot be stored in a method file")


def _decode(entry: dict[str, Any], arrays: bytes) -> Any:
    if "$labels" in entry:
        return np.array(entry["$labels"], np.str_)
    if "$array" in entry:
        shape, kind = entry["shape"], ARRAY_TYPES[entry["type"]]
        return np.frombuffer(arrays, kind, math.prod(shape), entry["$array"]).reshape(shape).copy()
    if "$classifier" in entry:
        classifier = KINDS[entry["$classifier"]](**entry["parameters"])
        for attribute in filter(_is_learned, entry["learned"]):
            setattr(classifier, attribute, entry["learned"][attribute])
        return classifier
    return entry
