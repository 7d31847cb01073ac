"""A conversation with one device: the greeting, and requests that arrive once and in order."""

import random
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import serial

from beatwire.device import Limits, Model
from beatwire.device.reference.link.frames import (
    ACK_BODY,
    NUMBER_MASK,
    Deframer,
    Frame,
    Greeting,
    Kind,
    Send,
    start_body,
)
from beatwire.host.link.errors import DeviceReset, LinkError, Refused
from beatwire.host.link.ports import (
    DEFAULT_BAUD,
    absence,
    await_boot,
    explain_no_greeting,
    open_port,
    read_some,
    write_all,
)

DEFAULT_TIMEOUT_S = 10.0
_SHORTEST_RETRY_S = 0.05
# Longer than a boot loader waits for bytes, so that retries do not keep it from leaving.
_LONGEST_RETRY_S = 1.5
_HEARD_BYTES = 4096
_REPL_KEYS = frozenset(b"\1\3\4\5\r\n")

Request = tuple[Kind, bytes]


class Session:
    """Greets the device on an open port. Not for use from several threads at once.

    `timeout_s` is how long the device may go without making progress.
    """

    def __init__(self, port: serial.Serial, timeout_s: float = DEFAULT_TIMEOUT_S) -> None:
        self.port = port
        self.timeout_s = timeout_s
        self.resent = 0  # requests sent more than once
        self.stream = 0  # the tag of the stream last asked for
        self._deframer = Deframer()
        self._unread: list[Frame] = []
        self._heard = b""
        self._hello = self._number = self._tag_heard = 0
        self._round_trip_s: float = getattr(port, "round_trip_s", _SHORTEST_RETRY_S)
        self.greeting = self.greet()

    @property
    def noise_bytes(self) -> int:
        """Bytes received that were part of no frame, boot text included."""
        return self._deframer.noise

    def receive(self, wait_s: float = 0.0) -> list[Frame]:
        """The frames that have arrived, for a `StreamReader`; waits up to `wait_s` for some."""
        frames, self._unread = self._unread, []
        return frames + self._read(0 if frames else wait_s)

    def greet(self) -> Greeting:
        """Ask the device about itself. This also recovers from a reset, and disturbs no stream."""
        self._hello = self._number = _hello_number()
        hello = b"\0" + Frame(Kind.HELLO, 0, self._hello).encode()
        self._heard = b""
        deadline = time.monotonic() + self.timeout_s
        retry_at, pause_s, any_frame = 0.0, 2 * max(_SHORTEST_RETRY_S, self._round_trip_s), False
        while (now := time.monotonic()) < deadline:
            if now >= retry_at:
                write_all(self.port, hello)
                retry_at, pause_s = now + pause_s, min(1.5 * pause_s, _LONGEST_RETRY_S)
            frames = self._read(min(retry_at, deadline) - now)
            any_frame |= any(frame.kind >= Kind.GREETING for frame in frames)
            self._unread += frames
            for greeting in _greetings(frames):
                if greeting.hello == self._hello:
                    self.greeting = greeting
                    return greeting
                retry_at = 0.0  # it has only now come up
        if any_frame and not absence(self.port):
            raise LinkError(f"the device on {self.port.name} sends but does not hear: check its RX")
        if hello in self._heard:
            raise LinkError(f"{self.port.name} only echoes what it is sent: no device is there")
        raise LinkError(explain_no_greeting(self.port, self._heard, self.timeout_s))

    def start_telemetry(self, send: Send = Send.SIGNAL, limits: Limits | None = None) -> None:
        """Restart the device's own sampling from a known state, by default with its own limits."""
        self.new_stream()
        self.exchange([(Kind.TELEMETRY, start_body(send, 0, limits or self.greeting.limits))])

    def stop(self) -> None:
        """End the stream: the device sends its last results and an END frame."""
        self.exchange([(Kind.STOP, b"")])

    def upload_model(self, model: Model | bytes) -> None:
        """Replace the device's model. Unless this returns, the old or the new one is whole."""
        data = model.to_bytes(card=False) if isinstance(model, Model) else model
        size = self.greeting.body_bytes
        self.exchange(
            [
                (Kind.MODEL_BEGIN, len(data).to_bytes(4, "little")),
                *((Kind.MODEL_DATA, data[at : at + size]) for at in range(0, len(data), size)),
                (Kind.MODEL_COMMIT, b""),
            ]
        )
        self.greet()

    def exit_to_repl(self) -> None:
        """Make a MicroPython device leave its loop."""
        self.exchange([(Kind.EXIT, b"")])

    def new_stream(self) -> int:
        """Choose a tag that tells the next stream's frames from those of earlier ones."""
        self.stream = self._tag_heard % 255 + 1
        return self.stream

    def exchange(
        self, requests: Iterable[Request], on_frame: Callable[[Frame], None] | None = None
    ) -> None:
        """Send requests, at most a window ahead, and again until each is acknowledged.

        Other frames go to `on_frame`, or else wait for `receive`.
        """
        if on_frame:
            self._unread.clear()
        try:
            self._exchange(map(self._encode, requests), on_frame or self._unread.append)
        except Refused:
            self.greet()
            raise

    def _encode(self, request: Request) -> tuple[int, bytes]:
        self._number = (self._number + 1) & NUMBER_MASK
        return self._number, Frame(request[0], self.stream, self._number, request[1]).encode()

    def _exchange(
        self, waiting: Iterator[tuple[int, bytes]], on_frame: Callable[[Frame], None]
    ) -> None:
        flight = _Flight(self.greeting.window_bytes, waiting)
        progress_at = retry_from = time.monotonic()
        retries = 0
        while True:
            if fresh := flight.fill():
                write_all(self.port, fresh)
            if not flight.frames:
                return
            pause_s = max(_SHORTEST_RETRY_S, 4 * self._round_trip_s) * 1.5**retries
            retry_at = retry_from + min(pause_s, _LONGEST_RETRY_S)
            frames = self._read(retry_at - time.monotonic())
            progressed, asked = self._sort(frames, flight, on_frame)
            now = time.monotonic()
            if progressed:
                if not retries:
                    self._round_trip_s += (now - progress_at - self._round_trip_s) / 8
                progress_at, retry_from, retries = now, now, 0
            elif now - progress_at > self.timeout_s:
                raise LinkError(
                    absence(self.port)
                    or f"the device on {self.port.name} fell silent: "
                    f"nothing was acknowledged for {self.timeout_s:g} s"
                )
            # One loss draws a RESEND for each frame behind it; only the first is news.
            if flight.frames and ((asked and not retries) or now >= retry_at > retry_from):
                write_all(self.port, b"\0" + b"".join(data for _, data in flight.frames))
                self.resent += len(flight.frames)
                retry_from, retries = now, min(retries + 1, 16)

    def _sort(
        self, frames: list[Frame], flight: "_Flight", on_frame: Callable[[Frame], None]
    ) -> tuple[bool, bool]:
        """Deal frames out; says whether requests were acknowledged, and whether one was lost."""
        progressed = asked = False
        for frame in frames:
            if frame.kind in (Kind.ACK, Kind.RESEND) and len(frame.body) == ACK_BODY.size:
                number, status = ACK_BODY.unpack(frame.body)
                if flight.acknowledge(number):
                    progressed, asked = True, False
                    if status:
                        raise Refused(status)
                asked |= frame.kind == Kind.RESEND
                continue
            on_frame(frame)
            if frame.kind == Kind.GREETING and not next(_greetings([frame])).hello:
                raise DeviceReset(f"the device on {self.port.name} was reset")
        return progressed, asked

    def _read(self, wait_s: float) -> list[Frame]:
        data = read_some(self.port, wait_s)
        self._heard = (self._heard + data)[-_HEARD_BYTES:]
        frames = self._deframer.feed(data)
        if frames:
            self._tag_heard = frames[-1].stream
        return frames


class _Flight:
    """The numbered requests that are sent and not yet acknowledged."""

    def __init__(self, window_bytes: int, waiting: Iterator[tuple[int, bytes]]) -> None:
        self.frames: deque[tuple[int, bytes]] = deque()
        self._room = window_bytes
        self._waiting = waiting
        self._next = next(waiting, None)

    def fill(self) -> bytes:
        """Take on as many more as the window allows, and give their bytes."""
        fresh = b""
        while self._next and len(self._next[1]) <= self._room:
            self.frames.append(self._next)
            self._room -= len(self._next[1])
            fresh += self._next[1]
            self._next = next(self._waiting, None)
        return fresh

    def acknowledge(self, number: int) -> bool:
        """Drop those up to `number`, and say whether it was one of them."""
        count = (number - self.frames[0][0]) % (NUMBER_MASK + 1) + 1 if self.frames else 0
        if not 0 < count <= len(self.frames):
            return False
        for _ in range(count):
            self._room += len(self.frames.popleft()[1])
        return True


def _hello_number() -> int:
    """A fresh number whose frame cannot interrupt, reset or command a booting MicroPython."""
    while True:
        number = random.SystemRandom().randint(1, NUMBER_MASK)
        if not _REPL_KEYS.intersection(Frame(Kind.HELLO, 0, number).encode()):
            return number


def _greetings(frames: list[Frame]) -> Iterator[Greeting]:
    for frame in frames:
        if frame.kind == Kind.GREETING:
            try:
                yield Greeting.from_bytes(frame.body)
            except ValueError as error:
                raise LinkError(str(error)) from None


@contextmanager
def connect(
    url: str, baud: int = DEFAULT_BAUD, timeout_s: float = DEFAULT_TIMEOUT_S
) -> Iterator[Session]:
    """Open a port or pyserial URL and greet the device on it."""
    with open_port(url, baud) as port:
        await_boot(port)
        yield Session(port, timeout_s)
