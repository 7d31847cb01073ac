"""Whether labels belong to a recording: a wrong rate, origin or file would else go unnoticed."""

import numpy as np
from numpy.typing import NDArray

from beatwire.recordings.core.recording import NO_SIGNAL
from beatwire.recordings.formats.reader import RecordingReader

_PROBES = 60
_FEWEST_PROBES = 20
# One period of hum, and about the length of a QRS flank.
_SLOPE_SECONDS = 0.02
_REACH_SECONDS = 0.25
_NEAR_SECONDS = 0.12
# Chance gives about a half.
_LEAST_SHARE = 0.7


def lie_on_beats(positions: NDArray[np.int64], reader: RecordingReader) -> bool:
    """Whether the signal is mostly steeper near the positions than beside them.

    True where there are too few to tell.
    """
    lag = max(1, round(_SLOPE_SECONDS * reader.fs))
    reach = lag + round(_REACH_SECONDS * reader.fs)
    inside = positions[(positions >= reach) & (positions + reach <= len(reader))]
    hits = []
    for position in inside[:: len(inside) // _PROBES + 1].tolist():
        window = reader.read(position - reach, position + reach).samples.astype(np.int32)
        slopes = np.abs(window[lag:] - window[:-lag])
        if slopes.any() and window.min() > NO_SIGNAL:
            hits.append(abs(slopes.argmax() + lag / 2 - reach) <= _NEAR_SECONDS * reader.fs)
    return len(hits) < _FEWEST_PROBES or bool(np.mean(hits) >= _LEAST_SHARE)
