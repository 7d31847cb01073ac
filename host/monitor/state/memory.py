"""What outlives the process beside the records: a wearer's alarms, events and trend."""

import json
import logging
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from beatwire.host.monitor.state.channel import Channel
from beatwire.host.monitor.state.clock import steady
from beatwire.host.monitor.state.trend import ROW, STEP_S, STEPS
from beatwire.recordings.core.atomic import whole_file

VERSION = 1
_TREND_START = b"BWTR" + VERSION.to_bytes(4, "little")
# A step is written again if it changes, which it seldom does more than twice.
_MOST_ROWS_READ = 4 * STEPS
_logger = logging.getLogger(__name__)


def kept_file(folder: Path, id: str, ending: str) -> Path:
    """The checksum parts `Anna` from `anna` where the file system does not."""
    return folder / ".monitor" / f"{id}-{zlib.crc32(id.encode()):08x}.{ending}"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """A file that cannot be used is set aside, since it is no reason not to watch."""
    try:
        yield
    except FileNotFoundError:
        pass
    except (OSError, ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        with suppress(OSError):
            path.replace(f"{path}.unread")
        _logger.warning("%s is damaged or newer (%s); it is kept as .unread", path, error)


def check_version(version: object) -> None:
    if version != VERSION:
        raise ValueError(f"version {version}")


class Memory:
    """Restores a channel as it is made."""

    def __init__(self, channel: Channel, folder: Path) -> None:
        self._channel = channel
        self._events, self._trend = (kept_file(folder, channel.id, e) for e in ("json", "trend"))
        self._revision, self._trend_saved_at = 0, steady()
        with reading(self._trend), self._trend.open("rb") as file:
            if not channel.is_replay:
                if not _TREND_START.startswith(file.read(len(_TREND_START))):
                    raise ValueError("it is no trend of this version")
                count = max(self._trend.stat().st_size - len(_TREND_START), 0) // ROW.itemsize
                skipped = max(count - _MOST_ROWS_READ, 0)
                file.seek(skipped * ROW.itemsize, os.SEEK_CUR)
                channel.trend.restore(file.read((count - skipped) * ROW.itemsize))
        with reading(self._events):
            kept = json.loads(self._events.read_bytes())
            check_version(kept["version"])
            channel.recall(kept)

    def save(self, last: bool = False) -> None:
        """Write what has changed. The recorder is what tells of a full disk."""
        with suppress(OSError, ValueError):
            if changed := self._channel.remembered(self._revision):
                self._events.parent.mkdir(mode=0o700, exist_ok=True)
                with whole_file(self._events) as file:
                    file.write_text(json.dumps({"version": VERSION, **changed[1]}))
                self._revision = changed[0]
            if last or steady() - self._trend_saved_at > STEP_S:
                self._trend_saved_at = steady()
                self._extend_trend(self._channel.trend_changes())

    def _extend_trend(self, rows: bytes) -> None:
        # A fast replay runs into the future, where the next would meet it.
        if not rows or self._channel.is_replay:
            return
        self._trend.parent.mkdir(mode=0o700, exist_ok=True)
        with self._trend.open("ab") as file:
            size = file.tell() - len(_TREND_START)
            file.truncate(0 if size < 0 else file.tell() - size % ROW.itemsize)
            file.write(_TREND_START * (size < 0) + rows)
