"""AliveCor's ATC files, which Kardia devices write: blocks, each with a name and a checksum."""

import logging
import struct
from pathlib import Path

from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import Signal, Start
from beatwire.recordings.vendors.stored import StoredSignals, interleaved

log = logging.getLogger(__name__)

MAGIC = b"ALIVE\0\0\0"
MAX_BYTES = 2**28
_FIRST_BLOCK, _BLOCK, _FORMAT = 12, struct.Struct("<4sI"), struct.Struct("<BHH")
_NAMES = ("I", "II", "III", "aVR", "aVL", "aVF", *(f"V{number}" for number in range(1, 7)))
_LEADS = {f"ecg{mark}".encode(): name for mark, name in zip(" 23456789abc", _NAMES, strict=True)}


def _blocks(content: bytes, path: Path) -> dict[bytes, tuple[int, int]]:
    """Where each block's data starts and ends."""
    blocks, at = {}, _FIRST_BLOCK
    while at + _BLOCK.size <= len(content):
        name, size = _BLOCK.unpack_from(content, at)
        start, end = at + _BLOCK.size, at + _BLOCK.size + size
        if name in (b"info", b"fmt ", *_LEADS) and name not in blocks:
            blocks[name] = start, min(end, len(content))
            checksum = (sum(memoryview(content)[at:end]) % 2**32).to_bytes(4, "little")
            if content[end : end + 4] != checksum:
                fault = "is cut short" if end > len(content) else "fails its checksum"
                log.warning("%s: its block %s %s", path, name.decode().strip(), fault)
        at = end + 4
    return blocks


def open_kardia(path: Path, fs: float | None) -> StoredSignals:
    if path.stat().st_size > MAX_BYTES:
        raise RecordingError(f"it is over the limit of {MAX_BYTES} bytes for a Kardia file")
    content = path.read_bytes()
    blocks = _blocks(content, path)
    info, form = (content[slice(*blocks.get(name, (0, 0)))] for name in (b"info", b"fmt "))
    if len(form) < _FORMAT.size:
        raise RecordingError("it is a Kardia file without its block fmt, which gives the rate")
    coding, rate, step_nv = _FORMAT.unpack_from(form)
    if coding != 1:
        raise RecordingError(f"its samples have format {coding}; only 1, of 16 bits, is known")
    signals = [
        Signal(
            _LEADS[name],
            rate,
            (end - start) // 2,
            interleaved(path, start, 1, 0),
            1e6 / step_nv if step_nv else None,
            is_16_bit=True,
            notes=("Kardia",),
        )
        for name, (start, end) in blocks.items()
        if name in _LEADS and end > start
    ]
    return StoredSignals(signals, fs, Start.from_digits(info[:32].decode("latin-1")))
