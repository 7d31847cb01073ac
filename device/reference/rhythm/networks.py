"""The recurrent networks that follow beats and frames, and the verdict from their states."""

from collections.abc import Sequence

import numpy as np

from beatwire.device.reference import constants as k
from beatwire.device.reference.fixed import Integers, follow
from beatwire.device.reference.model import Layer, RhythmModel
from beatwire.device.reference.model.classify import forward
from beatwire.device.reference.rhythm.constants import EVIDENCE_BITS, SLOWEST_POOL_PACE, TOP_SCORE


class _Memory:
    """One network's state, with its mean and its highest values so far."""

    def __init__(self) -> None:
        self.state, self.mean, self.highest = np.zeros((3, k.STATE_SIZE), np.int64)
        self.steps = 0

    def move(self, outputs: Integers) -> None:
        """Each value goes a share of the way to its goal, from none of it to all."""
        goals, shares = outputs[-2 * k.STATE_SIZE :].reshape(2, -1)
        way = 8 * goals.clip(-256, 256) - self.state
        self.state = self.state + ((way * shares.clip(0, 256) + 128) >> 8)
        self.steps = min(self.steps + 1, 1 << SLOWEST_POOL_PACE)
        self.mean = follow(self.mean, self.state, self.steps.bit_length() - 1)
        self.highest = np.maximum(self.highest, self.state)


class Networks:
    def __init__(self, model: RhythmModel) -> None:
        self._model = model
        self.beats, self._frames = _Memory(), _Memory()

    def _step(self, layers: Sequence[Layer], inputs: Sequence[int], memory: _Memory) -> list[int]:
        outputs = forward(layers, inputs)
        # Pipeline 1's only layer has no state.
        if self._model.beat:
            memory.move(outputs)
        return (outputs >> EVIDENCE_BITS).clip(-TOP_SCORE, TOP_SCORE).tolist()

    def beat(self, features: Sequence[int], label: str, cues: Sequence[int]) -> dict[str, int]:
        """The evidence for each of BEAT_OUTPUTS."""
        own = [k.FEATURE_SCALE * value for value in (*features, *(64 * (label == x) for x in "SV"))]
        inputs = [*own, *cues[-k.BEAT_CUE_COUNT :], *self.beats.state]
        evidence = self._step(self._model.beat, inputs, self.beats)
        return dict(zip(k.BEAT_OUTPUTS, evidence, strict=False))

    def frame(self, cues: Sequence[int]) -> dict[str, int]:
        """The evidence for each of FRAME_OUTPUTS."""
        inputs = [*cues, *self.beats.state, *self._frames.state]
        evidence = self._step(self._model.frame, inputs, self._frames)
        return dict(zip(k.FRAME_OUTPUTS, evidence, strict=False))

    def verdict(self) -> str:
        pooled = [self.beats.mean, self._frames.mean, self.beats.highest, self._frames.highest]
        return k.VERDICTS[forward(self._model.verdict, np.concatenate(pooled)).argmax()]
