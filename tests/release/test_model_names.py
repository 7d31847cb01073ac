"""The shipped names have moved on, and what users did with them has not."""

import pytest
from release.format_2 import format_2, format_3, saved
from release.pins import EVERY_MODEL, MODELS
from support.link import device, ecg

from beatwire.device import load_model
from beatwire.device.names import named_model
from beatwire.host.parity import verify

pytestmark = pytest.mark.usefixtures("later_models")


@pytest.mark.parametrize("kind", MODELS)
def test_the_released_models_are_shipped(kind):
    released = load_model(MODELS[kind])
    assert load_model(f"{kind}-1").hash == released.hash
    assert named_model(released).name == named_model(kind).earlier_forms()[-1].name == f"{kind}-1"
    assert load_model(f"{kind}-2").hash == load_model(EVERY_MODEL[f"{kind}-2"]).hash
    assert [form.name for form in named_model(kind).earlier_forms()] == [f"{kind}-2", f"{kind}-1"]


def test_a_users_file_is_not_hidden_by_a_name_that_was_shipped_later(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = format_2(verdict="af")
    assert load_model(saved(own, "mlp-1")).hash == own.hash
    assert named_model("mlp").earlier_forms()[-1].model.hash == load_model(MODELS["mlp"]).hash


@pytest.mark.parametrize("beats_only", [False, True])
def test_a_users_model_keeps_its_classifier_in_each_earlier_format(beats_only):
    own = format_3("knn", verdict="af")
    named = named_model(own.for_beats_only() if beats_only else own)
    second, first = (form.model for form in named.earlier_forms())
    assert (named.name, second.pipeline, first.pipeline) == ("knn", 2, 1)
    assert second.prototypes is first.prototypes is own.prototypes
    assert second.follows_rhythm != beats_only
    assert first.hash == load_model("knn-1").hash


def test_todays_firmware_with_a_released_model_is_recognised():
    with device("c", load_model("knn-1")) as port:
        (check,) = verify(ecg(), port).checks
    assert (check.passed, check.model, check.device.pipeline_version) == (True, "knn-1", 3)
