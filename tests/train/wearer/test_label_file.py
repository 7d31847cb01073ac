import json
from dataclasses import replace

import numpy as np
import pytest

from beatwire.device import load_model, run
from beatwire.recordings import Annotations, simulate
from beatwire.train.scoring.matching import match_beats
from beatwire.train.wearer.beat_groups import beat_groups
from beatwire.train.wearer.label_file import (
    ShapeLabelsError,
    labelled_lead,
    read_shape_labels,
    write_shape_labels,
)


@pytest.fixture(scope="module")
def wearer():
    simulation = simulate(300, seed=3, s_share=0.08, v_share=0.1)
    recording = simulation.recording
    results = run(recording.samples, recording.fs, load_model())
    return simulation, results, beat_groups(recording, results)


@pytest.fixture
def saved(wearer, tmp_path):
    simulation, results, groups = wearer
    path = tmp_path / "labels.json"
    write_shape_labels(path, simulation.recording, results, groups, {0: groups[0].label, 1: "Q"})
    return path


def test_groups_part_usual_early_and_ventricular_beats(wearer):
    simulation, results, groups = wearer
    found = Annotations(results.fs, results.samples, results.labels)
    pairs = match_beats(simulation.annotations, found, start_s=0)
    truth = np.full(len(found), "Q")
    truth[pairs.test_index[pairs.matched]] = pairs.reference_labels[pairs.matched]
    assert {(group.label, group.early) for group in groups[:3]} == {
        ("N", False),
        ("S", True),
        ("V", False),
    }
    for group in groups[:3]:
        assert np.mean(truth[group.members] == group.label) > 0.9
        assert group.template.shape == group.times_s.shape
    counts = [group.count for group in groups]
    assert counts == sorted(counts, reverse=True)
    assert len(np.unique(np.concatenate([group.members for group in groups]))) == sum(counts)


def test_groups_are_repeatable_and_limited(wearer):
    simulation, results, groups = wearer
    again = beat_groups(simulation.recording, results)
    assert [g.members.tolist() for g in again] == [g.members.tolist() for g in groups]
    assert len(beat_groups(simulation.recording, results, 2)) == 2


def test_a_lone_ventricular_beat_is_shown():
    simulation = simulate(120, seed=3, s_share=0, v_share=0.1)
    recording, results = simulation.recording, run(simulation.recording.samples, 360, load_model())
    ventricular = np.flatnonzero(results.labels == "V")
    results = replace(results, beats=np.delete(results.beats, ventricular[1:]))
    assert [ventricular[0]] in [group.members.tolist() for group in beat_groups(recording, results)]


def test_a_flat_line_has_no_groups(wearer):
    flat = replace(wearer[0].recording, samples=np.zeros(5000, np.int16))
    assert beat_groups(flat, run(flat.samples, flat.fs, load_model())) == []


def test_only_reviewed_groups_are_read(wearer, saved):
    simulation, results, groups = wearer
    labels = read_shape_labels(saved, replace(simulation.recording, name="renamed"))
    assert len(labels) == groups[0].count + groups[1].count < len(results.beats)
    assert (labels.samples[labels.symbols == "Q"] == results.samples[groups[1].members]).all()
    states = [group["state"] for group in json.loads(saved.read_text())["groups"]]
    assert states[:3] == ["confirmed", "corrected", "unreviewed"]
    assert labelled_lead(saved) == (simulation.recording.lead, 360)


def test_another_recording_is_refused(wearer, saved):
    recording = wearer[0].recording
    samples = recording.samples.copy()
    samples[1234] += 1
    for other in (replace(recording, samples=samples), replace(recording, fs=250)):
        with pytest.raises(ShapeLabelsError, match="was made for"):
            read_shape_labels(saved, other)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.update(version=2), "format version 2"),
        (lambda d: d.pop("format"), "not a shape-label file"),
        (lambda d: d["recording"].pop("fs"), "damaged"),
        (lambda d: d["groups"][0].update(label="X"), "group 1 has the label 'X'"),
        (lambda d: d["groups"][1].update(state="maybe"), "group 2 has the state"),
        (lambda d: d["groups"][0].update(sample_steps=[1.5]), "whole numbers"),
        (lambda d: d["groups"][0].update(sample_steps=[10**30]), "the recording has"),
        (lambda d: d["groups"].append(d["groups"][0]), "more than once"),
        (lambda d: d.update(groups=d["groups"][2:]), "no reviewed group"),
    ],
)
def test_damage_is_named(wearer, saved, damage, message):
    document = json.loads(saved.read_text())
    damage(document)
    saved.write_text(json.dumps(document))
    with pytest.raises(ShapeLabelsError, match=message):
        read_shape_labels(saved, wearer[0].recording)


def test_a_cut_file_is_refused(wearer, saved):
    saved.write_bytes(saved.read_bytes()[:200])
    with pytest.raises(ShapeLabelsError, match="not a shape-label file"):
        read_shape_labels(saved, wearer[0].recording)
