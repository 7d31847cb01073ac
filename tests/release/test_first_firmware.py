"""Today's host works with devices that still run the first release's firmware."""

import json

import pytest
from release.firmware import (
    COMMAND,
    check_carried,
    check_out,
    greeting,
    models_of,
    monitored,
    passed,
    released_python,
    running,
)
from release.format_2 import saved
from release.pins import MODELS, RHYTHMS, STORED
from support.boards import blank_board
from support.link import PATIENCE_S, ecg
from support.monitor import play

from beatwire.device import load_model
from beatwire.export.golden import write_golden
from beatwire.host.deploy import deploy, install, mpremote
from beatwire.host.monitor import Port
from beatwire.host.parity import verify, verify_telemetry

pytestmark = pytest.mark.usefixtures("later_models")

MLP, KNN = (("--model", MODELS[kind]) for kind in ("mlp", "knn"))
HASHES = {kind: f"{load_model(path).hash:08x}" for kind, path in MODELS.items()}


@pytest.fixture(scope="session")
def released(need_tool, tmp_path_factory):
    return check_out(1, need_tool("git", package="git"), tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="module", params=["c", "qemu-m0", "micropython"])
def target(request, need_target):
    need_target(request.param)
    return request.param


@pytest.fixture(scope="module")
def port(target, released):
    with running(target, released) as port:
        yield port


@pytest.fixture(scope="module")
def knn_port(released):
    with running("c", released, "knn") as port:
        yield port


@pytest.fixture
def released_board(released, need_target, tmp_path, monkeypatch):
    """A MicroPython board that the released `deploy` set up."""
    need_target("micropython")
    monkeypatch.setattr(mpremote, "_START_UP_S", PATIENCE_S)
    with blank_board(tmp_path / "flash") as board:
        assert released_python(released, COMMAND, "deploy", "--port", board.port).wait() == 0
        yield board


@pytest.mark.parametrize("kind", MODELS)
def test_the_stored_models_are_the_released_ones(kind, released):
    shipped = load_model(released / "beatwire" / "device" / "models" / f"{kind}.bwm")
    assert shipped.to_bytes(card=False) == load_model(MODELS[kind]).to_bytes(card=False)


def test_verify(cli, port):
    passed(cli, "verify", RHYTHMS, "--target", port, *MLP, "--seconds", 60, "--pause", 1)


def test_verify_telemetry(cli, port):
    passed(cli, "verify", "--telemetry", "--target", port, *MLP, "--seconds", 10)


def test_monitor(cli, port):
    status, printed, errors = cli("monitor", port, *MLP, "--seconds", 12, "--no-page", "--json")
    assert status == 0, errors
    messages = [json.loads(line) for line in printed.splitlines()]
    assert {"beat", "vitals"} <= {message["type"] for message in messages}
    assert "equal" in [message["state"] for message in messages if message["type"] == "parity"]


def test_deploy_sends_just_the_model(cli, target, released):
    # A device of its own, since this one changes.
    with running(target, released) as port:
        report = passed(cli, "deploy", "--port", port, *KNN)
    assert not report["installed"]
    assert {check["device"]["model_hash"] for check in report["checks"]} == {"e30f8fec"}


@pytest.mark.parametrize("named", [(), ("--model", "mlp")])
@pytest.mark.parametrize("mode", [(RHYTHMS,), ("--telemetry",)])
def test_verify_finds_the_released_model(cli, port, named, mode):
    report = passed(cli, "verify", *mode, "--target", port, *named, "--seconds", 10)
    assert models_of(report) == {("mlp-1", HASHES["mlp"])}
    assert "mlp-1, so that was checked" in report["checks"][0]["note"]


def test_each_target_is_checked_with_its_own_model(cli, knn_port):
    targets = ["--target", "onnx", "--target", knn_port]
    status, printed, _ = cli("verify", RHYTHMS, *targets, "--seconds", 10)
    assert status == 0
    assert "on onnx, model mlp:" in printed
    assert f"on {knn_port}, model knn-1:" in printed
    assert "the device holds the shipped model knn-1, so that was checked" in printed


def test_released_calls_of_verify_pass(knn_port):
    for models in (None, "knn", load_model("knn"), {"knn": load_model("knn")}):
        (check,) = verify(ecg(10), knn_port, models).checks
        assert (check.passed, check.model) == (True, "knn-1")
    assert "released model knn-1, so that was checked in place of knn" in str(check)
    (check,) = verify_telemetry([], knn_port, load_model("knn"), seconds=8).checks
    assert (check.passed, check.model) == (True, "knn-1")


def test_any_other_model_fails_and_the_devices_is_named(cli, knn_port, tmp_path):
    write_golden(load_model("knn"), tmp_path / "knn.bwg")
    copy = saved(load_model("mlp"), tmp_path / "mlp.bwm")
    for words, is_too_new in (
        (["--model", "mlp"], True),
        (["--model", "mlp-1"], False),
        (["--model", copy], True),
        (["--golden", tmp_path / "knn.bwg"], True),
    ):
        status, printed, _ = cli("verify", "--target", knn_port, *words)
        assert status == 1
        assert f"wrong model: the device has knn-1 ({HASHES['knn']})" in printed
        assert ("newer firmware" in printed) == is_too_new


def test_released_golden_vectors_pass_under_the_name_that_their_model_had(cli, port):
    golden = ["--golden", STORED / "vectors-1.bwg", "--target", port]
    assert models_of(passed(cli, "verify", *golden, "--model", "mlp")) == {("mlp-1", HASHES["mlp"])}


def test_the_release_reads_todays_golden_vectors_of_a_released_model(released, knn_port, tmp_path):
    write_golden(load_model("knn-1"), tmp_path / "knn.bwg")
    words = ["verify", "--golden", tmp_path / "knn.bwg", "--target", knn_port]
    assert released_python(released, COMMAND, *words).wait() == 0


def test_monitor_finds_the_released_model(cli, port):
    assert monitored(cli, port) == [{"mlp-1"}, {"equal"}]


def test_monitor_finds_it_in_a_replay_and_from_python(cli, knn_port):
    replay = ["--replay", RHYTHMS, "--speed", "max", "--target", knn_port]
    monitor, _ = play(Port(knn_port, "bed"), model=load_model("knn"), seconds=3)
    summary = monitor.summaries()["bed"]
    assert (summary["model"], summary["parity"]["state"]) == ("knn-1", "equal")
    assert monitored(cli, *replay) == [{"knn-1"}, {"equal"}]
    assert ": model knn-1" in cli("monitor", *replay, "--seconds", 3, "--no-page")[1]


@pytest.mark.parametrize("firmware", ["c", "qemu-m0"])
def test_deploy_gives_c_firmware_the_released_model_of_a_kind(cli, firmware, released, need_target):
    need_target(firmware)
    with running(firmware, released) as port:
        for kind, words in (("knn", ["--model", "knn"]), ("mlp", [])):
            report = passed(cli, "deploy", "--port", port, *words)
            assert models_of(report) == {(f"{kind}-1", HASHES[kind])}
            assert f"so it gets the released model {kind}-1" in " ".join(report["steps"])


def test_a_released_call_of_deploy_works(released):
    with running("c", released) as port:
        assert deploy(port, load_model("knn")).verdict.passed
        assert greeting(port).model_hash == load_model("knn-1").hash


@pytest.mark.parametrize("firmware", ["c", "micropython"])
def test_a_script_that_trains_and_deploys_works(cli, firmware, released, need_target, trained):
    need_target(firmware)
    with running(firmware, released) as port:
        check_carried(cli, port, trained, pipeline=1)


def test_a_micropython_board_is_reinstalled_only_for_a_model_that_needs_it(cli, released_board):
    port = released_board.port
    assert not passed(cli, "deploy", "--port", port, "--model", "knn-1")["installed"]

    status, printed, errors = cli("deploy", "--port", port)
    assert status == 0, printed + errors
    assert "The model mlp needs this beatwire's runtime" in printed
    assert "Keeping its board set-up" in printed
    released_board.power_cycle()
    assert greeting(port).model_hash == load_model().hash

    done = deploy(port, "mlp-1")
    assert (done.installed, done.verdict.passed) == (False, True)


def test_a_micropython_board_whose_console_is_elsewhere_keeps_its_runtime(
    cli, released, need_target, monkeypatch
):
    need_target("micropython")
    monkeypatch.setattr(mpremote, "_START_UP_S", 1)
    with running("micropython", released, "knn") as port:
        assert models_of(passed(cli, "deploy", "--port", port)) == {("mlp-1", HASHES["mlp"])}
        # A set-up may take a stock board's name, and still move the link.
        monkeypatch.setattr(install, "_CONSOLES", ("posix",))
        status, _, errors = cli("deploy", "--port", port, "--timeout", 3)
    assert status == 2
    assert "only through the board's console" in errors
