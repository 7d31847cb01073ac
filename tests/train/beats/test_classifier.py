"""Training on one's own recordings."""

import json

import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier

from beatwire.device import FEATURE_NAMES, load_model
from beatwire.recordings import Annotations, simulate, write_annotations, write_recording
from beatwire.train import beat_features, evaluate, from_sklearn, train
from beatwire.train.examples.annotated import read_examples


def write(folder, seed, seconds=90, **how):
    ecg = simulate(seconds, 250, seed, **{"s_share": 0.1, "v_share": 0.12} | how)
    write_recording(ecg.recording, folder / f"p{seed}")
    write_annotations(ecg.annotations, folder / f"p{seed}.atr")
    return ecg


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    folders = [tmp_path_factory.mktemp(name) for name in ("training", "unseen")]
    for seed in range(8):
        write(folders[seed >= 6], seed)
    return folders


@pytest.mark.parametrize("kind", ["mlp", "knn"])
def test_a_trained_model_labels_unseen_wearers(own, kind, cli, tmp_path):
    status, out, _ = cli("train", own[0], "--kind", kind, "--out", tmp_path / "m.bwm", "--json")
    model = load_model(tmp_path / "m.bwm")
    assert (status, model.kind, json.loads(out)["hash"]) == (0, kind, f"{model.hash:08x}")
    assert model.card["records"] == [f"p{seed}" for seed in range(6)]
    score = evaluate(own[1], model, start_s=10).beats
    assert min(score.of("V").f1, score.of("S").f1) > 85


@pytest.mark.parametrize("kind", ["mlp", "knn"])
def test_one_seed_gives_one_model_here_on_dwt16_alone(own, kind):
    first, again, other = (train(own[0] / "p0", kind, dwt_only=True, seed=s) for s in (1, 1, 2))
    assert first.to_bytes() == again.to_bytes()
    assert first.hash != other.hash
    assert first.inputs == 16


def test_ones_own_estimator_on_our_features(own):
    features, labels, records = beat_features(own[0])
    assert features.shape == (len(labels), len(FEATURE_NAMES))
    assert set(labels) == set("NSV")
    assert len(set(records)) == 6
    model = from_sklearn(KNeighborsClassifier().fit(features, labels))
    assert evaluate(own[1], model, start_s=10).beats.of("V").f1 > 85


def test_beats_beyond_the_labels_are_not_taken_for_false_ones(tmp_path):
    beats = write(tmp_path, 0).annotations.beats()
    write_annotations(
        Annotations(250, beats.samples[20:40], beats.symbols[20:40]), tmp_path / "p0.atr"
    )
    (example,) = read_examples(tmp_path / "p0")
    assert np.flatnonzero(example.known(beats.samples)).tolist() == list(range(20, 40))


def test_unusable_training_data_is_refused_by_cause(cli, tmp_path):
    beats = write(tmp_path, 0, s_share=0, v_share=0).annotations.beats()

    def refusal():
        status, _, err = cli("train", tmp_path / "p0", "--out", tmp_path / "m.bwm")
        assert status == 2
        assert not (tmp_path / "m.bwm").exists()
        return err

    assert "at least two classes" in refusal()
    write_annotations(Annotations(250, beats.samples + 100, beats.symbols), tmp_path / "p0.atr")
    assert "within 150 ms" in refusal()
    (tmp_path / "p0.atr").unlink()
    assert "p0.atr" in refusal()


def test_a_recording_is_never_overwritten_by_a_model(own, cli):
    before = (own[0] / "p0.dat").read_bytes()
    status, _, err = cli("train", own[0], "--out", own[0] / "p0.dat")
    assert (status, (own[0] / "p0.dat").read_bytes()) == (2, before)
    assert "is not a model" in err


def test_sparse_labels_get_a_warning(tmp_path, caplog):
    beats = write(tmp_path, 0).annotations.beats()
    write_annotations(Annotations(250, beats.samples[::2], beats.symbols[::2]), tmp_path / "p0.atr")
    train(tmp_path / "p0")
    assert "of the detected beats have no label" in caplog.text
