"""WFDB records: right when closed, whole when killed, and no obstacle when the disk is full."""

import errno
import json
import math
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
import wfdb
from support.link import PATIENCE_S, shipped
from support.monitor import calm, eventful, play, sampling, watching

from beatwire.device import NO_SIGNAL
from beatwire.host.analyze.analysis import analyze_recording
from beatwire.host.monitor import Port, Replay
from beatwire.host.monitor.outputs import terminal
from beatwire.host.monitor.state import recorder
from beatwire.host.monitor.state.channel import LONGEST_GAP_S, Channel
from beatwire.host.monitor.state.track import Stream
from beatwire.recordings import read_annotations, read_recording, simulate, write_recording
from beatwire.recordings.labels.files import encode_annotations


def records(folder):
    return sorted(str(path.with_suffix("")) for path in folder.glob("*.hea"))


def test_a_record_equals_its_source_and_the_analysis_of_it(tmp_path):
    scenes = [(20, 40, "bigeminy"), (70, 230, "af"), (250, 270, "vf"), (300, 420, "bradycardia")]
    source = replace(simulate(420, seed=2, episodes=scenes).recording, name="../a b+#", zero=7)
    play(Replay(source, math.inf), record=tmp_path / "new")
    (record,) = records(tmp_path / "new")
    assert os.path.basename(record).startswith("a_b_")
    theirs = wfdb.rdrecord(record, physical=False)
    assert np.array_equal(theirs.d_signal[:, 0], source.samples)
    assert theirs.checksum[0] % 2**16 == theirs.calc_checksum()[0]
    assert theirs.base_datetime
    assert np.array_equal(read_recording(record).millivolts(), source.millivolts())
    expected = analyze_recording(source, shipped()).annotations()
    assert len(set(expected.notes)) > 4
    with open(f"{record}.bw", "rb") as file:
        assert file.read() == encode_annotations(expected)
    assert wfdb.rdann(record, "bw").sample.tolist() == expected.samples.tolist()


def test_a_record_is_dated_by_its_first_sample_not_its_first_write(tmp_path):
    channel = Channel("bed", "bed", lambda message: None, recorder.Recorder(tmp_path, "bed"))
    channel.begin(Stream(100), "")
    before = time.time()
    channel.add(0, np.zeros(6000, np.int16), None)  # as after measuring a board's rate
    channel.close()
    comment, _ = wfdb.rdheader(records(tmp_path)[0]).comments
    began = datetime.fromisoformat(comment.removeprefix("began ")).timestamp()
    assert before - 61 <= began <= time.time() - 60


def test_no_record_is_overwritten(tmp_path):
    for _ in range(3):
        play(Replay(eventful(), math.inf), record=tmp_path, seconds=1)
    assert [wfdb.rdrecord(record).sig_len for record in records(tmp_path)] == [360] * 3


def test_events_alone_make_a_record_without_signals(tmp_path):
    with sampling(calm(), 10, events_only=True) as url:
        _, heard = play(Port(url), record=tmp_path, seconds=10)
    (record,) = records(tmp_path)
    assert wfdb.rdheader(record).n_sig == 0
    beats = read_annotations(record, "bw").beats().samples.tolist()
    assert beats == [beat["sample"] for beat in heard.of("beat")] != []


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_stopping_the_process_leaves_a_whole_record(tmp_path, how):
    source = write_recording(eventful(), tmp_path / "sim")
    command = [sys.executable, "-m", "beatwire.host", "monitor", "--replay", source, "--loop"]
    command += ["--speed", "10", "--json", "--no-page", "--record", tmp_path / "out"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        beats = (m["sample"] for m in map(json.loads, process.stdout) if m["type"] == "beat")
        told = [next(beats) for _ in range(12)]
        process.send_signal(how)
        process.communicate(timeout=PATIENCE_S)
    assert process.returncode == (-how if how == signal.SIGKILL else 0)
    (record,) = records(tmp_path / "out")
    samples = wfdb.rdrecord(record, physical=False).d_signal[:, 0]
    assert len(samples) >= told[-1] - 360
    assert np.array_equal(samples, np.resize(eventful().samples, len(samples)))
    assert np.array_equal(read_recording(record).samples, samples)
    # A beat is told just before it is written, and the last batch holds up to two.
    assert read_annotations(record, "bw").beats().samples.tolist()[:10] == told[:10]


class FullDisk:
    """While `full`, a write to a file with this ending stops a byte past the file's end."""

    def __init__(self, monkeypatch, ending):
        self.full, self._ending, self._write = False, ending, recorder.write_at
        monkeypatch.setattr(recorder, "write_at", self)
        monkeypatch.setattr(recorder, "RETRY_S", 0.05)

    def __call__(self, file, offset, data):
        room = os.fstat(file.fileno()).st_size + 1 - offset
        if self.full and file.name.endswith(self._ending) and len(data) > room:
            self._write(file, offset, data[:room])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        self._write(file, offset, data)


@pytest.mark.parametrize("ending", [".dat", ".bw"])
def test_a_full_disk_is_an_alarm_and_monitoring_goes_on(tmp_path, monkeypatch, ending):
    disk = FullDisk(monkeypatch, ending)
    with watching(Replay(calm(), 20, loop=True), record=tmp_path) as (_, heard):
        heard.wait_for_beats()
        disk.full = True
        assert "No space left" in heard.wait("alarm", kind="not_recording")["detail"]
        heard.wait_for_beats(10)
        disk.full = False
        heard.wait("alarm", kind="not_recording", active=False)
        heard.wait_for_beats(10)
    assert len(records(tmp_path)) == 2
    assert len([path for path in tmp_path.iterdir() if path.is_file()]) == 6
    for record in records(tmp_path):
        samples = read_recording(record).samples
        beats = read_annotations(record, "bw").beats().samples
        assert len(beats) >= 3
        assert (samples[beats] > 500).all()  # the marks lie on R peaks


def test_output_to_a_full_disk_does_not_stop_the_monitor(cli, tmp_path, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(terminal, "write_json_lines", full)
    words = ["--replay", write_recording(eventful(), tmp_path / "sim"), "--speed", 100]
    assert cli("monitor", *words, "--json", "--no-page", "--record", tmp_path / "out")[0] == 2
    assert caplog.text.count("monitoring goes on") == 1
    assert read_recording(records(tmp_path / "out")[0]).seconds == 60


@pytest.mark.parametrize("records_too", [True, False])
def test_a_reader_that_leaves_stops_the_monitor_only_if_it_was_all(tmp_path, records_too):
    command = [sys.executable, "-m", "beatwire.host", "monitor", "--json", "--no-page", "--loop"]
    command += ["--replay", write_recording(eventful(), tmp_path / "sim"), "--speed", "40"]
    command += ["--record", tmp_path / "out", "--seconds", "90"] * records_too
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        said = process.stderr.read().decode()
    assert process.returncode == 0 and "Error" not in said
    assert ("monitoring goes on" in said) == records_too
    assert [read_recording(r).seconds for r in records(tmp_path / "out")] == [90] * records_too


def test_a_long_gap_or_another_rate_begins_a_new_record(tmp_path):
    channel = Channel("bed", "bed", lambda message: None, recorder.Recorder(tmp_path, "bed"))
    second = np.arange(100, dtype=np.int16)
    channel.begin(Stream(100), "")
    for first in (0, 200, 400 + 100 * LONGEST_GAP_S):
        channel.add(first, second, None)
    channel.begin(Stream(250), "")
    channel.add(0, second, None)
    channel.close()
    found = [read_recording(record) for record in records(tmp_path)]
    assert [(r.fs, len(r.samples)) for r in found] == [(100, 300), (100, 100), (250, 100)]
    assert (found[0].samples[100:200] == NO_SIGNAL).all()


def test_a_long_record_is_continued_in_another(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "LONGEST_RECORD_S", 15)
    play(Replay(eventful(), math.inf), record=tmp_path)
    parts = [read_recording(record).samples for record in records(tmp_path)]
    assert len(parts) > 1
    assert np.array_equal(np.concatenate(parts), eventful().samples)
