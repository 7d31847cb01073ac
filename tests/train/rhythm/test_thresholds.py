"""Thresholds reach the model file, and their search finds each concern's best."""

import pytest

from accuracy import thresholds
from accuracy.thresholds import Concern, Number
from beatwire.device import Model, load_model
from beatwire.device.reference.model.classify import classify
from beatwire.train.rhythm.biases import biases_of, with_thresholds


def test_each_kind_of_number_is_saved_in_its_place():
    model = load_model()
    numbers = {"V bias": -0.5, "af bias": 1, "af start": 33, "vf end": 44, "doubtful_score": 55}
    saved = Model.from_bytes(with_thresholds(model, numbers).to_bytes())
    rules = saved.rhythm.rules
    assert (rules.kinds["af"].start, rules.kinds["vf"].end) == (33, 44)
    assert (rules.settings.doubtful_score, biases_of(saved)) == (55, {"af": 1})
    before, after = (classify(each, [[0] * 60])[0] for each in (model, saved))
    assert (after - before).tolist() == [0, 0, -128, 0, 0]


def test_the_search_takes_what_its_budget_allows_in_each_concern(monkeypatch):
    concerns = (
        Concern({"a": Number(0, 1)}, {"found": 1}, {"false": (3, 100)}),
        Concern({"b": Number(0, 1), "c": Number(0, 1, lowest=-1)}, {"near": 1}, {}),
    )

    def measure(_, n):
        return {"found": n["a"], "false": n["a"], "near": -abs(n["b"] - 5) - abs(n["c"] + 4)}

    monkeypatch.setattr(thresholds, "CONCERNS", concerns)
    monkeypatch.setattr(thresholds, "USUAL", dict.fromkeys("abc", 0))
    monkeypatch.setattr(thresholds, "_measure", measure)
    monkeypatch.setattr(thresholds, "side_by_side", lambda work: [each() for each in work])
    assert thresholds.fit_thresholds([]) == pytest.approx({"a": 3, "b": 5, "c": -1})
