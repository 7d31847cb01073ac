"""A seeded ECG with known truth, for tests and trials. It is no evidence of accuracy."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from beatwire.recordings.core.annotations import Annotations
from beatwire.recordings.core.recording import NO_SIGNAL, Recording
from beatwire.recordings.simulate.rhythm import MOST_ECTOPY, Beat, Rhythm, Scene
from beatwire.recordings.simulate.waves import Noise, Shape, Wearer, noise_waves, scene_waves

__all__ = ["Noise", "Scene", "Shape", "Simulation", "simulate"]

_COUNTS_PER_MV = 1000.0
_NOTES = {
    "bradycardia": "(SBR",
    "tachycardia": "(TACHY",
    "pause": "(PAUSE",
    "asystole": "(ASYS",
    "bigeminy": "(B",
    "trigeminy": "(T",
    "couplet": "(COUPLET",
    "vt": "(VT",
    "vf": "(VF",
    "af": "(AFIB",
    "flutter": "(AFL",
    "unreadable": "(NOISE",
    "lead_off": "(LEADOFF",
}
# These befall the signal, not the heart, so they may lie over any rhythm.
_SIGNAL_KINDS = ("unreadable", "lead_off")


@dataclass(frozen=True, eq=False)
class Simulation:
    """A recording and its truth. `episodes` gives the scripted ones as they were played."""

    recording: Recording
    annotations: Annotations
    episodes: list[Scene]


def simulate(
    seconds: float,
    fs: float = 360,
    seed: int = 0,
    *,
    heart_rate: float = 72,
    s_share: float = 0.04,
    v_share: float = 0.06,
    episodes: Iterable[Scene | tuple[float, float, str]] = (),
    shape: Shape | None = None,
    noise: Noise | None = None,
) -> Simulation:
    """Sinus rhythm with single S and V beats, as shares of all beats, and scripted episodes.

    An episode is `(start_s, end_s, kind)` with any event kind, or a `Scene`, which can also set
    its rate. Rhythms move to the nearest beats and run from their first beat to their last; a
    pause, asystole or VF keeps its length, and a couplet is always two beats. `lead_off` is
    `NO_SIGNAL` and has no beats; under `unreadable` the beats go on.

    Beats are marked on the largest deflection of the QRS, episodes by WFDB rhythm marks, and VF
    also by `[` and `]`. One seed gives the same wearer and the same beat times at every `fs`.
    """
    scenes = sorted((Scene(*episode) for episode in episodes), key=lambda scene: scene.start_s)
    rhythms = [scene for scene in scenes if scene.kind not in _SIGNAL_KINDS]
    _check_heart(seconds, fs, heart_rate, s_share, v_share)
    _check_script(scenes, rhythms, seconds)
    shape = shape or Shape()
    for_rhythm, for_wearer, for_scenes, for_noise = np.random.default_rng(seed).spawn(4)

    rhythm = Rhythm(for_rhythm, heart_rate, s_share, v_share)
    rhythm.play(rhythms, seconds)
    played = [*rhythm.played, *(scene for scene in scenes if scene.kind in _SIGNAL_KINDS)]
    played = [s._replace(end_s=min(s.end_s, seconds)) for s in played if s.start_s < seconds]
    played.sort(key=lambda scene: scene.start_s)

    count = round(seconds * fs)
    signal = noise_waves(for_noise, noise or Noise(), count, fs)
    wearer = Wearer(for_wearer, shape)
    wearer.draw(signal, fs, rhythm.beats)
    visible = np.ones(count, bool)
    for scene in played:
        span = slice(round(scene.start_s * fs), round(scene.end_s * fs))
        signal[span] += scene_waves(for_scenes, scene, len(signal[span]), fs, wearer.qrs_mv)
        visible[span] &= scene.kind != "lead_off"
    counts = np.clip(np.rint(signal * _COUNTS_PER_MV), -32767, 32767)
    samples = np.where(visible, counts, NO_SIGNAL).astype(np.int16)

    beats = [b for b in rhythm.beats if (at := round(b.time_s * fs)) < count and visible[at]]
    return Simulation(
        Recording(f"simulated-{seed}", fs, samples, counts_per_mv=_COUNTS_PER_MV),
        _annotate(beats, played, shape.paced, fs, count),
        played,
    )


def _annotate(
    beats: list[Beat], scenes: list[Scene], paced: bool, fs: float, count: int
) -> Annotations:
    marks = []
    note = ""
    for time in sorted({0.0, *(time for s in scenes for time in (s.start_s, s.end_s))}):
        active = [scene.kind for scene in scenes if scene.start_s <= time < scene.end_s]
        active.sort(key=lambda kind: kind in _SIGNAL_KINDS)
        last, note = note, _NOTES[active[-1]] if active else "(N"
        if note != last:
            marks.append((time, "+", note))
    for scene in scenes:
        if scene.kind == "vf":
            marks += [(scene.start_s, "[", ""), (scene.end_s, "]", "")]
    marks += [(b.time_s, "/" if paced and b.label == "N" else b.label, "") for b in beats]
    marks = [mark for mark in marks if round(mark[0] * fs) < count]
    times, symbols, notes = zip(*marks, strict=True)
    return Annotations(fs, [round(time * fs) for time in times], symbols, notes)


def _check_heart(seconds: float, fs: float, rate: float, s_share: float, v_share: float) -> None:
    if not (fs > 0 and 1 <= seconds * fs < math.inf):
        raise ValueError(f"cannot simulate {seconds:g} s at {fs:g} Hz")
    if not 25 <= rate <= 250:
        raise ValueError(f"the heart rate is {rate:g}, but must be from 25 to 250")
    if not (s_share >= 0 and v_share >= 0 and s_share + v_share <= MOST_ECTOPY):
        raise ValueError(
            f"the shares of S and V beats are {s_share:g} and {v_share:g}, but must be from 0 to "
            f"{MOST_ECTOPY} together; script bigeminy or trigeminy for more"
        )


def _check_script(scenes: list[Scene], rhythms: list[Scene], seconds: float) -> None:
    for start, end, kind, rate in scenes:
        if kind not in _NOTES:
            raise ValueError(f"there is no episode kind {kind!r}; choose from {', '.join(_NOTES)}")
        if not 0 <= start < end <= seconds:
            raise ValueError(f"{kind} from {start:g} s to {end:g} s does not fit in {seconds:g} s")
        fastest = 600 if kind == "vf" else 300
        if rate is not None and not 15 <= rate <= fastest:
            raise ValueError(f"the rate of {kind} is {rate:g}, but must be from 15 to {fastest}")
    for first, second in pairwise(rhythms):
        if second.start_s < first.end_s:
            raise ValueError(f"{first.kind} and {second.kind} overlap at {second.start_s:g} s")
