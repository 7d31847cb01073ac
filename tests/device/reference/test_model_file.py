"""The Python and C loaders accept and refuse the same files."""

import os
import re
import struct
import zlib
from dataclasses import astuple

import numpy as np
import pytest
from support.rhythm_models import bent_files, rhythm_models

from beatwire.device import Limits, Model, ModelError, load_model, save_model
from beatwire.device.native import extension
from beatwire.device.reference.constants import MODEL_FORMAT, PIPELINE_VERSION

KINDS = pytest.mark.parametrize("kind", ["mlp", "knn", "mlp-1", "knn-1"])


def load_in_c(data):
    extension().start(data, 13653, astuple(Limits()), False, False)


LOADERS = pytest.mark.parametrize("load", [Model.from_bytes, load_in_c])


def resealed(data):
    return bytes(data[:-4]) + struct.pack("<I", zlib.crc32(data[:-4]))


@KINDS
def test_a_saved_model_comes_back_whole(kind, tmp_path):
    model = load_model(kind)
    save_model(model, tmp_path / "new folder" / "m.bwm")
    again = load_model(tmp_path / "new folder" / "m.bwm")
    assert (again.kind, again.card, again.to_bytes()) == (kind[:3], model.card, model.to_bytes())
    assert Model.from_bytes(model.to_bytes(card=False)).hash == model.hash


@LOADERS
def test_every_cut_is_called_truncated(load):
    data = load_model().to_bytes()
    for size in [*range(40), *range(40, len(data), 97), len(data) - 1]:
        with pytest.raises(ValueError, match="truncated"):
            load(data[:size])


@LOADERS
def test_a_flipped_bit_is_called_damage(load):
    data = load_model("knn").to_bytes()
    for at in range(12, len(data), 31):
        with pytest.raises(ValueError, match="damaged"):
            load(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :])


@LOADERS
@pytest.mark.parametrize(("at", "newest"), [(4, MODEL_FORMAT), (6, PIPELINE_VERSION)])
def test_a_newer_format_or_pipeline_is_called_newer(load, at, newest):
    data = bytearray(load_model().to_bytes())
    data[at] = newest + 1
    with pytest.raises(ValueError, match="newer"):
        load(resealed(data))


@KINDS
def test_both_loaders_judge_wrong_sizes_under_a_good_checksum_alike(kind):
    def accepts(load, data):
        try:
            load(data)
        except ValueError:
            return False
        return True

    model = load_model(kind)
    at = 24 + (len(model.rhythm.to_bytes()) if model.rhythm else 0)
    whole, places = model.to_bytes(card=False), [*range(4, 16), *range(at - 8, at)]
    for layer in (*model.gate, *model.layers):
        places += range(at, at + 8)
        at += 4 + layer.outputs * (4 + layer.inputs)
    verdicts = []
    for place in [*places, len(whole) - 5]:
        for value in (0, 1, 2, 3, 4, 16, 25, 64, 129, 255):
            data = resealed(whole[:place] + bytes([value]) + whole[place + 1 :])
            verdicts.append(accepts(Model.from_bytes, data))
            assert accepts(load_in_c, data) == verdicts[-1], (place, value)
    assert 0.2 < np.mean(verdicts) < 0.6


def test_a_rhythm_model_makes_a_file_of_format_2():
    for model, version in ((load_model("mlp-1"), 1), (rhythm_models()["four layers"], 2)):
        data = model.to_bytes()
        assert struct.unpack_from("<HH", data, 4) == (version, version)
        assert Model.from_bytes(data).to_bytes() == data


def test_both_loaders_give_a_bent_rhythm_model_the_same_answer():
    def answer(load, data):
        try:
            load(data)
        except ValueError as error:
            return re.search("newer|malformed", str(error))[0]
        return "accepted"

    answers = [answer(Model.from_bytes, data) for data in bent_files()]
    assert [answer(load_in_c, data) for data in bent_files()] == answers
    assert set(answers) == {"accepted", "newer", "malformed"}


def test_other_files_are_neither_read_nor_overwritten(tmp_path):
    notes = tmp_path / "notes.txt"
    notes.write_text("my only copy")
    with pytest.raises(ModelError, match=r"notes\.txt: this is not a beatwire model"):
        load_model(notes)
    with pytest.raises(ModelError, match="is not a model"):
        save_model(load_model(), notes)
    assert notes.read_text() == "my only copy"
    with pytest.raises(
        ModelError, match="the shipped models are mlp, knn, mlp-2, knn-2, mlp-1, knn-1"
    ):
        load_model("svm")


def test_the_knn_fits_in_twelve_kilobytes():
    assert len(load_model("knn").to_bytes(card=False)) <= 12 * 1024


def test_a_model_is_saved_neither_as_a_shipped_name_nor_over_a_special_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ModelError, match=r"call the file mlp\.bwm"):
        save_model(load_model("knn"), "mlp")
    os.mkfifo("pipe")
    with pytest.raises(ModelError, match="not an ordinary file"):
        save_model(load_model(), "pipe")
