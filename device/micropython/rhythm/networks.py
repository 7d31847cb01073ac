"""The recurrent networks that follow beats and frames, and the verdict from their states."""

from array import array

from micropython import const

from ..fixed import byte, clip, follow, log2

_FEATURE_COUNT = const(60)
_FEATURE_SCALE = const(16)
_STATE_SIZE = const(16)
_RHYTHM_CUE_COUNT = const(28)
_BEAT_CUE_COUNT = const(6)
_FRAME_INPUTS = const(60)
_VERDICT_INPUTS = const(64)
_BEAT_OUTPUT_COUNT = const(2)
_FRAME_OUTPUT_COUNT = const(5)
_VERDICT_COUNT = const(4)
_EVIDENCE_BITS = const(4)
_SLOWEST_POOL_PACE = const(7)
_LABEL_S = const(1)
_LABEL_V = const(2)

_LABEL_AT = const(14)
# Where a rhythm model keeps its counts of layers, and its first layer.
_FRAME_LAYERS_AT = const(0)
_BEAT_LAYERS_AT = const(1)
_VERDICT_LAYERS_AT = const(2)
_RHYTHM_SETTINGS = const(12)
# One array holds the cues, both states, both means and both highest values, the beats' first.
# So each network reads one stretch of it.
_BEAT_STATE = const(_RHYTHM_CUE_COUNT)
_FRAME_STATE = const(_BEAT_STATE + _STATE_SIZE)
_TO_MEAN = const(2 * _STATE_SIZE)
_TO_HIGHEST = const(4 * _STATE_SIZE)


class Networks:
    """They work in the classifier's `values`, so evidence lasts only until any network runs."""

    def __init__(self, classifier: object, inputs: array) -> None:
        self.classifier = classifier
        self.inputs = inputs
        self.beat_steps = self.frame_steps = 0

    def beat(self, record: bytearray) -> array:
        """The evidence for each of BEAT_OUTPUTS."""
        values, model = self.classifier.values, self.classifier.model
        for i in range(_FEATURE_COUNT):
            values[i] = _FEATURE_SCALE * ((record[_LABEL_AT + 1 + i] ^ 128) - 128)
        values[_FEATURE_COUNT] = 64 * _FEATURE_SCALE * (record[_LABEL_AT] == _LABEL_S)
        values[_FEATURE_COUNT + 1] = 64 * _FEATURE_SCALE * (record[_LABEL_AT] == _LABEL_V)
        first = _BEAT_STATE - _BEAT_CUE_COUNT
        self.classifier.offer(_FEATURE_COUNT + 2, self.inputs, first, _FRAME_STATE)
        self.classifier.forward(model.rhythm, model.beat_at, model.rhythm[_BEAT_LAYERS_AT])
        self.beat_steps = self._move(_BEAT_STATE, _BEAT_OUTPUT_COUNT, self.beat_steps)
        return values

    def frame(self) -> array:
        """The evidence for each of FRAME_OUTPUTS; in pipeline 1, but for a standstill."""
        rhythm = self.classifier.model.rhythm
        self.classifier.offer(0, self.inputs, 0, _FRAME_INPUTS)
        self.classifier.forward(rhythm, _RHYTHM_SETTINGS, rhythm[_FRAME_LAYERS_AT])
        self.frame_steps = self._move(_FRAME_STATE, _FRAME_OUTPUT_COUNT, self.frame_steps)
        return self.classifier.values

    def verdict(self) -> int:
        model = self.classifier.model
        self.classifier.offer(0, self.inputs, _FRAME_INPUTS, _FRAME_INPUTS + _VERDICT_INPUTS)
        self.classifier.forward(model.rhythm, model.verdict_at, model.rhythm[_VERDICT_LAYERS_AT])
        return self.classifier.best(_VERDICT_COUNT)

    def _move(self, state: int, logits: int, steps: int) -> int:
        """Turns the logits into evidence, moves a state, and returns its new count of steps."""
        values, inputs = self.classifier.values, self.inputs
        for i in range(logits):
            values[i] = byte(values[i], _EVIDENCE_BITS)
        if not self.classifier.model.beat_at:
            return 0  # pipeline 1's only layer has no state
        steps = min(steps + 1, 1 << _SLOWEST_POOL_PACE)
        pace = log2(steps) >> 8
        for goal in range(logits, logits + _STATE_SIZE):
            # Each value goes a share of the way to its goal, from none of it to all.
            value = inputs[state]
            way = 8 * clip(values[goal], -256, 256) - value
            value += (way * clip(values[goal + _STATE_SIZE], 0, 256) + 128) >> 8
            inputs[state] = value
            inputs[state + _TO_MEAN] = follow(inputs[state + _TO_MEAN], value, pace)
            inputs[state + _TO_HIGHEST] = max(inputs[state + _TO_HIGHEST], value)
            state += 1
        return steps
