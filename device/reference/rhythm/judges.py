"""The linear judges that turn a frame's cues into evidence."""

from collections.abc import Sequence
from typing import NamedTuple

from beatwire.device.reference.fixed import within
from beatwire.device.reference.rhythm.constants import RHYTHM_CUES, TOP_SCORE, WEIGHT_BITS


class Judge(NamedTuple):
    """Byte weights by cue name, and the summed evidence that starts and ends an episode."""

    weights: dict[str, int]
    bias: int
    to_start: int
    to_end: int

    def score(self, cues: Sequence[int]) -> int:
        """The evidence in one frame, in 1/16 of a logit."""
        total = sum(weight * cues[RHYTHM_CUES.index(name)] for name, weight in self.weights.items())
        return max(-TOP_SCORE, min((within(total) >> WEIGHT_BITS) + 4 * self.bias, TOP_SCORE))

    def packed(self) -> list[int]:
        """Signed bytes: the bias, then a weight for every cue."""
        values = [self.bias, *(self.weights.get(name, 0) for name in RHYTHM_CUES)]
        return [within(value, 7) for value in values]
