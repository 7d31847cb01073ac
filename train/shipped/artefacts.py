"""Real noise, taken from recordings in which it drowns the heart, as tapes at NOISE_HZ."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import ndimage
from scipy.signal import resample_poly
from scipy.signal.windows import tukey

from beatwire.train.examples.annotated import Example
from beatwire.train.examples.augment import NOISE_HZ, Wave, filtered, levelled
from beatwire.train.examples.model_labels import plain_share

# A burst has this many times the power of its lead's calm stretches.
_LOUDER = 12
_SHORTEST_S = 3
_FADE = NOISE_HZ // 4


def _moves(lead: Example, stretch: slice = slice(None)) -> bool:
    """Not stuck at a rail, nor too coarse."""
    return bool(np.mean(np.diff(lead.samples[stretch]) == 0) < 0.2)


def _centred(lead: Example) -> Wave:
    wave = resample_poly(levelled(lead), NOISE_HZ, round(lead.fs), padtype="line")
    return filtered(wave - wave[0], NOISE_HZ, 1, 0.5, "high")


def _bursts(lead: Example) -> Iterator[Wave]:
    wave = _centred(lead)
    power = ndimage.uniform_filter1d(filtered(wave, NOISE_HZ, 2, 2, "high") ** 2, 3 * NOISE_HZ // 2)
    loud, _ = ndimage.label(power > _LOUDER * max(np.percentile(power, 30), 4))
    for (burst,) in ndimage.find_objects(loud):
        start, stop = (round(at * lead.fs / NOISE_HZ) for at in (burst.start, burst.stop))
        if stop - start > _SHORTEST_S * lead.fs and _moves(lead, slice(start, stop)):
            yield wave[burst]


def _tape(pieces: Iterable[Wave]) -> Wave:
    """Equally loud, each fading into the next."""
    parts = [np.zeros(_FADE)]
    for piece in pieces:
        faded = piece * tukey(len(piece), 2 * _FADE / len(piece))
        faded /= filtered(faded, NOISE_HZ, 2, 1, "high").std()
        parts[-1][-_FADE:] += faded[:_FADE]
        parts.append(faded[_FADE:])
    return np.concatenate(parts)


def motion_in(leads: Iterable[Example]) -> Wave:
    """The bursts in leads that are known to hold no VT or VF."""
    return _tape(burst for lead in leads for burst in _bursts(lead))


def noise_of(leads: Iterable[Example]) -> Wave:
    """The whole of each lead that shows no plain beat."""
    return _tape(_centred(lead) for lead in leads if not plain_share(lead) and _moves(lead))
