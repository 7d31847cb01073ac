"""QRS detection: every envelope peak that could be a beat is described by cues, and gated.

The gate is a small network in the model file. It takes the place of a detector's thresholds,
T-wave rule and search-back, and sees 0.64 s ahead of the peak.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.device.reference import constants as k
from beatwire.device.reference.beats.features import Context, Described
from beatwire.device.reference.beats.peaks import Peak, Peaks
from beatwire.device.reference.beats.shape import cut_window, measure, r_peak
from beatwire.device.reference.beats.templates import Fits
from beatwire.device.reference.beats.trust import Standing, Trust
from beatwire.device.reference.fixed import byte, follow, log2
from beatwire.device.reference.model import Layer, RhythmModel
from beatwire.device.reference.model.classify import forward

_BLOCK = 4 * k.BLOCK_TICKS


class Found(NamedTuple):
    """A beat, with the block in which it was reported."""

    position: int
    features: list[int]
    block: int


def _mismatch(fits: Fits) -> int:
    return log2(1032 - fits.each[fits.best].correlation) - 7 * k.OCTAVE


class Detector:
    """One stream. Times count quarter ticks of the filtered signal; levels are logarithms."""

    def __init__(self, gate: Sequence[Layer], peaks: Peaks, rhythm: RhythmModel) -> None:
        # The usual beat's height after each block; 0 before the first beat.
        self.usual_heights: list[int] = []
        self._gate = gate
        self._r_preference = rhythm.r_preference
        self._settings = rhythm.rules.settings
        self._r_sign = 0
        self._peaks = peaks
        self._context = Context(self._settings)
        self._trust = Trust(self._settings)
        self._found: list[Found] = []
        self._waiting: tuple[int, Described] | None = None
        self._block = 0
        self._last_beat = -k.LONGEST_AGE
        self._interrupted = True
        self._level = self._last_height = self._rejected = self._span_level = 0
        self._expected_rr = self._last_rr = k.LOG_SECOND
        self._height_scatter = self._rr_scatter = self._typical_mismatch = 0

    def run(self, gaps: NDArray[np.bool_], end: int) -> list[Found]:
        """`gaps` has a flag for each block, those that pad the stream after `end` too."""
        due: dict[int, list[int]] = defaultdict(list)
        for place in self._peaks.places():
            due[2 * (place + k.LOOK_SPAN) // k.BLOCK_TICKS].append(place)
        blocks_back = k.GAP_BLOCKS >> np.arange(k.GAP_BLOCKS.bit_length()) & 1
        hidden = np.convolve(gaps, blocks_back)[: len(gaps)]

        for block, is_hidden in enumerate(hidden.tolist()):
            self._block = block
            now = _BLOCK * (block + 1)
            self._last_beat = max(self._last_beat, now - k.LONGEST_AGE)
            if now - self._last_beat == k.LONGEST_AGE and self._peaks.is_still(now // 8 - 1):
                self._trust.lose_touch()
            if is_hidden:
                self._interrupted = True
            else:
                for place in due.get(block, ()):
                    if not self._examine(place, end):
                        self._rejected = follow(self._rejected, self._peaks.height(place), 3)
            if self._interrupted or now - self._last_beat >= k.LONGEST_WAIT:
                self._release(0 if self._interrupted or now > end else k.LONGEST_NEXT_RR)
            templates = self._context.templates
            self.usual_heights.append(templates.all[templates.usual].traits["height"])
        self._release(0)
        return self._found

    def _examine(self, place: int, end: int) -> bool:
        """Ask the gate about a peak, unless the answer is plain; returns whether it is one."""
        since = 4 * (2 * place - k.ENVELOPE_DELAY) - self._last_beat
        margin = k.IGNORED_BELOW + max(since - k.OVERDUE, 0)
        if since < k.EARLY_PEAK:
            margin = 8 * self._settings.early_peak_drop
        if self._peaks.height(place) < min(self._level, self._last_height) - margin:
            return False
        tick = self._peaks.centre(place)
        if 4 * tick - self._last_beat < k.REFRACTORY:
            return False
        peak = self._peaks.describe(place, tick)
        silent = 4 * tick - self._last_beat > k.LONGEST_RR
        if silent and peak.cues["height_over_floor"] < k.FIRST_CONTRAST:
            return False
        if not self._trust.beats_seen:
            self._level = self._last_height = max(log2(peak.highest), peak.height)
            self._rejected = self._level - 2 * k.OCTAVE
        fits = self._context.templates.fit(peak)
        score = k.PLAIN_SCORE << k.GATE_SCORE_BITS
        if not self._is_plain(peak, fits):
            cues = peak.cues | self._history_cues(peak, fits)
            score = int(forward(self._gate, [cues[name] for name in k.CUE_NAMES])[0])
        if score > 0:
            self._accept(peak, fits, score, end)
        return score > 0

    def _is_plain(self, peak: Peak, fits: Fits) -> bool:
        """On time, and as high and of the same shape as the usual beat of a settled context."""
        likeness = fits.each[self._context.templates.usual].correlation
        return (
            1024 - likeness < self._settings.plain_mismatch
            and self._trust.beats_seen >= k.SETTLED_BEATS
            and abs(peak.height - self._level) <= k.PLAIN_HEIGHT
            and abs(log2(4 * peak.tick - self._last_beat) - self._expected_rr) <= k.PLAIN_RR
        )

    def _history_cues(self, peak: Peak, fits: Fits) -> dict[str, int]:
        templates = self._context.templates
        best, usual = templates.all[fits.best], templates.all[templates.usual]
        since = 4 * peak.tick - self._last_beat
        return {
            "height_over_level": byte(peak.height - self._level, 3),
            "height_over_last": byte(peak.height - self._last_height, 3),
            "height_over_rejected": byte(peak.height - self._rejected, 3),
            "height_over_best": byte(peak.height - best.traits["height"], 3) if best.share else 0,
            "span_over_level": byte(peak.span - self._span_level, 3)
            if self._trust.beats_seen
            else 0,
            "since": byte(log2(since) - k.LOG_SECOND, 3),
            "since_over_expected": byte(log2(since) - self._expected_rr, 2),
            "since_over_last_rr": byte(log2(since) - self._last_rr, 2),
            "skip_over_expected": byte(log2(since + 8 * peak.ahead) - self._expected_rr, 2),
            "expected_rr": byte(self._expected_rr - k.LOG_SECOND, 3),
            "rr_scatter": byte(self._rr_scatter, 1),
            "height_scatter": byte(self._height_scatter, 1),
            "beats_seen": 4 * min(self._trust.beats_seen, 8),
            "best_mismatch": byte(_mismatch(fits), 4),
            "best_share": byte(log2(best.share) - log2(usual.share), 4),
            "usual_correlation": byte(fits.each[templates.usual].correlation, 3),
            "typical_mismatch": byte(self._typical_mismatch, 4),
        }

    def _accept(self, peak: Peak, fits: Fits, score: int, end: int) -> None:
        evidence = {
            "own_mismatch": byte(_mismatch(fits), 4),
            "contrast": peak.cues["height_over_floor"],
            "gate_score": byte(score, k.GATE_SCORE_BITS),
        }
        had_context = self._trust.beats_seen
        standing = self._trust.judge(score >> k.GATE_SCORE_BITS, peak.floor, self._level)
        if had_context and not standing.beats_seen:
            fits = self._context.templates.forget()
            self._rr_scatter = self._height_scatter = 0
            self._level, self._interrupted = peak.height, True
        fit = fits.each[fits.best]
        if fit.correlation < k.SAME_SHAPE:
            fit = fits.each[self._context.templates.usual]
        centre = 4 * peak.tick + (fit.lag if fit.correlation >= k.ALIKE_SHAPE else 0)
        interval = 0 if self._interrupted else min(centre - self._last_beat, k.LONGEST_RR)
        self._follow_levels(peak, fits, standing, centre - self._last_beat, interval)

        window = cut_window(self._peaks.signal, centre, peak.norm)
        # Usual beats keep to the side of the last one, or equal R and S waves would take turns.
        is_usual = fits.each[self._context.templates.usual].correlation >= k.NEARLY_USUAL
        offset, sign = r_peak(window, is_usual * self._r_sign * self._r_preference)
        if is_usual or not standing.beats_seen:
            self._r_sign = sign
        beat = self._context.describe(measure(window, peak), fits, interval, standing)
        beat.features |= evidence
        if self._waiting:
            self._waiting[1].followed_by(beat)
        self._release(interval)
        # A tick's value stands for its middle, two quarters in.
        position = centre + offset - 4 * k.LOWPASS_DELAY + 2
        # A QRS cut by either end of the stream can have its peak outside it.
        self._waiting = (position, beat) if 0 <= position < end else None
        self._last_beat, self._interrupted = centre, False

    def _follow_levels(
        self, peak: Peak, fits: Fits, standing: Standing, since: int, interval: int
    ) -> None:
        # Quickly at the start, and after a silence that a change of size may have caused.
        starting = standing.beats_seen < k.FIRST_BEATS
        pace = 0 if not standing.beats_seen else 1 if starting or since > k.LONGEST_RR else 3
        deviation = min(abs(peak.height - self._level), 2 * k.OCTAVE)
        self._height_scatter = follow(self._height_scatter, deviation, 3)
        if standing.teaches or since > k.LONGEST_RR:
            self._level = follow(self._level, peak.height, pace)
            self._span_level = follow(self._span_level, peak.span, pace)
        self._typical_mismatch = follow(self._typical_mismatch, _mismatch(fits), pace)
        self._last_height = peak.height
        if interval:
            self._last_rr = log2(interval)
            self._rr_scatter = follow(self._rr_scatter, abs(self._last_rr - self._expected_rr), 3)
            if standing.rr_teaches:
                self._expected_rr = follow(self._expected_rr, self._last_rr, 1 if starting else 3)

    def _release(self, next_interval: int) -> None:
        if self._waiting:
            position, beat = self._waiting
            self._found.append(Found(position, beat.row(next_interval), self._block))
            self._waiting = None
