"""Turns the float rhythm networks into a device's layers, and back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from beatwire.device.native import STEP_INPUTS
from beatwire.device.reference.constants import FEATURE_SCALE
from beatwire.device.reference.model import Layer, RhythmModel
from beatwire.device.reference.model.inputs import RHYTHM_CUES
from beatwire.train.learners.quantise import LOGIT_UNIT, quantise_network
from beatwire.train.rhythm.network import UNIT, Layout, Networks, Weights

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


def to_device(
    networks: Networks, inputs: Sequence[NDArray[np.float32]], like: RhythmModel
) -> RhythmModel:
    """`like` with these networks in the place of its own."""
    frame, beat, verdict = map(_layers, networks[:3], inputs)
    layout, table = networks.layout, like.table
    if table:
        table = replace(table, inputs=layout.inputs(), states=(layout.state,) * 2)
    return replace(like, frame=frame, beat=beat, verdict=verdict, table=table)


def layout_of(model: RhythmModel) -> Layout:
    rules, size = model.rules, model.rules.states[0]
    frame, beat, _ = rules.inputs
    sources = [rules.kinds[kind].source for kind in ("vf", "af", "unreadable", "asystole", "vt")]
    logits = [layers[-1].outputs - 2 * size for layers in (model.frame, model.beat)]
    run, early = rules.settings.run_source, rules.settings.early_source
    layout = Layout(
        tuple(name for name in frame if name in RHYTHM_CUES),
        tuple(name for name in beat if name in STEP_INPUTS),
        size,
        tuple(sources[:-1]),
        (0, sources[-1], early if early < logits[1] else -1),
        run if run < logits[0] else -1,
    )
    fits = size and max(sources[:-1]) < logits[0] and sources[-1] < logits[1]
    if not fits or layout.inputs() != rules.inputs or any(len(n) != 2 for n in model.networks):
        raise ValueError("only rhythm networks that are laid out as the shipped ones can be tuned")
    return layout


def _floats(layers: Sequence[Layer], like: Weights) -> Weights:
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
    frame, beat, verdict = map(_floats, model.networks, like[:3])
    return Networks(frame, beat, verdict, like.layout)
