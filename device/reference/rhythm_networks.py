"""The small networks that judge a frame's cues, and their packed form on a device."""

from collections.abc import Sequence
from typing import NamedTuple

from beatwire.device.reference.rhythm_constants import RHYTHM_CUES, TOP_SCORE


class Unit(NamedTuple):
    """A rectified hidden unit. The bias has 15 bits and the rest have 8."""

    weights: tuple[int, ...]
    bias: int
    output: int


class Network(NamedTuple):
    """One hidden layer on named cues, and the summed score that starts and ends an episode."""

    cues: tuple[str, ...]
    units: tuple[Unit, ...]
    shift: int
    bias: int
    to_start: int
    to_end: int

    def score(self, cues: Sequence[int]) -> int:
        """The evidence in one frame. Cues have 13 bits, so no sum nears 2**30."""
        inputs = [cues[RHYTHM_CUES.index(name)] for name in self.cues]
        total = 0
        for weights, bias, output in self.units:
            activity = 64 * bias + sum(map(int.__mul__, weights, inputs))
            total += output * (max(activity, 0) >> 6)
        assert abs(total) < 2**30
        return max(-TOP_SCORE, min((total >> self.shift) + 4 * self.bias, TOP_SCORE))

    def packed(self) -> list[int]:
        """Signed bytes: two counts, shift, bias, the cues' indices, then each unit."""
        values = [len(self.cues), len(self.units), self.shift, self.bias]
        values += map(RHYTHM_CUES.index, self.cues)
        for weights, bias, output in self.units:
            values += [bias >> 7, bias & 127, output, *weights]
        assert all(-128 <= value <= 127 for value in values)
        return values
