"""Unplugging, resets, noise, and devices that disagree with the host."""

import itertools
import math
import os
from contextlib import ExitStack, suppress

import numpy as np
import pytest
from release.format_2 import format_2
from support.link import Damage, by_frame, device, line, shipped, tiny_model, until
from support.monitor import calm, eventful, play, sampling, talker, watching

from beatwire.device import NO_SIGNAL, Limits, save_model
from beatwire.device.reference.link.frames import Kind
from beatwire.host.monitor import Port, Replay, station
from beatwire.host.monitor.sources import firmware, printed
from beatwire.recordings import read_annotations, read_recording, write_recording

BOOT_TEXT = b"ets Jun  8 2016 00:22:57\r\nrst:0x1 (POWERON_RESET),boot:0x13\r\n"


@pytest.fixture(autouse=True)
def quick_to_reconnect(monkeypatch):
    monkeypatch.setattr(station, "RECONNECT_S", 0.05)


def plug(socket, url):
    socket.unlink(missing_ok=True)
    socket.symlink_to(url)


def test_unplugging_is_an_alarm_and_leaves_a_marked_gap(tmp_path):
    socket = tmp_path / "tty"
    with watching(Port(str(socket), "bed"), record=tmp_path) as (monitor, heard):
        assert "plugged in?" in heard.wait("link", state="lost")["detail"]
        for _ in range(2):
            with sampling(calm()) as url:
                plug(socket, url)
                heard.wait_for_beats()
                unplugged = len(heard)
                socket.unlink()  # the pty's name may go to another test
            heard.wait("alarm", unplugged, kind="link_lost", active=True)
        summary = monitor.summaries()["bed"]
    assert (summary["heart_rate"], summary["health"]["restarts"]) == (None, 1)
    gap = heard.of("event", kind="gap")[-1]
    (header,) = tmp_path.glob("*.hea")
    missing = np.flatnonzero(read_recording(header).samples == NO_SIGNAL)
    assert missing.tolist() == list(range(round(gap["start_s"] * 360), round(gap["end_s"] * 360)))
    assert len(missing)
    marks = read_annotations(header, "bw")
    assert marks.samples[marks.notes == "gap"].tolist() == [missing[0]]
    assert marks.beats().samples.tolist() == [beat["sample"] for beat in heard.of("beat")]
    assert not heard.of("alarm", kind="parity")


class Resettable:
    """A line whose far end is swapped for a device that has just booted."""

    def __init__(self, stack, greets=True):
        # The devices outlive the line, whose thread uses their descriptors.
        self._stack, self._greets = stack.enter_context(ExitStack()), greets
        self._descriptor = None
        self.reset()
        ticks = (self._read() for _ in itertools.count())
        self.url, self._received = stack.enter_context(talker(ticks, 200))

    def reset(self):
        descriptor = os.open(
            self._stack.enter_context(sampling(calm())), os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK
        )
        self._stack.callback(os.close, descriptor)
        self._next = descriptor

    def _read(self):
        if self._next != self._descriptor:
            self._descriptor, self._skip = self._next, 0 if self._greets else 20
            return BOOT_TEXT
        if sent := bytes(getattr(self, "_received", b"")):
            del self._received[: len(sent)]
            os.write(self._descriptor, sent)
        with suppress(OSError):
            data = os.read(self._descriptor, 1024)
            data, self._skip = data[self._skip :], 0
            return data
        return b""


@pytest.mark.parametrize("greets", [True, False], ids=["greeting heard", "greeting lost"])
def test_a_reset_with_boot_text_is_survived(greets):
    with ExitStack() as stack:
        board = Resettable(stack, greets)
        monitor, heard = stack.enter_context(watching(Port(board.url, "bed")))
        heard.wait_for_beats()
        board.reset()
        heard.wait("event", kind="gap")
        until(lambda: monitor.summaries()["bed"]["health"]["restarts"])
        heard.wait_for_beats()
        health = monitor.summaries()["bed"]["health"]
    assert health["noise_bytes"] >= len(BOOT_TEXT)
    times = [beat["time_s"] for beat in heard.of("beat")]
    assert times == sorted(times)
    assert not heard.of("alarm", kind="parity")


def test_limits_are_set_again_after_a_reset():
    limits = Limits(bradycardia_bpm=90, sustain_ms=2000)
    with ExitStack() as stack:
        board = Resettable(stack)
        _, heard = stack.enter_context(watching(Port(board.url), limits=limits))
        heard.wait("alarm", kind="bradycardia", active=True)
        board.reset()
        heard.wait("alarm", kind="bradycardia", active=True, count=2)


def test_line_noise_is_marked_and_parity_resumes_after_it(monkeypatch, tmp_path):
    damage, noisy = Damage("flip", 300), [False]
    with (
        sampling(calm()) as far,
        line(far, to_host=lambda data: damage(data) if noisy[0] else data) as url,
        watching(Port(url, "bed"), record=tmp_path) as (monitor, heard),
    ):
        heard.wait_for_beats()
        noisy[0] = True
        heard.wait("parity", state="paused")
        heard.wait_for_beats()
        noisy[0], quiet_from = False, len(heard)
        monkeypatch.setattr(firmware, "RESTART_SPACING_S", 0)
        heard.wait("parity", quiet_from, state="equal")
        heard.wait_for_beats()
    health = monitor.summaries()["bed"]["health"]
    samples = read_recording(next(tmp_path.glob("*.hea"))).samples
    assert health["lost_frames"] > 1
    assert health["noise_bytes"]
    assert health["missing_s"] == pytest.approx((samples == NO_SIGNAL).sum() / 360, abs=0.001)
    assert len({gap["id"] for gap in heard.of("event", kind="gap")}) < health["lost_frames"]
    assert not heard.of("alarm", kind="parity")


def test_a_silent_device_is_stale_then_lost_then_found(monkeypatch):
    monkeypatch.setattr(firmware, "SILENCE_S", math.inf)
    muted = [False]
    with (
        sampling(calm()) as far,
        line(far, to_host=lambda data: b"" if muted[0] else data) as url,
        watching(Port(url)) as (_, heard),
    ):
        heard.wait_for_beats()
        muted[0], muted_from = True, len(heard)
        until(lambda: heard.of("link")[-1]["state"] == "stale")
        monkeypatch.setattr(firmware, "SILENCE_S", 2)
        assert "fell silent" in heard.wait("link", muted_from, state="lost")["detail"]
        muted[0] = False
        heard.wait("alarm", muted_from, kind="link_lost", active=False, acknowledged=False)
        heard.wait_for_beats()


def test_a_printing_board_survives_a_reset_and_noise(monkeypatch):
    rates = itertools.count(360, 0.1)  # no two measurements are quite alike
    monkeypatch.setattr(printed.RateMeter, "rate", lambda meter: next(rates))
    monkeypatch.setattr(printed, "MEASURE_S", 0.3)
    monkeypatch.setattr(firmware, "SILENCE_S", 2)
    phase = ["clean"]

    def lines():
        for count, value in enumerate(itertools.cycle(calm().samples.tolist())):
            if phase[0] == "booting":
                yield BOOT_TEXT
                while phase[0] == "booting":
                    yield b""
            yield (
                b"5\xfe\x031\r\n" if phase[0] == "noisy" and count % 97 == 0 else b"%d\r\n" % value
            )

    with talker(lines(), 3600) as (url, _), watching(Port(url)) as (_, heard):
        heard.wait_for_beats()
        phase[0], reset_at = "booting", len(heard)
        heard.wait("link", reset_at, state="lost")
        phase[0] = "noisy"
        heard.wait("event", reset_at, kind="gap")
        heard.wait_for_beats(10, label="N")
    assert len(heard.of("stream")) == 1


def test_bad_devices_do_not_hold_up_a_good_one(tmp_path, caplog):
    class Broken:
        name, reconnects = "broken", False

        def run(self, watch):
            raise RuntimeError("a fault in the monitor")

    flood = itertools.repeat(bytes(range(1, 256)))
    with talker(flood, 1000) as (babbling, _), talker([], 1) as (silent, _):
        sources = [Port(babbling), Port(silent), Port(str(tmp_path / "none")), Broken()]
        with watching(*sources, Replay(eventful(), math.inf)) as (monitor, heard):
            heard.wait("link", device="sim", state="ended")
            assert "a fault" in heard.wait("link", device="broken", state="lost")["detail"]
            assert monitor.summaries()["sim"]["seconds"] == 60


def tampering(kind, change, nth=7):
    """A line function that changes the nth frame of a kind, keeping numbers and checksums good."""
    count, shift = itertools.count(1), [0]

    def tamper(frame):
        if frame.kind == kind and next(count) == nth:
            frame = change(frame)
            shift[0] += frame is None
        return frame and frame._replace(number=frame.number - shift[0])

    return by_frame(tamper)


def flip(index):
    def change(frame):
        body = bytearray(frame.body)
        body[index] ^= 1
        return frame._replace(body=bytes(body))

    return change


@pytest.mark.parametrize(
    ("kind", "change", "nth", "stage"),
    [
        (Kind.BEAT, flip(14), 7, "label"),
        (Kind.BEAT, flip(20), 7, "features"),
        (Kind.BEAT, lambda frame: None, 7, "qrs"),
        (Kind.VITALS, flip(4), 7, "vitals"),
        (Kind.EVENT, lambda frame: None, 1, "events"),
    ],
    ids=["label", "feature", "beat withheld", "heart rate", "alarm withheld"],
)
def test_shadow_parity_catches_a_device_that_disagrees(cli, tmp_path, kind, change, nth, stage):
    record = write_recording(eventful(), tmp_path / "sim")
    with device("c") as far, line(far, to_host=tampering(kind, change, nth)) as url:
        words = ["--replay", record, "--target", url, "--speed", "max", "--no-page"]
        status, out, _ = cli("monitor", *words)
    assert status == 1
    assert "!! Device disagrees with host (first difference at sample" in out
    assert f"stage {stage}:" in out


def test_shadow_parity_needs_the_devices_model(cli, tmp_path):
    with sampling(calm(), model=shipped("knn")) as url:
        assert play(Port(url), seconds=3)[1].of("parity")[0]["state"] == "equal"
    save_model(tiny_model(), tmp_path / "own.bwm")
    with sampling(calm(), model=tiny_model()) as url:
        words = ["monitor", url, "--seconds", 3, "--no-page"]
        assert "parity off (the device runs another model" in cli(*words)[1]
        assert "parity equal" in cli(*words, "--model", tmp_path / "own.bwm")[1]


@pytest.mark.parametrize(("verdict", "state"), [("af", "equal"), ("normal", "differs")])
def test_shadow_parity_compares_the_verdict_at_the_end(verdict, state):
    model = format_2(verdict="af")

    def claim(frame):
        body = frame.body[:6] + model.hash.to_bytes(4, "little") + frame.body[10:]
        return frame._replace(body=body) if frame.kind == Kind.GREETING else frame

    with device("c", format_2(verdict=verdict)) as far, line(far, to_host=by_frame(claim)) as url:
        _, heard = play(Replay(calm(), math.inf, target=url), model=model)
    parity = heard.of("parity")[-1]
    assert parity["state"] == state
    assert ("stage verdict" in parity["detail"]) == (state == "differs")
