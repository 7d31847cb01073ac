"""WAV files, as a sound card records an ECG amplifier, through libsndfile."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from beatwire.recordings.core.recording import RecordingError
from beatwire.recordings.core.source import PIECE_SAMPLES, Signal, Values, check_channel_count
from beatwire.recordings.vendors.stored import StoredSignals


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE"


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import soundfile

    try:
        with path.open("rb") as file, soundfile.SoundFile(file.fileno(), closefd=False) as sound:
            yield sound
    except soundfile.SoundFileError as error:
        reason = getattr(error, "error_string", error)
        raise RecordingError(f"it is a damaged WAV file ({reason})") from error


def _read(path: Path, index: int, start: int, stop: int) -> Values:
    """In the counts of 16 bits, whatever the file has."""
    values = np.full(stop - start, np.nan)
    with _opened(path) as sound:
        if start:
            sound.seek(start)
        size = max(1, PIECE_SAMPLES // sound.channels)
        for at in range(0, len(values), size):
            part = sound.read(min(size, len(values) - at), always_2d=True)[:, index]
            values[at : at + len(part)] = part.clip(-1e30, 1e30) * 32768
    # Here the lowest count is a clipped sample, not a missing one.
    return np.where(values == -32768, -32767, values)


def open_wav(path: Path, fs: float | None) -> StoredSignals:
    with _opened(path) as sound:
        check_channel_count(sound.channels)
        signals = [
            Signal(
                f"channel {index + 1}",
                sound.samplerate,
                sound.frames,
                partial(_read, path, index),
                is_16_bit=sound.subtype in ("PCM_16", "PCM_U8"),
                notes=("WAV", "no unit"),
            )
            for index in range(sound.channels)
        ]
    return StoredSignals(signals, fs)
