"""The model file. docs/model-format.md gives the layout."""

import json
import struct
import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference import constants as k
from beatwire.device.reference.model.layers import (
    Activation,
    Layer,
    ModelError,
    Reader,
    check_network,
    layer_bytes,
    require,
)
from beatwire.device.reference.model.rhythm import RhythmModel

_HEADER = struct.Struct("<4sHHII")
_COUNTS = struct.Struct("<BBBBI")
_CHECKSUM = struct.Struct("<I")


@dataclass(frozen=True, eq=False)
class Prototypes:
    """The points that a kNN votes among, with each one's index into `LABELS`."""

    points: NDArray[np.int8]
    labels: NDArray[np.uint8]
    neighbours: int


@dataclass(frozen=True, eq=False)
class Model:
    """The detector's gate, and a classifier: `layers`, then for a kNN its `prototypes`.

    A model without a `rhythm` model is of pipeline 1, which has one built in.
    """

    gate: tuple[Layer, ...]
    layers: tuple[Layer, ...]
    prototypes: Prototypes | None = None
    card: dict[str, Any] = field(default_factory=dict)
    rhythm: RhythmModel | None = None

    def __post_init__(self) -> None:
        require(len(self.gate) >= 1, "it has no gate")
        check_network("gate", self.gate, k.CUE_COUNT, 1)
        if self.prototypes is None:
            require(len(self.layers) >= 1, "it has neither layers nor prototypes")
            check_network("classifier", self.layers, k.FEATURE_COUNT, len(k.LABELS))
        else:
            _check_prototypes(self.prototypes, self.layers)
        if self.rhythm:
            self.rhythm.check()

    @property
    def pipeline(self) -> int:
        """The version of the pipeline whose results it gives, and of its file's format."""
        return 1 if self.rhythm is None else 3 if self.rhythm.table else 2

    @property
    def follows_rhythm(self) -> bool:
        """False for a model that gives beats only: no events, vitals or verdict."""
        return self.rhythm is None or bool(self.rhythm.frame)

    def for_beats_only(self) -> "Model":
        """This model without its rhythm networks. Every detection is then a beat, and keeps the
        classifier's label."""
        preference, table = (
            (self.rhythm.r_preference, self.rhythm.table) if self.rhythm else (0, None)
        )
        thresholds = () if table else (1,) * 2 * len(k.LEARNED_KINDS)
        rhythm = RhythmModel((), (), (), thresholds, preference, table)
        return replace(self, rhythm=rhythm, card=self.card | {"beats_only": True})

    @property
    def kind(self) -> str:
        return "mlp" if self.prototypes is None else "knn"

    @property
    def inputs(self) -> int:
        """How many features the classifier reads, counted from the first."""
        if self.layers or self.prototypes is None:
            return self.layers[0].inputs
        return self.prototypes.points.shape[1]

    @cached_property
    def hash(self) -> int:
        """CRC-32 of all that affects results; devices give it in their greeting."""
        return zlib.crc32(self._body())

    def to_bytes(self, *, card: bool = True) -> bytes:
        """The model file. Devices get it without the card, which leaves the hash as it is."""
        body = self._body()
        text = json.dumps(self.card, sort_keys=True).encode() if card and self.card else b""
        size = _HEADER.size + len(body) + len(text) + _CHECKSUM.size
        header = _HEADER.pack(k.MODEL_MAGIC, self.pipeline, self.pipeline, size, len(body))
        return header + body + text + _CHECKSUM.pack(zlib.crc32(header + body + text))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Model":
        """Read a model file, or raise `ModelError` with the reason."""
        version, body, text = _open_envelope(data)
        reader = Reader(body)
        rhythm = RhythmModel.read(reader, version) if version > 1 else None
        gate_count, layer_count, neighbours, width, point_count = reader.unpack(_COUNTS)
        gate = tuple(reader.layer() for _ in range(gate_count))
        layers = tuple(reader.layer() for _ in range(layer_count))
        prototypes = None
        if neighbours or width or point_count:
            points = reader.array("i1", point_count * width).reshape(point_count, width)
            prototypes = Prototypes(points, reader.array("u1", point_count), neighbours)
        require(reader.at == len(body), "its parts do not add up to its size")
        try:
            card: Any = json.loads(text) if text else {}
        except (ValueError, RecursionError):
            card = None
        require(isinstance(card, dict), "its card is not a JSON object")
        return cls(gate, layers, prototypes, card, rhythm)

    def _body(self) -> bytes:
        knn = self.prototypes
        sizes = (knn.neighbours, knn.points.shape[1], len(knn.points)) if knn else (0, 0, 0)
        parts = [
            self.rhythm.to_bytes() if self.rhythm else b"",
            _COUNTS.pack(len(self.gate), len(self.layers), *sizes),
            layer_bytes((*self.gate, *self.layers)),
        ]
        if knn:
            parts += [knn.points.tobytes(), knn.labels.tobytes()]
        return b"".join(parts)


def _check_prototypes(knn: Prototypes, layers: tuple[Layer, ...]) -> None:
    count, width = knn.points.shape
    eight_bit = knn.points.dtype == np.int8 and knn.labels.dtype == np.uint8
    require(eight_bit and knn.labels.shape == (count,), "prototypes need one 8-bit label each")
    require(0 < width <= k.FEATURE_COUNT and width % 4 == 0, f"prototypes have {width} values")
    require(0 < count <= k.MAX_PROTOTYPES, f"it has {count} prototypes")
    require(0 < knn.neighbours <= min(count, k.MAX_NEIGHBOURS), f"k is {knn.neighbours}")
    require(knn.labels.max() < len(k.LABELS), "a prototype has an unknown label")
    if layers:
        check_network("metric", layers, k.FEATURE_COUNT, width)
        require(layers[-1].activation == Activation.BYTE, "its metric does not end in 8 bits")


def _open_envelope(data: bytes) -> tuple[int, bytes, bytes]:
    if data[:4] != k.MODEL_MAGIC[: len(data)]:
        raise ModelError("this is not a beatwire model")
    if len(data) < _HEADER.size:
        raise ModelError(f"the model is truncated: only {len(data)} bytes")
    _, file_format, pipeline, size, body_size = _HEADER.unpack_from(data)
    if file_format > k.MODEL_FORMAT or pipeline > k.PIPELINE_VERSION:
        raise ModelError(
            f"the model is newer than this beatwire: format {file_format}, pipeline {pipeline}; "
            f"this one reads format {k.MODEL_FORMAT}, pipeline {k.PIPELINE_VERSION}"
        )
    if len(data) < size:
        raise ModelError(f"the model is truncated: {len(data)} of {size} bytes")
    content, checksum = data[: -_CHECKSUM.size], data[-_CHECKSUM.size :]
    if len(data) > size or _CHECKSUM.pack(zlib.crc32(content)) != checksum:
        raise ModelError("the model is damaged: its checksum does not match")
    body_end = _HEADER.size + body_size
    require(file_format == pipeline > 0, f"it has format {file_format} and pipeline {pipeline}")
    require(body_end <= len(content), "its parts do not add up to its size")
    return pipeline, content[_HEADER.size : body_end], content[body_end:]
