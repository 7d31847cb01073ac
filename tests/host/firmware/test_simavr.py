"""The Arduino library on a Mega 2560 with its real boot loader, timers and ADC."""

import time

import numpy as np
import pytest

from beatwire.device import NO_SIGNAL, load_model
from beatwire.host.firmware.simavr import AD8232_EXAMPLE, simavr_command
from beatwire.host.firmware.tools import PACKAGES
from beatwire.host.link import Adc, LinkError, Session, capture_telemetry, connect, open_port
from beatwire.host.link.processes import on_pty, simavr_device
from beatwire.host.parity import verify_telemetry
from beatwire.recordings import Recording, simulate

MODEL = load_model().to_bytes(card=False)
ECG = simulate(10, heart_rate=60, s_share=0, v_share=0).recording
TIMEOUT_S = 30
# As Serial is on an UNO R4 WiFi: it never tells its room, and waits until each byte has left.
MUTE_PORT = """
struct : Stream {
    int available() { return Serial.available(); }
    int peek() { return Serial.peek(); }
    int read() { return Serial.read(); }
    size_t write(uint8_t byte) { Serial.write(byte); Serial.flush(); return 1; }
} port;
beatwire::Device device;
"""


@pytest.fixture(autouse=True)
def tools(need_tool):
    for program in ("arduino-builder", "avr-gcc"):
        need_tool(program, PACKAGES[program])
    need_tool("simavr", "simavr libsimavr-dev")


def test_the_unchanged_example_samples_a0_and_loses_nothing():
    samples = ECG.samples.copy()
    samples[1500:2000] = NO_SIGNAL
    recording = Recording("loose", ECG.fs, samples)
    (check,) = verify_telemetry([recording], ["simavr"], seconds=10, timeout_s=TIMEOUT_S).checks
    assert check.passed, str(check)
    assert check.sampling.lost == 0
    assert check.sampling.lead_off == pytest.approx(500, abs=20)
    assert np.median(np.diff(check.expected.samples)) == pytest.approx(360, rel=0.05)


def test_a_greeting_at_once_keeps_it_in_its_boot_loader_but_deploy_gets_past(cli):
    with simavr_device(MODEL) as name:
        with open_port(name) as port, pytest.raises(LinkError, match="is silent"):
            Session(port, 3)
        time.sleep(0.2)
        with connect(name) as session:
            assert session.greeting.name == "arduino"
        time.sleep(0.2)
        status, out, err = cli("deploy", "--port", name, "--timeout", TIMEOUT_S)
    assert status == 0 and "has this model already" in out, out + err


def test_without_timer_1_verify_names_the_lost_samples(cli):
    with simavr_device(MODEL, Adc(ECG.samples, ECG.fs), flags=["-DBEATWIRE_NO_TIMER"]) as port:
        arguments = ("--telemetry", "--seconds", 5, "--timeout", TIMEOUT_S)
        status, out, _ = cli("verify", "--target", port, *arguments)
    assert status == 1
    assert "more than 1% of the samples were lost" in out and "true rate" in out


def test_a_port_without_available_for_write_is_served(tmp_path):
    source = AD8232_EXAMPLE.read_text().replace("beatwire::Device device;", MUTE_PORT)
    (tmp_path / "Mute.ino").write_text(source.replace("begin(Serial,", "begin(port,"))
    np.array([1500], "<i2").tofile(tmp_path / "a0.raw")
    command = [*simavr_command(MODEL, tmp_path / "Mute.ino"), "a0.raw", "360"]
    with (
        on_pty(command, tmp_path, TIMEOUT_S) as port,
        connect(port, timeout_s=TIMEOUT_S) as session,
    ):
        assert set(capture_telemetry(session, 2).signal) == {1500 * 1023 // 5000}
