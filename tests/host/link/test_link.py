import errno
import inspect
import itertools
import os
import time

import numpy as np
import pytest
import serial
from support.link import (
    NEEDS_MICROPYTHON,
    PATIENCE_S,
    Damage,
    by_frame,
    device,
    each_runtime,
    ecg,
    line,
    same,
    shipped,
    tiny_model,
)
from support.rhythm_models import rhythm_models, steady_model, troubled_recording

from beatwire.device import Limits, Results, run
from beatwire.device.reference.constants import PIPELINE_VERSION, POSITION_MASK, VERDICTS
from beatwire.device.reference.link.frames import Deframer, Frame, Kind
from beatwire.host.link import (
    Adc,
    Gap,
    LinkError,
    PortError,
    Refused,
    Send,
    Signal,
    Started,
    StreamReader,
    capture_telemetry,
    connect,
    open_port,
    replay,
)
from beatwire.host.link.ports import read_some
from beatwire.host.link.stream import decode_end, decode_results


def replays_equal(session, model=None, seconds=20, **options):
    samples = ecg(seconds).samples
    capture = replay(session, samples, 360, **options)
    return same(capture.results, run(samples, 360, model or shipped()))


def listen(session, reader, is_enough):
    updates, deadline = [], time.monotonic() + PATIENCE_S
    while not is_enough(updates):
        assert time.monotonic() < deadline
        updates += reader.feed(session.receive(0.1))
    return updates


def of_type(kind, updates):
    return [update for update in updates if isinstance(update, kind)]


@each_runtime
def test_the_greeting_describes_the_device(runtime):
    adc = Adc(ecg().samples, 128.5, counts_per_mv=200)
    with device(runtime, adc=adc) as port, connect(port) as session:
        greeting = session.greeting
    assert greeting.runtime.lower() == runtime.removesuffix("-native")
    assert (greeting.model_hash, greeting.name) == (shipped().hash, "posix")
    assert (greeting.mode, greeting.fs, greeting.counts_per_mv) == ("telemetry", 128.5, 200)
    assert (greeting.step, greeting.limits) == (round(150 * 32768 / 128.5), Limits())


@each_runtime
def test_limits_reach_the_pipeline(runtime):
    limits = Limits(bradycardia_bpm=150, tachycardia_bpm=200, sustain_ms=1000)
    with device(runtime) as port, connect(port) as session:
        results = replay(session, ecg().samples, 360, limits).results
        assert session.greet().limits == limits
    assert same(results, run(ecg().samples, 360, shipped(), limits))


@each_runtime
@pytest.mark.parametrize("how", ["drop", "flip", "insert"])
def test_a_run_ends_equal_with_damage_both_ways(runtime, how, monkeypatch):
    # A tenth of the beats are lost in each pass, and timing decides which.
    monkeypatch.setattr(inspect.getmodule(replay), "_MOST_FRUITLESS_PASSES", 12)
    down, up = Damage(how, 3000, seed=1), Damage(how, 800, seed=2)
    with device(runtime) as far, line(far, down, up) as port, connect(port) as session:
        capture = replay(session, ecg(60).samples, 360, seed=3)
    assert same(capture.results, run(ecg(60).samples, 360, shipped()))
    assert min(down.count, up.count, session.resent) > 0
    assert capture.passes > 1


def test_a_frame_that_is_always_lost_is_reported_as_a_gap():
    lose = by_frame(lambda f: None if f.kind >= Kind.SIGNAL and f.number == 7 else f)
    with (
        device("c") as far,
        line(far, to_host=lose) as port,
        connect(port) as session,
        pytest.raises(LinkError, match=r"gap remains.*1 of its frames, from number 7"),
    ):
        replay(session, ecg().samples, 360)


def test_passes_that_disagree_are_not_merged():
    ends = itertools.count()

    def unsteady(frame):
        if frame.kind == Kind.END and next(ends) == 0:
            return None
        if frame.kind == Kind.BEAT:
            return frame._replace(body=frame.body[:-1] + bytes([frame.stream]))
        return frame

    with (
        device("c") as far,
        line(far, to_host=by_frame(unsteady)) as port,
        connect(port) as session,
        pytest.raises(LinkError, match="two answers"),
    ):
        replay(session, ecg().samples, 360)


@each_runtime
def test_a_64_byte_receive_buffer_is_enough(runtime):
    overflows = []

    def ring(data):
        overflows.append(len(data) > 63)
        return data[:63]

    with (
        device(runtime, window_bytes=63) as far,
        line(far, ring) as port,
        connect(port) as session,
    ):
        assert replays_equal(session, seed=1)
        # Only a request that is repeated early, on a busy machine, can overfill it.
        assert sum(overflows) <= session.resent + 1


def test_boot_text_short_reads_and_a_deaf_start_are_survived():
    calls = itertools.count()
    banner = iter([b"ets Jul 29 2019\r\nrst:0x1 (POWERON_RESET)\r\n\xfe\x80"])
    with (
        device("c") as far,
        line(far, lambda d: d if next(calls) > 1 else b"", lambda d: next(banner, b"") + d) as port,
        connect(port) as session,
    ):
        read = session.port.read
        session.port.read = lambda _size: read(7)
        assert replays_equal(session)


def test_a_reset_in_mid_run_is_survived():
    with device("c") as first, device("c") as second, open_port(second) as rebooted:
        requests = itertools.count()
        reset = []

        def to_device(frame):
            if frame.kind == Kind.SAMPLES and next(requests) == 4:
                reset.append(True)
            if not reset:
                return frame
            rebooted.write(frame.encode())
            return Frame(Kind.HELLO, 0, 1)  # only to make the relay turn

        def to_host(data):
            return rebooted.read(2**16) if reset else data

        with line(first, by_frame(to_device), to_host) as port, connect(port) as session:
            capture = replay(session, ecg().samples, 360)
    assert capture.passes > 1
    assert same(capture.results, run(ecg().samples, 360, shipped()))


def test_numbers_wrap():
    samples = np.tile(ecg().samples, 300)  # over 65,536 SIGNAL frames
    with device("c") as port, connect(port) as session:
        capture = replay(session, samples, 360, send=Send.SIGNAL)
    assert np.array_equal(capture.signal, samples)


def test_positions_are_unwrapped():
    positions = [2**30 - 5, 2**30 + 300, 2**30 - 90]
    bodies = [(at & POSITION_MASK).to_bytes(4, "little") + b"\0\1" for at in positions]
    results = decode_results([Frame(Kind.EVENT, 0, 0, b) for b in bodies], 360, near=2**30 - 999)
    assert results.events["position"].tolist() == positions


@each_runtime
def test_only_a_model_of_pipeline_2_adds_its_verdict_to_the_end(runtime):
    ends = []

    def note(frame):
        if frame.kind == Kind.END:
            ends.append(frame.body[12:])
        return frame

    with (
        device(runtime) as far,
        line(far, to_host=by_frame(note)) as port,
        connect(port) as session,
    ):
        for verdict in (*VERDICTS, None):
            session.upload_model(steady_model(verdict) if verdict else shipped("mlp-1"))
            capture = replay(session, ecg().samples, 360)
            assert capture.results.verdict == capture.ended.verdict == verdict
            assert session.greeting.pipeline_version == PIPELINE_VERSION
    assert ends == [b"\0", b"\1", b"\2", b"\3", b""]


@each_runtime
def test_a_rhythm_model_gives_the_same_in_replay_and_in_telemetry(runtime):
    model, samples = rhythm_models()["usual"], troubled_recording().samples
    with device(runtime, model, Adc(samples, 100, speed=20)) as port, connect(port) as session:
        heard = capture_telemetry(session, 12)
        replayed = replay(session, samples, 100, seed=0)
    assert heard.results.verdict
    assert same(heard.results, run(heard.signal, 100, model))
    assert same(replayed.results, run(samples, 100, model))


@pytest.mark.parametrize("body", [bytes(11), bytes(14), bytes(12) + bytes([len(VERDICTS)])])
def test_a_malformed_end_is_named(body):
    with pytest.raises(LinkError, match="malformed END"):
        decode_end(Frame(Kind.END, 0, 0, body))


def bad_models():
    good = tiny_model().to_bytes()
    return {
        "truncated": good[:-9],
        "damaged": good[:40] + bytes([good[40] ^ 1]) + good[41:],
        "newer": good[:4] + b"\x63" + good[5:],
        "not a beatwire model": b"PK\3\4" + good[4:],
    }


@each_runtime
@pytest.mark.parametrize("reason", bad_models())
def test_a_device_says_why_it_refused_its_model_and_takes_another(runtime, reason):
    with device(runtime, bad_models()[reason]) as port, connect(port) as session:
        assert session.greeting.model_hash is None
        assert reason in session.greeting.model_refusal
        with pytest.raises(Refused, match=reason):
            replay(session, ecg().samples, 360)
        session.upload_model(shipped())
        assert replays_equal(session)


@each_runtime
def test_uploads_switch_models_and_bad_ones_change_nothing(runtime):
    with device(runtime) as port, connect(port) as session:
        for name in ("knn", "mlp", "knn"):
            session.upload_model(shipped(name))
            assert session.greeting.model_hash == shipped(name).hash
        for reason, data in bad_models().items():
            with pytest.raises(Refused, match=reason):
                session.upload_model(data)
        assert replays_equal(session, shipped("knn"))


@each_runtime
def test_a_transfer_cut_or_damaged_at_any_byte_leaves_the_old_model(runtime):
    new = tiny_model().to_bytes()
    requests = [
        (Kind.HELLO, b""),
        (Kind.MODEL_BEGIN, len(new).to_bytes(4, "little")),
        (Kind.MODEL_DATA, new[:50]),
        (Kind.MODEL_DATA, new[50:]),
        (Kind.MODEL_COMMIT, b""),
    ]
    hello, *rest = (Frame(kind, 0, 1 + n, body).encode() for n, (kind, body) in enumerate(requests))
    wire = b"".join(rest)
    with device(runtime) as port, connect(port) as session:
        for at in range(len(wire) - 1):  # the next HELLO would supply the last byte, a zero
            for broken in (wire[:at], wire[:at] + bytes([wire[at] ^ 0x40]) + wire[at + 1 :]):
                session.port.write(hello + broken + b"\0")
                assert session.greet().model_hash == shipped().hash
        assert replays_equal(session)
        session.port.write(hello + wire)
        assert session.greet().model_hash == tiny_model().hash


@each_runtime
def test_telemetry_restarts_from_a_known_state(runtime):
    with device(runtime, adc=Adc(ecg().samples, 360, speed=10)) as port, connect(port) as session:
        capture = capture_telemetry(session, 12)
    assert len(capture.signal) == capture.ended.samples >= 12 * 360
    assert len(capture.results.beats) > 5
    assert same(capture.results, run(capture.signal, 360, shipped()))


@each_runtime
def test_sampling_goes_on_while_nobody_reads_and_the_gap_shows(runtime):
    samples, reader = ecg().samples, StreamReader()
    with device(runtime, adc=Adc(samples, 360, speed=400)) as port, connect(port) as session:
        updates = listen(session, reader, lambda got: of_type(Signal, got))
        for _ in range(30):
            time.sleep(0.5)
            updates += listen(session, reader, lambda got: len(got) > 1000)
            if of_type(Gap, updates):
                break
        updates += listen(session, reader, lambda got: of_type(Signal, got))
    signals = of_type(Signal, updates)
    assert of_type(Gap, updates)
    assert len(of_type(Started, updates)) == 1
    assert any(b.first > a.first + len(a.samples) for a, b in itertools.pairwise(signals))
    for signal in signals:
        indices = signal.first + np.arange(len(signal.samples))
        assert np.array_equal(signal.samples, samples[indices % len(samples)])


@each_runtime
def test_a_late_listener_follows_an_events_only_stream_without_sending(runtime):
    samples, deframer, reader, updates = ecg().samples, Deframer(), StreamReader(), []
    adc = Adc(samples, 360, speed=40, events_only=True)
    with device(runtime, adc=adc) as name, open_port(name) as port:
        deadline = time.monotonic() + PATIENCE_S
        while not deframer.feed(read_some(port, 1)):  # misses the start
            assert time.monotonic() < deadline
        while sum(len(results.beats) for results in of_type(Results, updates)) < 10:
            assert time.monotonic() < deadline
            updates += reader.feed(deframer.feed(read_some(port, 1)))
    assert not updates[0].from_start
    assert not of_type(Signal, updates) + of_type(Gap, updates)
    heard = Results.join(of_type(Results, updates)).beats[["position", "label"]]
    laps = of_type(Results, updates)[-1].sample_at(heard["position"]).max() // len(samples) + 2
    expected = run(np.tile(samples, laps), 360, shipped()).beats[["position", "label"]]
    assert set(heard.tolist()) <= set(expected.tolist())


@each_runtime
def test_an_upload_restarts_telemetry_with_the_new_model(runtime):
    with device(runtime, adc=Adc(ecg().samples, 360, speed=10)) as port, connect(port) as session:
        session.upload_model(shipped("knn"))
        old, new = of_type(Started, StreamReader().feed(session.receive()))
    assert (old.greeting.model_hash, new.greeting.model_hash) == (
        shipped().hash,
        shipped("knn").hash,
    )
    assert new.from_start


@NEEDS_MICROPYTHON
@pytest.mark.parametrize("keys", [None, b"\x03\x03", b"\r\x03"])
def test_micropython_can_be_left(keys):
    with device("micropython") as port, connect(port) as session:
        assert replays_equal(session)
        with pytest.raises(LinkError, match="is gone"):
            session.port.write(keys) if keys else session.exit_to_repl()
            session.receive()
            for _ in range(10 * PATIENCE_S):
                session.receive(0.1)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda _: b"", "is silent"),
        (lambda _: b"\xf8\x80\x00\x78\xfe", "is 115200 the right baud rate"),
        (lambda _: b"512\r\n514\r\n", "sends text, not beatwire frames: '514'"),
        (lambda _: b"\r\n>>> ", "MicroPython prompt"),
        (lambda _: Frame(Kind.GREETING, 0, 0, b"\x09").encode(), "speaks protocol 9"),
        (lambda _: Frame(Kind.VITALS, 0, 0, bytes(7)).encode(), "does not hear"),
        (bytes, "only echoes"),
    ],
)
def test_each_wrong_answer_has_its_message(answer, message):
    for timeout_s in (0.3, 3, 30):  # on a busy machine the answer may come late
        with (
            line(to_device=answer) as port,
            pytest.raises(LinkError) as error,
            connect(port, timeout_s=timeout_s),
        ):
            pass
        if "is silent" not in str(error.value) or not answer(b"?"):
            break
    error.match(message)


def test_each_unusable_port_has_its_message(tmp_path, monkeypatch):
    with pytest.raises(PortError, match="there is no port"):
        open_port(str(tmp_path / "ttyUSB9"))
    (tmp_path / "file").touch()
    with pytest.raises(PortError, match="not a serial port"):
        open_port(str(tmp_path / "file"))
    with line() as port, open_port(port), pytest.raises(PortError, match="is busy"):
        open_port(port)

    def deny(*_):  # root may open anything
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))

    monkeypatch.setattr(serial.serialposix.os, "open", deny)
    with pytest.raises(PortError, match=r"no permission.*dialout"):
        open_port(str(tmp_path / "ttyACM0"))
