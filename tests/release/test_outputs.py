"""What the commands print with --json, and the files that they write, keep their keys."""

import hashlib
import json
import re
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from xml.etree import ElementTree

import onnx
import pytest
from release.pins import MODELS, RHYTHMS, STORED, assert_kept, fact, json_facts

from beatwire.device import load_model, run
from beatwire.host.link import launch
from beatwire.recordings import read_recording, simulate, write_annotations, write_recording
from beatwire.train.shape_labels import write_shape_labels
from beatwire.train.shapes import beat_groups

MLP = ("--model", MODELS["mlp"])
WAVELET = STORED / "wavelet-1.bwt"
OUT = ("--out", "out")
# Each runs with --json in an empty folder.
RUNS = {
    "analyze": ["analyze", RHYTHMS, "missing.csv", *MLP, *OUT, "--jobs", 1],
    "cost": ["cost", RHYTHMS, *MLP, "--seconds", 5],
    "data list": ["data", "list"],
    "demo": ["demo", *MLP, "--target", "c"],
    "evaluate": ["evaluate", RHYTHMS, *MLP, "--start", 0],
    "method apply": ["method", "apply", WAVELET, RHYTHMS, "missing.csv", *MLP, *OUT],
    "method cluster": ["method", "cluster", RHYTHMS, *MLP, *OUT],
    "method export": ["method", "export", WAVELET, "--out", "method.onnx"],
    "method train": ["method", "train", "wavelet", RHYTHMS, "--out", "method.bwt"],
    "personalize": ["personalize", RHYTHMS, *MLP, "--seconds", 40, "--out", "wearer.bwm"],
    "report": ["report", RHYTHMS, *MLP],
    "reproduce": ["reproduce", "wavelet", "--quick"],
    "verify": ["verify", RHYTHMS, *MLP, "--seconds", 9, "--target", "c", "--junit", "junit.xml"],
}


def file_facts(folder):
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        name = path.relative_to(folder).as_posix()
        yield name
        if path.suffix == ".csv":
            columns = path.read_text().partition("\n")[0].split(",")
            # A table of templates has a column for each shape that was found.
            yield fact(name, "starts", columns[:2] if ".templates" in name else columns)
        elif path.suffix == ".json":
            yield from json_facts(name, json.loads(path.read_text()), opaque=["sha256"])
        elif path.suffix == ".xml":
            for element in ElementTree.parse(path).iter():
                yield fact(f"{name} <{element.tag}>", "has", element.attrib)
        elif path.suffix == ".onnx":
            model = onnx.load(path)
            for side in ("input", "output"):
                ends = getattr(model.graph, side)
                kinds = [onnx.TensorProto.DataType.Name(e.type.tensor_type.elem_type) for e in ends]
                typed = [f"{end.name}:{kind}" for end, kind in zip(ends, kinds, strict=True)]
                yield fact(f"{name} {side}", "starts", typed)
            yield fact(f"{name} metadata", "has", [entry.key for entry in model.metadata_props])


@pytest.fixture
def outputs(cli, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and describes what it printed and wrote."""
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")

    def describe(*words):
        status, printed, errors = cli(*words, "--json")
        assert printed, errors
        # The keys of a profile are the runtime's inner functions.
        keys = json_facts("--json", json.loads(printed), opaque=["profile"])
        return [f"exit status is {status}", *keys, *file_facts(tmp_path / "here")]

    return describe


@pytest.mark.parametrize("name", RUNS)
def test_outputs_are_kept(name, outputs, need_tool, request):
    if name == "cost":
        need_tool("arm-none-eabi-gcc", package="gcc-arm-none-eabi")
    if name == "reproduce":
        request.getfixturevalue("data")
    assert_kept("outputs", name, outputs(*RUNS[name]))


@pytest.mark.usefixtures("data")
def test_the_files_of_an_ischemia_opinion_are_kept(outputs, cli, tmp_path):
    record, method = "qtdb/sele0106", tmp_path / "ischemia.bwt"
    assert cli("method", "train", "ischemia", record, "--out", method)[0] == 0
    facts = outputs("method", "apply", method, record, *MLP, *OUT)
    assert_kept("outputs", "method apply, ischemia", facts)


def test_the_output_of_a_failed_verify_is_kept(outputs):
    with launch("c", load_model(MODELS["knn"])) as port:
        words = ["verify", RHYTHMS, *MLP, "--seconds", 9, "--target", port, "--junit", "junit.xml"]
        assert_kept("outputs", "verify, failing", outputs(*words))


def test_the_output_of_deploy_is_kept(outputs):
    with launch("c", load_model(MODELS["knn"])) as port:
        assert_kept("outputs", "deploy", outputs("deploy", "--port", port, *MLP))


def test_the_output_of_train_is_kept(outputs, tmp_path):
    wearer = simulate(30, v_share=0.2)
    write_recording(wearer.recording, tmp_path / "ecg")
    write_annotations(wearer.annotations, tmp_path / "ecg.atr")
    facts = outputs("train", tmp_path / "ecg", "--kind", "knn", "--out", "mine.bwm")
    assert_kept("outputs", "train", facts)


def test_the_output_of_data_fetch_is_kept(outputs, tmp_path, monkeypatch):
    monkeypatch.setenv("BEATWIRE_DATA", str(tmp_path / "data"))
    folder = tmp_path / "mirror" / "mitdb" / "1.0.0"
    folder.mkdir(parents=True)
    sums = ""
    for name, content in {"RECORDS": b"100\n", "100.hea": b"100 0 360\n"}.items():
        (folder / name).write_bytes(content)
        sums += f"{hashlib.sha256(content).hexdigest()} {name}\n"
    (folder / "SHA256SUMS.txt").write_text(sums)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "mirror")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}"
            facts = outputs("data", "fetch", "mitdb", "--mirror", url)
        finally:
            server.shutdown()
    assert_kept("outputs", "data fetch", facts)


def test_the_files_of_an_export_are_kept(exported):
    # A runtime's inner files may be split, joined and renamed.
    inner = re.compile(
        r"(c|arduino/src/beatwire)/(?!(beatwire|link|model_data)\.h|example).*\.[ch]"
        r"|arduino/src/.*\.cpp|micropython/.*(?<!__init__)\.m?py"
    )
    assert_kept("outputs", "export", file_facts(exported), lambda line: not inner.fullmatch(line))


def test_the_keys_of_shape_labels_are_kept(tmp_path):
    ecg = read_recording(RHYTHMS)
    results = run(ecg.samples, ecg.fs, load_model(MODELS["mlp"]))
    groups = beat_groups(ecg, results)
    write_shape_labels(tmp_path / "ecg.shapes.json", ecg, results, groups, {0: "N"})
    assert_kept("outputs", "shape labels", file_facts(tmp_path))
