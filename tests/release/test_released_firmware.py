"""Today's host works with devices that still run the released firmware."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

import pytest
from conftest import skip_outside_ci
from release.pins import MODELS, RHYTHMS, STORED

from beatwire.device import load_model

RELEASE = "ed375eb421bf144672590551d94d24ea03874168"
MLP, KNN = (("--model", MODELS[kind]) for kind in ("mlp", "knn"))
# Runs on the released tree alone, which builds and starts its own firmware with its own `mlp`.
DEVICE = """
import sys
from beatwire.device import load_model
from beatwire.host.link import Adc, launch
from beatwire.recordings import read_recording

assert sys.modules[launch.__module__].__file__.startswith(sys.argv[3])
ecg = read_recording(sys.argv[2])
adc = Adc(ecg.samples[: 50 * 125], ecg.fs, speed=15)  # beats wherever a test joins the loop
with launch(sys.argv[1], load_model("mlp"), adc) as port:
    print(port, flush=True)
    sys.stdin.read()
"""


@pytest.fixture(scope="session")
def released(need_tool, tmp_path_factory):
    """A folder that holds the released tree as the package `beatwire`."""
    git = [need_tool("git", package="git"), "-C", STORED.parents[1]]
    if subprocess.run([*git, "cat-file", "-e", RELEASE], capture_output=True).returncode:
        skip_outside_ci(f"needs the project's history back to {RELEASE[:7]}: git fetch --unshallow")
    folder = tmp_path_factory.mktemp("released")
    archive = subprocess.check_output([*git, "archive", "--prefix=beatwire/", RELEASE])
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


@contextmanager
def running(target, released):
    # With -S the libraries are found by path, and an editable install of today's code is not.
    path = os.pathsep.join([str(released), *sys.path])
    settings = os.environ | {"PYTHONPATH": path, "XDG_CACHE_HOME": str(released / "cache")}
    command = [sys.executable, "-SP", "-c", DEVICE, target, RHYTHMS, released]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=settings, **pipes) as process:
        port = process.stdout.readline().strip()
        assert port, f"the released {target} did not start"
        yield port


@pytest.fixture(scope="module", params=["c", "qemu-m0", "micropython"])
def target(request, need_target):
    need_target(request.param)
    return request.param


@pytest.fixture(scope="module")
def port(target, released):
    with running(target, released) as port:
        yield port


def passed(cli, *words):
    status, printed, errors = cli(*words, "--json")
    assert status == 0, printed + errors
    report = json.loads(printed)
    assert report["passed"] and report["beats"] > 5
    assert {check["device"]["pipeline_version"] for check in report["checks"]} == {1}
    return report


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
