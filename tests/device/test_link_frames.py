import subprocess
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.link import device, each_runtime, ecg, same, shipped

from beatwire.device import Limits, run
from beatwire.device.reference.link import constants as link_constants
from beatwire.device.reference.link.frames import (
    ACK_BODY,
    Deframer,
    Frame,
    Greeting,
    Kind,
    Send,
    start_body,
)
from beatwire.host.firmware.builds import build_c_device
from beatwire.host.link import connect, replay

frames = st.builds(
    Frame, st.integers(0, 255), st.integers(0, 255), st.integers(0, 65535), st.binary(max_size=600)
)


def test_the_wire_form_is_fixed():
    assert Frame(Kind.SAMPLES, 1, 2, b"\0\xff").encode().hex() == "041301020106ff20dfeb8e00"


@given(st.lists(frames, max_size=5), st.integers(1, 40), st.binary(max_size=50))
def test_frames_survive_short_reads_and_noise_before_them(sent, size, noise):
    wire = noise + b"\0" + b"".join(frame.encode() for frame in sent)
    deframer = Deframer()
    pieces = (wire[at : at + size] for at in range(0, len(wire), size))
    assert [frame for piece in pieces for frame in deframer.feed(piece)] == sent


def test_no_flipped_bit_gets_through():
    wire = Frame(Kind.EVENT, 3, 4, bytes(range(6))).encode()
    for bit in range(8 * len(wire)):
        damaged = bytearray(wire)
        damaged[bit // 8] ^= 1 << bit % 8
        assert Deframer().feed(bytes(damaged)) == []


def test_a_newer_protocol_is_named():
    with pytest.raises(ValueError, match=r"speaks protocol 2.*update beatwire"):
        Greeting.from_bytes(bytes([2]) + bytes(60))


def test_the_c_link_compiles_without_warnings():
    warnings = ["-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Werror"]
    result = subprocess.run([build_c_device(flags=warnings)], capture_output=True, text=True)
    assert result.stderr.startswith("usage:")


def answer(session, wire):
    session.port.write(wire)
    for _ in range(100):
        for frame in session.receive(0.1):
            if frame.kind in (Kind.ACK, Kind.RESEND):
                return frame.kind, *ACK_BODY.unpack(frame.body)
    return None


@each_runtime
@pytest.mark.parametrize(
    ("kind", "body", "status"),
    [
        (0x1F, b"", link_constants.LINK_UNSUPPORTED),
        (Kind.SAMPLES, b"\1\0", link_constants.LINK_BAD_REQUEST),
        (Kind.REPLAY, b"\0", link_constants.LINK_BAD_REQUEST),
        (Kind.REPLAY, bytes(3) + b"\xff" * 14, -6),
        (Kind.REPLAY, b"\0\0\x40" + b"\1\0" * 7, -7),
        (Kind.TELEMETRY, bytes(17), link_constants.LINK_NO_ADC),
        (Kind.MODEL_BEGIN, b"\xff" * 4, link_constants.LINK_NO_ROOM),
        (Kind.MODEL_DATA, b"x", link_constants.LINK_BAD_REQUEST),
        (Kind.MODEL_COMMIT, b"", -2),
    ],
)
def test_a_bad_request_is_refused_until_the_next_hello(runtime, kind, body, status):
    with device(runtime) as port, connect(port) as session:
        number = (session.greeting.hello + 1) % 2**16
        refusal = (Kind.ACK, number, status)
        assert answer(session, Frame(kind, 1, number, body).encode()) == refusal
        assert answer(session, Frame(Kind.STOP, 1, number + 1).encode()) == refusal
        assert session.greet().limits == Limits()
        session.stop()


@each_runtime
def test_overlong_frames_are_skipped_and_a_skipped_number_is_asked_for(runtime):
    with device(runtime) as port, connect(port) as session:
        hello = session.greeting.hello
        overlong = Frame(Kind.STOP, 0, hello + 1, b"\7" * 1500).encode()
        early = Frame(Kind.STOP, 0, hello + 2).encode()
        assert answer(session, overlong + early) == (Kind.RESEND, hello, 0)


@each_runtime
def test_random_requests_with_good_checksums_do_no_harm(runtime):
    random = Random(0)
    kinds = [kind for kind in Kind if kind != Kind.EXIT]
    with device(runtime) as port, connect(port) as session:
        for _ in range(150):
            number = session.greet().hello
            wire = Frame(Kind.REPLAY, 1, number + 1, start_body(Send(15), 49152, None)).encode()
            for ahead in range(2, 6):
                body = random.randbytes(random.choice([0, 1, 4, 17, 64]))
                wire += Frame(random.choice(kinds), 1, number + ahead, body).encode()
            session.port.write(wire + random.randbytes(20) + b"\0")
        assert session.greet().model_hash == shipped().hash
        results = replay(session, ecg().samples, 360).results
    assert same(results, run(ecg().samples, 360, shipped()))
