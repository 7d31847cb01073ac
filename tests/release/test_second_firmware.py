"""Today's host works with devices that still run the second release's firmware."""

from functools import partial

import pytest
from release import firmware
from release.firmware import (
    COMMAND,
    check_carried,
    check_out,
    models_of,
    monitored,
    released_python,
    running,
)
from release.pins import EVERY_MODEL, RHYTHMS, STORED
from support.monitor import play

from beatwire.device import load_model
from beatwire.export.golden import write_golden
from beatwire.host.monitor import Port

pytestmark = pytest.mark.usefixtures("later_models")

passed = partial(firmware.passed, pipeline=2)
HASHES = {name: f"{load_model(path).hash:08x}" for name, path in EVERY_MODEL.items()}


@pytest.fixture(scope="session")
def released(need_tool, tmp_path_factory):
    return check_out(2, need_tool("git", package="git"), tmp_path_factory.mktemp("released"))


@pytest.mark.parametrize("kind", ["mlp", "knn"])
def test_the_stored_models_are_the_released_ones(kind, released):
    shipped = released / "beatwire" / "device" / "models" / f"{kind}.bwm"
    assert shipped.read_bytes() == EVERY_MODEL[f"{kind}-2"].read_bytes()


@pytest.mark.parametrize("target", ["c", "qemu-m0", "micropython"])
def test_released_commands_work_as_they_were_typed(cli, target, released, need_target):
    need_target(target)
    with running(target, released) as port:
        for words in ((RHYTHMS, "--model", "mlp"), ("--telemetry",)):
            report = passed(cli, "verify", *words, "--target", port, "--seconds", 10)
            assert {held for _, held in models_of(report)} == {HASHES["mlp-2"]}
        assert monitored(cli, port)[1] == {"equal"}
        passed(cli, "verify", "--golden", STORED / "vectors-2.bwg", "--target", port)
        report = passed(cli, "deploy", "--port", port, "--model", EVERY_MODEL["knn-2"])
        assert not report["installed"]
        assert {held for _, held in models_of(report)} == {HASHES["knn-2"]}


def test_deploy_gives_it_the_newest_form_that_it_runs(cli, released, trained):
    with running("c", released) as port:
        report = passed(cli, "deploy", "--port", port, "--model", "knn")
        assert models_of(report) == {("knn-2", HASHES["knn-2"])}
        check_carried(cli, port, trained, pipeline=2)


def test_a_wearer_of_mlp_raises_no_alarm_with_the_mlp_of_that_release(released):
    with running("c", released) as port:
        monitor, heard = play(Port(port, "bed", model="mlp"), seconds=3)
    assert monitor.summaries()["bed"]["model"] == "mlp-2"
    assert "wrong_model" not in str(heard)


def test_the_release_reads_todays_golden_vectors_of_its_model(released, tmp_path):
    write_golden(load_model(EVERY_MODEL["knn-2"]), tmp_path / "knn.bwg")
    words = ["verify", "--golden", tmp_path / "knn.bwg", "--target", "c"]
    assert released_python(released, COMMAND, *words).wait() == 0
