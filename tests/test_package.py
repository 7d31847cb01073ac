"""The package as a whole: how fast help is, and real installs."""

import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

from beatwire.host.cli import COMMANDS
from beatwire.recordings import simulate, write_recording

ROOT = Path(__file__).resolve().parents[1]
PARTS = ("recordings", "device", "train", "export", "host")


def call(*words, cwd):
    done = subprocess.run(words, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_help_does_not_load_the_scientific_stack(tmp_path):
    script = f"""
import contextlib, sys
from beatwire.host.cli import main
for words in [[], *([name] for name in {list(COMMANDS)})]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
    assert not {{"numpy", "scipy", "sklearn", "matplotlib"}} & set(sys.modules), words
"""
    assert call(sys.executable, "-c", script, cwd=tmp_path).count("usage:") == len(COMMANDS) + 1


@pytest.fixture
def checkout(tmp_path, need_tool):
    """The working tree's own files, as a new repository."""
    git = need_tool("git", package="git")
    copy = tmp_path / "checkout"
    for name in call(git, "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "Copy"]):
        call(git, *words, cwd=copy)
    return copy


def install(source, folder):
    """Into a new environment, which borrows this one's libraries but not its editable beatwire."""
    call(sys.executable, "-m", "venv", "--without-pip", "env", cwd=folder)
    (packages,) = folder.glob("env/lib/*/site-packages")
    (packages / "libraries.pth").write_text(site.getsitepackages()[0])
    python = folder / "env/bin/python"
    flags = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    call(python, "-m", "pip", "install", *flags, source, cwd=folder)
    write_recording(simulate(20).recording, folder / "ecg")
    return folder / "env/bin/beatwire", packages / "beatwire"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_works_outside_the_checkout(source, checkout, tmp_path):
    if source == "wheel":
        # By way of the source archive, so that a file missing from either one shows.
        call(sys.executable, "-m", "build", "--no-isolation", cwd=checkout)
        beatwire, package = install(next(checkout.glob("dist/*.whl")), tmp_path)
    else:
        beatwire, package = install(f"git+{checkout.as_uri()}", tmp_path)
    for part in PARTS:
        for path in (checkout / part).rglob("*.*"):
            wanted = path.relative_to(checkout)
            assert (package / wanted).exists() or path.name == "_native.c", wanted
    shutil.rmtree(checkout)

    assert "not built" not in call(beatwire, "analyze", "ecg", "--out", "out", cwd=tmp_path)
    assert (tmp_path / "out/ecg.beats.csv").read_text().count("\n") > 20
    call(beatwire, "export", "--out", "bundle", cwd=tmp_path)
    assert list((tmp_path / "bundle/c").glob("*.c"))
    targets = ["--target", "c", "--target", "onnx", "--target", "micropython"]
    call(beatwire, "verify", "ecg", *targets, cwd=tmp_path)


def test_without_a_compiler_the_install_falls_back_to_the_reference(
    checkout, tmp_path, monkeypatch
):
    monkeypatch.setenv("CC", "false")
    beatwire, _ = install(checkout, tmp_path)
    assert "C runtime is not built" in call(
        beatwire, "analyze", "ecg", "--out", "out", cwd=tmp_path
    )
    assert (tmp_path / "out/ecg.beats.csv").read_text().count("\n") > 20


def test_a_name_that_the_terminal_cannot_show_stops_nothing(tmp_path, monkeypatch):
    samples = simulate(10).recording.samples
    (tmp_path / "Zoë.csv").write_text("".join(f"{value}\n" for value in samples))
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    words = ["analyze", "Zoë.csv", "--fs", "360", "--out", "out"]
    assert "Zo?" in call(sys.executable, "-m", "beatwire.host", *words, cwd=tmp_path)
