"""What outlives a restart, and looking back at what was recorded."""

import base64
import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.link import until
from support.monitor import calm, eventful, play, sampling, watching

from beatwire.host.monitor import Monitor, Port, Replay
from beatwire.host.monitor.outputs.backlog import Backlog
from beatwire.host.monitor.state import review
from beatwire.host.monitor.state.trend import STEP_S, STEPS, Trend
from beatwire.recordings import simulate, write_recording


def restarted(folder, name="sim"):
    return Monitor([Port("/none", name)], record=folder).channels[name]


def kinds(channel):
    return {alarm["kind"] for alarm in channel.summary()["alarms"]}


def samples_of(strip):
    return np.frombuffer(base64.b64decode(strip["samples"]), "<i2")


def test_unacknowledged_alarms_events_and_strips_outlive_a_restart(tmp_path):
    first, heard = play(Replay(eventful(), math.inf), record=tmp_path)
    vt = heard.of("alarm", kind="vt")[-1]
    with watching(Replay(calm(), math.inf, label="sim"), record=tmp_path) as (monitor, again):
        again.wait("link", state="ended")
        assert monitor.summaries()["sim"]["alarms"] == first.summaries()["sim"]["alarms"]
        assert again.of("alarm", id=vt["id"], acknowledged=False)
        was, now = (review.event_strip(m.channels["sim"], vt["id"]) for m in (first, monitor))
        assert now["event"] == was["event"] and was["strip"].items() <= now["strip"].items()
        monitor.channels["sim"].acknowledge(kind="vt")
    assert kinds(restarted(tmp_path)) == kinds(first.channels["sim"]) - {"vt"}
    assert restarted(tmp_path).strip(vt["id"])
    assert not kinds(restarted(tmp_path, "Sim"))


def test_an_alarm_that_went_on_at_a_kill_stands_afterwards(tmp_path):
    recording = simulate(600, episodes=[(10, 600, "bradycardia")]).recording
    command = [sys.executable, "-m", "beatwire.host", "monitor", "--no-page", "--speed", "15"]
    command += ["--replay", write_recording(recording, tmp_path / "sim"), "--record", tmp_path]
    with subprocess.Popen(command) as process:
        try:
            until(lambda: any("brady" in f.read_text() for f in tmp_path.glob(".monitor/*.json")))
        finally:
            process.kill()
    (alarm,) = (a for a in restarted(tmp_path).summary()["alarms"] if a["kind"] == "bradycardia")
    assert not alarm["active"] and "had not ended" in alarm["detail"]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text[:-9],
        lambda text: "[]",
        lambda text: text.replace('"version": 1', '"version": 2'),
        lambda text: text.replace('"vt"', '"other"'),
    ],
)
def test_a_file_that_cannot_be_read_is_set_aside(tmp_path, caplog, change):
    play(Replay(eventful(), math.inf), record=tmp_path)
    (path,) = tmp_path.glob(".monitor/*.json")
    path.write_text(text := change(path.read_text()))
    assert not kinds(restarted(tmp_path))
    assert Path(f"{path}.unread").read_text() == text and "damaged or newer" in caplog.text


@pytest.mark.parametrize("recorded", [True, False])
def test_any_stretch_comes_back_as_it_was_recorded(tmp_path, recorded):
    source = simulate(400, seed=1).recording
    monitor, heard = play(
        Replay(source, math.inf, label="sim"), record=tmp_path if recorded else None
    )
    channel = monitor.channels["sim"]
    newest = review.stretch(channel, None, 10)
    assert np.array_equal(samples_of(newest["strip"]), source.samples[-3600:])
    for second in (0, 123, 350):
        strip = review.stretch(channel, newest["replay_began"] + second, 10)["strip"]
        if recorded or second > 310:
            assert np.array_equal(samples_of(strip), source.samples[360 * second :][:3600])
            inside = [m for m in heard.of("beat") if 0 <= m["sample"] - 360 * second < 3600]
            assert strip["beats"] == [(m["sample"], m["label"]) for m in inside]
        else:
            assert not len(samples_of(strip))


def test_the_trend_and_the_signal_of_an_earlier_run_are_still_there(tmp_path):
    with sampling(calm(), 1) as url:
        _, heard = play(Port(url, "sim"), record=tmp_path, seconds=7)
    with next(tmp_path.glob(".monitor/*.trend")).open("ab") as file:
        file.write(b"cut short")
    channel = restarted(tmp_path)
    told = [m["heart_rate"] for m in heard.of("vitals") if m["heart_rate"]]
    shown = np.array([rates for rates in review.trend(channel, 600)["rates"] if rates])
    assert (shown.min(), shown.max()) == (min(told), max(told))
    assert len(samples_of(review.stretch(channel, None, 30)["strip"])) >= 7 * 360


def test_the_trend_keeps_a_week_and_no_more():
    trend, start = Trend(), 1_800_000_000
    for second, rate in ((0, 50), (1, 70), (3600, 90)):
        trend.add_rate(start + second, rate)
    trend.add_event("af", start + 10, start + 30)
    chart = trend.chart(start + 59, 60)
    assert chart["rates"] == [[50, 60, 70], *[None] * 5] and chart["start"] == start
    assert [(event["title"], event["columns"]) for event in chart["events"]] == [
        ("Atrial fibrillation", [1, 2, 3])
    ]
    week = STEPS * STEP_S
    assert [r for r in trend.chart(start + week, week)["rates"] if r] == [[90] * 3]


def test_files_of_version_1_open(tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "stored" / "monitor-1", tmp_path / ".monitor")
    channel, backlog = restarted(tmp_path), Backlog()
    backlog.keep_in(tmp_path, ["sim"])
    (vt,) = (alarm for alarm in channel.summary()["alarms"] if alarm["kind"] == "vt")
    chart = channel.trend.chart(
        json.loads(next(tmp_path.glob(".*/*.json")).read_text())["events"][0]["time"] + 300, 600
    )
    assert vt["title"] in [event["title"] for event in chart["events"]] and any(chart["rates"])
    assert backlog.holds("beatwire/gate/sim/alarm")
