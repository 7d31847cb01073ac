"""The MicroPython pipeline against the reference, in the real interpreter and at 32 bits."""

import re
import shutil
import struct
import zlib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.link import NEEDS_MICROPYTHON, device, ecg, same, shipped, tiny_model
from support.micropython import assert_same_records, import_at_32_bits, run_script
from support.rhythm_models import (
    bent_files,
    equal_r_and_s,
    rhythm_models,
    steady_model,
    troubled_recording,
)

from beatwire.device import NO_SIGNAL, Model, ModelError, run, tables
from beatwire.device.reference.constants import FEATURE_COUNT, MAX_BIAS, MAX_WIDTH, VERDICTS
from beatwire.device.reference.model import Activation, Layer, Prototypes
from beatwire.device.reference.results import sample_step
from beatwire.export.golden import golden_inputs
from beatwire.export.micropython.compiling import RUNTIME_FOLDER, compile_runtime, describe_runtime
from beatwire.export.micropython.pack import pack
from beatwire.host.link import connect, replay
from beatwire.recordings import read_recording
from beatwire.recordings.simulate import simulate

pytestmark = NEEDS_MICROPYTHON

SCENES = [(20, 26, "vt"), (34, 40, "asystole"), (50, 62, "vf"), (75, 110, "af")]


@cache
def eventful(fs=360):
    samples = simulate(120, fs=fs, seed=2, episodes=SCENES).recording.samples.copy()
    samples[round(112 * fs) : round(115 * fs)] = NO_SIGNAL
    return samples


def verdict_index(results):
    return results.verdict and VERDICTS.index(results.verdict)


def check(folder, samples, fs, model, first_tick=0, **options):
    """Streams in random chunks with the heap locked, twice through one pipeline."""
    (folder / "model.bwm").write_bytes(model.to_bytes(card=False))
    (folder / "samples.raw").write_bytes(np.asarray(samples, "<i2").tobytes())
    printed = run_script("stream.py", folder, sample_step(fs), len(samples), first_tick, **options)
    expected = run(np.asarray(samples, np.int16), fs, model, runtime="reference", trace=True)
    assert_same_records((folder / "records.raw").read_bytes(), expected, first_tick)
    assert printed.strip() == str(verdict_index(expected))
    return expected


def extreme_model():
    """The widest layers, with the largest weights and biases."""
    random = np.random.default_rng(0)

    def layer(inputs, outputs, shift, activation):
        weights = random.choice([-127, 127], (outputs, inputs)).astype(np.int8)
        biases = random.choice([-MAX_BIAS, 0, MAX_BIAS], outputs).astype(np.int32)
        return Layer(weights, biases, shift, activation)

    hidden = layer(FEATURE_COUNT, MAX_WIDTH, 0, Activation.LINEAR)
    return Model(shipped().gate, (hidden, layer(MAX_WIDTH, 5, 14, Activation.LINEAR)))


def raw_knn():
    """No layers, and many ties."""
    random = np.random.default_rng(0)
    points = random.choice([-128, 0, 127], (200, 4)).astype(np.int8)
    labels = random.integers(0, 5, 200).astype(np.uint8)
    return Model(shipped().gate, (), Prototypes(points, labels, 15))


@pytest.mark.parametrize("name", ["mlp", "knn", "mlp-1"])
@pytest.mark.parametrize("fs", [100, 128.5, 360, 2000])
def test_every_stage_equals_the_reference_in_a_locked_heap(tmp_path, fs, name):
    expected = check(tmp_path, eventful(fs), fs, shipped(name))
    assert len(expected.beats) > 100
    assert len(set(expected.events["kind"])) >= 4


@pytest.mark.parametrize("name", rhythm_models())
def test_awkward_rhythm_models(tmp_path, name):
    for recording in (troubled_recording(), golden_inputs()[-1]):
        assert check(tmp_path, recording.samples, recording.fs, rhythm_models()[name]).verdict


@pytest.mark.parametrize(
    ("logits", "verdict"),
    [({}, "normal"), ({"vf": 256}, "other"), ({"is_beat": -1}, "normal")],
)
def test_the_rules_of_the_verdict(tmp_path, logits, verdict):
    assert check(tmp_path, ecg().samples, 360, steady_model(**logits)).verdict == verdict


def test_the_r_preference(tmp_path):
    runs = [check(tmp_path, equal_r_and_s(), 360, steady_model(r_preference=n)) for n in (0, 100)]
    assert not same(*runs)


@pytest.mark.parametrize("name", ["mlp", "knn", "mlp-1"])
def test_the_native_module_has_the_same_interface_and_results(tmp_path, name):
    assert len(check(tmp_path, eventful(128.5), 128.5, shipped(name), native=True).events) > 4


def test_the_source_gives_the_same_as_the_packed_module(tmp_path):
    for model in (shipped("mlp-1"), rhythm_models()["usual"]):
        check(tmp_path, eventful(), 360, model, heap="256k", packed=False)


@pytest.mark.parametrize("record", ["mitdb/207"])
def test_real_records(tmp_path, data, record):
    recording = read_recording(record)
    check(tmp_path, recording.samples, recording.fs, shipped())


@pytest.mark.parametrize("model", [shipped, extreme_model, raw_knn])
def test_full_scale_input_and_extreme_models(tmp_path, model):
    loud = golden_inputs()[-1]
    assert len(check(tmp_path, loud.samples, loud.fs, model(), heap="64k").beats) > 10


@pytest.mark.parametrize("samples", [[], [5], [NO_SIGNAL] * 900, [NO_SIGNAL] + [-32767] * 900])
def test_streams_without_a_beat(tmp_path, samples):
    check(tmp_path, samples, 360, shipped("mlp-1"))
    assert check(tmp_path, samples, 360, rhythm_models()["usual"]).verdict == "unreadable"


# Ticks count modulo 2**28 and positions modulo 2**30, so this is all that a long run can do to
# the pipeline. It happens every 20.7 days; 2**30 samples at 360 Hz take 34.5.
@pytest.mark.parametrize("seconds_left", [2, 22, 53])
def test_the_clock_wraps_without_a_trace(tmp_path, seconds_left):
    first_tick = 2**28 - seconds_left * 150 // 256 * 256
    for model in (shipped("mlp-1"), rhythm_models()["usual"]):
        check(tmp_path, eventful(), 360, model, first_tick)


@pytest.mark.parametrize("power", [30, 32])
def test_the_count_of_samples_passes_a_power_of_two_without_allocating(tmp_path, power):
    (tmp_path / "model.bwm").write_bytes(shipped().to_bytes(card=False))
    printed = run_script("count.py", tmp_path, 2**power - 40, heap="256k", packed=False)
    assert int(printed) == (2**power + 88) % 2**32


class Sink:
    def __init__(self):
        self.data = bytearray()
        for kind, name in enumerate(("beat", "event", "vitals", "block")):
            setattr(self, name, lambda record, k=kind: self.data.extend([k, *record]))


def check_at_32_bits(samples, fs, model, first_tick=0, folder=RUNTIME_FOLDER):
    sink = Sink()
    loaded = import_at_32_bits("model").Model(model.to_bytes())
    pipeline = import_at_32_bits("pipeline", folder).Pipeline(loaded, sink)
    assert pipeline.start(sample_step(fs)) == 0
    pipeline.trace, pipeline.now = True, first_tick
    pipeline.push(samples.astype("<i2").tobytes(), len(samples))
    pipeline.flush()
    expected = run(samples, fs, model, runtime="reference", trace=True)
    assert_same_records(sink.data, expected, first_tick)
    assert pipeline.verdict() == verdict_index(expected)


def test_events_and_the_wrap_of_the_clock_at_32_bits():
    check_at_32_bits(eventful(100), 100, shipped("mlp-1"), 2**28 - 8192)


def test_rhythm_models_at_32_bits():
    check_at_32_bits(troubled_recording().samples, 100, rhythm_models()["few inputs"], 2**28 - 8192)
    loud = golden_inputs()[-1]
    check_at_32_bits(loud.samples, loud.fs, rhythm_models()["saturating"])


@pytest.mark.parametrize("model", [extreme_model, raw_knn])
def test_full_scale_input_and_extreme_models_at_32_bits(model):
    loud = golden_inputs()[-1]
    check_at_32_bits(loud.samples, loud.fs, model())


@pytest.mark.parametrize(
    ("name", "right", "wrong", "error"),
    [
        ("fixed.py", "x << (30 - octaves) >> 22", "x << 30 >> octaves >> 22", AssertionError),
        (
            "beats/filter.py",
            "self.gaps << 1 & 0xFFFF",
            "self.gaps + 1 << 30 >> 29 & 0",
            OverflowError,
        ),
    ],
)
def test_the_32_bit_check_finds_what_only_64_bits_forgive(tmp_path, name, right, wrong, error):
    folder = shutil.copytree(RUNTIME_FOLDER, tmp_path / "runtime")
    (folder / name).write_text((folder / name).read_text().replace(right, wrong))
    with pytest.raises(error):
        check_at_32_bits(ecg(6).samples, 360, shipped(), folder=folder)


def resealed(data, at, value):
    changed = bytearray(data[:-4])
    changed[at] = value
    return bytes(changed) + struct.pack("<I", zlib.crc32(changed))


@pytest.mark.parametrize("native", [False, True])
def test_models_are_refused_as_the_reference_refuses_them(tmp_path, native):
    small, knn = tiny_model().to_bytes(), replace(raw_knn(), gate=tiny_model().gate).to_bytes()
    files = [small + b"\0", shipped().to_bytes(), shipped("knn").to_bytes(), *bent_files()]
    files += [small[:size] for size in range(len(small))]
    files += [small[:at] + bytes([small[at] ^ 4]) + small[at + 1 :] for at in range(len(small))]
    values = (0, 1, 2, 3, 4, 5, 16, 17, 25, 64, 129, 239, 240, 255)
    for data, places in ((small, range(len(small) - 4)), (knn, [*range(40), -1, -20])):
        files += [resealed(data, at, value) for at in places for value in values]
    (tmp_path / "models.raw").write_bytes(b"".join(struct.pack("<I", len(f)) + f for f in files))
    answers = run_script("load.py", tmp_path, native=native).splitlines()

    reasons = ["not a beatwire model", "truncated", "newer", "damaged", "malformed"]
    for data, answer in zip(files, answers, strict=True):
        try:
            assert answer == str(Model.from_bytes(data).hash)
        except ModelError as error:
            if "card" not in str(error):  # which no device reads
                code = next(-n for n, reason in enumerate(reasons, 1) if reason in str(error))
                assert answer.startswith(f"{code} the model is {reasons[-code - 1]}"), error
    assert {answer[:2] for answer in answers} >= {"-1", "-2", "-3", "-4", "-5"}


@pytest.mark.parametrize("architecture", ["armv6m", "armv7emsp", "xtensawin", "rv32imc"])
def test_it_compiles_for_boards(architecture):
    number = {"armv6m": 4, "armv7emsp": 7, "xtensawin": 10, "rv32imc": 11}[architecture]
    assert compile_runtime(architecture)["pipeline.mpy"][2] >> 2 == number


@pytest.mark.parametrize(
    ("architecture", "number"), [("armv6m", 4), ("armv7m", 5), ("armv7emsp", 7)]
)
def test_the_native_module_builds_for_boards(need_tool, architecture, number):
    need_tool("arm-none-eabi-gcc", "gcc-arm-none-eabi")
    assert compile_runtime(architecture, native=True)["_native.mpy"][2] >> 2 == number


def test_a_board_gets_viper_where_the_native_module_cannot_be_built(monkeypatch, tmp_path):
    assert describe_runtime("x64") == "the native module"
    assert describe_runtime("xtensawin") == "viper, as there is no native module for xtensawin"
    assert "needs .mpy format 6.3" in describe_runtime("armv6m", "6.2")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "needs the compiler arm-none-eabi-gcc" in describe_runtime("armv6m")


def test_packing_refuses_a_name_that_two_modules_define(tmp_path):
    folder = shutil.copytree(RUNTIME_FOLDER, tmp_path / "runtime")
    with (folder / "beats/qrs.py").open("a") as file:
        file.write("def _median(): pass\n")
    with pytest.raises(ValueError, match="both define _median"):
        pack(folder)


def test_the_generated_constants_are_current():
    for path, text in tables.generated_files().items():
        assert path.read_text() == text, f"{path.name} is stale: run `make tables`"


def test_make_tables_rewrites_numbers_and_arrays():
    source = '_TICK_HZ = const(0)\n_OWN = const(7)\n_SECOND_TABLE = b""\n'
    written = tables.micropython_source(source)
    assert tables.micropython_source(written) == written
    names = {"const": int}
    exec(written, names)
    assert (names["_TICK_HZ"], names["_OWN"]) == (tables.values()["TICK_HZ"], 7)
    assert list(names["_SECOND_TABLE"]) == tables.arrays()["SECOND_TABLE"]


def test_no_shared_constant_outlives_its_name():
    prefixes = r"LINK|FEATURE|CUE|EVENT|LABEL|AGE|VERDICT|RHYTHM_CUE|SETTING|FLAG|\w+_OUTPUT"
    pattern = re.compile(rf"^_((?:{prefixes})_\w+) = const\(-?\d+\)", re.M)
    used = {
        name for path in RUNTIME_FOLDER.rglob("*.py") for name in pattern.findall(path.read_text())
    }
    assert used - tables.values().keys() <= {"LABEL_AT", "VERDICT_NETWORK"}


def test_a_whole_device_swaps_12_kb_models():
    model = rhythm_models()["knn"]
    knn = model.prototypes
    spare = (12 * 1024 - len(model.to_bytes())) // (knn.points.shape[1] + 1)
    rows = np.arange(len(knn.points) + spare) % len(knn.points)
    large = replace(
        model, prototypes=Prototypes(knn.points[rows], knn.labels[rows], knn.neighbours)
    )
    with device("micropython", large) as port, connect(port) as session:
        assert session.greeting.model_hash == large.hash
        for model in (shipped(), large, large, tiny_model(), shipped("knn"), large):
            session.upload_model(model)
            assert session.greeting.model_hash == model.hash
        assert same(replay(session, ecg().samples, 360).results, run(ecg().samples, 360, large))
