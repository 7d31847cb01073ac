import subprocess
import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from sklearn.neighbors import KNeighborsClassifier

from beatwire.device import EVENT_KINDS, load_model, run
from beatwire.export import export_model
from beatwire.export.folder import MANIFEST
from beatwire.export.golden import read_golden
from beatwire.recordings.simulate import simulate

STRICT = "-std=c99 -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror"


def shell(command, folder, text=None):
    return subprocess.run(
        command, shell=True, cwd=folder, input=text, capture_output=True, text=True
    )


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    out = tmp_path_factory.mktemp("export") / "with space"
    export_model("mlp", out)
    return out


@pytest.fixture(scope="module")
def example(exported, need_tool):
    need_tool("cc", package="gcc")
    built = shell(f"cc {STRICT} *.c -o example", exported / "c")
    assert built.returncode == 0, built.stderr
    return exported / "c"


def test_the_example_prints_the_beats_that_come_with_it(example):
    expected = (example / "example_beats.csv").read_text()
    assert expected.count("\n") > 20
    assert shell("./example 360 < example_ecg.txt", example).stdout == expected


def test_the_example_agrees_with_the_host_at_another_rate(example):
    script = [(20, 26, "asystole"), (35, 42, "lead_off")]
    samples = simulate(60, 512.4, seed=4, episodes=script).recording.samples
    results = run(samples, 512.4, load_model())
    printed = shell("./example 512.4", example, " ".join(map(str, samples)))
    beats = [line.split(",")[1:] for line in printed.stdout.splitlines()[1:]]
    assert beats == np.column_stack([results.samples, results.labels]).tolist()
    events, _, verdict = printed.stderr.partition("verdict: ")
    assert (verdict.strip() or None) == results.verdict
    kinds = [line.split()[0] for line in events.splitlines()]
    assert kinds == [EVENT_KINDS[kind] for kind in results.events["kind"]]
    source = "".join((example / "example.c").read_text().split())
    assert '{"' + '","'.join(EVENT_KINDS) + '"}' in source


@pytest.mark.parametrize(("rate", "text"), [("", ""), ("50", ""), ("360", "1.5"), ("360", "40000")])
def test_the_example_refuses_bad_input(example, rate, text):
    assert shell(f"./example {rate}", example, text).returncode == 2


def test_the_cmake_target_links_into_another_project(exported, tmp_path, need_tool):
    need_tool("cmake", package="cmake")
    (tmp_path / "main.c").write_text((exported / "c/example.c").read_text())
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.13)\nproject(mine C)\n"
        f'add_subdirectory("{exported}/c" beatwire)\n'
        "add_executable(mine main.c)\ntarget_link_libraries(mine PRIVATE beatwire)\n"
    )
    built = shell("cmake -B build && cmake --build build", tmp_path)
    assert built.returncode == 0, built.stderr
    printed = shell("build/mine 360", tmp_path, (exported / "c/example_ecg.txt").read_text())
    assert printed.stdout == (exported / "c/example_beats.csv").read_text()


def test_micropython_imports_the_package(exported, need_tool, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    micropython = need_tool("micropython", package="micropython")
    package = exported / "micropython/beatwire"
    assert load_model(package / "model.bwm").hash == load_model().hash
    imports = "; ".join(f"import beatwire.{path.stem}" for path in package.glob("[!_]*.py"))
    result = shell(f"'{micropython}' -c '{imports}; print(beatwire.__name__)'", package.parent)
    assert result.stdout.strip() == "beatwire", result.stdout + result.stderr


def test_the_integer_graph_gives_the_golden_scores(exported):
    golden = read_golden(exported / "golden/vectors.bwg")
    assert load_model(exported / "golden/model.bwm").to_bytes() == load_model().to_bytes()
    beats = np.concatenate([vector.results.beats for vector in golden.vectors])
    session = onnxruntime.InferenceSession(exported / "onnx/model_integer.onnx")
    scores, _ = session.run(None, {"features": beats["features"][:, : golden.model.inputs].copy()})
    assert len(beats) > 50
    assert np.array_equal(scores, beats["scores"])


def test_the_command_replaces_an_export_and_repeats_itself(cli, exported, tmp_path):
    assert cli("export", "--model", "knn", "--out", tmp_path)[0] == 0
    assert load_model(tmp_path / "golden/model.bwm").kind == "knn"
    assert cli("export", "--out", tmp_path)[0] == 0
    assert (tmp_path / MANIFEST).read_text() == (exported / MANIFEST).read_text()
    (tmp_path / "c/example.c").write_text("mine")
    status, _, err = cli("export", "--out", tmp_path)
    assert (status, (tmp_path / "c/example.c").read_text()) == (2, "mine")
    assert "c/example.c" in err


def test_a_users_estimator_exports_or_is_refused_without_a_trace(tmp_path):
    beats = run(simulate(60).recording.samples, 360, load_model()).beats
    features = np.unique(beats["features"][:, :16], axis=0)
    labels = np.resize(["N", "V"], len(features))
    with pytest.raises(ValueError, match="weights"):
        export_model(KNeighborsClassifier(weights="distance").fit(features, labels), tmp_path / "a")
    assert not list(tmp_path.iterdir())
    model = export_model(KNeighborsClassifier(1).fit(features, labels), tmp_path)
    assert load_model(tmp_path / "golden/model.bwm").hash == model.hash
    session = onnxruntime.InferenceSession(tmp_path / "onnx/model_float.onnx")
    (found,) = session.run(["label"], {"features": features.astype(np.float32)})
    assert np.array_equal(found == 2, labels == "V")
