"""Builds and starts the firmware of a release, from the project's history."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

from conftest import skip_outside_ci
from release.pins import RHYTHMS, STORED

from beatwire.device import load_model
from beatwire.host.link import connect

RELEASES = {
    1: "ed375eb421bf144672590551d94d24ea03874168",
    2: "1e8f1f9e6e212054ee32949fa36756ae1579904e",
}
# Runs on the released tree alone, which builds and starts its own firmware with its own model.
DEVICE = """
import sys
from beatwire.device import load_model
from beatwire.host.link import Adc, launch
from beatwire.recordings import read_recording

assert sys.modules[launch.__module__].__file__.startswith(sys.argv[3])
ecg = read_recording(sys.argv[2])
adc = Adc(ecg.samples[: 50 * 125], ecg.fs, speed=15)  # beats wherever a test joins the loop
with launch(sys.argv[1], load_model(sys.argv[4]), adc) as port:
    print(port, flush=True)
    sys.stdin.read()
"""
COMMAND = "import sys; from beatwire.host.cli import main; sys.exit(main())"


def check_out(number, git, folder):
    """Fills `folder` with a released tree, as the package `beatwire`."""
    git, commit = [git, "-C", STORED.parents[1]], RELEASES[number]
    if subprocess.run([*git, "cat-file", "-e", commit], capture_output=True).returncode:
        skip_outside_ci(f"needs the project's history back to {commit[:7]}: git fetch --unshallow")
    archive = subprocess.check_output([*git, "archive", "--prefix=beatwire/", commit])
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def released_python(released, program, *words, **options):
    # With -S the libraries are found by path, and an editable install of today's code is not.
    path = os.pathsep.join([str(released), *sys.path])
    settings = os.environ | {"PYTHONPATH": path, "XDG_CACHE_HOME": str(released / "cache")}
    command = [sys.executable, "-SP", "-c", program, *words]
    return subprocess.Popen(command, env=settings, **options)


@contextmanager
def running(target, released, kind="mlp"):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with released_python(released, DEVICE, target, RHYTHMS, released, kind, **pipes) as process:
        port = process.stdout.readline().strip()
        assert port, f"the released {target} did not start"
        yield port


def greeting(port):
    with connect(port) as session:
        return session.greeting


def models_of(report):
    return {(check["model"], check["model_hash"]) for check in report["checks"]}


def monitored(cli, *words):
    """The models that the monitor named, and the states of its shadow parity."""
    status, printed, errors = cli("monitor", *words, "--seconds", 8, "--no-page", "--json")
    assert status == 0, errors
    messages = [json.loads(line) for line in printed.splitlines()]
    return [
        {message[key] for message in messages if message["type"] == kind}
        for kind, key in (("stream", "model"), ("parity", "state"))
    ]


def passed(cli, *words, pipeline=1):
    status, printed, errors = cli(*words, "--json")
    assert status == 0, printed + errors
    report = json.loads(printed)
    assert report["passed"] and report["beats"] > 5
    assert {check["device"]["pipeline_version"] for check in report["checks"]} == {pipeline}
    return report


def check_carried(cli, port, path, pipeline):
    """A model of a later format is deployed as its classifier, and then verified as that."""
    own, released = load_model(path), load_model(f"mlp-{pipeline}")
    carried = replace(released, layers=own.layers)
    assert own.pipeline > pipeline and carried.hash != released.hash
    report = passed(cli, "deploy", "--port", port, "--model", path, pipeline=pipeline)
    assert f"its classifier, carried into format {pipeline}" in " ".join(report["steps"])
    assert greeting(port).model_hash == carried.hash
    words = ("verify", RHYTHMS, "--target", port, "--model", path, "--seconds", 10)
    (check,) = passed(cli, *words, pipeline=pipeline)["checks"]
    assert check["model_hash"] == f"{carried.hash:08x}" and "too old" in check["note"]
    assert monitored(cli, port, "--model", path)[1] == {"equal"}
