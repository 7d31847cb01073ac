"""Adapting a model to one wearer."""

import json

import numpy as np
import pytest
from release.format_2 import format_2
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier

from beatwire.device import load_model, run
from beatwire.recordings import Annotations, simulate, write_annotations, write_recording
from beatwire.train.beats.sklearn_import import from_sklearn
from beatwire.train.examples.annotated import Example, beat_rows
from beatwire.train.scoring.beats import score_beats
from beatwire.train.wearer.beat_groups import beat_groups
from beatwire.train.wearer.label_file import write_shape_labels
from beatwire.train.wearer.personalize import personalize, read_wearer

KINDS = pytest.mark.parametrize("kind", ["mlp", "knn"])
WEARER = simulate(400, 250, seed=4, s_share=0.05, v_share=0.12)


def aberrant():
    """The wearer's wide beats, which any unadapted model calls V, as S."""
    beats = WEARER.annotations.beats()
    return Annotations(250, beats.samples, np.where(beats.labels == "N", "N", "A"))


def score(model, ecg):
    results = run(ecg.recording.samples, 250, model)
    return score_beats(ecg.annotations, Annotations(250, results.samples, results.labels), 10)


@KINDS
def test_it_learns_what_the_wearer_shows_within_the_same_size(kind):
    base = load_model(kind)
    result = personalize(WEARER.recording, aberrant(), base, seconds=200)
    assert result.held_out.before.of("S").sensitivity < 40
    assert result.held_out.after.of("S").f1 > 90
    assert len(result.model.to_bytes(card=False)) == len(base.to_bytes(card=False))
    assert result.model.card["personalized"][0]["from"] == f"{base.hash:08x}"


@KINDS
def test_classes_that_the_wearer_has_not_shown_are_kept(kind):
    calm = simulate(300, 250, seed=4, s_share=0, v_share=0)
    adapted = personalize(calm.recording, calm.annotations, load_model(kind)).model
    before, after = score(load_model(kind), WEARER), score(adapted, WEARER)
    for label in "SV":
        assert after.of(label).found >= 0.95 * before.of(label).found > 10


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "estimator", [KNeighborsClassifier(3), MLPClassifier((12, 8), random_state=0)]
)
def test_a_users_own_model_can_gain_a_class(estimator):
    other = simulate(300, 250, seed=9, s_share=0, v_share=0.2)
    rows = beat_rows(Example.of(other.recording, other.annotations), load_model())
    base = from_sklearn(estimator.fit(rows.inputs, np.array(list("NSVFQ"))[rows.targets]))
    change = personalize(WEARER.recording, aberrant(), base).adapted_on
    assert change.before.of("S").found == 0
    assert change.after.of("S").sensitivity > 50


@pytest.mark.parametrize("base", [load_model("mlp-1"), format_2("mlp"), format_2("knn")])
def test_the_rhythm_model_and_so_the_format_stay(base):
    adapted = personalize(WEARER.recording, aberrant(), base, seconds=60).model
    assert adapted.hash != base.hash
    assert adapted.rhythm is base.rhythm


@pytest.fixture
def record(tmp_path):
    write_recording(WEARER.recording, tmp_path / "wearer")
    return tmp_path / "wearer"


def test_the_command_takes_annotations_and_shows_before_and_after(cli, record, tmp_path):
    write_annotations(aberrant(), tmp_path / "wearer.atr")
    status, out, _ = cli("personalize", record, "--out", tmp_path / "a.bwm", "--seconds", 200)
    assert status == 0
    assert all(word in out for word in ("before", "after", "held out"))
    flags = ["--labels", tmp_path / "wearer.atr", "--seconds", 200, "--json"]
    figures = json.loads(cli("personalize", record, "--out", tmp_path / "b.bwm", *flags)[1])
    assert figures["hash"] == f"{load_model(tmp_path / 'a.bwm').hash:08x}"


def test_labels_that_do_not_belong_are_refused(cli, record, tmp_path):
    def refusal(*flags):
        status, _, err = cli("personalize", record, "--out", tmp_path / "m.bwm", *flags)
        assert (status, (tmp_path / "m.bwm").exists()) == (2, False)
        return err

    other = simulate(60, 250, seed=1).recording
    results = run(other.samples, 250, load_model())
    write_shape_labels(tmp_path / "s.json", other, results, beat_groups(other, results), {0: "N"})
    assert "was made for simulated-1" in refusal("--labels", tmp_path / "s.json")
    assert "No such file" in refusal("--labels", tmp_path / "missing.json")
    assert "wearer.atr" in refusal()
    write_annotations(
        Annotations(250, aberrant().samples[50:51] + 60, ["N"]), tmp_path / "wearer.atr"
    )
    assert "within 150 ms" in refusal()
    write_annotations(Annotations(250, aberrant().samples[50:51], ["N"]), tmp_path / "wearer.atr")
    assert "in the first 5 s" in refusal("--seconds", 5)


@pytest.mark.parametrize("name", ["wearer.qrs", "fixes.csv"])
def test_the_named_label_file_is_read_and_not_one_beside_it(record, tmp_path, name):
    write_annotations(WEARER.annotations, tmp_path / "wearer.atr")
    labels = aberrant()
    if name.endswith(".csv"):
        rows = [f"{time},{label}" for time, label in zip(labels.times, labels.labels, strict=True)]
        (tmp_path / name).write_text("\n".join(["time_s,label", *rows]) + "\n")
    else:
        write_annotations(labels, tmp_path / name)
    assert read_wearer(record, tmp_path / name)[1].labels.tolist() == labels.labels.tolist()
