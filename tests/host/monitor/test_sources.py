"""What the monitor can watch, and what it says of what it cannot."""

import errno
import itertools
import json
import math
import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import serial
from support.link import device, each_runtime, line, over_tcp, shipped, until
from support.monitor import calm, eventful, play, sampling, talker, watching

from beatwire.device import NO_SIGNAL, Limits, run
from beatwire.host.link import connect, open_port
from beatwire.host.monitor import Port, Replay
from beatwire.host.monitor.cores import FLEET, on_one_core
from beatwire.host.monitor.sources import port, printed
from beatwire.host.monitor.sources.printed import Lines, RateMeter, Scale
from beatwire.recordings import read_recording, write_recording


def ad8232_lines(recording):
    return itertools.cycle(b"%d\r\n" % (512 + value // 8) for value in recording.samples.tolist())


def beats_of(heard):
    return [(beat["sample"], beat["label"]) for beat in heard.of("beat")]


def expected_beats(samples, fs):
    results = run(samples, fs, shipped())
    return list(zip(results.samples.tolist(), results.labels.tolist(), strict=True))


@each_runtime
def test_a_replay_gives_the_pipelines_own_results(runtime):
    monitor, heard = play(Replay(eventful(), math.inf, target=runtime))
    assert beats_of(heard) == expected_beats(eventful().samples, 360)
    assert heard.of("alarm", kind="vt", priority="high", active=True)
    summary = monitor.summaries()["sim"]
    assert (summary["link"], summary["seconds"]) == ({"state": "ended", "detail": ""}, 60)
    assert summary["parity"]["state"] == "equal"


def test_a_looped_replay_stops_at_the_exact_sample():
    monitor, _ = play(Replay(eventful(), math.inf, loop=True), seconds=150.5)
    assert monitor.summaries()["sim"]["seconds"] == 150.5


@each_runtime
def test_firmware_that_sends_its_signal(tmp_path, runtime):
    with sampling(eventful(), 4, runtime) as url:
        monitor, heard = play(Port(url, "bed"), seconds=15, record=tmp_path)
    recorded = read_recording(next(tmp_path.glob("*.hea")))
    beats = beats_of(heard)
    assert len(beats) > 10
    assert beats == expected_beats(recorded.samples, 360)[: len(beats)]
    assert (recorded.fs, recorded.counts_per_mv) == (360, 1000)
    assert monitor.summaries()["bed"]["parity"]["state"] == "equal"


@pytest.mark.parametrize("signal", [None, True])
def test_firmware_that_sends_only_events_keeps_its_mode_unless_told(signal):
    with sampling(eventful(), 10, events_only=True) as url:
        _, heard = play(Port(url, signal=signal), seconds=15)
    assert heard.of("stream")[0]["has_signal"] == bool(signal)
    assert heard.of("parity")[0]["state"] == ("equal" if signal else "off")
    assert len(heard.of("beat")) > 10
    assert heard.of("vitals")[-1]["heart_rate"]


def test_idle_firmware_is_started_with_the_given_limits():
    with sampling(calm(), 10) as url:
        with connect(url) as session:
            session.stop()
        limits = Limits(bradycardia_bpm=90, sustain_ms=2000)
        with watching(Port(url), limits=limits) as (_, heard):
            heard.wait("alarm", kind="bradycardia")
    assert not heard.of("alarm", kind="parity")


def test_firmware_that_cannot_hear_is_overheard(monkeypatch):
    monkeypatch.setattr(port, "GREET_S", 0.2)
    with (
        sampling(calm(), 20) as far,
        line(far, to_device=lambda data: b"") as url,
        watching(Port(url)) as (_, heard),
    ):
        heard.wait_for_beats()


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
def test_a_pyserial_url(scheme):
    with sampling(calm()) as far, over_tcp(far, scheme) as url, watching(Port(url)) as (_, heard):
        heard.wait_for_beats(10)


def test_a_board_that_prints_numbers_is_analysed_by_the_host(tmp_path):
    with talker(ad8232_lines(eventful()), 3600) as (url, received):
        _, heard = play(Port(url, fs=360, gain=125), seconds=70, record=tmp_path)
    recorded = read_recording(next(tmp_path.glob("*.hea")))
    assert beats_of(heard) == expected_beats(recorded.samples, 360)
    assert heard.of("beat", label="V")
    assert recorded.counts_per_mv == 125
    assert not received


def test_a_printing_boards_rate_is_measured_and_leads_off_is_an_alarm(monkeypatch):
    monkeypatch.setattr(printed, "MEASURE_S", 0.5)
    monkeypatch.setattr(RateMeter, "rate", lambda meter: 360.0)  # the real one is tested below
    leads_on = [True]
    lines = (text if leads_on[0] else b"!\r\n" for text in ad8232_lines(calm()))
    with talker(lines, 3600) as (url, _), watching(Port(url)) as (_, heard):
        heard.wait_for_beats()
        leads_on[0] = False
        heard.wait("alarm", kind="lead_off")
    assert heard.of("stream")[0]["fs"] == 360


def test_the_rate_is_measured_through_a_backlog_and_late_reads():
    random = np.random.default_rng(0)
    times = 1e6 + np.cumsum(random.uniform(0.04, 0.08, 70))
    counts = np.diff(np.floor((times - 1e6) * 187.3) + 900, prepend=0).astype(int)
    meter = RateMeter()
    for now, count in zip(times + random.exponential(0.01, 70), counts, strict=True):
        meter.add(now, count)
    assert meter.rate() == pytest.approx(187.3, rel=0.005)


def test_a_wrong_rate_is_an_alarm_if_given_and_corrected_if_measured(monkeypatch):
    rates = itertools.chain([360.0], itertools.repeat(300.0))
    monkeypatch.setattr(RateMeter, "rate", lambda meter: next(rates))
    monkeypatch.setattr(printed, "MEASURE_S", 0.2)
    monkeypatch.setattr(printed, "RECHECK_S", 0.2)
    with talker(ad8232_lines(calm()), 1000) as (url, _):
        with watching(Port(url)) as (_, heard):
            heard.wait("stream", fs=300)
        with watching(Port(url, fs=500)) as (_, heard):
            assert (
                "300 numbers a second, not 500" in heard.wait("alarm", kind="wrong_rate")["detail"]
            )


def test_lines_are_cut_however_they_arrive():
    data = b"12\r\n512\r\n-3\necg:7.5\r\n!\r\n\r\nrst:0x1 (POWERON)\n5\xff1\n 600 \n6"
    for size in (1, 3, 100):
        lines = Lines()
        values = [lines.feed(data[at : at + size]) for at in range(0, len(data), size)]
        nan = math.nan
        np.testing.assert_array_equal(np.concatenate(values), [512, -3, 7.5, nan, nan, nan, 600])
        assert lines.noise == 20


@pytest.mark.parametrize(
    "printing",
    [
        lambda mv: np.rint(2048 + 400 * mv),
        lambda mv: np.rint(32000 + 9000 * mv),
        lambda mv: np.rint(-3e6 + 2e4 * mv),
        lambda mv: np.round(1.65 + 0.3 * mv, 3),
    ],
    ids=["12 bits", "16 bits unsigned", "24 bits", "volts"],
)
def test_any_scale_of_numbers_gives_the_same_beats(printing):
    values = printing(calm().millivolts())
    scale = Scale.fit(values[:360])
    found = run(scale.counts(values), 360, shipped()).samples
    np.testing.assert_allclose(found, run(calm().samples, 360, shipped()).samples, atol=3)
    assert scale.counts(np.array([math.nan, 9e9])).tolist() == [NO_SIGNAL, NO_SIGNAL]


def test_no_port_lists_the_likely_ones(cli, monkeypatch):
    found = [
        SimpleNamespace(device="/dev/ttyS0", vid=None, description="n/a"),
        SimpleNamespace(device="/dev/ttyAMA0", vid=None, description="ttyAMA0"),
        SimpleNamespace(device="/dev/ttyUSB0", vid=0x1A86, description="USB \x1b[2JSerial"),
    ]
    monkeypatch.setattr(port.list_ports, "comports", lambda: found)
    status, out, _ = cli("monitor")
    assert (status, out) == (0, "/dev/ttyUSB0  USB ?[2JSerial\n/dev/ttyAMA0  ttyAMA0\n")
    del found[1:]
    status, out, err = cli("monitor", "--json")
    assert (status, out) == (2, "")
    assert "--replay" in err


def refusal(cli, *words):
    status, _, err = cli("monitor", "--no-page", *words)
    assert status == 2
    return err


def test_a_busy_port(cli):
    with device("c") as url, open_port(url):
        assert "is busy" in refusal(cli, url)


def test_a_missing_permission(cli, monkeypatch):
    def deny(url, **_):  # root may open anything
        raise serial.SerialException(errno.EACCES, os.strerror(errno.EACCES))

    monkeypatch.setattr(serial, "serial_for_url", deny)
    assert "no permission" in refusal(cli, "/dev/ttyUSB0")


def test_a_wrong_baud_rate(cli, monkeypatch):
    monkeypatch.setattr(port, "LISTEN_S", 1)
    with talker(itertools.cycle([b"\x80\x00\xf8", b"\xfe\x80x"]), 500) as (url, _):
        assert "is 57600 the right baud rate? Set it with --baud" in refusal(
            cli, url, "--baud", 57600
        )


def test_other_text_is_quoted_and_never_answered(cli):
    with talker(itertools.repeat(b"BPM=71, SpO2=98\n"), 200) as (url, received):
        assert "nor one number a line: 'BPM=71" in refusal(cli, url)
    assert not received


def test_a_board_that_prints_too_slowly(cli, monkeypatch):
    monkeypatch.setattr(printed, "MEASURE_S", 1)
    with talker(ad8232_lines(calm()), 30) as (url, _):
        assert "100 to 2000 are needed" in refusal(cli, url)


def test_a_timed_watch_does_not_wait_for_ever_for_a_lost_port(cli, tmp_path):
    words = ["--replay", write_recording(eventful(), tmp_path / "sim"), "--speed", "max"]
    status, out, _ = cli("monitor", tmp_path / "none", *words, "--seconds", 1, "--no-page")
    assert status == 2
    assert "there is no port" in out


def complains(heard, words):
    return until(lambda: any(words in link["detail"] for link in heard.of("link")))


def test_firmware_without_an_adc(monkeypatch):
    monkeypatch.setattr(port, "LISTEN_S", 0.3)
    with device("c") as url, watching(Port(url)) as (_, heard):
        assert complains(heard, f"{url} has no ADC to sample: give it one")


def test_a_prompt_is_not_taken_for_a_wrong_baud_rate(monkeypatch):
    monkeypatch.setattr(port, "GREET_S", 0.5)
    monkeypatch.setattr(port, "_listen", lambda *_: (b"\x08\x1b[K\xf0", False))  # a stale echo
    with line(to_device=lambda _: b"\r\n>>> ") as url, watching(Port(url)) as (_, heard):
        assert complains(heard, "at the MicroPython prompt")


def test_changing_text_is_one_alarm(monkeypatch):
    rounds = itertools.count()

    def listen(_port, watch):
        if (number := next(rounds)) == 5:
            watch.stopping.set()
        return b"%d,512\r\n" % number, False

    monkeypatch.setattr(port, "_listen", listen)
    with line() as url:
        _, heard = play(Port(url))
    (alarm,) = heard.of("alarm")
    assert "'1,512'" in alarm["detail"]


def test_leads_that_are_off_from_the_start_are_an_alarm_until_numbers_come():
    leads_on = [False]
    lines = (text if leads_on[0] else b"!\r\n" for text in ad8232_lines(calm()))
    with talker(lines, 1000) as (url, _), watching(Port(url, fs=360)) as (_, heard):
        heard.wait("alarm", kind="lead_off", active=True)
        leads_on[0] = True
        heard.wait("alarm", kind="lead_off", active=False)
        heard.wait_for_beats(2)


def test_a_timed_watch_does_not_wait_for_ever_for_leads_that_are_off(cli):
    with talker(itertools.repeat(b"!\r\n"), 300) as (url, _):
        assert "are the leads off?" in refusal(cli, url, "--seconds", 1)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["{folder}/none"], "there is no port"),
        (["{folder}/a", "b={folder}/a"], "given twice"),
        (["{folder}/a", "--speed", "2"], "are for --replay"),
        (["{folder}/a", "--fs", "50"], "from 100 to 2000"),
        (["--replay", "{folder}/none"], "none"),
        (["--replay", "{folder}/sim", "--target", "z80"], "no device 'z80'"),
        (["--replay", "{folder}/sim", "--target", "{folder}/none", "--wait"], "there is no port"),
        (["--replay", "{folder}/sim", "--record", "{folder}/sim.hea"], "it is a file"),
        (["--replay", "{folder}/sim", "--mqtt", "http://me:secret@127.0.0.1"], "mqtt://HOST"),
        (["--replay", "{folder}/sim", "--mqtt", "mqtt://127.0.0.1", "--mqtt-ca", "x"], "mqtts://"),
        (["--replay", "{folder}/sim", "--mqtt", "mqtts://127.0.0.1", "--mqtt-ca", "x"], "use x"),
    ],
)
def test_unusable_input(cli, tmp_path, words, complaint):
    write_recording(eventful(), tmp_path / "sim")
    err = refusal(cli, *(word.format(folder=tmp_path) for word in words))
    assert complaint in err
    assert "secret" not in err


def test_json_lines_and_the_plain_log(cli, tmp_path):
    words = ["monitor", "--replay", write_recording(eventful(), tmp_path / "sim"), "--speed", "max"]
    status, out, err = cli(*words, "--json", "--http-port", 0)
    messages = [json.loads(text) for text in out.splitlines()]
    assert status == 0
    assert "http://127.0.0.1:" in err
    assert {message["type"] for message in messages} == {
        *("stream", "link", "parity", "beat", "vitals", "event", "alarm")
    }
    assert {(message["version"], message["device"]) for message in messages} == {(1, "sim")}
    assert messages[-1]["state"] == "ended"
    status, out, _ = cli(*words, "--no-page")
    assert status == 0
    assert "sim: !!! Ventricular tachycardia\n" in out
    assert "sim: Ventricular tachycardia is over\n" in out


def test_only_a_fleet_is_kept_on_one_core_and_only_while_it_is_watched():
    allowed = os.sched_getaffinity(0)
    with on_one_core(FLEET - 1):
        assert os.sched_getaffinity(0) == allowed
    with on_one_core(FLEET):
        assert len(os.sched_getaffinity(0)) == 1
    assert os.sched_getaffinity(0) == allowed


@pytest.mark.parametrize("lacks", ["compiler", "terminal", "extension"])
def test_a_replay_needs_no_compiler_and_no_pseudo_terminal(monkeypatch, lacks):
    _, expected = play(Replay(eventful(), math.inf))
    if lacks == "terminal":
        monkeypatch.delattr(os, "openpty")
    else:
        monkeypatch.setenv("PATH", "")
        monkeypatch.delenv("CC", raising=False)
    if lacks == "extension":
        monkeypatch.setitem(sys.modules, "beatwire.device._native", None)
    monitor, heard = play(Replay(eventful(), math.inf))
    assert monitor.summaries()["sim"]["runtime"] == "host, with no device"
    for kind, key in (("beat", "sample"), ("beat", "label"), ("vitals", "quality")):
        assert [m[key] for m in heard.of(kind)] == [m[key] for m in expected.of(kind)] != []
    assert heard.of("alarm", kind="vt")
