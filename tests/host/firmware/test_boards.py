import shutil
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from elftools.elf.elffile import ELFFile
from support.firmware import awkward_models, harsh_recording, run_tool
from support.rhythm_models import rhythm_models, troubled_recording

from beatwire.device import Results, load_model, run
from beatwire.device.reference.link.frames import Kind
from beatwire.device.reference.model import Prototypes
from beatwire.export import export_model
from beatwire.host.firmware.images import BARE, BOARDS
from beatwire.host.firmware.sketches import build_sketch
from beatwire.host.firmware.tools import PACKAGES
from beatwire.host.link import (
    Adc,
    Gap,
    Refused,
    Send,
    Signal,
    StreamReader,
    connect,
    launch,
    replay,
)
from beatwire.host.link.qemu import TARGETS, build_firmware, emulate
from beatwire.host.parity import first_difference, verify, verify_telemetry
from beatwire.recordings import Recording, read_recording, simulate

BARE_METAL = [target for target, board in TARGETS.items() if board.cpu]
EXAMPLES = BOARDS / "arduino" / "examples"
# Generous, as emulators share the processor with other tests.
TIMEOUT_S = 30


@pytest.fixture(autouse=True)
def tools(need_tool):
    for program, package in PACKAGES.items():
        need_tool(program, package)


def assert_parity(session, model, recording):
    expected = run(recording.samples, recording.fs, model, runtime="reference")
    assert len(expected.beats) > 10
    capture = replay(session, recording.samples, recording.fs, seed=1)
    assert first_difference(expected, capture.results) is None
    assert capture.results.verdict == expected.verdict


@pytest.mark.parametrize("target", TARGETS)
def test_real_ecg_gives_the_references_results(data, cli, target):
    seconds = 20 if target == "qemu-avr" else 120
    status, out, _ = cli(
        "verify", "mitdb/208", "--target", target, "--seconds", seconds, "--timeout", TIMEOUT_S
    )
    assert status == 0, out


@pytest.mark.parametrize("target", BARE_METAL)
def test_rhythm_models_are_built_in_or_uploaded_and_give_the_references_results(target):
    built_in, uploaded = rhythm_models()["saturating"], rhythm_models()["knn"]
    with launch(target, built_in) as port, connect(port, timeout_s=TIMEOUT_S) as session:
        assert_parity(session, built_in, harsh_recording(100))
        session.upload_model(uploaded)
        assert_parity(session, uploaded, troubled_recording())


@pytest.mark.parametrize("name", ["knn", "saturating"])
def test_the_avr_runs_rhythm_models_from_flash(name):
    model = rhythm_models()[name]
    with launch("qemu-avr", model) as port, connect(port, timeout_s=TIMEOUT_S) as session:
        assert_parity(session, model, troubled_recording())
        assert_parity(session, model, harsh_recording(100))


def test_a_16_bit_int_is_enough_for_harsh_signals_and_the_knn():
    scenes = [(6, 16, "vf"), (22, 28, "asystole")]
    inputs = [harsh_recording(100), simulate(34, 100, episodes=scenes).recording]
    verdict = verify(inputs, ["qemu-avr"], {"knn": load_model("knn")}, timeout_s=TIMEOUT_S)
    assert verdict.passed, [str(check) for check in verdict.checks]


@pytest.mark.parametrize("target", TARGETS)
def test_telemetry_plays_the_recording_and_equals_the_reference(data, target):
    whole = read_recording("mitdb/208")
    recording = Recording("208", whole.fs, whole.samples[:3000])
    models = {"mlp": load_model()}
    verdict = verify_telemetry([recording], [target], models, seconds=8, timeout_s=TIMEOUT_S)
    (check,) = verdict.checks
    assert check.passed, str(check)
    assert check.samples[:64].tobytes() in np.tile(recording.samples, 2).tobytes()


@pytest.mark.parametrize("target", BARE_METAL)
def test_uploads_take_effect_and_bad_ones_leave_the_old_model(target):
    recording = harsh_recording(128)
    with launch(target, load_model()) as port, connect(port, timeout_s=TIMEOUT_S) as session:
        for model in (load_model("knn"), awkward_models()["deep"], awkward_models()["metric"]):
            session.upload_model(model)
            assert session.greeting.model_hash == model.hash
            damaged = bytearray(load_model().to_bytes(card=False))
            damaged[1500] ^= 1
            with pytest.raises(Refused, match="damaged"):
                session.upload_model(bytes(damaged))
            begin = (Kind.MODEL_BEGIN, len(damaged).to_bytes(4, "little"))
            session.exchange([begin, (Kind.MODEL_DATA, bytes(damaged[:50]))])
            assert_parity(session, model, recording)


def test_deploy_sends_a_model_to_a_running_board(cli):
    with launch("qemu-m0", load_model()) as port:
        status, out, err = cli("deploy", "--port", port, "--model", "knn")
        assert status == 0, out + err
        with connect(port, timeout_s=TIMEOUT_S) as session:
            assert session.greeting.model_hash == load_model("knn").hash


def test_an_absent_host_does_not_stall_the_sampling():
    adc = Adc(simulate(20, 100).recording.samples, 100, speed=40)
    with (
        launch("qemu-m0", load_model(), adc) as port,
        connect(port, timeout_s=TIMEOUT_S) as session,
    ):
        session.start_telemetry(Send.SIGNAL | Send.DETAIL | Send.BLOCKS)
        reader, updates = StreamReader(), []
        for absence_s in (2, 4, 8, 16):  # until the terminal's buffer has overflowed
            time.sleep(absence_s)
            until = time.monotonic() + 1
            while time.monotonic() < until:
                updates += reader.feed(session.receive(0.1))
            if any(isinstance(update, Gap) for update in updates):
                break
        session.stop()
        updates += reader.feed(session.receive())
    assert any(isinstance(update, Gap) for update in updates)
    heard = sum(len(update.samples) for update in updates if isinstance(update, Signal))
    assert updates[-1].samples > heard


def test_a_board_set_to_events_only_sends_no_signal():
    adc = Adc(simulate(20).recording.samples, 360, speed=10, events_only=True)
    with (
        launch("qemu-rv32", load_model(), adc) as port,
        connect(port, timeout_s=TIMEOUT_S) as session,
    ):
        reader, updates, deadline = StreamReader(), [], time.monotonic() + TIMEOUT_S
        while sum(len(update.beats) for update in updates if isinstance(update, Results)) < 5:
            assert time.monotonic() < deadline
            updates += reader.feed(session.receive(0.1))
    assert not any(isinstance(update, Signal) for update in updates)


def test_the_avr_keeps_its_model_in_flash_and_refuses_uploads():
    with build_firmware("qemu-avr", load_model().to_bytes(card=False)).open("rb") as file:
        sizes = {section.name: section["sh_size"] for section in ELFFile(file).iter_sections()}
    assert sizes[".data"] < 100
    assert sizes[".data"] + sizes[".bss"] < 4096
    with launch("qemu-avr", load_model()) as port, connect(port, timeout_s=TIMEOUT_S) as session:
        with pytest.raises(Refused):
            session.upload_model(load_model("knn"))
        assert session.greeting.model_hash == load_model().hash


@pytest.mark.parametrize("target", ["qemu-m0", "qemu-avr"])
def test_a_model_too_large_for_the_board_is_named(target):
    points = Prototypes(np.zeros((8000, 16), np.int8), np.zeros(8000, np.uint8), 1)
    large = replace(load_model(), layers=(), prototypes=points)
    with pytest.raises(ValueError, match="the model"), launch(target, large):
        pass


@pytest.mark.parametrize(
    ("target", "packages"),
    [
        ("qemu-m0", "gcc-arm-none-eabi qemu-system-arm"),
        ("qemu-rv32", "gcc-riscv64-unknown-elf qemu-system-misc"),
        ("qemu-avr", "arduino-builder arduino-core-avr gcc-avr avr-libc qemu-system-misc"),
    ],
)
def test_missing_tools_get_one_install_line(cli, monkeypatch, tmp_path, target, packages):
    monkeypatch.setenv("PATH", str(tmp_path))
    status, _, err = cli("verify", "--target", target)
    assert status == 2
    assert f"sudo apt-get install {packages}\n" in err


def assert_a_newcomers_image_verifies(target, image, folder):
    """Images for real boards boot in QEMU too, where their ADC reads 0."""
    with emulate([*TARGETS[target].emulator, str(image)], folder) as port:
        recordings, models = [simulate(8).recording], {"mlp": load_model()}
        (check,) = verify(recordings, [port], models, timeout_s=TIMEOUT_S).checks
    assert check.passed, str(check)
    assert check.device.mode == "telemetry"
    assert check.device.fs == pytest.approx(360, abs=0.05)


def test_the_ad8232_example_verifies(tmp_path):
    files = [EXAMPLES / "AD8232" / "AD8232.ino", BOARDS / "mega2560" / "multiply.S"]
    image = build_sketch(files, load_model().to_bytes(card=False))
    assert_a_newcomers_image_verifies("qemu-avr", image, tmp_path)


def test_the_text_example_builds_for_a_board_without_timer_1():
    sketch, model = EXAMPLES / "AD8232Text" / "AD8232Text.ino", load_model().to_bytes(card=False)
    assert build_sketch([sketch], model, ["-DBEATWIRE_NO_TIMER"]).stat().st_size


def test_the_manuals_lines_build_a_real_microbit_image(tmp_path):
    manual = (Path(__file__).parents[3] / "docs" / "firmware.md").read_text()
    lines = manual[manual.index("arm-none-eabi-gcc -mcpu") :].split("```")[0]
    export_model("mlp", tmp_path / "build")
    assert "@VERSION@" not in (tmp_path / "build/arduino/library.properties").read_text()
    shutil.copytree(BARE.parent, tmp_path / "device" / "boards")
    run_tool("sh", "-ec", lines, cwd=tmp_path, stdin=subprocess.DEVNULL)
    assert (tmp_path / "beatwire.hex").read_text().startswith(":")
    assert_a_newcomers_image_verifies("qemu-m0", tmp_path / "beatwire.elf", tmp_path)
