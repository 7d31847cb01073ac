"""The recurrent networks that follow beats and frames, and the verdict from their states."""

from array import array

from micropython import const

from ..fixed import byte, clip, follow, log2

_FEATURE_COUNT = const(60)
_FEATURE_SCALE = const(16)
_STATE_SIZE = const(16)
_BEAT_STATE_AT = const(2)
_FRAME_STATE_AT = const(18)
_MAX_LOGITS = const(8)
_VERDICT_COUNT = const(4)
_EVIDENCE_BITS = const(4)
_SLOWEST_POOL_PACE = const(7)

FRAME = const(0)
BEAT = const(1)
VERDICT = const(2)
_FEATURES_AT = const(15)
# How far on among the `inputs` a state has its mean and its highest values.
_TO_MEAN = const(2 * _STATE_SIZE)
_TO_HIGHEST = const(4 * _STATE_SIZE)


class Networks:
    """`inputs` has all that a network may read but for a beat's features."""

    def __init__(self, classifier: object, inputs: array) -> None:
        self.classifier = classifier
        self.inputs = inputs
        self.steps = bytearray(2)
        self.logits = array("b", bytes(_MAX_LOGITS))
        self.count = 0

    def _forward(self, which: int, record: bytearray) -> array:
        layers, count, places, _, _ = self.classifier.model.networks[which]
        values, inputs = self.classifier.values, self.inputs
        for i in range(layers[0]):
            at = places[i]
            if at < _FEATURE_COUNT:
                values[i] = _FEATURE_SCALE * ((record[_FEATURES_AT + at] ^ 128) - 128)
            else:
                values[i] = inputs[at - _FEATURE_COUNT]
        self.classifier.forward(layers, 0, count)
        return values

    def step(self, which: int, record: bytearray) -> None:
        """Of the FRAME network, or of the BEAT network with a beat's record."""
        values, inputs = self._forward(which, record), self.inputs
        _, _, _, self.count, size = self.classifier.model.networks[which]
        for i in range(self.count):
            self.logits[i] = byte(values[i], _EVIDENCE_BITS)
        self.steps[which] = min(self.steps[which] + 1, 1 << _SLOWEST_POOL_PACE)
        pace = log2(self.steps[which]) >> 8
        state = _BEAT_STATE_AT if which == BEAT else _FRAME_STATE_AT
        for goal in range(self.count, self.count + size):
            # Each value goes a share of the way to its goal, from none of it to all.
            value = inputs[state]
            way = 8 * clip(values[goal], -256, 256) - value
            value += (way * clip(values[goal + size], 0, 256) + 128) >> 8
            inputs[state] = value
            inputs[state + _TO_MEAN] = follow(inputs[state + _TO_MEAN], value, pace)
            inputs[state + _TO_HIGHEST] = max(inputs[state + _TO_HIGHEST], value)
            state += 1

    def evidence(self, source: int, otherwise: int) -> int:
        """Of one of the last step's logits."""
        return self.logits[source] if source < self.count else otherwise

    def verdict(self) -> int:
        self._forward(VERDICT, None)
        return self.classifier.best(_VERDICT_COUNT)
