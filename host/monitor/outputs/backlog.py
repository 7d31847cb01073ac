"""The messages that a broker has yet to accept, in order, and their files."""

import json
import threading
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from beatwire.host.monitor.state.memory import VERSION, check_version, kept_file, reading
from beatwire.recordings.core.atomic import whole_file


class Letter(NamedTuple):
    device: str
    topic: str
    payload: str
    retain: bool


class Backlog:
    """Any thread may use it. A file grows until one of its messages has been delivered."""

    def __init__(self) -> None:
        self._lock, self._saving = threading.RLock(), threading.Lock()
        self._numbers = count(1)
        self._letters: dict[int, Letter] = {}
        self._waiting: dict[str, deque[int]] = {}  # by topic
        self._files: dict[str, Path] = {}
        self._saved_up_to = 0
        self._outdated: set[str] = set()

    def __len__(self) -> int:
        return len(self._letters)

    def add(self, letter: Letter, replace: bool = False) -> None:
        """With `replace` it takes the place of the last one that waits for its topic."""
        with self._lock:
            if replace and self.holds(letter.topic):
                self.remove(self._waiting[letter.topic][-1])
            number = next(self._numbers)
            self._letters[number] = letter
            self._waiting.setdefault(letter.topic, deque()).append(number)

    def remove(self, number: int) -> None:
        with self._lock:
            if letter := self._letters.pop(number, None):
                self._waiting[letter.topic].remove(number)
                if not self._waiting[letter.topic]:
                    del self._waiting[letter.topic]
                if number <= self._saved_up_to:
                    self._outdated.add(letter.device)

    def holds(self, topic: str) -> bool:
        return topic in self._waiting

    def oldest(self, but_for: Iterable[str]) -> tuple[int, Letter] | None:
        """The first one with its number, passing over some topics."""
        with self._lock:
            wanted = self._waiting.keys() - but_for
            number = min((self._waiting[topic][0] for topic in wanted), default=None)
            return None if number is None else (number, self._letters[number])

    def keep_in(self, folder: Path, devices: Iterable[str]) -> None:
        """Take up what these devices left there, and `save` to there from now on."""
        for device in devices:
            path = self._files[device] = kept_file(folder, device, "mqtt")
            self._outdated.add(device)
            with reading(path):
                # The last line is empty, or was cut by a kill.
                head, *lines = map(json.loads, path.read_bytes().split(b"\n")[:-1])
                check_version(head["version"])
                for topic, payload, retain in lines:
                    self.add(Letter(device, str(topic), str(payload), bool(retain)))

    def save(self) -> None:
        with self._saving:
            with self._lock:
                outdated, self._outdated = self._outdated, set()
                saved, newest = self._saved_up_to, next(reversed(self._letters), 0)
                if not self._files or (newest <= saved and not outdated):
                    return
                self._saved_up_to, letters = max(saved, newest), list(self._letters.items())
            lines: dict[str, list[str]] = {device: [] for device in outdated}
            for number, letter in letters:
                if number > saved or letter.device in outdated:
                    lines.setdefault(letter.device, []).append(f"{json.dumps(letter[1:])}\n")
            for device in lines.keys() & self._files.keys():
                try:
                    _write(self._files[device], "".join(lines[device]), device in outdated)
                except (OSError, ValueError):
                    with self._lock:
                        self._outdated.add(device)


def _write(path: Path, text: str, anew: bool) -> None:
    if not text:
        with suppress(FileNotFoundError):
            path.unlink()
    elif anew or not path.exists():
        path.parent.mkdir(mode=0o700, exist_ok=True)
        with whole_file(path) as file:
            file.write_text(f"{json.dumps({'version': VERSION})}\n{text}")
    else:
        with path.open("a") as end:
            end.write(text)
