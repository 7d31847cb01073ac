"""The shipped names have moved on, and what users did with them has not."""

import pytest
from release.format_2 import format_2, saved
from release.pins import MODELS
from support.link import device, ecg

from beatwire.device import load_model
from beatwire.device.names import named_model
from beatwire.host.parity import verify

pytestmark = pytest.mark.usefixtures("later_models")


@pytest.mark.parametrize("kind", MODELS)
def test_the_released_models_are_shipped(kind):
    released = load_model(MODELS[kind])
    assert load_model(f"{kind}-1").hash == released.hash
    assert named_model(released).name == named_model(kind).as_released().name == f"{kind}-1"


def test_a_users_file_is_not_hidden_by_a_name_that_was_shipped_later(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = format_2(verdict="af")
    assert load_model(saved(own, "mlp-1")).hash == own.hash
    assert named_model("mlp").as_released().model.hash == load_model(MODELS["mlp"]).hash


def test_a_users_model_has_no_released_form_though_it_goes_by_its_kind():
    named = named_model(format_2(verdict="af"))
    assert (named.name, named.as_released()) == ("mlp", None)


def test_todays_firmware_with_a_released_model_is_recognised():
    with device("c", load_model("knn-1")) as port:
        (check,) = verify(ecg(), port).checks
    assert (check.passed, check.model, check.device.pipeline_version) == (True, "knn-1", 2)
