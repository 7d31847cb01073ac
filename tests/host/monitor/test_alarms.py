"""Alarms that stay until acknowledged, in fixed memory, and their view in a terminal."""

import math
import os
import select
import subprocess
import sys

import numpy as np
import pytest
from support.link import PATIENCE_S, until
from support.monitor import eventful, play

from beatwire.device import EVENT_KINDS
from beatwire.host.monitor import Replay
from beatwire.host.monitor.outputs import terminal
from beatwire.host.monitor.state.channel import Channel, Cursor
from beatwire.host.monitor.state.events import KINDS, MOST_EVENTS
from beatwire.host.monitor.state.track import Stream
from beatwire.recordings import write_recording


@pytest.fixture
def channel():
    channel = Channel("bed", "bed", lambda message: None)
    channel.begin(Stream(100), "")
    return channel


def alarms(channel):
    return [(a["count"], a["active"], a["acknowledged"]) for a in channel.summary()["alarms"]]


def test_every_kind_has_a_title():
    assert set(EVENT_KINDS) < set(KINDS)


def test_an_alarm_stands_until_it_is_both_over_and_acknowledged(channel):
    channel.set_fault("parity", "why")
    channel.set_fault("parity", None)
    assert alarms(channel) == [(1, False, False)]
    channel.set_fault("parity", "why")
    assert alarms(channel) == [(2, True, False)]
    channel.acknowledge()
    assert alarms(channel) == [(2, True, True)]
    channel.set_fault("parity", None)
    assert alarms(channel) == []


def test_an_acknowledgement_does_not_cover_what_came_after_it_was_made(channel):
    channel.set_fault("parity", "why")
    (seen,) = channel.summary()["alarms"]
    channel.set_fault("parity", None)
    channel.set_fault("parity", "again")
    channel.acknowledge(seen["id"], "parity")
    assert alarms(channel) == [(2, True, False)]


def test_an_alarm_and_its_strip_outlast_the_event_list(channel):
    channel.add(0, np.arange(500, dtype=np.int16), None)
    channel.set_fault("parity", "why")
    for count in range(2 * MOST_EVENTS):
        channel.add(500 + 100 * count, np.zeros(100, np.int16), None)
        channel.set_fault("wrong_rate", "why")
        channel.set_fault("wrong_rate", None)
    news = channel.since(Cursor())
    assert len(news["events"]) == MOST_EVENTS
    first, second = news["summary"]["alarms"]
    assert (first["kind"], second["count"]) == ("parity", 2 * MOST_EVENTS)
    strip = channel.strip(first["id"])["strip"]
    assert (strip["first"], strip["samples"][:8]) == (200, "yADJAMoA")  # 200, 201, 202


def test_a_slow_reader_is_told_what_it_missed_and_keeps_the_alarms(monkeypatch):
    monkeypatch.setattr(terminal, "MOST_WAITING", 3)
    mailbox = terminal.Mailbox()
    for kind in ["beat"] * 5 + ["alarm"]:
        mailbox({"type": kind})
    taken = list(mailbox.take())
    assert [message["type"] for message in taken] == [*["beat"] * 3, "alarm", "dropped"]
    assert taken[-1]["count"] == 2


def test_names_can_neither_control_nor_overflow_the_terminal():
    monitor, _ = play(Replay(eventful("long" * 30 + "\x1b]0;x\x07\n"), math.inf), seconds=1)
    assert all(
        text.isprintable() and len(text) < 80 for text in terminal.table(monitor.summaries())
    )


def test_the_table_ends_with_the_models():
    monitor, _ = play(Replay(eventful(), math.inf), model="knn-1", seconds=1)
    (one,) = monitor.summaries().values()
    assert terminal.table({"sim": one})[-1] == "model knn-1"
    both = {"sim": one, "ben": one | {"name": "ben", "model": "mlp"}}
    assert terminal.table(both)[-2:] == ["model knn-1: sim", "model mlp: ben"]


def test_the_live_table_shows_an_alarm_until_enter_is_pressed(tmp_path):
    source = write_recording(eventful(), tmp_path / "sim")
    command = [sys.executable, "-m", "beatwire.host", "monitor", "--no-page", "--speed", "max"]
    command += ["--replay", source, tmp_path / "none"]
    keyboard, screen = os.openpty()
    shown = bytearray()

    def last_whole_screen():
        while select.select([keyboard], [], [], 0)[0]:
            shown.extend(os.read(keyboard, 2**16))
        return [b"", *shown.split(b"\x1b[H")][-2].decode()

    with subprocess.Popen(command, stdin=screen, stdout=screen) as process:
        try:
            until(lambda: "ended" in last_whole_screen())
            until(lambda: "!! Link lost" in last_whole_screen())
            assert "!!! Ventricular tachycardia (over)" in last_whole_screen()
            os.write(keyboard, b"\n")
            until(lambda: "acknowledged: Link lost" in last_whole_screen())
            until(lambda: "Ventricular" not in last_whole_screen())
        finally:
            process.terminate()
        assert process.wait(PATIENCE_S) == 0
    last_whole_screen()
    assert terminal.LEAVE_SCREEN.encode() in shown
    os.close(keyboard)
    os.close(screen)
