"""Models of formats 2 and 3 with random rhythm layers, and a signal that takes them everywhere."""

import struct
import zlib
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
from support.link import tiny_model

from beatwire.device import NO_SIGNAL, load_model
from beatwire.device.reference import constants as k
from beatwire.device.reference.model import Activation, Layer, RhythmModel
from beatwire.device.reference.model.inputs import INPUT_NAMES
from beatwire.device.reference.model.released import SECOND_TABLE
from beatwire.device.reference.model.table import (
    BEAT_KINDS_MASK,
    BY_RULE,
    HIGHEST_SETTINGS,
    MEASURED_MASK,
    Flag,
    Kind,
    Settings,
    Table,
)
from beatwire.recordings import Recording, simulate

FRAME_INPUTS, BEAT_INPUTS, VERDICT_INPUTS = map(len, SECOND_TABLE.inputs)
FRAME_WIDTH = len(k.FRAME_OUTPUTS) + 2 * k.STATE_SIZE
BEAT_WIDTH = len(k.BEAT_OUTPUTS) + 2 * k.STATE_SIZE
# A logit's bias in 1/256. Without them the kinds that hold beats back would hide all the others.
_BEAT_BIASES = {"is_beat": 400, "ends_run": 0}
_FRAME_BIASES = {"vf": -250, "af": 0, "flutter": 0, "unreadable": -250, "standstill": 0}
_THRESHOLDS = (9, 5, 12, 7, 14, 6, 10, 3)


def _network(generator, widths, biases=None):
    """Keeps the size of its values from layer to layer."""
    layers = []
    for inputs, outputs in pairwise(widths):
        weights = generator.integers(-128, 128, (outputs, inputs), dtype=np.int8)
        shift = round(np.log2(74 * inputs**0.5))
        bias = generator.integers(-40, 40, outputs)
        last = len(layers) == len(widths) - 2
        if last and biases:
            bias[: len(biases)] = list(biases.values())
        activation = Activation.LINEAR if last else Activation.RELU
        layers.append(Layer(weights, (bias << shift).astype(np.int32), shift, activation))
    return tuple(layers)


def random_rhythm(seed, hidden=(28,), inputs=(FRAME_INPUTS, BEAT_INPUTS, VERDICT_INPUTS)):
    generator = np.random.default_rng(seed)
    return RhythmModel(
        _network(generator, (inputs[0], *hidden, FRAME_WIDTH), _FRAME_BIASES),
        _network(generator, (inputs[1], *hidden, BEAT_WIDTH), _BEAT_BIASES),
        _network(generator, (inputs[2], *hidden[1:], len(k.VERDICTS))),
        _THRESHOLDS,
        100,
    )


def saturating_rhythm(seed):
    """The largest weights and biases, no shifts, and the ends of every setting's range."""
    generator = np.random.default_rng(seed)

    def saturated(layers):
        for layer in layers:
            weights = generator.choice([-128, 127], layer.weights.shape).astype(np.int8)
            bias = generator.choice([-k.MAX_BIAS, *[0] * 6, k.MAX_BIAS], layer.outputs)
            yield Layer(weights, bias.astype(np.int32), 0, Activation.LINEAR)

    plain = random_rhythm(seed, hidden=(8,))
    networks = (tuple(saturated(layers)) for layers in (plain.frame, plain.beat, plain.verdict))
    return RhythmModel(*networks, (255, 1, 1, 255, 1, 1, 255, 1), 255)


def _random_kind(generator, index, kind, logits):
    flags = kind.flags ^ int(generator.choice([0, 0, *Flag]))
    source = int(generator.choice([kind.source, kind.source, BY_RULE, *range(logits + 1)]))
    return Kind(
        BY_RULE if MEASURED_MASK >> index & 1 else source,
        *(int(generator.choice([usual, *generator.integers(12, size=2)])) for usual in kind[1:3]),
        flags & ~Flag.INTERRUPTS if BEAT_KINDS_MASK >> index & 1 else int(flags),
    )


def _random_setting(generator, name, highest):
    """Mostly near a value that has an effect, and sometimes at an end of its range."""
    useful = {"plain_mismatch": 60, "trusted_score": 50, "doubt_cost": 3, "clearer_by": 15}
    useful |= {"abrupt_change": 30, "cut_short": 150, "steady_beats": 3, "proof_seen": 6}
    usual = useful.get(name, 2 if name.endswith("source") else getattr(Settings(), name) % 255)
    near = generator.integers(usual // 2, min(3 * usual // 2 + 2, highest) + 1, 6)
    return int(generator.choice([0, highest, *near]))


def tabled_rhythm(seed, hidden=(8,), inputs=(24, 40, 16)):
    """Of format 3, with any inputs, states and logits, and a table that is drawn as well."""
    generator = np.random.default_rng(seed)
    states = generator.choice([0, 3, 12, k.STATE_SIZE], 2).tolist()
    logits = generator.integers([4, 1], k.MAX_LOGITS + 1).tolist()
    biases = (dict(enumerate([-250, 0, 0, -250])), {"is_beat": 400}, None)
    outputs = (logits[0] + 2 * states[0], logits[1] + 2 * states[1], len(k.VERDICTS))
    networks = [
        _network(generator, (given, *hidden, wanted), bias)
        for given, wanted, bias in zip(inputs, outputs, biases, strict=True)
    ]
    offered = (INPUT_NAMES[k.FEATURE_COUNT :], INPUT_NAMES, INPUT_NAMES[k.FEATURE_COUNT :])
    kinds = enumerate(SECOND_TABLE.kinds.items())
    table = Table(
        {name: _random_kind(generator, index, kind, logits[0]) for index, (name, kind) in kinds},
        Settings(**{n: _random_setting(generator, n, top) for n, top in HIGHEST_SETTINGS.items()}),
        tuple(tuple(generator.choice(o, n).tolist()) for o, n in zip(offered, inputs, strict=True)),
        tuple(states),
    )
    return RhythmModel(*networks, (), 100, table)


def with_rhythm(rhythm, name="mlp-1"):
    return replace(load_model(name), rhythm=rhythm, card={})


@cache
def rhythm_models():
    """`usual` and `knn` have about the size of the shipped models; the rest are corners."""
    # The seeds are those that raise the most kinds of event on `troubled_recording`.
    return {
        "usual": with_rhythm(random_rhythm(360)),
        "knn": with_rhythm(random_rhythm(123, hidden=(32,)), "knn-1"),
        "one layer": with_rhythm(random_rhythm(314, hidden=())),
        "four layers": with_rhythm(random_rhythm(84, hidden=(12, 4, 16))),
        "few inputs": with_rhythm(random_rhythm(185, hidden=(8,), inputs=(32, 64, 4))),
        "saturating": with_rhythm(saturating_rhythm(3)),
        "a table": with_rhythm(tabled_rhythm(1)),
        "another table": with_rhythm(tabled_rhythm(2, hidden=()), "knn-1"),
    }


def steady_model(verdict="normal", r_preference=0, **logits):
    """Whatever it sees, it gives these logits in 1/256. Those left out raise nothing."""
    logits = {"is_beat": 256} | logits

    def constant(names, width, values):
        bias = np.full(width, 256, np.int32)
        bias[: len(names)] = [values.get(name, -256) for name in names]
        return (Layer(np.zeros((width, 4), np.int8), bias, 0, Activation.LINEAR),)

    networks = (
        constant(k.FRAME_OUTPUTS, FRAME_WIDTH, logits),
        constant(k.BEAT_OUTPUTS, BEAT_WIDTH, logits),
        constant(k.VERDICTS, len(k.VERDICTS), {verdict: 0}),
    )
    return with_rhythm(RhythmModel(*networks, _THRESHOLDS, r_preference))


def small_model():
    """The least that format 2 can hold, for tests that go through every byte."""
    return replace(tiny_model(), rhythm=steady_model().rhythm)


def resealed(data):
    """A model file with its stated size and its checksum mended."""
    content = bytes(data[:8]) + struct.pack("<I", len(data)) + bytes(data[12:-4])
    return content + struct.pack("<I", zlib.crc32(content))


def bent_files():
    """Files with good checksums and a rhythm model that is changed, cut short or missing."""
    model = replace(tiny_model(), rhythm=random_rhythm(0, hidden=(4,), inputs=(4, 4, 4)))
    whole, rhythm = model.to_bytes(), model.rhythm
    places, at = [*range(4, 8), *range(12, 28)], 28
    for layer in (*rhythm.frame, *rhythm.beat, *rhythm.verdict):
        places += [*range(at, at + 4), at + 7, at + 3 + 4 * layer.outputs]
        at += 4 + layer.outputs * (4 + layer.inputs)
    values = (0, 1, 2, 3, 4, 5, 15, 16, 24, 25, 34, 37, 64, 129, 239, 240, 255)
    files = [whole[:at] + bytes([value]) + whole[at + 1 :] for at in places for value in values]

    def with_body(body, version=2):
        return whole[:4] + struct.pack("<HHII", version, version, 0, len(body)) + body + bytes(4)

    body, plain = whole[16:-4], tiny_model().to_bytes()[16:-4]
    files += [with_body(body[:size]) for size in range(len(body))]
    files += [with_body(body, 1), with_body(plain), model.for_beats_only().to_bytes()]
    # Networks that are well formed in themselves, but not in their place.
    generator = np.random.default_rng(0)
    for name, inputs, outputs in (
        ("frame", FRAME_INPUTS, FRAME_WIDTH),
        ("beat", BEAT_INPUTS, BEAT_WIDTH),
        ("verdict", VERDICT_INPUTS, len(k.VERDICTS)),
    ):
        for widths in ([], [inputs + 4, outputs], [4, outputs + 1], [*[4] * 5, outputs]):
            bent = replace(rhythm, **{name: _network(generator, widths)})
            files.append(with_body(bent.to_bytes() + plain))
    return [resealed(data) for data in (*files, *_bent_tables())]


def _bent_tables():
    model = replace(tiny_model(), rhythm=tabled_rhythm(0, hidden=(), inputs=(4, 4, 4)))
    whole, rhythm = model.to_bytes(), model.rhythm
    at = 20 + len(rhythm.table.to_bytes())
    places = list(range(16, at))
    for (layer,) in rhythm.networks:
        size = 4 + layer.outputs * (4 + layer.inputs)
        places += [at, at + 1, at + size, at + size + 3]
        at += size + layer.inputs
    values = (0, 1, 2, 8, 13, 17, 59, 60, 129, len(INPUT_NAMES) - 1, len(INPUT_NAMES), 255)
    files = [whole[:at] + bytes([value]) + whole[at + 1 :] for at in places for value in values]
    head, body = whole[:12], whole[16:-4]
    files += [head + struct.pack("<I", size) + body[:size] + bytes(4) for size in range(at - 14)]
    return [*files, model.for_beats_only().to_bytes()]


@cache
def troubled_recording(fs=100):
    """Many rhythms, then a gap, a rail with noise on it, lost data as a constant, and hum."""
    scenes = [(8, 22, "bigeminy"), (24, 38, "trigeminy"), (40, 46, "vt"), (50, 57, "asystole")]
    scenes += [(62, 68, "vf"), (72, 86, "af"), (120, 136, "tachycardia")]
    generator = np.random.default_rng(0)
    samples = simulate(140, fs, seed=2, s_share=0.1, episodes=scenes).recording.samples.copy()
    time = np.arange(len(samples)) / fs

    def during(start, end):
        return (start <= time) & (time < end)

    samples[during(88, 90.5)] = NO_SIGNAL
    samples[during(95, 99)] = 4000 + generator.integers(-1, 2, during(95, 99).sum())
    samples[during(105, 108)] = np.median(samples)
    samples[during(112, 120)] += (60 * np.sin(2 * np.pi * 47 * time[during(112, 120)])).astype("i2")
    return Recording(f"troubled at {fs} Hz", fs, samples)


def equal_r_and_s():
    """Samples at 360 Hz whose QRS has two peaks that take turns at being a little the larger."""
    time = np.arange(20 * 360) / 360 % 0.8 - 0.4
    wave = -1000 * time / 0.014 * np.exp(-((time / 0.014) ** 2) / 2)
    wave *= 1 + 0.04 * np.sign(wave) * (-1) ** (np.arange(len(time)) // 288)
    return (wave + np.random.default_rng(0).normal(0, 8, len(time))).astype(np.int16)
