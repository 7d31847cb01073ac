"""Runs every source in a thread of its own, so that none can hold up another."""

import logging
import math
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Protocol, Self, runtime_checkable

from beatwire.device import Limits
from beatwire.device.names import ModelSource, named_model
from beatwire.host.monitor.names import address_id, name_id, printable
from beatwire.host.monitor.sources.source import Source, Watch
from beatwire.host.monitor.state.channel import Channel
from beatwire.host.monitor.state.events import Message
from beatwire.host.monitor.state.memory import Memory
from beatwire.host.monitor.state.recorder import Recorder

RECONNECT_S = 1.0
_WATCHDOG_S = 0.1
_STOP_S = 10.0
_SAVE_SPACING_S = 0.05

Listener = Callable[[Message], None]
_logger = logging.getLogger(__name__)


@runtime_checkable
class _Forwarder(Protocol):
    """A listener that passes messages on, and may have to keep them."""

    def refusal(self, device: str) -> str | None: ...
    def keep_in(self, folder: Path, devices: Iterable[str]) -> None: ...
    def save(self) -> None: ...


def _ids(sources: Sequence[Source]) -> list[tuple[str, str]]:
    """Each source's id and shown name. Only a name that is given twice is numbered."""
    own = [name_id(s.name) if getattr(s, "is_named", True) else address_id(s.name) for s in sources]
    found: dict[str, str] = {}
    for source, plain in zip(sources, own, strict=True):
        id, shown, number = plain, source.name, 1
        if found.get(plain, source.name) != source.name:
            raise ValueError(
                f"{printable(found[plain])} and {printable(source.name)} are too alike to be told "
                "apart in files and topics: give each a name, as NAME=PORT"
            )
        while id in found or (number > 1 and id in own):
            number += 1
            id, shown = f"{plain}-{number}", f"{source.name} ({number})"
        found[id] = shown
    return [(id, printable(shown)) for id, shown in found.items()]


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
    a folder for WFDB files, and for what must outlive the process. `limits` replace the devices'
    own. A source ends after `seconds` of ECG. `model` is run for boards that print and for
    replays. Shadow parity knows it, and the shipped models, by the hash that a device greets with.
    A source's own model and limits go first.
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
        self._watchdog = threading.Thread(target=self._look_for_faults, daemon=True)
        self._keeper = threading.Thread(target=self._keep, daemon=True)
        self._unsaved = threading.Event()
        kinds: list[object] = [*self._listeners]
        self._forwarders = [each for each in kinds if isinstance(each, _Forwarder)]
        for source, (id, name) in zip(sources, _ids(sources), strict=True):
            recorder = None if record is None else Recorder(Path(record), id, name)
            is_replay = getattr(source, "is_replay", False)
            channel = self.channels[id] = Channel(id, name, self._publish, recorder, is_replay)
            own_model, own_limits = (getattr(source, key, None) for key in ("model", "limits"))
            chosen = named if own_model is None else named_model(own_model)
            watch = Watch(
                channel,
                chosen,
                own_limits or limits,
                self._stopping,
                seconds,
                own_model is not None,
            )
            thread = threading.Thread(target=self._run, args=(source, watch), daemon=True)
            self._threads.append(thread)
        self._memories = []
        if record is not None:
            self._memories = [Memory(channel, Path(record)) for channel in self.channels.values()]
            for forwarder in self._forwarders:
                forwarder.keep_in(Path(record), self.channels)

    def __enter__(self) -> Self:
        for thread in (*self._threads, self._watchdog, self._keeper):
            thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stopping.set()
        self.wait(_STOP_S)
        self._unsaved.set()
        self._keeper.join(_STOP_S)
        self._save(last=True)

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

    def _publish(self, message: Message) -> None:
        for listener in self._listeners:
            try:
                listener(message)
            except Exception:
                _logger.exception("a listener failed")
        if message["type"] not in ("beat", "vitals"):
            self._unsaved.set()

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

    def _look_for_faults(self) -> None:
        while not self._stopping.wait(_WATCHDOG_S):
            for channel in self.channels.values():
                channel.check_silence()
                if self._forwarders:
                    refusals = (forwarder.refusal(channel.id) for forwarder in self._forwarders)
                    channel.set_fault("not_publishing", next(filter(None, refusals), None))

    def _keep(self) -> None:
        while self._memories and not self._stopping.wait(_SAVE_SPACING_S):
            self._unsaved.wait(1)
            self._unsaved.clear()
            self._save()

    def _save(self, last: bool = False) -> None:
        for memory in self._memories:
            memory.save(last)
        for forwarder in self._forwarders:
            forwarder.save()
