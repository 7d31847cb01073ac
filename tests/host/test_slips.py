"""Slips of the hand on the command line: nothing is lost, and nothing is silently misread."""

import os

import numpy as np
import pytest

from beatwire.recordings import (
    find_recordings,
    read_annotations,
    read_label_file,
    read_recording,
    simulate,
    write_annotations,
)

FS = 250
WEARER = simulate(60, FS, seed=4, v_share=0.2)
BEATS = WEARER.annotations.beats()


def write_labels(path, times=BEATS.times, labels=BEATS.labels):
    rows = (f"{time},{label}\n" for time, label in zip(times, labels, strict=True))
    path.write_text("time_s,label\n" + "".join(rows))


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (f"{n / FS},{value}\n" for n, value in enumerate(WEARER.recording.samples))
    (tmp_path / "me.csv").write_text("time,ecg_uV\n" + "".join(rows))
    write_labels(tmp_path / "me.labels.csv")
    return tmp_path


@pytest.mark.parametrize(
    "command",
    [
        "verify me.csv --target onnx --junit",
        "method train wavelet me.csv --out",
        "method export method.bwt --out",
    ],
)
def test_an_output_replaces_only_its_own_kind(cli, study, command):
    assert cli("method", "train", "wavelet", "me.csv", "--out", "method.bwt")[0] == 0
    labels = (study / "me.labels.csv").read_bytes()
    os.mkfifo("pipe")
    for path, cause in {
        "me.labels.csv": "left as it is",
        "me.csv/inside": "me.csv is a file",
        ".": "is a folder",
        "pipe": "pipe or a device",
    }.items():
        status, out, err = cli(*command.split(), path)
        assert (status, out) == (2, "")
        assert cause in err
    assert (study / "me.labels.csv").read_bytes() == labels
    assert [cli(*command.split(), "result")[0] for _ in range(2)] == [0, 0]


@pytest.mark.parametrize("command", ["analyze", "method cluster"])
def test_a_wildcard_or_folder_leaves_out_labels_and_results(cli, study, command):
    assert cli(*command.split(), "me.csv", "--out", ".")[0] == 0
    status, out, _ = cli(*command.split(), *sorted(study.glob("*.csv")), "nothing", "--out", ".")
    assert (status, out.count("/me.csv")) == (2, 1)
    assert find_recordings(study.glob("*.csv")) == find_recordings(study) == [study / "me.csv"]
    assert len(find_recordings("me.labels.csv")) == 1


@pytest.mark.parametrize(
    "command", ["evaluate --start 0", "train --out a.bwm", "method train wavelet --out a.bwt"]
)
def test_files_without_labels_in_a_folder_are_left_out(cli, study, caplog, command):
    (study / "notes.txt").write_text("Recorded in 2024\n")
    assert cli(*command.split(), study)[0] == 0
    assert "want of labels: notes.txt" in caplog.text
    assert cli(*command.split(), "me.csv", "notes.txt")[0] == 2


@pytest.mark.parametrize("flag", ["--test", "--reference"])
def test_a_file_in_place_of_an_extension(cli, study, flag):
    status, _, err = cli("evaluate", "me.csv", flag, "me.labels.csv")
    assert status == 2
    assert "not an extension" in err


@pytest.mark.parametrize("times", [BEATS.times * 250 / 360, BEATS.times + 0.3])
def test_labels_at_another_rate_or_origin_are_noticed(study, caplog, times):
    read_annotations("me.csv")
    assert not caplog.text
    write_labels(study / "me.labels.csv", times)
    read_annotations("me.csv")
    assert "do not lie on the beats of me.csv" in caplog.text


def test_typed_corrections_below_the_labels(study, caplog):
    write_labels(study / "me.labels.csv", [*BEATS.times, BEATS.times[3]], [*BEATS.labels, "s"])
    expected = [*BEATS.labels[:3], "S", *BEATS.labels[4:]]
    assert read_annotations("me.csv").labels.tolist() == expected
    assert "replaced by later ones" in caplog.text


def test_a_file_of_labels_may_have_any_name(study):
    write_labels(study / "my fixes.txt", BEATS.times[:5], "VVVVV")
    assert read_label_file("my fixes.txt", "me.csv").samples.tolist() == BEATS.samples[:5].tolist()
    write_annotations(BEATS, "me.qrs")
    assert read_label_file("me.qrs").labels.tolist() == BEATS.labels.tolist()


def test_arrays_as_pandas_and_phones_save_them(study):
    samples = WEARER.recording.samples
    dates = np.datetime64("2024-03-05T23:59:45") + np.arange(len(samples)) * np.timedelta64(4, "ms")
    np.savez("a.npz", when=dates, ecg=samples, unit="uV", sound=np.zeros(2 * len(samples)))
    recording = read_recording("a.npz")
    assert (recording.fs, recording.counts_per_mv) == (FS, 1000)
    assert np.array_equal(recording.samples, samples)
