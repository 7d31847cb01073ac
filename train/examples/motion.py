"""What a wearer who moves does to a signal: electrode motion, pops, a start without a heart."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beatwire.train.examples.annotated import ALWAYS, NO, YES, Example, Mark, never
from beatwire.train.examples.augment import (
    NOISE_HZ,
    Wave,
    filtered,
    levelled,
    log_uniform,
    noise,
    qrs_height,
    to_counts,
)

_HEIGHT = 1000
_STEPPING_SHARE = 0.12
# Larger swings that hide the beats cannot be told from VF.
_LARGEST_STEPS = 0.22
# Below this, a whole QRS can fall between two samples.
_LOWEST_READABLE_HZ = 42


def as_loop(pieces: Sequence[Wave]) -> Wave:
    """Pieces of recorded motion, at NOISE_HZ, as one tape that ends where it starts.

    It has unit power above 1 Hz.
    """
    tape = np.concatenate(
        [piece - np.linspace(piece[0], piece[-1], len(piece)) for piece in pieces]
    )
    return tape / filtered(tape, NOISE_HZ, 2, 1, "high").std()


def _steps(count: int, fs: float, rng: np.random.Generator) -> Wave:
    """The swing of walking or running, which the recorded motion lacks."""
    hz = rng.uniform(1.4, 3.2)
    unevenness = filtered(rng.standard_normal((2, count)), fs, 2, hz / 3)
    pace, size = unevenness / unevenness.std().clip(1e-9) * rng.uniform(0.03, [[0.3], [0.7]])
    phase = 2 * np.pi * hz * np.cumsum(1 + pace) / fs
    overtones = (rng.uniform(0, 1 / n) * np.sin(n * phase + rng.uniform(0, 7)) for n in (2, 3, 4))
    wave = (np.sin(phase) + sum(overtones)) * np.exp(size)
    return wave / wave.std()


def motion(count: int, fs: float, tapes: Sequence[Wave], rng: np.random.Generator) -> Wave:
    """One tape or two, at another speed. It keeps its lulls and bursts, at about unit power."""
    if not tapes:
        return noise(count, fs, (), rng)
    angle = rng.uniform(0, np.pi / 4) * (rng.random() < 0.4)
    wave = np.zeros(count)
    for gain in (np.cos(angle), np.sin(angle))[: 1 + bool(angle)]:
        tape = tapes[int(rng.integers(len(tapes)))]
        speed = log_uniform(rng, 0.7, 1.45) * (1 if rng.random() < 0.85 else -1)
        at = rng.integers(len(tape)) + np.arange(count) * (speed * NOISE_HZ / fs)
        wave += gain * rng.choice([-1, 1]) * tape.take(at.astype(int), mode="wrap")
    return wave


def in_motion(
    example: Example,
    tapes: Sequence[Wave],
    rng: np.random.Generator,
    sizes: tuple[float, float] = (0.08, 0.7),
) -> Example:
    """The wearer starts to move, and mostly stops again.

    `sizes` count QRS heights; 0.27 is the noise stress test's 6 dB.
    """
    count, fs = len(example.samples), example.fs
    start = 0 if rng.random() < 0.15 else int(rng.uniform(0.05, 0.3) * count)
    stop = count if rng.random() < 0.3 else int(rng.uniform(0.7, 0.9) * count)
    ramp = rng.uniform(0.2, 3) * fs
    loudness = np.interp(np.arange(count), [start - ramp, start, stop, stop + ramp], [0, 1, 1, 0])
    added = log_uniform(rng, *sizes) * loudness * motion(count, fs, tapes, rng)
    if rng.random() < _STEPPING_SHARE:
        added = added / 2 + rng.uniform(0.05, _LARGEST_STEPS) * loudness * _steps(count, fs, rng)
    wave = levelled(example) / qrs_height(example) + added
    return replace(example, samples=to_counts(wave * _HEIGHT), verdict=None)


def _jolts(count: int, fs: float, rng: np.random.Generator) -> Wave:
    """Sparse spikes in a hiss, as from a cable that is knocked."""
    train = (rng.random(count) < log_uniform(rng, 0.2, 2) / fs) * rng.lognormal(0, 0.4, count)
    bell = np.hanning(max(round(log_uniform(rng, 0.025, 0.15) * fs), 3))
    spikes = np.convolve(train * rng.choice([-1, 1], rng.choice([1, count])), bell, "same")
    return 3 * spikes + rng.standard_normal(count) * log_uniform(rng, 0.05, 0.7)


def after_noise(
    example: Example, tapes: Sequence[Wave], recorded: Sequence[Wave], rng: np.random.Generator
) -> Example:
    """Up to a minute and more of noise without a heart comes first."""
    fs, count = example.fs, round(log_uniform(rng, 6, 70) * example.fs)
    kind = rng.random()
    if kind < 0.45:
        before = motion(count, fs, tapes, rng)
    else:
        before = noise(count, fs, recorded, rng) if kind < 0.75 else _jolts(count, fs, rng)
    before = before * log_uniform(rng, 0.1, 1.5)
    wave = levelled(example) / qrs_height(example)
    joined = np.append(before - before[-1] + wave[0], wave)
    moved = (m._replace(start=max(m.start, 0) + count, stop=m.stop + count) for m in example.marks)
    none = (*never("vf", "vt", "standstill", stop=count), Mark("unreadable", YES, ALWAYS[0], count))
    return replace(
        example,
        samples=to_counts(joined * _HEIGHT),
        beats=example.beats + count,
        unknown=example.unknown.clip(0) + count,
        marks=(*moved, *none),
        verdict=None,
    )


def with_pops(example: Example, rng: np.random.Generator) -> Example:
    """Now and then an electrode's potential jumps, and creeps back."""
    fs, wave = example.fs, levelled(example) / qrs_height(example)
    time = np.arange(round(3 * fs)) / fs
    for start in rng.integers(len(wave), size=1 + len(wave) // round(7 * fs)).tolist():
        pop = np.minimum(time / log_uniform(rng, 0.004, 0.06), 1)
        pop *= np.exp(-time / log_uniform(rng, 0.06, 0.5)) * log_uniform(rng, 0.6, 8)
        wave[start : start + len(pop)] += rng.choice([-1, 1]) * pop[: len(wave) - start]
    return replace(example, samples=to_counts(wave * _HEIGHT), verdict=None)


def with_strides(example: Example, rng: np.random.Generator) -> Example:
    """The baseline swings with each step, at the rate and the size of flutter waves."""
    count, fs = len(example.samples), example.fs
    swings = filtered(rng.standard_normal(count), fs, 2, rng.uniform(3, 8))
    swings = filtered(swings, fs, 2, rng.uniform(0.7, 3), "high")
    pace = rng.uniform(1.5, 3) * (1 + 0.1 * swings / swings.std())
    added = swings / swings.std() + rng.choice([0, 1]) * np.sin(2 * np.pi * np.cumsum(pace) / fs)
    wave = levelled(example) / qrs_height(example) + added * log_uniform(rng, 0.03, 0.16)
    return replace(example, samples=to_counts(wave * _HEIGHT), verdict=None)


def with_twitches(example: Example, rng: np.random.Generator) -> Example:
    """Muscle noise in bursts so short that only the rhythm tells where the beats in them are."""
    count, fs = len(example.samples), example.fs
    starts = (rng.random(count) < rng.uniform(0.2, 1) / fs) * rng.lognormal(0, 0.5, count)
    bursts = np.convolve(starts, np.hanning(round(rng.uniform(0.3, 1) * fs)), "same")
    hiss = filtered(rng.standard_normal(count), fs, 2, rng.uniform(25, 60))
    hiss = filtered(hiss, fs, 2, rng.uniform(5, 18), "high")
    added = hiss / hiss.std() * (0.3 + bursts) * log_uniform(rng, 0.06, 0.25)
    wave = levelled(example) / qrs_height(example) + added
    return replace(example, samples=to_counts(wave * _HEIGHT), verdict=None)


def coarsely_sampled(example: Example, rng: np.random.Generator) -> Example:
    """By a loop that is slow and uneven, with straight lines drawn between its samples."""
    count, step = len(example.samples), example.fs / (rate := log_uniform(rng, 26, 65))
    times = np.cumsum(step * rng.lognormal(0, rng.uniform(0.05, 0.35), int(2 * count / step) + 2))
    taken = np.unique(times[times < count].astype(int))
    wave = np.interp(np.arange(count), taken, levelled(example)[taken])
    marks = (Mark("standstill", NO), *[Mark("unreadable", YES)] * (rate < _LOWEST_READABLE_HZ))
    return replace(example, samples=to_counts(wave), verdict=None).marked(*marks)
