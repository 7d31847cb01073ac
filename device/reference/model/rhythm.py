"""All that is learned about rhythms: the first part of a model's body."""

import struct
from dataclasses import dataclass, replace
from functools import cached_property

from beatwire.device.reference import constants as k
from beatwire.device.reference.model.layers import (
    Layer,
    Reader,
    check_network,
    layer_bytes,
    require,
)
from beatwire.device.reference.model.released import SECOND_TABLE
from beatwire.device.reference.model.table import Table, check_inputs, input_bytes, read_inputs

_HEAD = struct.Struct("<4B")
_THRESHOLD_COUNT = 2 * len(k.LEARNED_KINDS)
_NETWORKS = ("frame", "beat", "verdict")


def _check_layers(index: int, layers: tuple[Layer, ...], table: Table | None, inputs: int) -> None:
    name, moves = _NETWORKS[index], 2 * (*(table or SECOND_TABLE).states, 0)[index]
    require(bool(layers), f"it has no {name} network")
    logits = len((k.FRAME_OUTPUTS, k.BEAT_OUTPUTS, k.VERDICTS)[index])
    if table and name != "verdict":
        logits = min(max(layers[-1].outputs - moves, 1), k.MAX_LOGITS)
    check_network(f"{name} network", layers, min(inputs, k.MAX_WIDTH), logits + moves)


@dataclass(frozen=True, eq=False)
class RhythmModel:
    """The networks that follow frames and beats, and the one that gives the verdict.

    One without a `table` is of format 2, and has `thresholds` instead: for each of `LEARNED_KINDS`
    the summed evidence that starts an episode and that which ends one. `r_preference` keeps R marks
    on one side of a QRS with two equal peaks. A model for beats only has none of the networks.
    """

    frame: tuple[Layer, ...]
    beat: tuple[Layer, ...]
    verdict: tuple[Layer, ...]
    thresholds: tuple[int, ...]
    r_preference: int
    table: Table | None = None

    @property
    def networks(self) -> tuple[tuple[Layer, ...], ...]:
        return self.frame, self.beat, self.verdict

    @cached_property
    def rules(self) -> Table:
        """Its own table or that of format 2, with the `thresholds` and just the inputs in use."""
        table = self.table or SECOND_TABLE
        pairs = zip(k.LEARNED_KINDS, self.thresholds[::2], self.thresholds[1::2], strict=False)
        given = {name: table.kinds[name]._replace(start=a, end=b) for name, a, b in pairs}
        counts = (layers[0].inputs if layers else 0 for layers in self.networks)
        inputs = tuple(names[:count] for names, count in zip(table.inputs, counts, strict=True))
        return replace(table, kinds=table.kinds | given, inputs=inputs)

    def check(self) -> None:
        if self.thresholds or not self.table:
            fitting = [threshold for threshold in self.thresholds if 0 < threshold < 256]
            require(
                len(fitting) == len(self.thresholds) == _THRESHOLD_COUNT,
                f"its rhythm thresholds are {self.thresholds}",
            )
        require(0 <= self.r_preference < 256, f"its R preference is {self.r_preference}")
        table = self.table or SECOND_TABLE
        table.check()
        for index, layers in enumerate(self.networks if any(self.networks) else ()):
            _check_layers(index, layers, self.table, len(table.inputs[index]))
            check_inputs(table.inputs[index], _NETWORKS[index] == "beat")

    def to_bytes(self) -> bytes:
        head = _HEAD.pack(*map(len, self.networks), self.r_preference)
        if not self.table:
            return head + bytes(self.thresholds) + b"".join(map(layer_bytes, self.networks))
        parts = zip(self.networks, self.rules.inputs, strict=True)
        networks = (layer_bytes(layers) + input_bytes(names) for layers, names in parts)
        return head + self.rules.to_bytes() + b"".join(networks)

    @classmethod
    def read(cls, reader: Reader, version: int) -> "RhythmModel":
        *counts, r_preference = reader.unpack(_HEAD)
        table = Table.read(reader) if version > 2 else None
        thresholds = () if table else tuple(reader.take(_THRESHOLD_COUNT))
        networks, inputs = [], []
        for index, count in enumerate(counts):
            networks.append(layers := tuple(reader.layer() for _ in range(count)))
            names: tuple[str, ...] = ()
            if table and layers:
                # Checked at once, as a device does, so that both name the same fault.
                _check_layers(index, layers, table, k.MAX_WIDTH)
                names = read_inputs(reader, layers[0].inputs)
                check_inputs(names, _NETWORKS[index] == "beat")
            inputs.append(names)
        frame, beat, verdict = networks
        named = table and replace(table, inputs=tuple(inputs))
        return cls(frame, beat, verdict, thresholds, r_preference, named)
