"""All that is learned about rhythms: the first part of a model's body."""

import struct
from dataclasses import dataclass

from beatwire.device.reference import constants as k
from beatwire.device.reference.model.layers import (
    Layer,
    Reader,
    check_network,
    layer_bytes,
    require,
)

_SETTINGS = struct.Struct(f"<4B{2 * len(k.LEARNED_KINDS)}B")


@dataclass(frozen=True, eq=False)
class RhythmModel:
    """The networks that follow frames and beats, and the one that gives the verdict.

    `thresholds` has, for each of `LEARNED_KINDS`, the summed evidence that starts an episode and
    that which ends one. `r_preference` keeps R marks on one side of a QRS with two equal peaks.
    A model for beats only has none of the three networks.
    """

    frame: tuple[Layer, ...]
    beat: tuple[Layer, ...]
    verdict: tuple[Layer, ...]
    thresholds: tuple[int, ...]
    r_preference: int

    def check(self) -> None:
        for name, inputs, outputs in (
            ("frame", k.FRAME_INPUTS, len(k.FRAME_OUTPUTS) + 2 * k.STATE_SIZE),
            ("beat", k.BEAT_INPUTS, len(k.BEAT_OUTPUTS) + 2 * k.STATE_SIZE),
            ("verdict", k.VERDICT_INPUTS, len(k.VERDICTS)),
        ):
            if self.frame or self.beat or self.verdict:
                check_network(f"{name} network", getattr(self, name), inputs, outputs)
        fitting = [threshold for threshold in self.thresholds if 0 < threshold < 256]
        require(
            len(fitting) == len(self.thresholds) == 2 * len(k.LEARNED_KINDS),
            f"its rhythm thresholds are {self.thresholds}",
        )
        require(0 <= self.r_preference < 256, f"its R preference is {self.r_preference}")

    def to_bytes(self) -> bytes:
        counts = (len(self.frame), len(self.beat), len(self.verdict))
        settings = _SETTINGS.pack(*counts, self.r_preference, *self.thresholds)
        return settings + layer_bytes((*self.frame, *self.beat, *self.verdict))

    @classmethod
    def read(cls, reader: Reader) -> "RhythmModel":
        settings = reader.unpack(_SETTINGS)
        frame, beat, verdict = (tuple(reader.layer() for _ in range(n)) for n in settings[:3])
        return cls(frame, beat, verdict, settings[4:], settings[3])
