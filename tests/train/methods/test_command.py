"""`beatwire method` as a user runs it, and the method file."""

import csv
import hashlib
import json
from dataclasses import replace

import numpy as np
import onnx
import pytest

from beatwire.device import load_model
from beatwire.export.onnx import method_graph
from beatwire.host.analyze.opinions import find_beats
from beatwire.recordings import NO_SIGNAL, write_annotations, write_recording
from beatwire.train.methods import (
    MethodFileError,
    SecondOpinion,
    choose_leads,
    load_method,
    read_labelled,
    save_method,
    second_opinion,
    train_method,
)
from beatwire.train.methods.papers.dipole import simulate_three_leads
from beatwire.train.methods.supervised.opinion import ischemic_stretches


def read_csv(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def patient():
    return simulate_three_leads(120, seed=2)


@pytest.fixture(scope="module")
def record(patient, tmp_path_factory):
    path = tmp_path_factory.mktemp("records") / "made"
    write_recording(patient.leads, path)
    write_annotations(patient.annotations, f"{path}.atr")
    return path


@pytest.fixture(scope="module")
def stored(patient, tmp_path_factory):
    path = tmp_path_factory.mktemp("methods") / "vectors.bwt"
    save_method(train_method("vectors", [patient]), path)
    return path


@pytest.mark.parametrize(
    ("name", "flags", "ectopic"),
    [
        ("wavelet", ["--classifier", "lq", "--wavelet", "db3", "--coefficients", "32"], "V"),
        ("ensemble", ["--rule", "bayes"], "V"),
        ("vectors", [], "other"),
    ],
)
def test_train_apply_and_export(cli, record, patient, tmp_path, name, flags, ectopic):
    file = tmp_path / "new" / "method.bwt"
    assert cli("method", "train", name, record, "--out", file, *flags)[0] == 0
    assert set(flags[1::2]) <= set(load_method(file).options.values())

    status, out, _ = cli("method", "apply", file, record, "--out", tmp_path, "--json")
    rows = read_csv(tmp_path / f"made.{name}.beats.csv")
    assert (status, json.loads(out)["recordings"][0]["beats"]) == (0, len(rows))
    assert list(rows[0])[:4] == ["time_s", "sample", "label", "opinion"]
    nearest = [abs(patient.positions - int(row["sample"])).argmin() for row in rows]
    said = np.array([row["opinion"] == ectopic for row in rows])
    assert said.sum() > 10
    assert np.mean(said == (patient.symbols[nearest] == "V")) > 0.95

    status, out, _ = cli("method", "export", file, "--out", tmp_path / "x.onnx", "--json")
    assert (status, json.loads(out)["other_labels"]) == (0, 0)
    metadata = {item.key: item.value for item in onnx.load(tmp_path / "x.onnx").metadata_props}
    assert ectopic in json.loads(metadata["classes"])


def test_ischemia_finds_the_episode_that_it_learned(cli, data, tmp_path):
    file = tmp_path / "st.bwt"
    assert cli("method", "train", "ischemia", "qtdb/sele0106", "--out", file)[0] == 0
    assert cli("method", "apply", file, "qtdb/sele0106", "--out", tmp_path)[0] == 0
    (stretch,) = read_csv(tmp_path / "sele0106.ischemia.events.csv")
    assert [float(stretch["start_s"]), float(stretch["end_s"])] == pytest.approx([326, 527], abs=15)
    assert cli("method", "export", file, "--out", tmp_path / "st.onnx")[0] == 0


@pytest.mark.parametrize("flags", [[], ["--as-published"]])
def test_cluster_writes_shapes_templates_and_strips(cli, record, patient, tmp_path, flags):
    status, out, _ = cli("method", "cluster", record, "--out", tmp_path, "--json", *flags)
    counts = json.loads(out)["recordings"][0]["shape_counts"]
    assert status == 0
    assert counts[:2] == pytest.approx(np.unique(patient.symbols, return_counts=True)[1], abs=4)
    shapes = [row["shape"] for row in read_csv(tmp_path / "made.clusters.beats.csv")]
    assert shapes.count("1") == counts[1]
    assert "shape_1_mv" in read_csv(tmp_path / "made.clusters.templates.csv")[0]
    verdicts = [row["kind"] for row in read_csv(tmp_path / "made.clusters.events.csv")]
    assert (len(verdicts), "abnormal" in verdicts) == (12, True)


@pytest.mark.parametrize("spread", [0, 500])
def test_beats_come_from_another_lead_while_the_first_is_lost(patient, spread):
    first, *rest = patient.leads
    samples = first.samples.copy()
    samples[10000:20000] = np.random.default_rng(0).normal(0, spread, 10000)
    found = find_beats([replace(first, samples=samples), *rest], load_model()).samples
    apart = abs(found[:, None] - patient.positions) / first.fs
    assert np.mean(apart.min(axis=0) < 0.15) > 0.95
    assert np.mean(apart.min(axis=1) < 0.15) > 0.95


def test_a_beat_with_no_lead_is_unreadable(stored, patient):
    lead, marks = patient.leads[0], patient.positions
    samples = lead.samples.copy()
    samples[marks[20] - 5 : marks[22] + 5] = NO_SIGNAL
    opinion = second_opinion(stored, [replace(lead, samples=samples)], marks)
    assert np.flatnonzero(opinion.labels == "unreadable").tolist() == [20, 21, 22]
    assert np.flatnonzero(opinion.leads_used == 0).tolist() == [20, 21, 22]


def test_a_beat_cut_by_the_end_is_unreadable(stored, patient):
    marks = patient.positions[:30]
    leads = [replace(lead, samples=lead.samples[: marks[-1] + 10]) for lead in patient.leads]
    assert np.flatnonzero(second_opinion(stored, leads, marks).leads_used == 0).tolist() == [29]


@pytest.mark.parametrize("count", [0, 1, 2])
def test_very_few_beats(stored, patient, count):
    assert len(second_opinion(stored, patient.leads, patient.positions[:count]).labels) == count


def test_a_lead_of_unknown_gain_is_scaled_with_a_warning(patient, caplog):
    lead = replace(patient.leads[0], name="bare", counts_per_mv=None)
    method = train_method("wavelet", [replace(patient, leads=[lead])], at_annotations=True)
    quieter = replace(lead, samples=lead.samples // 4 + 512)
    said = second_opinion(method, [quieter], patient.positions).labels
    assert said.tolist() == patient.symbols.tolist()
    assert caplog.text.count("bare has no scale in mV") == 1


def test_disagreement_with_the_device():
    labels = np.array(["L", "A", "V", "V", "unreadable"])
    opinion = SecondOpinion("ensemble", labels, np.ones(5), np.ones(5, int), [])
    assert opinion.disagrees(list("NNFNV")).tolist() == [False, True, False, True, False]


def test_stretches_ignore_stray_beats_and_do_not_span_gaps():
    times = np.r_[0:200, 400:500].astype(float)
    ischemic = ((times >= 100) & (times < 450) & (times != 150)) | (abs(times - 30) < 10)
    assert ischemic_stretches(times, ischemic) == [(100, 199), (400, 449)]


def test_the_devices_lead_comes_first_and_frank_leads_are_preferred(data):
    assert [lead.lead for lead in choose_leads("mitdb/114", 3)] == ["MLII", "V5"]
    assert [lead.lead for lead in choose_leads("ptbdb/s0010_re", 3)] == ["vx", "vy", "vz"]


def test_training_again_gives_the_same_bytes(stored, patient, tmp_path):
    save_method(train_method("vectors", [patient]), tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == stored.read_bytes()


def resealed(content, old, new):
    body = content[:-32].replace(old, new)
    return body + hashlib.sha256(body).digest()


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda content: b"", "not a method file"),
        (lambda content: b"time_s,sample,label\n", "not a method file"),
        (lambda content: content[:-100], "checksum"),
        (lambda content: content[:999] + bytes([content[999] ^ 1]) + content[1000:], "checksum"),
        (lambda content: content[:8] + b"\x02" + content[9:], "has format 2"),
        (lambda content: resealed(content, b"dropout-network", b"unheard-of-kind"), "usable"),
        (lambda content: resealed(content, b"[64, 32]}", b"[32, 64]}"), "usable"),
        (lambda content: resealed(content, b'"vectors"', b'"tensors"'), "usable"),
    ],
)
def test_a_bad_file_is_refused(stored, tmp_path, damage, words):
    (tmp_path / "bad").write_bytes(damage(stored.read_bytes()))
    with pytest.raises(MethodFileError, match=words):
        load_method(tmp_path / "bad")


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("vectors", ["--rule", "bayes"], "vectors has no option 'rule'"),
        ("wavelet", ["--wavelet", "db7"], "choose from db2, db1, db3"),
        ("wavelet", ["--lead", "vx", "--lead", "vy"], "uses at most 1"),
        ("wavelet", ["--seed", "-1"], "the seed is -1"),
        ("ischemia", ["--lead", "vx"], "needs 2 lead(s), but made gives 1"),
        ("ischemia", [], "only control beats"),
    ],
)
def test_train_names_what_is_wrong(cli, record, tmp_path, name, flags, words):
    status, _, err = cli("method", "train", name, record, "--out", tmp_path / "m", *flags)
    assert (status, words in err, list(tmp_path.iterdir())) == (2, True, [])


def test_a_bad_recording_does_not_stop_the_rest(cli, stored, record, tmp_path):
    (tmp_path / "empty.csv").write_text("")
    status, _, err = cli(
        "method", "apply", stored, tmp_path / "empty.csv", record, "--out", tmp_path
    )
    assert (status, "empty.csv" in err) == (2, True)
    assert (tmp_path / "made.vectors.beats.csv").exists()


def test_export_keeps_the_method_file_and_writes_nothing_that_failed(
    cli, stored, tmp_path, monkeypatch
):
    assert cli("method", "export", stored, "--out", stored)[0] == 2
    monkeypatch.setattr(method_graph, "TOLERANCE", -1)
    status, out, _ = cli("method", "export", stored, "--out", tmp_path / "x.onnx")
    assert (status, "FAILED" in out, list(tmp_path.iterdir())) == (1, True, [])


def test_labels_are_read_beside_the_recording(record, patient):
    assert read_labelled(record, 3).positions.tolist() == patient.positions.tolist()
