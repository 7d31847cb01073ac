"""The C runtime under sanitizers and fuzzers, across its counters' wraps and through power cuts.

BEATWIRE_FUZZ_SECONDS makes each fuzzer run for that long, and BEATWIRE_LONG_RUN=1 adds a run that
really counts past 2^32 samples.
"""

import json
import os
import re
from dataclasses import replace

import numpy as np
import pytest
from support.firmware import (
    PROGRAMS,
    SANITIZERS,
    WARNINGS,
    awkward_models,
    harsh_recording,
    run_tool,
    runtime_sources,
    write_model_source,
)
from support.link import same
from support.rhythm_models import (
    rhythm_models,
    small_model,
    steady_model,
    tabled_rhythm,
    troubled_recording,
)

from beatwire.device import load_model, run
from beatwire.device.reference.constants import POSITION_HZ
from beatwire.device.reference.link.frames import Kind, Send, start_body
from beatwire.device.reference.results import sample_step
from beatwire.host.firmware.builds import include_flags
from beatwire.host.firmware.images import BARE, BOARDS, PROCESSORS, compile_command
from beatwire.host.link import connect, replay
from beatwire.host.link.processes import c_device
from beatwire.host.parity import first_difference
from beatwire.recordings import simulate

FUZZ_SECONDS = os.environ.get("BEATWIRE_FUZZ_SECONDS")


@pytest.fixture(scope="module")
def sanitized(need_tool, tmp_path_factory):
    """Links a program with the runtime, under ASan and UBSan and with a fuzzer's probes."""
    clang, folder = need_tool("clang", "clang libclang-rt-dev"), tmp_path_factory.mktemp("objects")
    command = [clang, "-std=c99", *SANITIZERS, *include_flags(), f"-I{BARE}", "-I."]
    write_model_source(folder, steady_model())
    probes = "-fsanitize=fuzzer-no-link"
    run_tool(*command, *WARNINGS, probes, "-c", *runtime_sources(), "model_data.c", cwd=folder)

    def link(source, *more):
        run_tool(*command, source, *more, *folder.glob("*.o"), "-o", source.stem, cwd=folder)
        return folder / source.stem

    return link


@pytest.mark.parametrize(
    ("cpu", "board"),
    [("cortex-m0", "microbit"), ("cortex-m4", "mps2-an386"), ("rv32imac", "riscv-virt")],
)
def test_the_runtime_and_a_board_compile_without_a_warning(need_tool, tmp_path, cpu, board):
    need_tool(PROCESSORS[cpu].compiler, "gcc-arm-none-eabi gcc-riscv64-unknown-elf")
    write_model_source(tmp_path)
    sources = [*runtime_sources(), *BARE.glob("*.c"), BOARDS / board / "board.c"]
    run_tool(
        *compile_command(cpu), *WARNINGS, f"-I{BARE}", f"-I{tmp_path}", "-fsyntax-only", *sources
    )


def test_the_runtime_compiles_without_a_warning_where_int_has_16_bits(need_tool):
    compiler = need_tool("avr-gcc", "gcc-avr avr-libc")
    run_tool(
        compiler,
        "-mmcu=atmega2560",
        "-std=c99",
        *WARNINGS,
        "-fsyntax-only",
        *include_flags(),
        *runtime_sources(),
    )


def test_harsh_signals_and_awkward_models_pass_the_sanitizers_and_equal_the_reference(sanitized):
    program = sanitized(BOARDS / "posix" / "main.c")
    models = [load_model("mlp"), load_model("knn"), *awkward_models().values()]
    rates = [100, 149.9, 150, 360, 2000, 128, 511.7]
    kinds = ["vt", "af", "vf", "asystole", "flutter", "bigeminy", "unreadable", "lead_off"]
    scenes = [(10 + 30 * i, 30 + 30 * i, kind) for i, kind in enumerate(kinds)]
    eventful = simulate(260, 250, episodes=scenes).recording
    with c_device(models[0].to_bytes(), program=program) as port, connect(port) as session:
        for model, fs in zip(models, rates, strict=True):
            session.upload_model(model)
            for recording in [harsh_recording(fs), *([eventful] if model is models[0] else [])]:
                samples, fs = recording.samples, recording.fs
                expected = run(samples, fs, model, runtime="reference", trace=True)
                capture = replay(session, samples, fs, send=Send.DETAIL | Send.BLOCKS, seed=0)
                assert len(expected.beats) > 10
                assert first_difference(expected, capture.results) is None


def test_awkward_rhythm_models_pass_the_sanitizers_and_equal_the_reference(sanitized):
    program = sanitized(BOARDS / "posix" / "main.c")
    with c_device(small_model().to_bytes(), program=program) as port, connect(port) as session:
        for model in (load_model("mlp-1"), *rhythm_models().values()):
            session.upload_model(model)
            for recording in (troubled_recording(), harsh_recording(128)):
                samples, fs = recording.samples, recording.fs
                expected = run(samples, fs, model, runtime="reference")
                assert same(replay(session, samples, fs, seed=0).results, expected)


def fuzz(program, seeds, folder, runs):
    """Returns how many edges of the code were reached."""
    (folder / "corpus").mkdir()
    for index, seed in enumerate(seeds):
        (folder / "corpus" / str(index)).write_bytes(seed)
    length = f"-max_total_time={FUZZ_SECONDS}" if FUZZ_SECONDS else f"-runs={runs}"
    said = run_tool(program, "corpus", "-seed=1", "-timeout=20", length, cwd=folder)
    print(said.splitlines()[-1])
    return int(re.findall(r"cov: (\d+)", said)[-1])


def test_the_model_loader_survives_fuzzing(sanitized, tmp_path):
    small = awkward_models()
    gate = small["every peak"].gate
    seeds = [replace(small[name], gate=gate) for name in ("every peak", "ties", "metric")]
    seeds += [small_model(), replace(seeds[1], rhythm=rhythm_models()["few inputs"].rhythm)]
    seeds.append(replace(seeds[1], rhythm=tabled_rhythm(0, hidden=(), inputs=(4, 4, 4))))
    program = sanitized(PROGRAMS / "fuzz_model.c", "-fsanitize=fuzzer")
    assert fuzz(program, [model.to_bytes() for model in seeds], tmp_path, 60_000) > 100


def test_the_frame_parser_survives_fuzzing(sanitized, tmp_path):
    def pieces(*requests):
        frames = [bytes([kind, 1, n, 0]) + body for n, (kind, body) in enumerate(requests, 1)]
        return b"".join(bytes([len(frame), 0]) + frame for frame in frames)

    hello, stop = (Kind.HELLO, b""), (Kind.STOP, b"")
    start = start_body(
        Send.SIGNAL | Send.DETAIL | Send.BLOCKS | Send.CHECKS, sample_step(100), None
    )
    ecg = simulate(3.6, 100).recording.samples.astype("<i2").tobytes()
    samples = [(Kind.SAMPLES, ecg[at : at + 180]) for at in range(0, len(ecg), 180)]

    def upload(model):
        data = model.to_bytes()
        parts = [(Kind.MODEL_DATA, data[at : at + 180]) for at in range(0, len(data), 180)]
        begin = (Kind.MODEL_BEGIN, len(data).to_bytes(4, "little"))
        return pieces(hello, begin, *parts, (Kind.MODEL_COMMIT, b""), (Kind.TELEMETRY, start), stop)

    seeds = [
        pieces(hello, (Kind.REPLAY, start), *samples, stop),
        upload(awkward_models()["every peak"]),
        upload(small_model()),
        b"\x08\x01boot\r\n\x00\xff",
    ]
    program = sanitized(PROGRAMS / "fuzz_link.c", "-fsanitize=fuzzer")
    assert fuzz(program, seeds, tmp_path, 1_500) > 400


def test_a_power_cut_at_any_step_of_an_upload_leaves_a_model(need_tool, tmp_path):
    write_model_source(tmp_path)
    sources = [PROGRAMS / "slots_power.c", BARE / "slots.c", *runtime_sources()]
    flags = [
        "-O2",
        *include_flags(),
        f"-I{BARE}",
        "-I.",
        "-Wl,--defsym=slots_end=slots_start+32768",
    ]
    run_tool(need_tool("gcc", "gcc"), *flags, *sources, "model_data.c", "-o", "slots", cwd=tmp_path)
    models = [rhythm_models()["knn"], *(awkward_models()[name] for name in ("ties", "metric"))]
    for index, model in enumerate(models):
        (tmp_path / str(index)).write_bytes(model.to_bytes(card=False))
    cuts = int(run_tool("./slots", 0, 1, 2, cwd=tmp_path))
    assert cuts > sum(len(model.to_bytes(card=False)) for model in models) // 4


def steady_beat(fs):
    """One normal beat of 0.8 s that joins up with itself."""
    samples = simulate(8, fs, heart_rate=75, s_share=0, v_share=0).recording.samples
    peak = run(samples, fs, load_model()).samples[4]
    beat = samples[peak - round(0.3 * fs) :][: round(0.8 * fs)]
    return (beat - np.linspace(beat[0], beat[-1], len(beat))).astype("<i2").tobytes()


def count(program, fs, samples, first_tick=0, first_sample=0):
    arguments = (fs, samples, first_tick, first_sample)
    summary = json.loads(run_tool(program, *arguments, input=steady_beat(fs)))
    assert (summary["events"], summary["abnormal"]) == (0, 0)
    assert summary["beats"] == pytest.approx(samples / fs / 0.8, rel=2e-4, abs=4)
    for interval in (summary["shortest"], summary["longest"]):
        assert interval == pytest.approx(0.8 * POSITION_HZ, abs=6)
    return summary


def test_counters_set_just_short_of_their_wraps_pass_them_without_an_event(sanitized):
    program = sanitized(PROGRAMS / "counters.c")
    for bits in (28, 30, 31, 32):
        summary = count(program, 360, 36_000, 2**bits - 256 * 30, 2 ** max(bits, 30) - 32 * 500)
        assert summary["position_wraps"] == 1
        assert summary["sample"] == (2 ** max(bits, 30) + 20_000) % 2**32


def test_a_stream_really_counts_past_a_billion_samples(need_tool, tmp_path):
    write_model_source(tmp_path)
    sources = [PROGRAMS / "counters.c", *runtime_sources(), "model_data.c"]
    flags = ["-O3", "-flto", *include_flags(), "-I."]
    run_tool(need_tool("gcc", "gcc"), *flags, *sources, "-o", "counters", cwd=tmp_path)
    fs, bits = (360, 32) if os.environ.get("BEATWIRE_LONG_RUN") else (2000, 30)
    summary = count(tmp_path / "counters", fs, 2**bits + 2**20)
    print(summary)
    assert summary["sample"] == (2**bits + 2**20) % 2**32
