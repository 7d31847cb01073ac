"""The integer networks and the kNN vote. `Model` has bounded every sum below 2^30."""

from array import array

import micropython
from micropython import const

_FEATURE_COUNT = const(60)
_CUE_COUNT = const(32)
_MAX_WIDTH = const(128)
_MAX_NEIGHBOURS = const(15)
_LABEL_COUNT = const(5)

# Where a model's body keeps its counts.
_GATE_LAYERS = const(0)
_LAYERS = const(1)
_NEIGHBOURS = const(2)
_WIDTH = const(3)
_GATE = const(8)
_RELU = const(1)
_BYTE = const(2)

# Where a beat record keeps its fields.
_SCORES_AT = const(4)
_LABEL_AT = const(_SCORES_AT + 2 * _LABEL_COUNT)


class Classifier:
    def __init__(self, model: object) -> None:
        self.model = model
        self.values = array("h", bytes(4 * _MAX_WIDTH))  # a layer's inputs, then its outputs
        self.nearest = array("i", bytes(4 * _MAX_NEIGHBOURS))  # 8 * distance + label

    def gate(self, cues: array) -> int:
        """The gate's score; a peak is a beat when it is above 0."""
        self._offer(cues, _CUE_COUNT)
        self.forward(self.model.body, _GATE, self.model.body[_GATE_LAYERS])
        return self.values[0]

    def classify(self, features: array, record: bytearray) -> None:
        """Fills in all of a beat record but its position."""
        model = self.model
        scores = self.values
        self._offer(features, _FEATURE_COUNT)
        self.forward(model.body, model.layers_at, model.body[_LAYERS])
        neighbours = model.body[_NEIGHBOURS]
        if neighbours:
            self._find_nearest(model.body, model.points_at, model.point_count)
            for label in range(_LABEL_COUNT):
                scores[label] = 0
            for rank in range(neighbours):
                label = self.nearest[rank] & 7
                scores[label] = (scores[label] or neighbours - rank) + _MAX_NEIGHBOURS + 1
        for label in range(_LABEL_COUNT):
            record[_SCORES_AT + 2 * label] = scores[label] & 255
            record[_SCORES_AT + 2 * label + 1] = scores[label] >> 8 & 255
        record[_LABEL_AT] = self.best(_LABEL_COUNT)
        _copy_features(record, features)

    def _offer(self, inputs: array, count: int) -> None:
        values = self.values
        for i in range(count):
            values[i] = inputs[i]

    def best(self, count: int) -> int:
        """The first of `count` outputs that is highest."""
        best = 0
        for i in range(count):
            if self.values[i] > self.values[best]:
                best = i
        return best

    @micropython.viper
    def forward(self, body: ptr8, at: int, count: int):
        """Runs `count` layers on the start of `values`, and leaves the outputs there."""
        values = ptr16(self.values)
        for _ in range(count):
            inputs = body[at]
            outputs = body[at + 1]
            shift = body[at + 2]
            high = 127 if body[at + 3] == _BYTE else 32767
            low = 0 if body[at + 3] == _RELU else 0 - high
            bias = at + 4
            at = bias + 4 * outputs
            for unit in range(outputs):
                total = (body[bias + 3] ^ 128) - 128
                total = total << 24 | body[bias + 2] << 16 | body[bias + 1] << 8 | body[bias]
                bias += 4
                i = 0
                while i < inputs:
                    total += ((body[at] ^ 128) - 128) * ((values[i] ^ 0x8000) - 0x8000)
                    at += 1
                    i += 1
                total >>= shift
                values[_MAX_WIDTH + unit] = low if total < low else high if total > high else total
            for unit in range(outputs):
                values[unit] = values[_MAX_WIDTH + unit]

    @micropython.viper
    def _find_nearest(self, body: ptr8, at: int, count: int):
        point = ptr16(self.values)
        nearest = ptr32(self.nearest)
        last = body[_NEIGHBOURS] - 1
        width = body[_WIDTH]
        labels = at + count * width
        for i in range(last + 1):
            nearest[i] = 0x3FFFFFFF
        for index in range(count):
            worst = nearest[last] >> 3
            distance = 0
            i = 0
            while i < width and distance < worst:
                difference = (body[at + i] ^ 128) - ((point[i] & 255) ^ 128)
                distance += difference * difference
                i += 1
            at += width
            if distance < worst:
                i = last
                while i > 0 and nearest[i - 1] >> 3 > distance:
                    nearest[i] = nearest[i - 1]
                    i -= 1
                nearest[i] = distance << 3 | body[labels + index]


@micropython.viper
def _copy_features(record: ptr8, features: ptr8):
    for i in range(_FEATURE_COUNT):
        record[_LABEL_AT + 1 + i] = features[i]
