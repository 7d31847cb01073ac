"""The envelope's peaks, and all that can be said of one without knowing the beats before it."""

from dataclasses import dataclass
from math import isqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beatwire.device.reference import constants as k
from beatwire.device.reference.fixed import Integers, byte, log2, within

# Ticks of steady signal put before the stream, so that every window has something to read.
MARGIN = k.SIGNAL_RING
_REACH = k.SLOPE_SIZE // 2 + k.MAX_LAG
_BEHIND_AND_AHEAD = np.concatenate(
    [np.arange(-k.LOOK_SPAN, -k.PEAK_SPAN), np.arange(k.PEAK_SPAN, k.LOOK_SPAN) + 1]
).reshape(6, k.STRETCH_SPAN)
_STRETCHES = ("far_behind", "behind", "near_behind", "near_ahead", "ahead", "far_ahead")
_AROUND = np.array([[16, 24, 32, 40, 48], [-16, -24, -32, -40, -48]])


@dataclass(frozen=True)
class Peak:
    """A peak in its setting. Heights, spans and floors are logarithms."""

    tick: int
    height: int
    span: int
    floor: int
    # The highest envelope value around it, and how many values ahead the next high one is.
    highest: int
    ahead: int
    # The slope with the span scaled to 10 bits; its norm; and the norm unscaled, in quarter counts.
    slope: Integers
    slope_norm: int
    norm: int
    cues: dict[str, int]


class Peaks:
    """Peaks are numbered by their place in the envelope. `signal` starts `MARGIN` ticks early."""

    def __init__(self, signal: Integers, envelope: Integers, first: int) -> None:
        self.signal = np.append(np.full(MARGIN, first), signal)
        self._envelope = np.append(np.zeros(MARGIN, np.int64), envelope)

    def places(self) -> list[int]:
        """Each value that is higher than those just before it, and no lower than those after."""
        span = k.PEAK_SPAN
        tops = sliding_window_view(self._envelope, span).max(1)
        at = np.arange(MARGIN, len(self._envelope) - k.LOOK_SPAN)
        value = self._envelope[at]
        is_peak = (value >= k.LOWEST_PEAK) & (value > tops[at - span]) & (value >= tops[at + 1])
        return (at[is_peak] - MARGIN).tolist()

    def height(self, place: int) -> int:
        return log2(int(self._envelope[MARGIN + place]))

    def is_still(self, place: int) -> bool:
        return not self._envelope[MARGIN + place]

    def centre(self, place: int) -> int:
        """The tick at the centre of the slope's weight, which varies less than the peak's top."""
        start = 2 * place - k.ENVELOPE_DELAY - k.CENTRE_TICKS
        wave = self.signal[MARGIN + start - 1 :][: 2 * k.CENTRE_TICKS + 3]
        weights = np.abs(wave[2:] - wave[:-2])
        total = 1 + int(weights.sum())
        moment = within(k.CENTRE_TICKS + int(weights @ np.arange(len(weights))))
        return start + (moment + total // 2) // total

    def describe(self, place: int, tick: int) -> Peak:
        height = self.height(place)
        stretches = self._envelope[MARGIN + place + _BEHIND_AND_AHEAD]
        tops = stretches.max(1).tolist()
        levels = dict(zip(_STRETCHES, tops, strict=True)) | {
            "dip_behind": int(self._envelope[MARGIN + place - k.DIP_SPAN]),
            "dip_ahead": int(self._envelope[MARGIN + place + k.DIP_SPAN]),
            "mean": within(int(stretches.sum())) >> 5,
            "floor": int(stretches.min(1).sum()) + 5 * k.ENVELOPE_FLOOR,
        }
        cues = {
            f"height_over_{name}": byte(height - log2(level + k.ENVELOPE_FLOOR), 3)
            for name, level in levels.items()
        }

        wave = self.signal[MARGIN + tick - _REACH - 1 :][: 2 * _REACH + 2]
        size = int(wave.max() - wave.min())
        span = log2(size)
        slope = (wave[2:] - wave[:-2]) * 512 >> (span >> 8)
        middle = slope[k.MAX_LAG : -k.MAX_LAG]
        slope_norm = isqrt(within(int(middle @ middle)))
        norm = max(within(slope_norm << (span >> 8)) >> 7, 8)
        roughness = int(np.abs(wave[2:] + wave[:-2] - 2 * wave[1:-1]).sum())
        around = self.signal[MARGIN + tick + _AROUND]
        cues |= {
            "span_over_height": byte(span - height + 4 * k.OCTAVE, 2),
            "slope_over_height": byte(log2(norm) - height + 2 * k.OCTAVE, 2),
            "roughness": byte(log2(roughness) - height + 3 * k.OCTAVE, 2),
            "step": abs(int(wave[-1] - wave[0])) * 127 // max(size, 1),
            "surroundings": byte(log2(int(np.abs(around[:, 1:] - around[:, :-1]).sum())) - span, 3),
        }
        ahead = k.PEAK_SPAN + 1 + int(stretches[3:].argmax())
        floor = log2(levels["floor"] + k.ENVELOPE_FLOOR)
        return Peak(tick, height, span, floor, max(tops), ahead, slope, slope_norm, norm, cues)
