"""`beatwire deploy`, with the real mpremote against the real MicroPython."""

import json
import shutil
import subprocess
import sys

import pytest
from support.boards import blank_board
from support.link import NEEDS_MICROPYTHON, PATIENCE_S, device, each_runtime, line, shipped

from beatwire.device.names import named_model
from beatwire.device.reference.link.frames import Frame, Kind
from beatwire.host.deploy import install as deploying
from beatwire.host.deploy import mpremote
from beatwire.host.firmware.builds import DEVICE_FOLDER
from beatwire.host.link import LinkError, connect
from beatwire.host.link.processes import MICROPYTHON_HEAP
from beatwire.host.link.session import _hello_number

pytestmark = NEEDS_MICROPYTHON

# It runs until Ctrl-C, which a bare pseudo-terminal does not turn into an interrupt.
THEIR_MAIN = b"# caf\xc3\xa9\r\nimport sys\r\nwhile sys.stdin.buffer.read(1)[0] != 3:\r\n    pass"
THEIR_FILES = {"boot.py": b"x = 1\n", "main.py.bak": b"older", "beatwire/notes.txt": b"mine"}


@pytest.fixture(autouse=True)
def slow_to_start(monkeypatch):
    monkeypatch.setattr(mpremote, "_START_UP_S", PATIENCE_S)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def running_model(port):
    with connect(port) as session:
        return session.greeting.model_hash


def test_a_blank_board_gets_the_runtime_and_then_only_models(tmp_path, cli):
    with blank_board(tmp_path / "flash", heap=MICROPYTHON_HEAP) as board:
        status, out, err = cli("deploy", "--port", board.port)
        assert (status, err) == (0, ""), out
        assert "Installing the runtime for x64" in out
        assert "Parity PASSED" in out
        installed = contents(board.flash)

        status, out, _ = cli("deploy", "--port", board.port, "--model", "knn", "--json")
        assert (status, json.loads(out)["installed"], json.loads(out)["passed"]) == (0, False, True)
        model = {"beatwire/model.bwm": shipped("knn").to_bytes(card=False)}
        assert contents(board.flash) == installed | model
        assert board.boots == 1

        board.power_cycle()
        assert running_model(board.port) == shipped("knn").hash
        command = [sys.executable, "-P", "-m", "mpremote", "connect", board.port, "resume", "ls"]
        assert b"main.py" in subprocess.check_output(command, timeout=PATIENCE_S)


def test_the_users_files_and_set_up_are_kept(tmp_path, cli, monkeypatch):
    # Boot by Ctrl-D, as a microcontroller does.
    monkeypatch.setattr(mpremote.Firmware, "is_process", False)
    flash = tmp_path / "flash"
    (flash / "beatwire").mkdir(parents=True)
    for name, data in (THEIR_FILES | {"main.py": THEIR_MAIN, "beatwire/__init__.py": b"#"}).items():
        (flash / name).write_bytes(data)
    own = tmp_path / "my board.py"
    source = (DEVICE_FOLDER / "boards/console/board.py").read_text()
    own.write_text(source + 'Console.name = "mine"\n')

    with blank_board(flash) as board:
        status, out, err = cli("deploy", "--port", board.port, "--board", own)
        assert (status, err) == (0, ""), out
        assert "main.py.bak1 is as it was" in out
        assert board.boots == 2
        files = contents(flash)
        kept = THEIR_FILES | {"main.py.bak1": THEIR_MAIN, "beatwire/__init__.py.bak": b"#"}
        assert kept.items() <= files.items()
        assert files["main.py"].partition(b"\n")[2] == THEIR_MAIN

        assert cli("deploy", "--port", board.port, "--reinstall")[0] == 0
        assert contents(flash) == files
        with connect(board.port) as session:
            assert session.greeting.name == "mine"


def test_a_main_that_uses_beatwire_stays_and_a_set_up_that_fails_is_quoted(tmp_path, cli):
    with blank_board(tmp_path / "flash") as board:
        (board.flash / "main.py").write_text("from beatwire.pipeline import Pipeline")
        status, out, err = cli("deploy", "--port", board.port, "--board", "pico")
    assert (board.flash / "main.py").read_text() == "from beatwire.pipeline import Pipeline"
    assert "stays as it is" in out
    assert status == 2
    assert "did not start" in err
    assert "ImportError" in err


def test_a_damaged_copy_replaces_nothing(tmp_path):
    with blank_board(tmp_path / "flash") as board:
        (board.flash / "b").write_bytes(b"old")
        faulty = line(board.port, lambda data: data.replace(b"QQ", b"QR"))
        with faulty as port, pytest.raises(LinkError, match="damaged on the line"):
            mpremote.Remote(port, 30).write({"a": b"good", "b": b"Q" * 200})
        assert contents(board.flash) == {"b": b"old"}


def test_no_hello_can_interrupt_or_reset_a_booting_board():
    hellos = b"".join(Frame(Kind.HELLO, 0, _hello_number()).encode() for _ in range(500))
    assert not {3, 4} & set(hellos)


@each_runtime
def test_a_running_device_gets_just_the_model(runtime, cli):
    with device(runtime) as port:
        status, out, _ = cli("deploy", "--port", port, "--model", "knn")
        assert status == 0
        assert f"found beatwire's {runtime.removesuffix('-native')} runtime" in out.lower()
        assert running_model(port) == shipped("knn").hash


def test_a_failed_check_gives_status_1(cli, monkeypatch):
    golden = deploying.make_golden(shipped())
    golden.vectors[0].results.beats["scores"][3] += 1
    monkeypatch.setattr(deploying, "make_golden", lambda model: golden)
    with device("c") as port:
        status, out, _ = cli("deploy", "--port", port)
    assert status == 1
    assert "Parity FAILED" in out


def test_unusable_input_is_named(tmp_path, cli, monkeypatch):
    def refusal(*words):
        status, _, err = cli("deploy", *words)
        assert status == 2
        return err

    (tmp_path / "empty.py").write_text("")
    assert "there is no port" in refusal("--port", tmp_path / "tty")
    assert "there is no board 'uno'" in refusal("--port", "loop://", "--board", "uno")
    assert "has no main()" in refusal("--port", "loop://", "--board", tmp_path / "empty.py")
    with device("c") as port:
        assert "runs the C runtime" in refusal("--port", port, "--reinstall")
    monkeypatch.setattr(mpremote, "_START_UP_S", 1)
    with line(to_device=lambda data: b"") as port:
        assert "No MicroPython answers" in refusal("--port", port, "--timeout", 0.2)


@pytest.mark.parametrize(
    ("platform", "machine", "mpy", "board", "header"),
    [
        ("rp2", "Raspberry Pi Pico with RP2040", 4870, "pico", b"M\6\x13"),
        ("rp2", "Raspberry Pi Pico with RP2040", 4614, "pico", b"M\6\x12"),
        ("esp32", "Generic ESP32 module with ESP32", 11014, "esp32", b"M\6\x2b"),
        ("esp32", "TinyPICO with ESP32-PICO-D4", 11014, "esp32", b"M\6\x2b"),
        ("esp32", "Generic ESP32 module with ESP32-UNICORE", 11014, "esp32", b"M\6\x2b"),
        ("esp32", "TinyS3 with ESP32-S3-FN8", 11014, "console", b"M\6\x2b"),
        ("esp32", "ESP32C3 module with ESP32C3", 12038 | 1 << 16, "console", b"M\6\x2f"),
    ],
)
def test_the_build_suits_the_board(platform, machine, mpy, board, header):
    written, steps = {}, []

    class Described(mpremote.Remote):
        def call(self, body):
            return (platform, machine, (1, 24, 0), mpy) if "_mpy" in body else []

        def write(self, files):
            written.update(files)

    remote = Described("port", 1)
    no_radio = deploying.RadioWish(None, False)
    deploying._install(remote, remote.describe(), named_model(), None, no_radio, steps.append)
    native = "The runtime is the native module" in steps
    assert native == (mpy == 4870 and bool(shutil.which("arm-none-eabi-gcc")))
    for name in ["_native"] if native else ["pipeline", "serve"]:
        assert written[f"beatwire/{name}.mpy"][:3] == header
    assert f"Using the board set-up {board}" in steps
    assert "beatwire/board.mpy" in written
