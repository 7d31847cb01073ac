"""PR, QRS width, QT, QTc and ST level, measured on the median normal beat of each stretch."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from beatwire.device import Episode
from beatwire.host.measurements.hrv import checked_beats, inside_episodes
from beatwire.host.measurements.median_beat import TIMES_S, MedianBeat, median_beat
from beatwire.host.measurements.waves import WaveLimits, find_limits
from beatwire.recordings.formats.reader import Lead

WINDOW_S = 30.0
ST_AFTER_J_MS = 60
# The resting level is the mean over this stretch of the PR segment, before the QRS onset.
RESTING_MS = (20, 4)
FIGURES = ("pr_ms", "qrs_ms", "qt_ms", "qtc_fridericia_ms", "qtc_bazett_ms", "st_mv")
_NO_WAVES = ("vf", "unreadable", "lead_off")
_NO_P_WAVE = ("af", "flutter")
_LONGEST_RR_S = 3.0


@dataclass(frozen=True, eq=False)
class Intervals:
    """What one stretch's median beat measures. A figure is None where its wave is not clear.

    `st_mv` is the level 60 ms after the J point over that of the PR segment; it is None for a
    recording without a scale in mV.
    """

    start_s: float
    end_s: float
    beat: MedianBeat
    limits: WaveLimits
    rr_ms: float
    st_mv: float | None

    @property
    def pr_ms(self) -> float | None:
        """From the onset of P to that of the QRS."""
        return None if self.limits.p_onset is None else self.limits.qrs_onset - self.limits.p_onset

    @property
    def qrs_ms(self) -> float:
        """From the onset of the QRS to the J point."""
        return self.limits.qrs_end - self.limits.qrs_onset

    @property
    def qt_ms(self) -> float | None:
        """From the onset of the QRS to the end of T."""
        return None if self.limits.t_end is None else self.limits.t_end - self.limits.qrs_onset

    @property
    def qtc_fridericia_ms(self) -> float | None:
        """QT over the cube root of RR in seconds."""
        return self.qt_ms and self.qt_ms / math.cbrt(self.rr_ms / 1000)

    @property
    def qtc_bazett_ms(self) -> float | None:
        """QT over the square root of RR in seconds; it overcorrects at fast rates."""
        return self.qt_ms and self.qt_ms / math.sqrt(self.rr_ms / 1000)


def measure_intervals(
    recording: Lead,
    samples: ArrayLike,
    labels: ArrayLike,
    episodes: Iterable[Episode] = (),
    window_s: float = WINDOW_S,
) -> list[Intervals]:
    """Measure each stretch of about `window_s` seconds that has three or more like normal beats.

    `samples` and `labels` are all the beats, as `Results` and `Annotations.beats()` give them.
    Beats in unreadable `episodes` are left out, and PR is not given in AF or flutter.
    """
    if not 0 < window_s < math.inf:
        raise ValueError(f"a stretch cannot last {window_s} s")
    positions, classes = checked_beats(samples, labels)
    episodes = list(episodes)
    times = positions / recording.fs
    normal = (classes == "N") & ~inside_episodes(times, episodes, _NO_WAVES)
    # An early beat lands on the T wave before it.
    undisturbed = normal & np.r_[normal[1:], True]
    without_p = inside_episodes(times, episodes, _NO_P_WAVE)

    edges = np.linspace(0, recording.seconds, max(1, round(recording.seconds / window_s)) + 1)
    firsts = np.searchsorted(times, edges)
    measured = []
    for index, span in enumerate(map(slice, firsts, firsts[1:])):
        chosen = undisturbed if 2 * undisturbed[span].sum() > normal[span].sum() else normal
        rr = np.diff(times[span])
        rr = rr[(rr > 0) & (rr < _LONGEST_RR_S)]
        beat = median_beat(recording, positions[span][chosen[span]])
        if beat is None or not len(rr):
            continue
        if limits := find_limits(beat, float(rr.mean())):
            if without_p[span].mean() > 0.5:
                limits = replace(limits, p_onset=None, p_end=None)
            st_mv = recording.counts_per_mv and _st_level(beat, limits) / recording.counts_per_mv
            start_s, end_s = edges[index : index + 2].tolist()
            measured.append(Intervals(start_s, end_s, beat, limits, 1000 * float(rr.mean()), st_mv))
    return measured


def typical_intervals(measured: Sequence[Intervals]) -> dict[str, float | None]:
    """Each figure's median over the stretches that have it."""
    typical = {}
    for name in FIGURES:
        values = [value for each in measured if (value := getattr(each, name)) is not None]
        typical[name] = float(np.median(values)) if values else None
    return typical


def resting_level(beat: MedianBeat, limits: WaveLimits) -> float:
    """The level of the PR segment, in counts."""
    return _mean_between(beat, limits.qrs_onset - RESTING_MS[0], limits.qrs_onset - RESTING_MS[1])


def _st_level(beat: MedianBeat, limits: WaveLimits) -> float:
    at = limits.qrs_end + ST_AFTER_J_MS
    return _mean_between(beat, at - 8, at + 8) - resting_level(beat, limits)


def _mean_between(beat: MedianBeat, from_ms: float, to_ms: float) -> float:
    return float(np.interp(np.linspace(from_ms, to_ms, 9) / 1000, TIMES_S, beat.values).mean())
