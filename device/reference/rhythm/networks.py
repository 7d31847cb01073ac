"""The recurrent networks that follow beats and frames, and the verdict from their states."""

from collections.abc import Sequence

import numpy as np

from beatwire.device.reference import constants as k
from beatwire.device.reference.fixed import Integers, follow
from beatwire.device.reference.model import RhythmModel
from beatwire.device.reference.model.classify import forward
from beatwire.device.reference.model.inputs import INPUT_NAMES, RHYTHM_CUES
from beatwire.device.reference.rhythm.constants import EVIDENCE_BITS, SLOWEST_POOL_PACE, TOP_SCORE

_FRAME, _BEAT, _VERDICT = range(3)


class _Memory:
    """One network's state, with its mean and its highest values so far, among all the `inputs`."""

    def __init__(self, inputs: Integers, network: str, size: int) -> None:
        self.state, self._mean, self._highest = (
            inputs[INPUT_NAMES.index(f"{network}_{part}_0") :][:size]
            for part in ("state", "mean", "highest")
        )
        self.steps = 0

    def move(self, outputs: Integers) -> Integers:
        """Each value goes a share of the way to its goal, from none to all. Gives the logits."""
        size = len(self.state)
        logits, goals, shares = np.split(outputs, [len(outputs) - 2 * size, len(outputs) - size])
        self.state += ((8 * goals.clip(-256, 256) - self.state) * shares.clip(0, 256) + 128) >> 8
        self.steps = min(self.steps + 1, 1 << SLOWEST_POOL_PACE)
        self._mean[:] = follow(self._mean, self.state, self.steps.bit_length() - 1)
        self._highest[:] = np.maximum(self._highest, self.state)
        return logits


class Networks:
    """Each step gives the evidence of its network's logits."""

    def __init__(self, model: RhythmModel) -> None:
        self._layers = model.networks
        self._places = [list(map(INPUT_NAMES.index, names)) for names in model.rules.inputs]
        self._inputs = np.zeros(len(INPUT_NAMES), np.int64)
        self.frames = _Memory(self._inputs, "frame", model.rules.states[_FRAME])
        self.beats = _Memory(self._inputs, "beat", model.rules.states[_BEAT])

    def offer_beat(self, features: Sequence[int], label: str) -> None:
        own = (*features, *(64 * (label == x) for x in "SV"))
        self._inputs[: len(own)] = [k.FEATURE_SCALE * value for value in own]

    def _outputs(self, network: int, cues: Sequence[int]) -> Integers:
        self._inputs[-len(RHYTHM_CUES) :] = cues
        return forward(self._layers[network], self._inputs[self._places[network]])

    def _step(self, network: int, cues: Sequence[int], memory: _Memory) -> list[int]:
        logits = memory.move(self._outputs(network, cues))
        return (logits >> EVIDENCE_BITS).clip(-TOP_SCORE, TOP_SCORE).tolist()

    def beat(self, cues: Sequence[int]) -> list[int]:
        return self._step(_BEAT, cues, self.beats)

    def frame(self, cues: Sequence[int]) -> list[int]:
        return self._step(_FRAME, cues, self.frames)

    def verdict(self, cues: Sequence[int]) -> str:
        return k.VERDICTS[self._outputs(_VERDICT, cues).argmax()]
