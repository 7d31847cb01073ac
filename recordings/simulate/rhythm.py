"""When the simulated heart beats, and from where."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

# The rate of each scripted rhythm that does not keep the heart's own.
_USUAL_RATES = {"bradycardia": 42.0, "tachycardia": 135.0, "vt": 170.0, "af": 85.0, "flutter": 75.0}
_PATTERNS = {"bigeminy": "VN", "trigeminy": "VNN"}
_SILENT = ("pause", "asystole", "vf")
_FLUTTER_WAVES_A_MINUTE = 300
_VF_WAVES_A_MINUTE = 320
_EARLIEST_S = 0.1
# Chance ectopy keeps this many beats apart, so that it never forms an episode of its own.
_QUIET_BEATS = 3
MOST_ECTOPY = 1 / (_QUIET_BEATS + 1)


class Scene(NamedTuple):
    """One scripted episode. `rate` counts beats a minute, or for `vf` its waves."""

    start_s: float
    end_s: float
    kind: str
    rate: float | None = None


class Beat(NamedTuple):
    """`label` is N, S or V; `pace_s` is the recent beat interval, which PR and QT follow."""

    time_s: float
    label: str
    pace_s: float
    has_p_wave: bool


def flutter_ratio(rate: float) -> int:
    """How many flutter waves there are to each beat."""
    return max(1, round(_FLUTTER_WAVES_A_MINUTE / rate))


class Rhythm:
    """Lays beats down one after another: `beats`, and the scenes as they were `played`."""

    def __init__(
        self, rng: np.random.Generator, rate: float, s_share: float, v_share: float
    ) -> None:
        self._rng = rng
        self._rate = rate
        self._s_share = s_share
        self._v_share = v_share
        self._breath_hz = rng.uniform(0.18, 0.3)
        self._phase = rng.uniform(0, math.tau)
        self._pace_s = 60 / rate
        self._last_s = 0.4 - self._pace_s
        # The interval to the next sinus beat, where an ectopic beat has changed it.
        self._owed_s: float | None = None
        self.beats: list[Beat] = []
        self.played: list[Scene] = []

    def play(self, scenes: Sequence[Scene], seconds: float) -> None:
        """Fill `seconds` with sinus rhythm, and with the scenes, which are in time order."""
        for scene in scenes:
            self._background(scene.start_s)
            self._scene(scene)
        self._background(seconds + 1)

    def _scene(self, scene: Scene) -> None:
        kind = scene.kind
        rate = scene.rate or _USUAL_RATES.get(kind, self._rate)
        if kind in _SILENT:
            start = max(self._last_s + (0.3 if kind == "vf" else 0), 0)
            end = start + scene.end_s - scene.start_s
            self._owed_s = end - self._last_s + (0.6 if kind == "vf" else 0)
            waves = (scene.rate or _VF_WAVES_A_MINUTE) if kind == "vf" else None
            self.played.append(Scene(start, end, kind, waves))
            self._sinus_beat(self._rate)
            return
        first = len(self.beats)
        if kind == "couplet":
            self._premature("V", rate)
            self._premature("V", rate)
        elif kind in _PATTERNS:
            self._pattern(_PATTERNS[kind], rate, scene.end_s)
        else:
            self._steady(kind, rate, scene.end_s)
        start, end = self.beats[first].time_s, self._last_s
        self.played.append(Scene(start, max(end, start + 0.1), kind, rate))
        if self._owed_s is not None:
            self._sinus_beat(self._rate)

    def _pattern(self, labels: str, rate: float, end_s: float) -> None:
        for count, label in enumerate(cycle(labels)):
            if label == "N":
                self._sinus_beat(rate)
                continue
            self._premature(label, rate)
            if count >= 2 * len(labels) and self._last_s + len(labels) * 60 / rate > end_s:
                return

    def _steady(self, kind: str, rate: float, end_s: float) -> None:
        interval = 60 / rate
        at_least = len(self.beats) + 3
        while len(self.beats) < at_least or self._last_s + interval <= end_s:
            if kind == "vt":
                self._add(interval * self._rng.normal(1, 0.01), "V")
                self._owed_s = min(1.3 * 60 / self._rate, 1.8)
            elif kind == "af":
                shortest = min(0.3, 0.85 * interval)
                drawn = shortest + (interval - shortest) * self._rng.gamma(7, 1 / 7)
                self._add(drawn, "N", has_p_wave=False)
            elif kind == "flutter":
                self._add(interval, "N", has_p_wave=False)
            else:
                self._sinus_beat(rate)

    def _background(self, until_s: float) -> None:
        interval = 60 / self._rate
        ectopy = self._s_share + self._v_share
        # The chance for each beat that may be ectopic, which gives the shares overall.
        chance = ectopy / (1 - _QUIET_BEATS * ectopy)
        quiet = 0
        while self._last_s + (self._owed_s or interval) <= until_s:
            clear = self._last_s + (_QUIET_BEATS + 2) * interval < until_s
            if quiet >= _QUIET_BEATS and clear and self._rng.random() < chance:
                is_s = self._rng.random() * ectopy < self._s_share
                self._premature("S" if is_s else "V", self._rate)
                quiet = 0
            else:
                self._sinus_beat(self._rate)
                quiet += 1

    def _sinus_beat(self, rate: float) -> None:
        interval = 60 / rate
        breath = math.sin(math.tau * self._breath_hz * self._last_s + self._phase)
        slow = math.sin(math.tau * 0.09 * self._last_s)
        # Variability fades as the heart speeds up.
        swing = min(interval, 1) * (0.025 * breath + 0.015 * slow + self._rng.normal(0, 0.006))
        self._add(self._owed_s or interval * (1 + swing), "N")

    def _premature(self, label: str, rate: float) -> None:
        interval = 60 / rate
        coupling = min(interval, 1.1) * self._rng.uniform(0.58, 0.68)
        coupling = max(coupling, min(0.3, 0.9 * interval))
        self._add(coupling, label)
        # An S beat resets the sinus node. A V beat does not, so the node's next beat is blocked,
        # unless the heart is slow enough to have recovered by then.
        if label == "S":
            self._owed_s = 1.08 * interval
        else:
            self._owed_s = (1 if interval > 1.25 else 2) * interval - coupling

    def _add(self, interval: float, label: str, has_p_wave: bool = True) -> None:
        self._last_s = max(self._last_s + interval, _EARLIEST_S)
        self._owed_s = None
        self._pace_s += (min(interval, 2.4) - self._pace_s) / 3
        self.beats.append(Beat(self._last_s, label, self._pace_s, has_p_wave and label != "V"))
