"""A released model gives the bits that it gave, on every runtime, for good."""

import hashlib
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from release.pins import EVERY_MODEL, MODELS, RHYTHMS, assert_kept, fact

from beatwire.device import EVENT_KINDS, NO_SIGNAL, Limits, load_model, run
from beatwire.host.parity import verify
from beatwire.recordings import Recording, read_recording

# Results may gain fields, and a beat more features; these are the released ones.
FIELDS = {
    "beats": ("position", "label", "scores", "features"),
    "events": ("position", "kind", "active"),
    "vitals": ("position", "heart_rate", "quality"),
}
FEATURE_COUNT = 60
TIGHT = Limits(75, 90, 3000, 1000, 2000, 5, 120)
HOST = ("reference", "native")
EVERYWHERE = (*HOST, "c", "micropython", "onnx")
BOARDS = ("qemu-m0", "qemu-m4", "qemu-rv32")
# Flutter and fibrillation of both chambers, ectopy, pacing and noise, at three rates.
REAL = ("mitdb/207", "mitdb/208", "mitdb/217", "nstdb/118e06", "svdb/800", "cudb/cu01", "vfdb/418")
STARTS = {"mitdb/207": 90, "cudb/cu01": 240}
# The program of docs/micropython.md, printing the released bytes of each record.
OWN_PROGRAM = """
import sys
sys.path.insert(0, sys.argv[1])
from array import array
from binascii import hexlify
from beatwire.model import Model
from beatwire.pipeline import Pipeline, sample_step

class Sink:
    def beat(self, record): print("beat", hexlify(bytes(record)[:75]))
    def event(self, record): print("event", hexlify(bytes(record)[:6]))
    def vitals(self, record): print("vitals", hexlify(bytes(record)[:7]))

model = Model(open(sys.argv[1] + "/beatwire/model.bwm", "rb").read())
pipeline = Pipeline(model, Sink())
samples = array("h", open(sys.argv[2], "rb").read())
print(model.hash, pipeline.start(sample_step(125)))
pipeline.push(samples, len(samples))
pipeline.flush()
"""


@cache
def simulated():
    """Made from the stored samples in integers, so that no library's rounding can move them."""
    ecg = read_recording(RHYTHMS)
    start = ecg.samples[: 25 * 125]
    clipped = np.clip(-60 * np.repeat(start[: 12 * 125], 4).astype(int), -32767, 32767)
    clipped[2000:2050] = NO_SIGNAL
    return {
        "rhythms": ecg,
        "opening": Recording("opening", 128.5, start),
        "clipped": Recording("clipped", 500, clipped.astype(np.int16)),
    }


def digest(values):
    return hashlib.sha256(np.ascontiguousarray(values, "<i8")).hexdigest()[:12]


def digests(results):
    for part, names in FIELDS.items():
        for name in names:
            values = getattr(results, part)[name]
            released = values[:, :FEATURE_COUNT] if name == "features" else values
            yield f"{part}.{name}:{digest(released)}"
    if results.verdict:
        yield f"verdict:{results.verdict}"


def results_on(runtime, recordings, kind, limits=None):
    model = load_model(EVERY_MODEL[kind])
    if runtime in HOST:
        choice = "c" if runtime == "native" else runtime
        return [run(r.samples, r.fs, model, limits, runtime=choice) for r in recordings]
    checks = verify(recordings, runtime, model, limits=limits).checks
    assert not [problem for check in checks for problem in check.problems]
    return [check.actual for check in checks]


def assert_same_bits(runtime, recordings, kind, limits=None):
    found = results_on(runtime, recordings, kind, limits)
    for recording, results in zip(recordings, found, strict=True):
        if runtime == "onnx":
            # The graph is the classifier alone. The rest, and the turning of labels to Q, is not.
            scores = results.beats["scores"]
            assert (results.beats["label"] == scores.argmax(axis=1)).all()
            (results,) = results_on("native", [recording], kind, limits)
            results.beats["scores"] = scores
        bits = fact("bits", "has", [f"input:{digest(recording.samples)}", *digests(results)])
        assert_kept("bits", f"{kind} on {recording.name}{', tight limits' * bool(limits)}", [bits])


@pytest.mark.parametrize("kind", MODELS)
def test_the_stored_input_raises_every_released_kind_of_event(kind):
    (results,) = results_on("native", [simulated()["rhythms"]], kind)
    assert {episode.kind for episode in results.episodes} >= set(EVENT_KINDS[:13])


@pytest.mark.parametrize("kind", EVERY_MODEL)
@pytest.mark.parametrize("runtime", [*EVERYWHERE, *BOARDS, "qemu-avr"])
def test_simulated_input(runtime, kind, need_target):
    need_target(runtime)
    names = list(simulated())
    # QEMU is slow, and the Arduino most of all. The models differ only in their classifiers.
    if runtime == "qemu-avr":
        names = ["opening"]
    elif runtime in BOARDS and kind.startswith("knn"):
        names = ["opening", "clipped"]
    assert_same_bits(runtime, [simulated()[name] for name in names], kind)


@pytest.mark.parametrize("kind", ["mlp", "mlp-2"])
@pytest.mark.parametrize("runtime", [*HOST, "c", "micropython"])
def test_other_limits(runtime, kind, need_target):
    need_target(runtime)
    assert_same_bits(runtime, [simulated()["rhythms"]], kind, TIGHT)


@pytest.mark.parametrize("kind", EVERY_MODEL)
@pytest.mark.parametrize("runtime", EVERYWHERE)
def test_the_start_of_real_records(runtime, kind, data, need_target):
    need_target(runtime)
    starts = [
        replace(ecg, name=f"{name} to {seconds} s", samples=ecg.samples[: round(seconds * ecg.fs)])
        for name, seconds in STARTS.items()
        for ecg in [read_recording(name)]
    ]
    assert_same_bits(runtime, starts, kind)


@pytest.mark.parametrize("kind", EVERY_MODEL)
def test_whole_real_records(kind, data):
    assert_same_bits("native", [replace(read_recording(name), name=name) for name in REAL], kind)


@pytest.mark.parametrize("kind", ["mlp", "mlp-2"])
@pytest.mark.parametrize("database", ["cinc2011", "cinc2015", "cinc2017"])
def test_hundreds_of_troubled_records(database, kind, data):
    """Rails, standstills and noise take rules that the Holter tapes never reach."""
    model, found = load_model(EVERY_MODEL[kind]), hashlib.sha256()
    for path in sorted((data / database).glob("*.hea"))[:450]:
        ecg = read_recording(path.with_suffix(""))
        found.update(" ".join(digests(run(ecg.samples, ecg.fs, model))).encode())
    assert_kept("bits", f"{kind} on {database}", [f"records is {found.hexdigest()[:12]}"])


@pytest.mark.parametrize("package", ["micropython", "micropython/compiled/x64"])
def test_a_micropython_program_gets_the_same_records(package, exported, need_target, tmp_path):
    need_target("micropython")
    simulated()["rhythms"].samples.astype("<i2").tofile(tmp_path / "samples")
    (tmp_path / "main.py").write_text(OWN_PROGRAM)
    command = [sys.executable, "-m", "micropython_unix", "main.py", exported / package, "samples"]
    printed = subprocess.check_output(command, cwd=tmp_path)
    assert_kept("bits", "mlp in a MicroPython program", [f"records is {digest(list(printed))}"])
