"""Fails if the shipped models get worse. The floors sit just under docs/accuracy.md's figures."""

from functools import cache

import pytest

from accuracy.alarms.signals import SCORED
from beatwire.device import load_model
from beatwire.recordings.databases.find import SPLITS
from beatwire.train.scoring.evaluation import evaluate


@cache
def score(kind, records):
    return evaluate(SCORED.get(records, records), load_model(kind)).beats


@pytest.mark.parametrize(
    ("kind", "records", "what", "sensitivity", "predictivity"),
    [
        ("mlp", "mitdb", "QRS", 99.9, 99.93),
        ("mlp", "mitdb:ds2", "V", 97.1, 98.1),
        ("mlp", "mitdb:ds2", "S", 62, 76),
        ("mlp", "nstdb", "QRS", 99.5, 97),
        ("mlp", "nstdb", "V", 94.5, 95.5),
        ("knn", "mitdb:ds2", "V", 96.3, 98.2),
        ("knn", "mitdb:ds2", "S", 41, 67),
    ],
)
def test_accuracy_has_not_fallen(data, kind, records, what, sensitivity, predictivity):
    found = score(kind, records)
    counts = found.qrs if what == "QRS" else found.of(what)
    assert counts.sensitivity >= sensitivity
    assert counts.predictivity >= predictivity


@pytest.mark.parametrize("kind", ["mlp", "knn"])
def test_s_beats_are_found_beyond_the_record_that_holds_most(data, kind):
    others = [f"mitdb/{name}" for name in SPLITS["mitdb:ds2"].split() if name != "232"]
    counts = score(kind, tuple(others)).of("S")
    assert counts.sensitivity >= 61 and counts.predictivity >= 46


def test_the_knn_is_within_three_points_of_the_mlp(data):
    mlp, knn = (score(kind, "mitdb:ds2").of("V") for kind in ("mlp", "knn"))
    assert knn.sensitivity > mlp.sensitivity - 3
    assert knn.predictivity > mlp.predictivity - 3


def test_marks_sit_on_the_r_peak(data):
    assert score("mlp", "mitdb").median_distance_ms < 5


@pytest.mark.parametrize("kind", ["mlp", "knn"])
def test_no_shipped_model_has_seen_ds2(kind):
    records = set(load_model(kind).card["records"])
    assert records >= set(SPLITS["mitdb:ds1"].split())
    assert not records & set(SPLITS["mitdb:ds2"].split())
