"""Slips of the hand on the command line: nothing is lost, and nothing is silently misread."""

import os
import subprocess
import sys

import numpy as np
import pytest

from beatwire.host.parity import verify
from beatwire.recordings import (
    NO_SIGNAL,
    Annotations,
    find_recordings,
    read_annotations,
    read_label_file,
    read_leads,
    read_recording,
    recording_from_array,
    simulate,
    write_annotations,
)
from beatwire.train import evaluate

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


def test_what_python_users_pass(study):
    assert read_recording("me.csv", lead=2).lead == read_leads("me.csv", "ecg")[0].lead == "ecg"
    masked = recording_from_array(np.ma.masked_equal([5, 0, 7], 0), FS)
    assert masked.samples.tolist() == [5, NO_SIGNAL, 7]
    assert evaluate("me.csv", "knn", start_s=0).subject.startswith("knn")
    assert "knn" in str(verify(WEARER.recording, "onnx", "knn").checks[0])
    with pytest.raises(ValueError, match="not as times"):
        Annotations(FS, BEATS.times, BEATS.labels)


def test_ctrl_c_while_the_workers_start_is_quiet(study):
    (study / "you.csv").write_bytes((study / "me.csv").read_bytes())
    # A worker imports the main script under another name, before it takes any work.
    (study / "script.py").write_text(
        "import os, signal, sys\n"
        "from beatwire.host.cli import main\n"
        "if __name__ == '__main__':\n"
        "    signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "    sys.exit(main('analyze me.csv you.csv --out out --jobs 2'.split()))\n"
        "if not os.path.exists('sent'):\n"
        "    open('sent', 'w').close()\n"
        "    os.killpg(0, signal.SIGINT)\n"
    )
    ended = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, start_new_session=True
    )
    assert (ended.returncode, ended.stderr) == (130, "")
