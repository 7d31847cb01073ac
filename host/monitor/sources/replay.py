"""A recording played through a device, at any pace."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from beatwire.device import Limits, Pipeline
from beatwire.device.names import ModelSource
from beatwire.device.reference.link.frames import Frame, Kind, start_body
from beatwire.device.reference.results import sample_step
from beatwire.host.link import LinkError, Session, connect, launch
from beatwire.host.link.ports import DEFAULT_BAUD
from beatwire.host.link.session import Request
from beatwire.host.link.targets import can_emulate
from beatwire.host.monitor.sources.firmware import WITH_SIGNAL, Follower
from beatwire.host.monitor.sources.source import Watch
from beatwire.host.monitor.state.track import Stream
from beatwire.recordings import Recording, RecordingReader

ON_HOST = "host"
_TICK_S = 0.08
_LONGEST_BATCH_S = 20
_PIECE_SAMPLES = 2**18
_PATIENCE_S = 30.0


@dataclass(frozen=True)
class Replay:
    """Sends a recording to an emulated device, or to the board on the port `target`.

    `speed` is a multiple of real time, and may be infinite. The device acknowledges every sample,
    so none is lost at any speed. The target `host` is no device, and is the default where none can
    be emulated. The last three are as for `Port`.
    """

    recording: Recording | RecordingReader
    speed: float = 1.0
    loop: bool = False
    target: str | None = None
    baud: int = DEFAULT_BAUD
    label: str | None = None
    model: ModelSource | None = None
    limits: Limits | None = None
    reconnects: ClassVar[bool] = False
    is_replay: ClassVar[bool] = True

    def __post_init__(self) -> None:
        sample_step(self.recording.fs)
        if not self.speed > 0:
            raise ValueError(f"the speed is {self.speed}; use a number above 0")
        if isinstance(self.recording, Recording) and not len(self.recording.samples):
            raise ValueError("the recording has no samples")

    @property
    def name(self) -> str:
        return self.label or self.recording.name

    def run(self, watch: Watch) -> None:
        target = self.target or ("c" if can_emulate() else ON_HOST)
        if target == ON_HOST:
            return self._play_on_host(watch)
        with (
            launch(target, watch.chosen.model) as port,
            connect(port, self.baud, _PATIENCE_S) as session,
        ):
            self._play(session, watch)

    @property
    def _stream(self) -> Stream:
        source = self.recording
        return Stream(source.fs, source.counts_per_mv, source.zero, source.lead, is_replay=True)

    def _play_on_host(self, watch: Watch) -> None:
        channel, count = watch.channel, 0
        pipeline = Pipeline(self.recording.fs, watch.chosen.model, watch.limits)
        channel.begin(self._stream, "host, with no device", model=watch.chosen.name)
        channel.set_parity("off", "the host itself runs the pipeline")
        for batch in self._paced(watch):
            channel.add(count, batch, pipeline.push(batch))
            count += len(batch)
        channel.add(count, np.empty(0, np.int16), pipeline.flush())

    def _play(self, session: Session, watch: Watch) -> None:
        source = self.recording
        follower = Follower(watch, lambda started: self._stream)

        def send(requests: list[Request]) -> None:
            frames: list[Frame] = []
            session.exchange(requests, frames.append)
            follower.feed(frame for frame in frames if frame.stream == session.stream)

        session.new_stream()
        send([(Kind.REPLAY, start_body(WITH_SIGNAL, sample_step(source.fs), watch.limits))])
        if follower.reader.started is None:
            raise LinkError(f"the device on {session.port.name} did not start the replay")
        size = session.greeting.body_bytes // 2 * 2
        for batch in self._paced(watch):
            data = batch.astype("<i2").tobytes()
            send([(Kind.SAMPLES, data[at : at + size]) for at in range(0, len(data), size)])
        send([(Kind.STOP, b"")])

    def _pieces(self) -> Iterator[NDArray[np.int16]]:
        while True:
            if isinstance(self.recording, Recording):
                yield self.recording.samples
            else:
                yield from self.recording.pieces(_PIECE_SAMPLES)
            if not self.loop:
                return

    def _paced(self, watch: Watch) -> Iterator[NDArray[np.int16]]:
        """Batches of samples, each when it is due."""
        fs, began, sent = self.recording.fs, time.monotonic(), 0
        wanted = math.inf if math.isinf(watch.seconds) else max(1, round(watch.seconds * fs))
        size = max(1, round(min(_TICK_S * self.speed, _LONGEST_BATCH_S) * fs))
        affordable = round(fs)  # in a tick or two, so that a slow device does not look stale
        for piece in self._pieces():
            while len(piece):
                if sent >= wanted or watch.stopping.is_set():
                    return
                count = int(min(size, affordable, wanted - sent))
                batch, piece = piece[:count], piece[count:]
                sent += len(batch)
                watch.pause(max(0, began + sent / fs / self.speed - time.monotonic()))
                before = time.monotonic()
                yield batch
                took_s = max(time.monotonic() - before, 1e-4)
                affordable = max(32, round(2 * _TICK_S * len(batch) / took_s))
