"""The frames of the wire protocol, as bytes. docs/protocol.md gives the layout and the rules."""

import struct
import zlib
from dataclasses import astuple, dataclass
from enum import IntEnum, IntFlag
from typing import NamedTuple

import numpy as np
from cobs import cobs

from beatwire.device.reference.constants import FEATURE_COUNT, LABELS
from beatwire.device.reference.limits import Limits
from beatwire.device.reference.link import constants as k
from beatwire.device.reference.results import BLOCK

_HEADER = struct.Struct("<BBH")
_GREETING = struct.Struct("<BBHBbIHHHIIHBBH7HI")
_START = struct.Struct("<BH7H")
_LONGEST_FRAME = 2**16
NUMBER_MASK = 2**16 - 1
ACK_BODY = struct.Struct("<Hb")
# With a model of pipeline 2, one more byte follows: the index into VERDICTS.
END_BODY = struct.Struct("<III")


class Kind(IntEnum):
    HELLO = k.LINK_HELLO
    REPLAY = k.LINK_REPLAY
    TELEMETRY = k.LINK_TELEMETRY
    SAMPLES = k.LINK_SAMPLES
    STOP = k.LINK_STOP
    MODEL_BEGIN = k.LINK_MODEL_BEGIN
    MODEL_DATA = k.LINK_MODEL_DATA
    MODEL_COMMIT = k.LINK_MODEL_COMMIT
    EXIT = k.LINK_EXIT
    GREETING = k.LINK_GREETING
    ACK = k.LINK_ACK
    RESEND = k.LINK_RESEND
    RECEIPT = k.LINK_RECEIPT
    RECALL = k.LINK_RECALL
    SIGNAL = k.LINK_SIGNAL
    BEAT = k.LINK_BEAT
    SHORT_BEAT = k.LINK_SHORT_BEAT
    EVENT = k.LINK_EVENT
    VITALS = k.LINK_VITALS
    BLOCK = k.LINK_BLOCK
    END = k.LINK_END


class Send(IntFlag):
    """What a stream carries besides short beats, events and vitals."""

    EVENTS_ONLY = 0
    SIGNAL = k.LINK_SEND_SIGNAL
    DETAIL = k.LINK_SEND_DETAIL
    BLOCKS = k.LINK_SEND_BLOCKS
    CHECKS = k.LINK_SEND_CHECKS


RECORDS: dict[int, np.dtype[np.void]] = {
    Kind.BEAT: np.dtype(
        [
            ("position", "<u4"),
            ("scores", "<i2", len(LABELS)),
            ("label", "u1"),
            ("features", "i1", FEATURE_COUNT),
        ]
    ),
    Kind.SHORT_BEAT: np.dtype([("position", "<u4"), ("label", "u1")]),
    Kind.EVENT: np.dtype([("position", "<u4"), ("kind", "u1"), ("active", "u1")]),
    Kind.VITALS: np.dtype([("position", "<u4"), ("heart_rate", "<u2"), ("quality", "u1")]),
    Kind.BLOCK: BLOCK,
}

_RUNTIMES = {k.LINK_RUNTIME_C: "C", k.LINK_RUNTIME_MICROPYTHON: "MicroPython"}
_MODES = {k.LINK_MODE_REPLAY: "replay", k.LINK_MODE_TELEMETRY: "telemetry"}
_REFUSALS = {
    -1: "this is not a beatwire model",
    -2: "the model is truncated",
    -3: "the model is newer than the device's runtime",
    -4: "the model is damaged",
    -5: "the model is malformed",
    -6: "the sampling rate is out of range",
    -7: "an alarm limit is out of range",
    k.LINK_UNSUPPORTED: "it does not support that request",
    k.LINK_BAD_REQUEST: "the request is malformed or out of turn",
    k.LINK_NO_ADC: "it has no ADC to sample",
    k.LINK_NO_ROOM: "it has no room for the model",
    k.LINK_STORAGE_FAILED: "its model storage failed",
    k.LINK_NOT_OVER_THE_AIR: "its model and limits may not be changed over the air. Use the cable, "
    "or allow it there with `beatwire deploy --bluetooth --allow-changes`",
}


def refusal_text(status: int) -> str:
    """Why a device refused a request or a model."""
    return _REFUSALS.get(status, f"error {status}")


class Frame(NamedTuple):
    kind: int
    stream: int
    number: int
    body: bytes = b""

    def encode(self) -> bytes:
        """The frame as it goes on the wire, with its closing zero."""
        content = _HEADER.pack(self.kind, self.stream, self.number & NUMBER_MASK) + self.body
        return bytes(cobs.encode(content + zlib.crc32(content).to_bytes(4, "little"))) + b"\0"


class Deframer:
    """Cuts received bytes into frames; `noise` counts the bytes that were part of none."""

    def __init__(self) -> None:
        self.noise = 0
        self.unfinished = b""

    def feed(self, data: bytes) -> list[Frame]:
        *pieces, self.unfinished = (self.unfinished + data).split(b"\0")
        if len(self.unfinished) > _LONGEST_FRAME:
            self.noise += len(self.unfinished)
            self.unfinished = b""
        frames = []
        for piece in pieces:
            if frame := _decode(piece):
                frames.append(frame)
            else:
                self.noise += len(piece)
        return frames


def _decode(piece: bytes) -> Frame | None:
    try:
        data = cobs.decode(piece)
    except cobs.DecodeError:
        return None
    content, checksum = data[: -k.LINK_CHECKSUM_BYTES], data[-k.LINK_CHECKSUM_BYTES :]
    if len(content) < _HEADER.size or zlib.crc32(content) != int.from_bytes(checksum, "little"):
        return None
    kind, stream, number = _HEADER.unpack_from(content)
    return Frame(kind, stream, number, content[_HEADER.size :])


def start_body(send: Send, step: int, limits: Limits | None) -> bytes:
    """The body of a REPLAY or TELEMETRY request."""
    return _START.pack(send, step, *astuple(limits or Limits()))


@dataclass(frozen=True)
class Greeting:
    """What a device says of itself, and of the stream that it is sending."""

    runtime: str
    name: str
    pipeline_version: int
    feature_count: int
    model_hash: int | None
    model_refusal: str | None  # why it has no model
    model_capacity: int  # the largest model that it can be sent, in bytes
    hello: int  # the number of the last HELLO; 0 if there was none since the reset
    frame_bytes: int
    window_bytes: int
    fs: float | None  # of its ADC
    counts_per_mv: int | None
    mode: str  # idle, replay or telemetry
    send: Send
    step: int
    limits: Limits
    samples: int  # in the stream so far, modulo 2**32

    @classmethod
    def from_bytes(cls, body: bytes) -> "Greeting":
        """Read a GREETING's body; raises ValueError for another version of the protocol."""
        if body and body[0] != k.LINK_VERSION:
            older = "beatwire" if body[0] > k.LINK_VERSION else "the device"
            raise ValueError(
                f"the device speaks protocol {body[0]}, and this beatwire speaks "
                f"{k.LINK_VERSION}: update {older}"
            )
        if len(body) < _GREETING.size:
            raise ValueError("the device's greeting is too short")
        values = _GREETING.unpack_from(body)
        _, runtime, pipeline, features, status, model_hash, hello, frame, window = values[:9]
        capacity, millihertz, gain, mode, send, step, *limits, samples = values[9:]
        if min(frame + 2, window) < k.LINK_SMALL_WINDOW:
            raise ValueError(f"the device's buffers are below {k.LINK_SMALL_WINDOW} bytes")
        name = body[_GREETING.size :].decode(errors="replace")
        return cls(
            runtime=_RUNTIMES.get(runtime, f"runtime {runtime}"),
            name="".join(letter if letter.isprintable() else "?" for letter in name),
            pipeline_version=pipeline,
            feature_count=features,
            model_hash=None if status else model_hash,
            model_refusal=refusal_text(status) if status else None,
            model_capacity=capacity,
            hello=hello,
            frame_bytes=frame,
            window_bytes=window,
            fs=millihertz / 1000 or None,
            counts_per_mv=gain or None,
            mode=_MODES.get(mode, "idle"),
            send=Send(send),
            step=step,
            limits=Limits(*limits) if limits[0] else Limits(),
            samples=samples,
        )

    @property
    def body_bytes(self) -> int:
        """The longest request body that fits both the device's frame buffer and its window."""
        cobs_bytes = 2 + self.window_bytes // 254
        decoded = min(self.frame_bytes, self.window_bytes - cobs_bytes)
        return decoded - k.LINK_HEADER_BYTES - k.LINK_CHECKSUM_BYTES
