"""What each file format provides, and the limits that they all keep."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from os import PathLike
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from beatwire.recordings.core.recording import RecordingError

StrPath = str | PathLike[str]
Values = NDArray[np.float64]

PIECE_SAMPLES = 2**19
MAX_CHANNELS = 1024
MAX_DAYS = 100
MAX_HEADER_BYTES = 2**23
MAX_LINE_CHARACTERS = 2**16
# The rates that the device takes, in Hz.
USUAL_RATES = (100, 2000)
# Time stamps that rise faster have a wrong unit, or thousands marks.
FASTEST_STAMPS_HZ = 60_000
# Rounded rates, such as 512 for 512.414 Hz, count as the same.
RATE_TOLERANCE = 0.01

_MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}


@dataclass(frozen=True)
class Channel:
    """A signal as the header of its file announces it; a table also has other columns."""

    name: str
    unit: str = ""
    is_signal: bool = True


@dataclass(frozen=True)
class Signal:
    """A channel that can be read in pieces: `read(start, stop)` gives values, NaN in gaps.

    `is_16_bit` promises whole numbers that fit 16 bits, which saves a pass over the data.
    `notes` say what was understood of the file.
    """

    name: str
    fs: float
    length: int
    read: Callable[[int, int], Values]
    per_mv: float | None = None
    zero: float = 0.0
    is_16_bit: bool = False
    notes: tuple[str, ...] = ()

    def pieces(self, size: int = PIECE_SAMPLES) -> Iterator[Values]:
        for start in range(0, self.length, size):
            yield self.read(start, min(start + size, self.length))


@dataclass(frozen=True)
class Start:
    """When a recording began, by its recorder's clock: `seconds` after midnight on `day`."""

    seconds: float
    day: date | None = None

    @classmethod
    def of(cls, day: Sequence[int], time: Sequence[int]) -> "Start | None":
        """From year, month, day and from hour, minute, second; None if that is no time."""
        hour, minute, second = time
        if not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 61):
            return None
        start = cls(3600 * hour + 60 * minute + second)
        with suppress(ValueError):
            return cls(start.seconds, date(*day))
        return start

    @classmethod
    def from_digits(cls, text: str) -> "Start | None":
        """From 2024-05-06T07:08:09 or 20240506070809, as written, whatever zone follows."""
        found = re.match(r"(\d{4})-?(\d\d)-?(\d\d)[T ]?(\d\d):?(\d\d):?(\d\d)?", text)
        fields = [int(field or 0) for field in found.groups()] if found else None
        return cls.of(fields[:3], fields[3:]) if fields else None


class Source(Protocol):
    """An open file of one or more channels."""

    @property
    def start(self) -> Start | None: ...

    @property
    def channels(self) -> Sequence[Channel]: ...

    def choose_unnamed(self, candidates: Sequence[int]) -> int:
        """The ECG among channels whose names do not tell, or a `RecordingError`."""

    def signal(self, index: int) -> Signal: ...


def millivolts_in(unit: str) -> float | None:
    """How many mV one `unit` is, or None if it is no voltage."""
    short = (
        unit.replace(" ", "").casefold().replace("\N{GREEK SMALL LETTER MU}", "u").removesuffix("s")
    )
    for word, letter in (("micro", "u"), ("mikro", "u"), ("milli", "m"), ("volt", "v")):
        short = short.replace(word, letter)
    return _MILLIVOLTS.get(short)


def rates_agree(one: float, other: float, tolerance: float = RATE_TOLERANCE) -> bool:
    return math.isclose(one, other, rel_tol=tolerance)


def settle_rate(stated: float, asked: float | None) -> float:
    """The rate that a file states, which `--fs` may repeat but not contradict."""
    if not 0 < stated < math.inf:
        raise RecordingError(f"the file gives a sampling rate of {stated:g} Hz")
    if asked is not None and not rates_agree(stated, asked):
        raise RecordingError(
            f"the file gives a rate of {stated:g} Hz, but --fs says {asked:g}; leave --fs out"
        )
    return stated


def check_channel_count(count: int) -> None:
    if count > MAX_CHANNELS:
        raise RecordingError(f"it has {count} channels or columns; the limit is {MAX_CHANNELS}")


def check_duration(seconds: float) -> None:
    if seconds > MAX_DAYS * 86400:
        raise RecordingError(f"it claims {seconds / 86400:.0f} days; the limit is {MAX_DAYS}")
