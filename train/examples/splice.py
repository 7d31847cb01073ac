"""New rhythms from one patient's own P waves and QRS-T complexes.

The databases have many beats but few patients with fibrillation, long runs or extreme rates.
Re-timing real waves gives every patient all of those, with labels that follow from the script.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from beatwire.device import LABELS
from beatwire.train.examples.annotated import NO, UNCLEAR, YES, Example, Mark
from beatwire.train.examples.augment import Wave, filtered, log_uniform, qrs_height, to_counts

N, S, V = (LABELS.index(label) for label in "NSV")
# A P wave that no QRS follows.
BLOCKED = -1
_QRS_ONSET_S = 0.075
_T_ONSET_S = 0.1
_FEWEST_BEATS = 16
_RR_RANGES_S = {
    "af": (0.4, 1.4),
    "flutter": (0.38, 0.5),
    "vt": (0.55, 1.2),
    "runs": (0.55, 1.2),
    "ectopic": (0.55, 1.6),
    "restless": (0.6, 1.9),
    "healthy": (0.6, 1.35),
    "panting": (0.6, 0.95),
    "exercise": (0.5, 1.4),
    "running": (0.36, 0.55),
    "walking": (0.42, 0.65),
    "escape": (1.3, 3.4),
}
_P_WANDERING = {"healthy": 1, "panting": 0.3, "exercise": 0.2}


@dataclass(frozen=True)
class _Waves:
    """Cut-outs of like beats, each starting and ending at 0, with their times from the R peak."""

    times: Wave
    cuts: NDArray[np.float64]


def _cut(example: Example, beats: NDArray[np.int64], start_s: float, end_s: float) -> _Waves:
    reach = np.arange(round(start_s * example.fs), round(end_s * example.fs) + 1)
    cuts = example.samples.take(beats[:, None] + reach, mode="clip").astype(float)
    return _Waves(reach / example.fs, cuts - np.linspace(cuts[:, 0], cuts[:, -1], len(reach)).T)


def _v_beats(example: Example, height: float, rng: np.random.Generator) -> _Waves | None:
    """Up to three, scaled as if the example's beats had this height."""
    clear = np.diff(example.beats) > 0.6 * example.fs
    beats = example.beats[:-1][(example.labels[:-1] == V) & clear]
    if not len(beats):
        return None
    waves = _cut(example, beats[rng.integers(len(beats)) :][:3], -0.12, 0.45)
    return replace(waves, cuts=waves.cuts * height / qrs_height(example))


def _sinus_script(rr: float, rhythm: str, rng: np.random.Generator) -> Iterator[tuple[float, int]]:
    """Intervals and classes: a breathing, drifting sinus node, with ectopic beats and runs."""
    onset = {kind: rng.choice([0, 0.02, 0.1, rng.uniform(0.2, 0.8)]) for kind in (S, V)}
    onset[V] *= rng.choice([0, 1])
    repeat = {kind: rng.choice([0, 0.3, 0.7, 0.95], p=[0.4, 0.2, 0.25, 0.15]) for kind in (S, V)}
    coupling = {S: rng.uniform(0.45, 0.82), V: rng.uniform(0.45, 0.95)}
    blocked, recovery = rng.choice([0, 0, 0, 0.1]), log_uniform(rng, 1, 1.5)
    breathing, breath_s = log_uniform(rng, 0.005, 0.12), rng.uniform(3, 8)
    scatter = 0.0
    if rhythm == "restless":
        # Several atrial foci and a tired sinus node: what is most easily taken for fibrillation.
        onset[S], scatter = rng.uniform(0.2, 0.95), log_uniform(rng, 0.02, 0.25)
    if rhythm == "healthy":
        # The young slow down abruptly as they breathe out, and the more so the slower their heart.
        onset, blocked, breath_s = {S: 0, V: 0}, 0, max(log_uniform(rng, 2.5, 7), 3.5 * rr)
        breathing = rng.triangular(0.05, 0.25, 0.36) * min(rr / 0.8, 1) ** 1.5
    if rhythm == "walking":
        onset, blocked = {S: 0, V: 0}, 0
    if rhythm == "panting":
        # A child's breaths are so quick that one of them spans only a few beats.
        onset, blocked, breath_s = {S: 0, V: 0}, 0, rr * rng.uniform(3.4, 5.5)
        breathing = rng.uniform(0.18, 0.34)
    abruptness, skew = log_uniform(rng, 0.3, 2), rng.uniform(0, 0.8)
    unrest, drift, clock = log_uniform(rng, 0.003, 0.03), 0.0, 0.0
    for _ in range(rng.integers(1, 12)):
        yield rr, N
    while True:
        drift = 0.98 * drift + rng.normal(0, unrest)
        phase = 2 * np.pi * clock / breath_s
        breath = np.tanh(abruptness * np.sin(phase + skew * np.sin(phase))) / np.tanh(abruptness)
        cycle = rr * np.exp(drift + breathing * breath)
        kind = S if rng.random() < onset[S] else V if rng.random() < onset[V] else N
        if kind == N:
            if rng.random() < blocked:
                yield cycle, BLOCKED
            yield cycle, N
        else:
            soonest = cycle * coupling[kind] * np.exp(rng.normal(0, scatter / 3))
            early = max(min(soonest, rng.uniform(0.8, 1.1)), 0.28)
            yield early * rng.normal(1, 0.05), kind
            while rng.random() < repeat[kind]:
                yield early * rng.normal(0.97, 0.03), kind
            pause = cycle * recovery * np.exp(abs(rng.normal(0, scatter)))
            yield (pause if kind == S else max(2 * cycle - early, cycle)), N
        clock += cycle


def _exercise_script(rr: float, rng: np.random.Generator) -> Iterator[tuple[float, int]]:
    """A sinus rate that rises within seconds, as on standing up, and falls more slowly."""
    ectopy, scatter, cycle = rng.choice([0, 0, 0.04]), log_uniform(rng, 0.003, 0.025), rr
    for _ in range(rng.integers(4, 25)):
        yield rr * rng.normal(1, scatter), N
    while True:
        for goal, pace in ((max(rr * rng.uniform(0.45, 0.8), 0.32), 0.2), (rr, 0.1)):
            pace, speed = log_uniform(rng, pace / 6, pace), 0.0
            for _ in range(rng.integers(15, 50)):
                speed += (pace - speed) / 2
                cycle += (goal - cycle) * speed
                if rng.random() < ectopy:
                    yield cycle * rng.uniform(0.6, 0.8), S
                    yield cycle * rng.uniform(1, 1.25), N
                yield cycle * rng.normal(1, scatter), N


def _flutter_script(cycle: float, rng: np.random.Generator) -> Iterator[tuple[float, int]]:
    """Every second, third or fourth wave is conducted, in a fixed ratio or a changing one."""
    ratio, change = rng.choice([2, 2, 2, 3, 4, 4]), rng.choice([0, 0, 0.1, 0.4])
    while True:
        yield cycle * (rng.integers(2, 5) if rng.random() < change else ratio), N


def _flutter_waves(count: int, fs: float, cycle: float, rng: np.random.Generator) -> Wave:
    phase = 2 * np.pi * np.arange(count) / fs / cycle + rng.uniform(0, 2 * np.pi)
    wave = np.sin(phase)
    for harmonic in (2, 3):
        wave += rng.uniform(0, 1 / harmonic) * np.sin(harmonic * phase + rng.uniform(0, 2 * np.pi))
    return wave / np.ptp(wave) * log_uniform(rng, 0.07, 0.45)


def _fibrillation_script(rr: float, rng: np.random.Generator) -> Iterator[tuple[float, int]]:
    scatter, ectopy = rng.uniform(0.15, 0.45), rng.choice([0, 0.03, 0.15])
    while True:
        interval = rr * (0.4 + 0.6 * np.exp(rng.normal(0, scatter)))
        yield (0.75 * interval, V) if rng.random() < ectopy else (interval, N)


def _tachycardia_script(
    rr: float, rng: np.random.Generator, brief: bool
) -> Iterator[tuple[float, int]]:
    """Sinus beats and runs of V beats. Unless they are `brief`, some never end."""
    fast, scatter = log_uniform(rng, 0.27, 0.58), log_uniform(rng, 0.005, 0.08)
    while True:
        for _ in range(rng.integers(6, 25)):
            yield rr * rng.normal(1, 0.02), N
        yield max(0.6 * rr, fast), V
        for _ in range(
            rng.choice([0, 1, 2, 2, 3, 5] if brief else [1, int(rng.integers(2, 10)), 500])
        ):
            yield fast * rng.normal(1, 2 * scatter if brief else scatter), V
        yield rng.uniform(0.9, 1.6) * rr, N


def _escape_script(rr: float, rng: np.random.Generator) -> Iterator[tuple[float, int]]:
    scatter = log_uniform(rng, 0.005, 0.12)
    while True:
        yield rr * np.exp(rng.normal(0, scatter)), N


def _script(rhythm: str, rr: float, rng: np.random.Generator) -> Iterator[tuple[float, int]]:
    if rhythm in ("vt", "runs"):
        return _tachycardia_script(rr, rng, brief=rhythm == "runs")
    if rhythm == "flutter":
        return _flutter_script(rr / 2, rng)
    if rhythm == "escape":
        return _escape_script(rr, rng)
    if rhythm in ("exercise", "running"):
        return _exercise_script(rr, rng)
    return _fibrillation_script(rr, rng) if rhythm == "af" else _sinus_script(rr, rhythm, rng)


def _widened(normal: _Waves, height: float, rng: np.random.Generator) -> _Waves:
    """A V beat for a patient who shows none: their QRS, slowed, with a T wave against it."""
    times = np.linspace(-0.14, 0.4, 200)
    qrs = normal.cuts[0] * np.exp(-((normal.times / 0.07) ** 4))
    wave = np.interp(times / rng.uniform(1.9, 3), normal.times, qrs, 0, 0)
    t_wave = np.exp(-(((times - rng.uniform(0.2, 0.26)) / 0.055) ** 2) / 2)
    wave -= np.sign(wave.sum()) * rng.uniform(0.15, 0.5) * height * t_wave
    return _Waves(times, wave[None] * rng.choice([-1, 1]) * log_uniform(rng, 0.6, 2))


def _add(wave: Wave, fs: float, times: Wave, values: Wave) -> None:
    at = np.arange(max(int(times[0] * fs) + 1, 0), min(int(times[-1] * fs) + 1, len(wave)))
    wave[at] += np.interp(at / fs, times, values)


def splice(
    example: Example,
    seconds: float,
    rng: np.random.Generator,
    extreme: bool = False,
    rhythm: str | None = None,
    donor: Example | None = None,
) -> Example | None:
    """The patient in a random rhythm; None if they have too few undisturbed normal beats.

    `extreme` adds what tries a detector: 25 to 250 beats a minute, tall P or T waves, unequal
    beats.
    `rhythm` is one of `_RR_RANGES_S`.
    The V beats are the `donor`'s, if there is one.
    """
    if len(example.beats) < _FEWEST_BEATS:
        return None
    fs, beats, labels = example.fs, example.beats[1:-1], example.labels[1:-1]
    before, after = np.diff(example.beats)[:-1] / fs, np.diff(example.beats)[1:] / fs
    own_rr = float(np.median(before))
    normal = beats[(labels == N) & (np.minimum(before, after) > 0.93 * own_rr)]
    normal = normal[example.known(normal)]
    if len(normal) < _FEWEST_BEATS:
        return None
    normal = normal[rng.integers(max(len(normal) - 50, 1)) :][:50]
    p_waves = _cut(example, normal, -min(0.28, 0.37 * own_rr), -_QRS_ONSET_S)
    complexes = {N: _cut(example, normal, -_QRS_ONSET_S, min(0.5, 0.62 * own_rr))}
    complexes[S] = complexes[N]
    height = qrs_height(example)
    if ectopic := _v_beats(donor or example, height, rng):
        complexes[V] = ectopic

    rhythm = rhythm or rng.choice(["af", "ectopic", "healthy"], p=[0.25, 0.6, 0.15])
    fibrillating, in_runs = rhythm in ("af", "flutter"), rhythm in ("vt", "runs")
    is_child = rhythm == "healthy" and rng.random() < 0.25
    rr = log_uniform(rng, *((0.38, 0.7) if is_child else _RR_RANGES_S[rhythm]))
    if in_runs and V not in complexes:
        complexes[V] = _widened(complexes[N], height, rng)
    if rhythm == "escape" and rng.random() < 0.7:
        complexes[N] = complexes.get(V) or _widened(complexes[N], height, rng)
        p_waves = replace(p_waves, cuts=0 * p_waves.cuts)
    sizes = dict.fromkeys(complexes, 1.0)
    tall_t = 0.0
    if extreme:
        rr = rr if in_runs or rhythm == "escape" else log_uniform(rng, 0.24, 2.4)
        sizes[V] = log_uniform(rng, 0.3, 3)
        tall_t = rng.choice([0, 0, 1, -0.5]) * rng.uniform(0.3, 1.3) * height
        if rng.random() < 0.4:
            tall = min(rng.uniform(0.2, 0.7) * height / max(np.ptp(p_waves.cuts.mean(0)), 1), 6)
            p_waves = replace(p_waves, cuts=p_waves.cuts + (tall - 1) * p_waves.cuts.mean(0))
    t_top_s, t_width_s = rng.uniform(0.2, 0.3), rng.uniform(0.03, 0.06)
    script = _script(rhythm, rr, rng)
    p_swell, p_lead = rng.uniform([-2.5, -0.15], [2, 0.15]) * rng.choice([0, 1])
    p_size, p_shift = rng.uniform(-1, 1.2), rng.uniform(-0.04, 0.05)
    qt_share = rng.choice([0.1, 0.5]) if rhythm in ("healthy", "panting") else 0.5
    wave = np.zeros(round(seconds * fs))
    clock, placed = 0.0, []
    for interval, scripted in script:
        clock += max(interval, 0.235)
        if clock > seconds - 0.2:
            break
        kind = N if scripted == V and V not in complexes else scripted
        if kind != scripted:
            kind = N if fibrillating else S
        if kind != V and not fibrillating:
            # As the rate swings, so does the place in the atrium where the beat starts.
            swing = np.log(rr / max(interval, 0.235)) * _P_WANDERING.get(rhythm, 0)
            size, shift = (p_size, p_shift) if kind == S else (1 + p_swell * swing, p_lead * swing)
            _add(wave, fs, clock + shift + p_waves.times, size * rng.choice(p_waves.cuts))
        if kind != BLOCKED:
            times = complexes[kind].times
            qt = np.clip(((rr + (interval - rr) * qt_share) / own_rr) ** 0.4, 0.5, 1.3)
            stretched = times + np.maximum(times - _T_ONSET_S, 0) * (qt - 1)
            cut = rng.choice(complexes[kind].cuts) * sizes[kind] * rng.normal(1, 0.04)
            _add(wave, fs, clock + stretched, cut)
            if tall_t and rr > 0.45:
                bell = np.linspace(-4, 4, 41)
                t_times = clock + (t_top_s + bell * t_width_s) * min(rr, 1.2) ** 0.4
                _add(wave, fs, t_times, tall_t * np.exp(-(bell**2) / 2))
            placed.append((round(clock * fs), kind))

    low, high = (4, 9) if rhythm == "af" else (0.3, 40)
    background = filtered(filtered(rng.standard_normal(len(wave)), fs, 2, high), fs, 2, low, "high")
    size = log_uniform(rng, 0.005, 0.04) if rhythm == "af" else log_uniform(rng, 0.002, 0.015)
    wave += background / background.std() * height * size
    if rhythm == "flutter":
        wave += height * _flutter_waves(len(wave), fs, rr / 2, rng)
    new_beats, new_labels = np.array(placed, np.int64).reshape(-1, 2).T
    return replace(
        example,
        samples=to_counts(wave * (1000 / height)),
        beats=new_beats,
        labels=new_labels,
        unknown=np.empty((0, 2), np.int64),
        marks=(
            Mark("vf", UNCLEAR if rhythm == "vt" else NO),
            Mark("af", YES if fibrillating else NO),
        ),
        verdict=None,
    )
