"""Reads WFDB headers through wfdb, less its guesses and its limits on names."""

import re
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import MAX_HEADER_BYTES, Start, check_channel_count


@contextmanager
def wfdb_errors(what: str) -> Iterator[None]:
    """wfdb meets damage with exceptions of every kind, bare `Exception` among them."""
    try:
        yield
    except (OSError, RecordingError):
        raise
    except Exception as error:
        raise RecordingError(f"{what} is damaged or not WFDB ({error})") from error


def _header_text(record: Path) -> str:
    header = Path(f"{record}.hea")
    if header.stat().st_size > MAX_HEADER_BYTES:
        raise RecordingError(f"{header.name} is over the limit of {MAX_HEADER_BYTES} bytes")
    content = header.read_bytes()
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeError:
        text = content.decode("latin-1")
    return text.replace("\0", " ")


def header_comments(record: Path) -> list[str]:
    """A header's comments, in which some databases keep their labels."""
    lines = map(str.strip, _header_text(record).splitlines())
    return [line[1:].strip() for line in lines if line.startswith("#")]


def header_lines(record: Path) -> list[list[str]]:
    """The words of each line of a header, without the comments, which may name a person."""
    text = _header_text(record)
    # The record's own name may hold spaces.
    own_name = re.compile(rf"\s*({re.escape(record.name)}\S*|\S+)(.*)")
    matches = filter(None, map(own_name.match, text.splitlines()))
    return [[match[1], *match[2].split()] for match in matches if not match[1].startswith("#")]


def _start(words: list[str]) -> tuple[Start | None, str]:
    """The record line's time and date, and their text if that is not as WFDB writes them."""
    time, day = (
        [int(n) for n in re.findall(r"(?<![.\d])\d{1,4}", word)] for word in (*words, "", "")[:2]
    )
    time = [0, 0, *time][-3:] if time else [24, 0, 0]
    start = Start.of(day[::-1] if len(day) == 3 else (0, 0, 0), time)
    is_good = not words or (
        start
        and re.fullmatch(r"[\d:.]+( \d\d?/\d\d?/\d{4})?", " ".join(words))
        and (start.day or len(words) == 1)
    )
    known = start if start and (start.day or start.seconds) else None
    return known, "" if is_good else " ".join(words)


class Header:
    """`fields` is wfdb's reading of a header, and `record` the name that wfdb can open.

    wfdb drops every character that is not ASCII, so that µV reads as V, and takes a missing or
    garbled rate for 250 Hz. Such a header is replaced by a plain one in a temporary folder.
    """

    def __init__(self, record: Path, fs: float | None) -> None:
        self._original = self.record = record.absolute()
        self._lines = lines = header_lines(record)
        first = lines[0] if lines else []
        if len(first) < 2 or not re.fullmatch(r"[0-9]{1,20}", first[1]):
            raise RecordingError(f"{record.name}.hea does not start with a WFDB record line")
        check_channel_count(int(first[1]))
        is_plain = len(first) > 2 and Path(f"{record}.hea").read_bytes()[:2].isascii()
        if len(first) == 2:
            if fs is None:
                raise RecordingError(f"{record.name}.hea gives no sampling rate; give it with --fs")
            first.append(f"{fs:.12g}")
        if not re.fullmatch(r"(\d+\.?\d*|\.\d+)(/.*)?", first[2]):
            raise RecordingError(f"{record.name}.hea gives {first[2]!r} as its sampling rate")
        if len(first) > 3 and not re.fullmatch(r"[0-9]{1,20}", first[3]):
            raise RecordingError(f"{record.name}.hea gives {first[3]!r} as its length")
        self.start, self.bad_date = _start(first[4:6])
        is_plain &= not self.bad_date
        self.is_segmented = "/" in first[0]
        self.files = [words[0] for words in lines[1:]]
        is_plain &= bool(re.fullmatch(r"[-\w]+(/\d+)?", first[0]))
        is_plain &= all(re.fullmatch(r"~|[-\w]+\.?\w*", name) for name in self.files)
        is_plain &= all(word.isascii() for words in lines for word in words)
        if not is_plain or "::" in str(self.record):
            self._write_stand_in()
        self.fields = self._parse()

    def _parse(self) -> Any:
        import wfdb

        with wfdb_errors(f"{self._original.name}.hea"):
            return wfdb.rdheader(str(self.record))

    def state_length(self, frames: int) -> None:
        """wfdb reads a part of a record only if the header gives its length."""
        self._lines[0][3:] = [str(frames)]
        self._write_stand_in()
        self.fields = self._parse()

    def _write_stand_in(self) -> None:
        folder = Path(tempfile.mkdtemp(prefix="beatwire-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        aliases = {name: f"part{n}" for n, name in enumerate(dict.fromkeys(self.files))}
        for name, alias in aliases.items():
            if not self.is_segmented:
                (folder / alias).symlink_to(self._original.parent / name)
        first, *rest = self._lines
        lines = [[re.sub(r"^[^/]*", "record", first[0]), *first[1:4]]]
        lines += [[aliases[words[0]], *words[1:]] for words in rest]
        text = re.sub(
            "[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", "\n".join(map(" ".join, lines))
        )
        (folder / "record.hea").write_text(text + "\n", "ascii", "replace")
        self.record = folder / "record"
