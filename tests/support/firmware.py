"""Awkward models and signals, and host builds of the C runtime, for the firmware's tests."""

import subprocess
from pathlib import Path

import numpy as np

from beatwire.device import NO_SIGNAL, Model, load_model
from beatwire.device.reference.constants import CUE_COUNT, FEATURE_COUNT, MAX_BIAS
from beatwire.device.reference.model import Activation, Layer, Prototypes
from beatwire.export.c_model import c_array
from beatwire.host.firmware.images import RUNTIME
from beatwire.recordings import Recording, simulate

PROGRAMS = Path(__file__).parents[1] / "host" / "firmware" / "c"
WARNINGS = ("-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Werror")
SANITIZERS = ("-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")


def run_tool(*command, **options):
    result = subprocess.run([str(word) for word in command], capture_output=True, **options)
    said = (result.stdout + result.stderr).decode(errors="replace")
    assert result.returncode == 0, f"exit status {result.returncode}: {said[-4000:]}"
    return said


def write_model_source(folder, model=None):
    for name, content in c_array((model or load_model()).to_bytes(card=False)).items():
        (folder / name).write_bytes(content)


def _layer(generator, inputs, outputs, shift, activation):
    weights = generator.integers(-128, 128, (outputs, inputs), dtype=np.int8)
    weights[0] = -128
    bias = generator.integers(-3000, 3000, outputs, dtype=np.int32)
    bias[1:2] = MAX_BIAS
    return Layer(weights, bias, shift, activation)


def awkward_models():
    """The format's corners: the widest and narrowest layers, saturation, and tied prototypes."""
    generator = np.random.default_rng(0)
    gate = load_model().gate

    def network(*shapes):
        return tuple(_layer(generator, *shape) for shape in shapes)

    def prototypes(count, width, neighbours):
        points = generator.choice([-128, -9, 0, 9, 127], (count, width)).astype(np.int8)
        return Prototypes(points, generator.integers(0, 5, count, dtype=np.uint8), neighbours)

    takes_all = Layer(np.zeros((1, CUE_COUNT), np.int8), np.ones(1, np.int32), 0, Activation.LINEAR)
    deep = network(
        (FEATURE_COUNT, 128, 0, Activation.LINEAR),
        (128, 4, 14, Activation.RELU),
        (4, 8, 9, Activation.BYTE),
        (8, 5, 1, Activation.LINEAR),
    )
    metric = network((FEATURE_COUNT, 12, 9, Activation.BYTE))
    return {
        "deep": Model(gate, deep),
        "every peak": Model((takes_all,), network((4, 5, 0, Activation.LINEAR))),
        "ties": Model(gate, (), prototypes(90, 4, 15)),
        "one prototype": Model(gate, (), prototypes(1, FEATURE_COUNT, 1)),
        "metric": Model(gate, metric, prototypes(33, 12, 4)),
    }


def harsh_recording(fs=360, seconds=8):
    """ECG, then the same driven into both rails, full-scale noise and steps, all with holes."""
    generator = np.random.default_rng(1)
    ecg = simulate(seconds, fs, v_share=0.2).recording.samples.astype(np.int64)
    count = round(2 * fs)
    steps = np.repeat(generator.choice([-32767, 32767], count), generator.integers(1, 30, count))
    noise = generator.integers(-32767, 32768, count)
    parts = [ecg, np.clip(ecg * 90, -32767, 32767), noise, steps[: 2 * count], ecg // 40]
    samples = np.concatenate(parts).astype(np.int16)
    for start in generator.integers(0, len(samples), 12):
        samples[start : start + generator.integers(1, 9) ** 2] = NO_SIGNAL
    return Recording(f"harsh at {fs} Hz", fs, samples)


def runtime_sources():
    return sorted(RUNTIME.rglob("*.c"))
