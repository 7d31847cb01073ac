"""Opens text in whatever encoding it has, and hands it over in blocks of whole lines."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import MAX_LINE_CHARACTERS

BLOCK_CHARACTERS = 2**19
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or zip archive; save the table as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save the table as CSV",
    b"\x1f\x8b": "compressed; unpack it",
    b"%PDF": "a PDF, which holds a picture of the ECG; export the samples as CSV",
    b"BWMD": "a model, which belongs after --model",
}


def detect_encoding(path: Path) -> str:
    """Numbers are ASCII in every code page, so a wrong guess among those can only garble a name."""
    with path.open("rb") as file:
        start = file.read(2**16)
    for magic, what in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise RecordingError(f"it is {what}")
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if encoding is None and start.count(0) > len(start) / 3:
        encoding = "UTF-16LE" if start[1::2].count(0) > start[::2].count(0) else "UTF-16BE"
    text = codecs.getincrementaldecoder(encoding or "UTF-8")("replace").decode(start)
    # A board prints a few stray bytes as it starts.
    controls = sum(character < " " and character not in "\t\r\n" for character in text)
    if controls > max(8, len(text) / 50):
        raise RecordingError(
            "it is not text or of a known format, and has no WFDB header (.hea) beside it"
        )
    # Text in a code page is almost never valid UTF-8, even in part.
    is_legacy = not text.isascii() and text.replace("\N{REPLACEMENT CHARACTER}", "").isascii()
    return encoding or ("Windows-1252" if is_legacy else "UTF-8")


def line_blocks(path: Path, encoding: str) -> Iterator[tuple[list[str], bool]]:
    """Some lines at a time, and whether they are the last, which lacks its end unless empty."""
    lines_read = 0
    rest = ""
    codec = "utf-8-sig" if encoding == "UTF-8" else encoding
    with path.open(encoding=codec, errors="replace") as file:
        text = file.read(BLOCK_CHARACTERS).removeprefix("\xef\xbb\xbf")
        while True:
            following = file.read(BLOCK_CHARACTERS)
            if len(following) < BLOCK_CHARACTERS:
                text, following = text + following, ""
            lines = (rest + text).split("\n")
            if max(map(len, lines)) > MAX_LINE_CHARACTERS:
                long = next(n for n, line in enumerate(lines, 1) if len(line) > MAX_LINE_CHARACTERS)
                raise RecordingError(
                    f"line {lines_read + long} is over the limit of {MAX_LINE_CHARACTERS} "
                    "characters; each sample needs a line of its own"
                )
            if not following:
                yield lines, True
                return
            rest = lines.pop()
            lines_read += len(lines)
            yield lines, False
            text = following
