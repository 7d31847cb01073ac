"""Turns the float rhythm networks into a device's layers, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference.constants import (
    BEAT_OUTPUTS,
    FEATURE_SCALE,
    FRAME_OUTPUTS,
    LEARNED_KINDS,
)
from beatwire.device.reference.model import Activation, Layer, RhythmModel
from beatwire.train.examples.annotated import R_PREFERENCE
from beatwire.train.learners.quantise import LOGIT_UNIT, quantise_network
from beatwire.train.rhythm.network import UNIT, Networks, Weights

# The summed evidence, in 1/16 of a logit, that starts an episode and that ends one.
THRESHOLDS = {"vf": (16, 120), "af": (64, 200), "flutter": (255, 1), "unreadable": (48, 48)}
# Added to each logit: how much sooner than at even odds it says yes.
LEANS = {"vf": 0.75, "af": 0.8, "unreadable": 0.5, "is_beat": -0.3, "ends_run": 2.25}
_FLUTTER = FRAME_OUTPUTS.index("flutter")
_NEVER = -8
_BYTE = UNIT // FEATURE_SCALE


def _layers(weights: Weights, inputs: NDArray[np.float32]) -> tuple[Layer, ...]:
    """The quantiser takes bytes. A device offers 16 times as much, so the first shift grows."""
    first, second = quantise_network(
        [weights.first, weights.second],
        [weights.first_bias, weights.second_bias],
        np.rint(inputs * _BYTE).clip(-128, 127),
        mean=weights.mean * _BYTE,
        scale=weights.scale * _BYTE,
    )
    return replace(first, bias=first.bias * FEATURE_SCALE, shift=first.shift + 4), second


def leaning(model: RhythmModel, leans: Mapping[str, float]) -> RhythmModel:
    def shifted(layers: tuple[Layer, ...], outputs: Sequence[str]) -> tuple[Layer, ...]:
        *hidden, last = layers
        bias = last.bias.copy()
        bias[: len(outputs)] += [
            round(leans.get(name, 0) * LOGIT_UNIT) << last.shift for name in outputs
        ]
        return *hidden, replace(last, bias=bias)

    return replace(
        model, frame=shifted(model.frame, FRAME_OUTPUTS), beat=shifted(model.beat, BEAT_OUTPUTS)
    )


def to_device(networks: Networks, inputs: Sequence[NDArray[np.float32]]) -> RhythmModel:
    """Flutter is learned as `af`, so its own output never says yes."""
    frame = networks.frame._replace(
        second=np.insert(networks.frame.second, _FLUTTER, 0, axis=1),
        second_bias=np.insert(networks.frame.second_bias, _FLUTTER, _NEVER),
    )
    frame_layers, beat_layers, verdict_layers = map(_layers, (frame, *networks[1:]), inputs)
    limits = tuple(limit for kind in LEARNED_KINDS for limit in THRESHOLDS[kind])
    model = RhythmModel(frame_layers, beat_layers, verdict_layers, limits, R_PREFERENCE)
    return leaning(model, LEANS)


def _floats(layers: Sequence[Layer], like: Weights) -> Weights:
    shape = [(layer.inputs, layer.activation) for layer in layers]
    if len(layers) != 2 or shape[0] != (len(like.mean), Activation.RELU):
        raise ValueError("only rhythm networks with one hidden layer on all inputs can be tuned")
    (first, first_bias), (second, second_bias) = (
        (layer.weights.T / 2**layer.shift, layer.bias / 2**layer.shift - 0.5) for layer in layers
    )
    first_bias, first = first_bias + UNIT * like.mean @ first, UNIT * like.scale[:, None] * first
    # A ReLU passes any factor; these give the weights the size that the optimiser expects.
    sizes = np.linalg.norm(first, axis=0).clip(1e-6)
    fitted = (
        first / sizes,
        first_bias / sizes,
        second * sizes[:, None] / LOGIT_UNIT,
        second_bias / LOGIT_UNIT,
    )
    return Weights(like.mean, like.scale, *map(np.float32, fitted))


def from_device(model: RhythmModel, like: Networks) -> Networks:
    """The same networks in floating point, on inputs standardised as in `like`."""
    model = leaning(model, {name: -lean for name, lean in LEANS.items()})
    frame, beat, verdict = map(_floats, (model.frame, model.beat, model.verdict), like)
    frame = frame._replace(
        second=np.delete(frame.second, _FLUTTER, axis=1),
        second_bias=np.delete(frame.second_bias, _FLUTTER),
    )
    return Networks(frame, beat, verdict)
