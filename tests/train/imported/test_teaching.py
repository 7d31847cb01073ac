import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

from beatwire.device import FEATURE_NAMES, load_model, run
from beatwire.recordings import read_recording, simulate, write_annotations, write_recording
from beatwire.recordings.simulate import Shape
from beatwire.train import beat_features

PAGE = Path(__file__).parents[3] / "docs" / "import.md"


def wearer(seed):
    return simulate(200, 250, seed, s_share=0, v_share=0.15, shape=Shape(v_size=1.3))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for seed in range(10):
        name = folder / ("labelled" if seed < 5 else "unlabelled") / f"wearer{seed}"
        write_recording(wearer(seed).recording, name)
        if seed < 5:
            write_annotations(wearer(seed).annotations, f"{name}.atr")
    return folder


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_both_tables_hold_the_pipelines_features(cli, study, tmp_path):
    for name in ("a.csv", "a.npz") * 2:
        assert cli("features", study, "--out", tmp_path / name)[0] == 0
    table, rows = np.load(tmp_path / "a.npz"), rows_of(tmp_path / "a.csv")
    assert [[int(row[n]) for n in FEATURE_NAMES] for row in rows] == table["features"].tolist()
    assert [(row["record"], row["label"]) for row in rows] == list(
        zip(table["records"], table["labels"], strict=True)
    )
    known = beat_features(study / "labelled")
    assert np.array_equal(table["features"][table["labels"] != ""], known.features)
    found, own = run(wearer(7).recording.samples, 250), table["records"] == "wearer7"
    assert np.array_equal(table["features"][own], found.beats["features"])
    assert np.array_equal(table["samples"][own], found.samples)


def test_no_other_file_is_replaced(cli, study, tmp_path):
    (tmp_path / "walk.csv").write_text("time,ecg\n")
    np.savez(tmp_path / "walk.npz", ecg=[1, 2])
    for name in ("walk.csv", "walk.npz", "walk.txt"):
        assert cli("features", study, "--out", tmp_path / name)[0] == 2
    assert (tmp_path / "walk.csv").read_text() == "time,ecg\n"


def test_the_pages_forest_teaches_a_model(cli, study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("features", study / "labelled", "--out", "ds1.npz")[0] == 0
    assert cli("features", study / "unlabelled", "--unlabelled", "--out", "beats.npz")[0] == 0
    (script,) = [
        s for s in re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.S) if "Forest" in s
    ]
    exec(script, {})
    status, out, _ = cli("teach", "taught.npz", "--out", "pupil.bwm", "--json")
    figures = json.loads(out)
    assert status == 0 and figures["agreement"] > 0.97
    assert figures["beats"] + figures["taught_on"] == len(np.load("beats.npz")["labels"])


def test_a_model_on_the_raw_signal_teaches_through_a_csv(cli, study, tmp_path):
    record, table = study / "unlabelled" / "wearer5", tmp_path / "beats.csv"
    cli("features", record, "--out", table)
    assert "0 labelled beats" in cli("teach", table, "--out", tmp_path / "a.bwm")[2]
    rows, signal = rows_of(table), read_recording(record).millivolts()
    area = [np.abs(signal[int(row["sample"]) - 20 :][:40]).sum() for row in rows]
    taught = np.where(area > 1.5 * np.median(area), "V", "N")

    def teach(labels):
        with table.open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0], delimiter=";")
            writer.writeheader()
            writer.writerows(row | {"label": x} for row, x in zip(rows, labels, strict=True))
        return cli("teach", table, "--out", tmp_path / "a.bwm")

    assert "label '0'" in teach(1 * (taught == "V"))[2]
    assert teach(np.random.default_rng(0).choice(["N", "V"], len(rows)))[0] == 1
    assert not (tmp_path / "a.bwm").exists()
    assert teach(taught)[0] == 0
    found = run(read_recording(record).samples, 250, load_model(tmp_path / "a.bwm"))
    assert "V" in taught and np.mean(found.labels == taught) > 0.98
