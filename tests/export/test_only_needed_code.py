"""Firmware holds the code of its own model, and models for beats only."""

import json

import numpy as np
import pytest
from elftools.elf.elffile import ELFFile
from support.firmware import awkward_models, harsh_recording
from support.link import NEEDS_MICROPYTHON, ecg
from support.rhythm_models import troubled_recording

from beatwire.device import load_model, run
from beatwire.host.firmware.cost import measure_cost
from beatwire.host.firmware.images import BOARDS, build_image
from beatwire.host.parity import verify
from beatwire.recordings import write_recording

OPTIONAL = {"bw_model_check", "bw_vote", "bw_assess", "bw_assess_by_level", "bw_events_weigh"}
MODELS = {
    "mlp": (load_model("mlp"), {"bw_assess", "bw_events_weigh"}),
    "knn": (load_model("knn"), {"bw_vote", "bw_assess", "bw_events_weigh"}),
    "mlp-2": (load_model("mlp-2"), {"bw_assess", "bw_events_weigh"}),
    "knn-1": (load_model("knn-1"), {"bw_vote", "bw_assess_by_level", "bw_events_weigh"}),
    "no layers": (awkward_models()["ties"], {"bw_vote", "bw_assess_by_level", "bw_events_weigh"}),
    "beats only": (load_model("mlp").for_beats_only(), set()),
}


def functions(model, *flags):
    image = build_image("cortex-m4", BOARDS / "meter", model.to_bytes(card=False), flags=flags)
    with image.open("rb") as file:
        return {s.name for s in ELFFile(file).get_section_by_name(".symtab").iter_symbols()}


@pytest.mark.parametrize("name", MODELS)
def test_an_image_holds_what_its_model_needs_and_runs_as_with_the_loader(need_tool, name):
    need_tool("arm-none-eabi-gcc", "gcc-arm-none-eabi")
    model, needed = MODELS[name]
    assert functions(model) & OPTIONAL == needed
    assert functions(model, "-DLOADER") >= OPTIONAL
    for loader in (False, True):
        cost = measure_cost(harsh_recording(100, seconds=4), "cortex-m4", model, loader=loader)
        assert cost.beats > 5 and cost.equals_host


@pytest.mark.parametrize("name", ["mlp", "knn-1"])
def test_beats_only_keeps_every_detection_and_the_classifiers_label(name):
    samples, model = troubled_recording().samples, load_model(name)
    whole, lean = (run(samples, 100, each) for each in (model, model.for_beats_only()))
    assert (len(lean.events), len(lean.vitals), lean.verdict) == (0, 0, None)
    assert np.array_equal(lean.beats["label"], lean.beats["scores"].argmax(1))
    kept = lean.beats[np.isin(lean.samples, whole.samples)]
    assert np.array_equal(kept["scores"], whole.beats["scores"])


@NEEDS_MICROPYTHON
def test_beats_only_is_under_parity():
    targets = ["c", "onnx", "micropython", "micropython-native"]
    verdict = verify([troubled_recording()], targets, MODELS["beats only"][0])
    assert verdict.passed and len(verdict.checks) == len(targets)


def test_the_exported_model_for_beats_only_works_in_other_commands(cli, tmp_path):
    write_recording(ecg(), tmp_path / "ecg")
    assert cli("export", "--beats-only", "--out", tmp_path / "out")[0] == 0
    model = tmp_path / "out" / "golden" / "model.bwm"
    assert not load_model(model).follows_rhythm
    status, out, _ = cli(
        "analyze", tmp_path / "ecg", "--model", model, "--json", "--out", tmp_path / "a"
    )
    assert status == 0 and '"verdict": null' in json.dumps(json.loads(out))
    status, _, err = cli("train", tmp_path / "ecg", "--rhythm", model, "--out", tmp_path / "m.bwm")
    assert status == 2 and "for beats only" in err
