"""What real ports do: resets on opening, modem lines, stray bytes, and hosts that are killed."""

import os
import time
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
import serial
from support.link import PATIENCE_S, device, each_micropython, ecg

from beatwire.device import NO_SIGNAL, Limits, Results
from beatwire.device.reference.link.frames import Frame, Kind, Send, start_body
from beatwire.device.reference.results import sample_step
from beatwire.host.link import Adc, Capture, LinkError, connect, open_port, ports, replay
from beatwire.host.parity import verify_telemetry
from beatwire.host.parity.sampling import Sampling


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(ports, "time", clock)
    return clock


@pytest.mark.parametrize(
    ("name", "vendor", "waiting", "seconds"),
    [
        ("/dev/ttyACM0", 0x2341, lambda now: 0, 2),
        ("/dev/ttyACM0", 0x2341, lambda now: 60 * (now > 0.02), 2),
        ("/dev/ttyACM0", 0x2341, lambda now: 60 * (now > 0.02) + 50 * (now > 0.9), 0.9),
        ("/dev/ttyUSB0", 0x1A86, lambda now: int(900 * now), 0.15),
        ("/dev/ttyACM0", 0x2E8A, lambda now: 0, 0),
        ("socket://board:23", None, lambda now: 0, 0),
    ],
    ids=["silent", "stale bytes", "boots", "never reset", "native USB", "no reset line"],
)
def test_a_host_keeps_quiet_no_longer_than_a_boot_may_last(
    monkeypatch, clock, name, vendor, waiting, seconds
):
    listed = [SimpleNamespace(device=name, vid=vendor)]
    monkeypatch.setattr(ports.list_ports, "comports", lambda: listed)
    port = type("Port", (), {"name": name, "in_waiting": property(lambda _: waiting(clock.now))})
    ports.await_boot(port())
    assert clock.now == pytest.approx(seconds, abs=0.03)


@pytest.mark.parametrize("vendor", [0x10C4, 0x1A86])
def test_on_windows_rts_is_never_set_without_dtr(monkeypatch, vendor):
    """That state holds an ESP32 in reset."""
    states = []

    def note(port):
        states.append((port.dtr, port.rts))

    monkeypatch.setattr(ports, "_vendor", lambda name: vendor)
    monkeypatch.setattr(ports.sys, "platform", "win32")
    monkeypatch.setattr(serial.Serial, "_update_dtr_state", note)
    monkeypatch.setattr(serial.Serial, "_update_rts_state", note)
    ends = os.openpty()
    open_port(os.ttyname(ends[1])).close()
    monkeypatch.undo()
    for end in ends:
        os.close(end)
    assert (True, True) in states and states[-1] == (False, False)
    assert (False, True) not in states
    assert (states[0] == (False, False)) == (vendor == 0x10C4)


def has_left(session, seconds):
    with suppress(LinkError):
        for _ in range(round(10 * seconds)):
            session.receive(0.1)
        return False
    return True


@each_micropython
@pytest.mark.parametrize("keys", [[b"\3", b"\3"], [b"\r\3"]], ids=["a person", "mpremote"])
@pytest.mark.parametrize("before", [b"", b"AT\r", b"~", b"\3\2", b"\3"])
@pytest.mark.parametrize("killed", [False, True])
def test_micropython_is_left_whatever_came_before(runtime, keys, before, killed):
    with device(runtime) as port, connect(port) as session:
        if killed:
            session.exchange([(Kind.REPLAY, start_body(Send(0), sample_step(360), Limits()))])
            session.port.write(Frame(Kind.SAMPLES, 0, 1, bytes(range(1, 41))).encode()[:20])
        for data in (before, *keys):
            with suppress(OSError):
                session.port.write(data)
            time.sleep(0.6 if killed else 0.2)
        assert has_left(session, PATIENCE_S)


@each_micropython
def test_samples_that_look_like_keys_do_not_end_a_replay(runtime):
    samples = np.tile(np.array([0x0303, 0x030D], np.int16), 1000)
    with device(runtime) as port, connect(port) as session:
        assert replay(session, samples, 360, seed=0).ended.samples == len(samples)
        assert not has_left(session, 0.4)


def test_short_holes_are_lost_samples_and_long_ones_a_loose_lead():
    signal = np.zeros(3600, np.int16)
    signal[:2600:20] = signal[3000:] = NO_SIGNAL
    sampling = Sampling.of(Capture(Results(360), signal, None, 1, 324), real_time=True)
    assert (sampling.lost, sampling.lead_off) == (130, 600)
    assert sampling.true_hz == pytest.approx(324 * (1 - 130 / 3000))
    assert sampling.problem and "its clock runs at 90.0%" in str(sampling)


def test_the_true_rate_is_taken_from_the_hosts_clock():
    with device("c", adc=Adc(ecg().samples, 360, speed=3)) as port:
        (check,) = verify_telemetry([], [port], seconds=9).checks
    assert check.passed and check.sampling.lost == 0
    assert check.to_json()["sampling"]["true_hz"] == pytest.approx(3 * 360, rel=0.25)
