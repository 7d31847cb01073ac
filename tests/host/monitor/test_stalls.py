"""A host that stops, sleeps or has its clock set neither bends time nor hides a loss."""

import itertools
import json
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import datetime

import numpy as np
import pytest
from support.link import PATIENCE_S, line, until
from support.monitor import Heard, calm, sampling, talker, watching

from beatwire.device import NO_SIGNAL
from beatwire.host.monitor import Port
from beatwire.host.monitor.state import clock
from beatwire.host.monitor.state.channel import Channel
from beatwire.host.monitor.state.recorder import Recorder
from beatwire.host.monitor.state.track import Stream
from beatwire.recordings import read_annotations, read_recording

SECOND = np.ones(100, np.int16)


def test_a_stopped_host_leaves_a_gap_in_a_printing_boards_record(tmp_path):
    # Long lines, so that the port's buffer is full within a second or two.
    lines = itertools.cycle(b"%-60d\n" % value for value in calm().samples)
    with talker(lines, 360) as (port, _):
        command = [sys.executable, "-m", "beatwire.host", "monitor", port, "--no-page", "--json"]
        with subprocess.Popen(
            [*command, "--fs", "360", "--record", tmp_path], stdout=subprocess.PIPE
        ) as process:
            messages = map(json.loads, process.stdout)
            next(m for m in messages if m["type"] == "vitals" and m["time_s"] > 3)
            process.send_signal(signal.SIGSTOP)
            time.sleep(6)
            process.send_signal(signal.SIGCONT)
            last = next(m for m in messages if m["type"] == "vitals" and m["time_s"] > 13)
            process.terminate()
            process.communicate(timeout=PATIENCE_S)
    (header,) = tmp_path.glob("*.hea")
    assert np.sum(read_recording(header).samples == NO_SIGNAL) / 360 > 3
    assert "gap" in read_annotations(header, "bw").notes
    began = datetime.fromisoformat(header.read_text().split("# began ")[1].split()[0])
    assert (datetime.fromisoformat(last["time"]) - began).total_seconds() == pytest.approx(
        last["time_s"], abs=2.5
    )


@contextmanager
def channel_on_a_clock(monkeypatch, folder):
    """Gives a channel at 100 Hz, what it says, and clocks that move only when told to."""
    now = {"steady": 0.0, "wall": 1.8e9}
    with monkeypatch.context() as patch:
        patch.setattr(clock, "steady", lambda: now["steady"])
        patch.setattr(time, "time", lambda: now["wall"] + now["steady"])
        channel = Channel("bed", "bed", heard := Heard(), Recorder(folder, "bed"))
        channel.begin(Stream(100), "")
        for second in range(3):
            now["steady"] += 1
            channel.add(100 * second, SECOND, None)
        yield channel, heard, now
        channel.close()


def test_a_backlog_does_not_shorten_the_gap_before_a_restart(monkeypatch, tmp_path):
    with channel_on_a_clock(monkeypatch, tmp_path) as (channel, heard, now):
        now["steady"] += 18
        channel.add(300, SECOND, None)  # it waited in the port
        channel.begin(Stream(100), "")
        assert channel.health.missing_s == 17
        assert (
            datetime.fromisoformat(heard.of("event", kind="gap")[0]["time"]).timestamp()
            == 1.8e9 + 4
        )


@pytest.mark.parametrize("step_s", [3600, -3600])
def test_setting_the_clock_is_noted_and_makes_no_gap(monkeypatch, tmp_path, step_s):
    with channel_on_a_clock(monkeypatch, tmp_path) as (channel, _, now):
        now["wall"] += step_s
        now["steady"] += 1
        channel.add(300, SECOND, None)
        channel.begin(Stream(100), "")
        assert channel.health.missing_s == 0
    (header,) = tmp_path.glob("*.hea")
    assert list(read_annotations(header, "bw").notes) == ["(N", f"clock set by {step_s:+} s"]


@pytest.mark.skipif(sys.platform != "linux", reason="each system has its own such clock")
def test_the_steady_clock_is_the_one_that_counts_sleep(monkeypatch):
    monkeypatch.setattr(time, "clock_gettime", {time.CLOCK_BOOTTIME: 7}.get)
    assert clock.steady() == 7


@pytest.mark.parametrize("events_only", [False, True])
def test_what_firmware_sent_unheard_counts_as_missing(events_only):
    muted = [False]
    with (
        sampling(calm(), 5, events_only=events_only) as far,
        line(far, to_host=lambda data: b"" if muted[0] else data) as port,
        watching(Port(port, "bed")) as (monitor, heard),
    ):
        heard.wait_for_beats()
        muted[0] = True
        time.sleep(1.5)
        muted[0] = False
        until(lambda: monitor.summaries()["bed"]["health"]["missing_s"] > 5)
