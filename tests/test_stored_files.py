"""Files that a release wrote must open, whole, in every later one. Never rewrite `stored`."""

import argparse
from pathlib import Path

import pytest

from beatwire.device import load_model, run
from beatwire.export.golden import read_golden
from beatwire.host.commands.devices.wearers import read_wearers
from beatwire.host.parity import first_difference, verify_golden
from beatwire.recordings import Recording, simulate
from beatwire.train import methods
from beatwire.train.beats.feature_file import read_features
from beatwire.train.wearer.label_file import read_shape_labels

STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module")
def golden():
    return read_golden(STORED / "vectors-1.bwg")


@pytest.mark.parametrize("name", ["vectors-1", "vectors-2", "beats-only-2"])
def test_golden_vectors_and_their_model_still_hold(name):
    golden = read_golden(STORED / f"{name}.bwg")
    for vector in golden.vectors:
        again = run(
            vector.samples, vector.results.fs, golden.model, runtime="reference", trace=True
        )
        assert first_difference(vector.results, again) is None
    assert verify_golden(golden, "c").passed


def test_a_knn_gives_the_scores_that_it_gave(golden):
    model, vector = load_model(STORED / "knn-1.bwm"), golden.vectors[0]
    results = run(vector.samples, vector.results.fs, model)
    assert (model.hash, len(model.card["records"])) == (0xE30F8FEC, 73)
    assert "".join(results.labels) == "NNNNNNVNNNNNVNNNNNNVVVVVVVVVVVVNNNNNNNNNNNNNNNN"
    assert results.beats["scores"].sum() == 2397


def test_shape_labels_open(golden):
    vector = golden.vectors[0]
    recording = Recording("renamed", vector.results.fs, vector.samples)
    labels = read_shape_labels(STORED / "labels-1.shapes.json", recording)
    assert labels.samples.tolist() == vector.results.samples.tolist()
    assert "".join(labels.labels) == "".join(vector.results.labels).replace("V", "S")


def test_a_trained_method_still_knows_its_wearer():
    wearer = simulate(60, v_share=0.2)
    beats = wearer.annotations.beats()
    opinion = methods.second_opinion(STORED / "wavelet-1.bwt", [wearer.recording], beats.samples)
    assert (beats.labels == "V").sum() > 5
    assert ((opinion.labels == "V") == (beats.labels == "V")).mean() > 0.95


def test_both_tables_of_features_are_still_read():
    packed, text = (read_features(STORED / f"features-1.{suffix}") for suffix in ("npz", "csv"))
    assert packed.features.shape == (14, 60)
    assert all((ours == theirs).all() for ours, theirs in zip(packed, text, strict=True))


def test_a_monitors_configuration_is_read_whole():
    anna, bed = read_wearers(STORED / "wearers-1.toml", argparse.Namespace()).values()
    assert load_model(anna.model).pipeline == 2
    assert (anna.port, anna.baud, anna.send) == ("/dev/ttyACM0", 9600, "events")
    assert (anna.bradycardia_bpm, anna.vt_beats) == (45, 4)
    assert (bed.model, bed.lead, bed.fs, bed.gain) == ("knn", "1", 125, 200)
    assert Path(bed.replay) == STORED / "release-1" / "rhythms"
