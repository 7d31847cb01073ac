"""Models of format 2 whose rhythm layers are random, so that no test rests on their training."""

from dataclasses import replace

import numpy as np
from release.pins import MODELS

from beatwire.device import load_model, save_model
from beatwire.device.reference import constants as k
from beatwire.device.reference.model import Activation, Layer, RhythmModel

SURE = 2**24


def format_2(kind="mlp", verdict="other", af=False, seed=0):
    """A released model with a rhythm model that keeps every beat, and raises `af` or nothing."""
    random = np.random.default_rng(seed)

    def layer(inputs, outputs, decided):
        weights = random.integers(-20, 21, (outputs, inputs), dtype=np.int8)
        bias = random.integers(-3000, 3000, outputs, dtype=np.int32)
        bias[: len(decided)] = np.where(decided, SURE, -SURE)
        return (Layer(weights, bias, 10, Activation.LINEAR),)

    def recurrent(inputs, names, raised):
        return layer(inputs, len(names) + 2 * k.STATE_SIZE, [name in raised for name in names])

    rhythm = RhythmModel(
        recurrent(k.FRAME_INPUTS, k.FRAME_OUTPUTS, ["af"] * af),
        recurrent(k.BEAT_INPUTS, k.BEAT_OUTPUTS, k.BEAT_OUTPUTS),
        layer(k.VERDICT_INPUTS, len(k.VERDICTS), [name == verdict for name in k.VERDICTS]),
        thresholds=(100,) * 2 * len(k.LEARNED_KINDS),
        r_preference=100,
    )
    return replace(load_model(MODELS[kind]), rhythm=rhythm, card={})


def saved(model, path):
    save_model(model, path)
    return path
