"""Runs every source in a thread of its own, so that none can hold up another."""

import logging
import math
import os
import re
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Self

from beatwire.device import Limits
from beatwire.device.names import ModelSource, named_model
from beatwire.host.monitor.sources.source import Source, Watch
from beatwire.host.monitor.state.channel import Channel
from beatwire.host.monitor.state.events import Message
from beatwire.host.monitor.state.recorder import Recorder

RECONNECT_S = 1.0
_WATCHDOG_S = 0.1
_STOP_S = 10.0
_LONGEST_ID = 48

Listener = Callable[[Message], None]
_logger = logging.getLogger(__name__)


def plain_id(name: str) -> str:
    """A name in the letters that are safe in a file name, a WFDB header and an MQTT topic."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[-_LONGEST_ID:] or "device"


def printable(text: str) -> str:
    """Text without the control characters that a terminal would obey."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _check_folder(folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except FileExistsError:
        raise ValueError(f"cannot record to {folder}: it is a file; give a folder") from None
    except (PermissionError, NotADirectoryError, FileNotFoundError) as error:
        raise ValueError(f"cannot record to {folder}: {error.strerror}") from None
    except OSError:
        pass  # a full disk is an alarm, and no reason not to watch


class Monitor:
    """Watches `Port`s and `Replay`s while it is entered.

    Each listener gets every message, in the thread of its device, and must not wait. `record` is
    a folder for WFDB files. `limits` replace the devices' own. A source ends after `seconds` of
    ECG. `model` is run for boards that print and for replays. Shadow parity knows it, and the
    shipped models, by the hash that a device greets with.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        model: ModelSource | None = None,
        *,
        limits: Limits | None = None,
        record: str | os.PathLike[str] | None = None,
        seconds: float = math.inf,
        listeners: Iterable[Listener] = (),
    ) -> None:
        if not sources:
            raise ValueError("there is nothing to watch: give a port or a recording")
        named = named_model(model)
        if record is not None:
            _check_folder(Path(record))
        self.channels: dict[str, Channel] = {}
        self._listeners = list(listeners)
        self._stopping = threading.Event()
        self._threads = []
        self._watchdog = threading.Thread(target=self._look_for_silence, daemon=True)
        for source in sources:
            channel = self._add_channel(printable(source.name), record)
            watch = Watch(channel, named, limits, self._stopping, seconds)
            thread = threading.Thread(target=self._run, args=(source, watch), daemon=True)
            self._threads.append(thread)

    def __enter__(self) -> Self:
        for thread in (*self._threads, self._watchdog):
            thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stopping.set()
        self.wait(_STOP_S)

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait for every source to end, and say whether all have."""
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        for thread in self._threads:
            thread.join(None if deadline is None else max(0, deadline - time.monotonic()))
        return not any(thread.is_alive() for thread in self._threads)

    def summaries(self) -> dict[str, Message]:
        """Each device's present state, by its id."""
        return {id: channel.summary() for id, channel in self.channels.items()}

    def acknowledge(self) -> None:
        """Acknowledge every alarm of every device."""
        for channel in self.channels.values():
            channel.acknowledge()

    def _add_channel(self, name: str, record: str | os.PathLike[str] | None) -> Channel:
        id, shown, number = plain_id(name), name, 1
        while id in self.channels:
            number += 1
            id, shown = f"{plain_id(name)}-{number}", f"{name} ({number})"
        recorder = None if record is None else Recorder(Path(record), id)
        self.channels[id] = Channel(id, shown, self._publish, recorder)
        return self.channels[id]

    def _publish(self, message: Message) -> None:
        for listener in self._listeners:
            try:
                listener(message)
            except Exception:
                _logger.exception("a listener failed")

    def _run(self, source: Source, watch: Watch) -> None:
        channel = watch.channel
        while not watch.over:
            try:
                source.run(watch)
                break
            except (OSError, ValueError) as error:
                channel.set_link("lost", " ".join(map(printable, str(error).splitlines())))
            except Exception as error:
                _logger.exception("the monitor failed on %s", channel.name)
                channel.set_link("lost", f"the monitor failed: {error!r}")
            if not source.reconnects:
                break
            watch.pause(RECONNECT_S)
        failed = channel.state == "lost" and not self._stopping.is_set()
        channel.close(channel.detail if failed else "")

    def _look_for_silence(self) -> None:
        while not self._stopping.wait(_WATCHDOG_S):
            for channel in self.channels.values():
                channel.check_silence()
