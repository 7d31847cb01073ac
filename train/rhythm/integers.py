"""Turns the float rhythm networks into a device's layers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference.constants import FEATURE_SCALE, FRAME_OUTPUTS, LEARNED_KINDS
from beatwire.device.reference.model import Layer, RhythmModel
from beatwire.train.examples.annotated import R_PREFERENCE
from beatwire.train.learners.quantise import quantise_network
from beatwire.train.rhythm.network import UNIT, Networks, Weights
from beatwire.train.rhythm.windows import BEAT_KINDS, FRAME_KINDS

# The summed evidence, in 1/16 of a logit, that starts an episode and that ends one.
THRESHOLDS = {"vf": (24, 120), "af": (96, 96), "flutter": (255, 1), "unreadable": (48, 48)}
# Added to each logit: how much sooner, or later, than even odds it says yes.
LEANS = {
    "vf": 0.0,
    "af": 0.0,
    "unreadable": 0.0,
    "standstill": 0.0,
    "is_beat": 1.0,
    "ends_run": 0.0,
}
_FLUTTER = FRAME_OUTPUTS.index("flutter")
_NEVER = -8
_BYTE = UNIT // FEATURE_SCALE


def _layers(weights: Weights, inputs: NDArray[np.float32]) -> tuple[Layer, ...]:
    """The quantiser takes bytes; a device offers 16 times as much, so the first layer shifts more."""
    first, second = quantise_network(
        [weights.first, weights.second],
        [weights.first_bias, weights.second_bias],
        np.rint(inputs * _BYTE).clip(-128, 127),
        mean=weights.mean * _BYTE,
        scale=weights.scale * _BYTE,
    )
    return replace(first, bias=first.bias * FEATURE_SCALE, shift=first.shift + 4), second


def _leaning(weights: Weights, kinds: Sequence[str], leans: Mapping[str, float]) -> Weights:
    bias = weights.second_bias.copy()
    bias[: len(kinds)] += [leans[kind] for kind in kinds]
    return weights._replace(second_bias=bias)


def to_device(
    networks: Networks,
    inputs: Sequence[NDArray[np.float32]],
    leans: Mapping[str, float] = LEANS,
    thresholds: Mapping[str, tuple[int, int]] = THRESHOLDS,
) -> RhythmModel:
    """Flutter is learned as `af`, so its own output never says yes."""
    frame = _leaning(networks.frame, FRAME_KINDS, leans)
    frame = frame._replace(
        second=np.insert(frame.second, _FLUTTER, 0, axis=1),
        second_bias=np.insert(frame.second_bias, _FLUTTER, _NEVER),
    )
    floats = (frame, _leaning(networks.beat, BEAT_KINDS, leans), networks.verdict)
    frame_layers, beat_layers, verdict_layers = map(_layers, floats, inputs)
    limits = tuple(limit for kind in LEARNED_KINDS for limit in thresholds[kind])
    return RhythmModel(frame_layers, beat_layers, verdict_layers, limits, R_PREFERENCE)
