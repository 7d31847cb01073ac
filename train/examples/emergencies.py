"""Standstills, VF, and the loose leads that must not be taken for them, put into real signals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beatwire.device import NO_SIGNAL
from beatwire.train.examples.annotated import UNCLEAR, YES, Example, Mark, never
from beatwire.train.examples.augment import (
    NOISE_HZ,
    Wave,
    filtered,
    levelled,
    log_uniform,
    looped,
    noise,
    qrs_height,
    to_counts,
)

# The length of a standstill that is most easily taken for an overload.
BRIEF_S = (1.6, 6)
_HEIGHT = 1000
_NO_CONTACT = (*never("vf", "vt", "standstill"), Mark("unreadable", YES))


def _replaced(example: Example, start: int, stretch: Wave, *marks: Mark) -> Example:
    """`stretch` counts QRS heights from the signal's value at `start`, and holds no beat."""
    wave, stop = levelled(example) / qrs_height(example), start + len(stretch)
    wave[start:stop] = wave[start] + np.nan_to_num(stretch)
    if stop < len(wave):
        settling = np.exp(-np.arange(len(wave) - stop) / example.fs)
        wave[stop:] += (wave[stop - 1] - wave[stop]) * settling
    samples = to_counts(wave * _HEIGHT)
    samples[start:stop][np.isnan(stretch)] = NO_SIGNAL
    return replace(
        example.without_beats(start, stop),
        samples=samples,
        marks=(*example.marks, *(mark._replace(start=start, stop=stop) for mark in marks)),
        verdict=None,
    )


def _between_beats(
    example: Example, seconds: float, rng: np.random.Generator
) -> tuple[int, int] | None:
    """From the end of one T wave to that of another about `seconds` later, or to the end."""
    beats = example.beats
    if len(beats) < 10:
        return None
    rr = np.median(np.diff(beats))
    ends = (beats + np.minimum(0.62 * np.append(np.diff(beats), rr), 0.62 * rr)).astype(int)
    start = ends[rng.integers(6, len(beats) * 2 // 3 + 1)]
    later = ends[ends >= start + seconds * example.fs]
    stop = min(later[0] if len(later) else len(example.samples), len(example.samples))
    return (start, stop) if stop - start > example.fs else None


def _pulses(count: int, fs: float, period_s: float, pulse: Wave, rng: np.random.Generator) -> Wave:
    scatter = rng.choice([0, 0.03, 0.3])
    times = np.cumsum(period_s * np.exp(rng.normal(0, scatter, 2 + int(count / fs / period_s))))
    places = ((times - rng.uniform(0.3, 0.8) * period_s).clip(0.1) * fs).astype(int)
    train = np.zeros(count)
    train[places[places < count]] = 1
    return np.convolve(train, pulse)[:count]


def _p_wave(fs: float, rng: np.random.Generator) -> Wave:
    width = rng.uniform(0.013, 0.03) * fs
    time = np.arange(-4 * width, 4 * width) / width
    wave = np.exp(-(time**2) / 2) * (1 + rng.choice([0, 0, 1]) * rng.uniform(-2, 2) * time)
    return wave / np.ptp(wave) * rng.choice([-1, 1]) * log_uniform(rng, 0.04, 0.3)


def _spike(fs: float, rng: np.random.Generator) -> Wave:
    """A pacing pulse as a recorder's filters leave it: brief, and ringing or with a tail."""
    time = np.arange(round(0.15 * fs)) / fs
    wave = np.cos(2 * np.pi * rng.uniform(0.15, 0.5) * fs * time) * np.exp(
        -time / rng.uniform(0.002, 0.015)
    )
    wave -= rng.uniform(0, 0.05) * np.exp(-time / 0.04)
    return wave * rng.choice([-1, 1]) * log_uniform(rng, 0.3, 5)


def with_pacing(example: Example, rng: np.random.Generator) -> Example:
    """A pacemaker's pulse before every known beat, as bedside monitors show it."""
    train = np.zeros(len(example.samples))
    train[(example.beats - round(rng.uniform(0.03, 0.2) * example.fs)).clip(0)] = 1
    wave = levelled(example) / qrs_height(example)
    wave += np.convolve(train, _spike(example.fs, rng))[: len(train)]
    return replace(example, samples=to_counts(wave * _HEIGHT))


def with_standstill(
    example: Example,
    recorded: Sequence[Wave],
    rng: np.random.Generator,
    seconds: tuple[float, float] = (3, 80),
) -> Example:
    """The ventricles stop. The atria, a pacemaker, breathing and muscles may go on."""
    if not (span := _between_beats(example, log_uniform(rng, *seconds), rng)):
        return example
    fs, count = example.fs, span[1] - span[0]
    rr = float(np.median(np.diff(example.beats))) / fs
    stretch = rng.standard_normal(count) * log_uniform(rng, 0.002, 0.03)
    if rng.random() < 0.5:
        disturbance = noise(count, fs, recorded, rng)
        disturbance -= disturbance[0]
        stretch += disturbance / (np.ptp(disturbance) or 1) * log_uniform(rng, 0.03, 0.4)
    if rng.random() < 0.6:
        wander = filtered(rng.standard_normal(count), fs, 2, rng.uniform(0.15, 0.8))
        stretch += wander / np.ptp(wander) * log_uniform(rng, 0.05, 1)
    if rng.random() < 0.5:
        period_s = rr if rng.random() < 0.6 else rng.uniform(0.5, 2)
        stretch += _pulses(count, fs, period_s, _p_wave(fs, rng), rng)
    if rng.random() < 0.3:
        stretch += _pulses(count, fs, rr, _spike(fs, rng), rng)
    if rng.random() < 0.1:
        stretch += _hum(count, fs, rng) * log_uniform(rng, 0.005, 0.1)
    marks = (*never("vf", "vt", "unreadable"), Mark("standstill", YES))
    if rng.random() < 0.75:
        return _replaced(example, span[0], stretch, *marks)
    # A collapse, or a last bizarre beat, may come first.
    length = round(rng.uniform(0.3, 1) * fs)
    jolt = np.hanning(length) * np.sin(np.linspace(0, rng.uniform(3, 15), length))
    stretch[:length] += jolt * log_uniform(rng, 0.5, 4)
    still = _replaced(example, span[0], stretch, *marks)
    return replace(still, unknown=np.vstack([still.unknown, [span[0], span[0] + length]]))


def _hum(count: int, fs: float, rng: np.random.Generator) -> Wave:
    hz = rng.choice([50, 60]) + rng.choice([0, rng.uniform(-0.3, 0.3)])
    return np.sin(2 * np.pi * hz * np.arange(count) / fs + rng.uniform(0, 6))


def _no_contact(
    count: int, fs: float, recorded: Sequence[Wave], kind: str, rng: np.random.Generator
) -> Wave:
    """What an amplifier gives without a heart on its input. NaN is a sample that was withheld."""
    rail, time = rng.choice([-1, 1]) * log_uniform(rng, 0.6, 10), np.arange(count) / fs
    if kind == "rail":
        wave = np.full(count, rail)
    elif kind == "recovery":
        wave = rail * np.exp(-(time - rng.uniform(0, 2)).clip(0) / log_uniform(rng, 0.7, 4))
    elif kind == "hum":
        wave = (_hum(count, fs, rng) * abs(rail) * log_uniform(rng, 0.6, 10)).clip(
            -abs(rail), abs(rail)
        )
        if rng.random() < 0.4:
            # A lead-off pin that toggles with the mains.
            wave[(time * rng.choice([50, 60]) + rng.random()) % 1 < rng.uniform(0.1, 0.45)] = np.nan
    elif kind == "quiet":
        wave = _hum(count, fs, rng) * rng.choice([0, log_uniform(rng, 0.02, 1)])
    elif kind == "pops":
        jolts = rng.standard_normal(count) * (rng.random(count) < log_uniform(rng, 0.3, 3) / fs)
        wave = filtered(jolts, fs, 1, log_uniform(rng, 3, 40))
        wave *= abs(rail) / max(np.abs(wave).max(), 1e-9)
        wave += _hum(count, fs, rng) * abs(rail) * log_uniform(rng, 0.05, 2)
    else:
        wave = noise(count, fs, recorded, rng) * log_uniform(rng, 0.3, 4)
        wave = (wave - np.median(wave)).clip(-abs(rail), abs(rail))
    return wave + rng.standard_normal(count) * log_uniform(rng, 0.001, 0.02)


def with_loose_lead(
    example: Example, recorded: Sequence[Wave], rng: np.random.Generator
) -> Example:
    """An electrode comes off, or is not yet on. It falls quiet only after some upheaval."""
    fs, late = example.fs, rng.random() < 0.35
    span = _between_beats(example, log_uniform(rng, 3, 40), rng)
    if not span:
        return example
    start, count = (
        (0, span[0] + int(rng.integers(span[1] - span[0])))
        if late
        else (span[0], span[1] - span[0])
    )
    kinds = ["rail", "recovery", "hum", "hum", "pops", "noise", "noise", "quiet"]
    parts: list[Wave] = []
    while (left := count - sum(map(len, parts))) > 0:
        kind = rng.choice(kinds if late or sum(map(len, parts)) > 5 * fs else kinds[:-1])
        length = max(round(log_uniform(rng, 2.5, 8 if kind == "recovery" else 25) * fs), 2)
        parts.append(_no_contact(length, fs, recorded, kind, rng)[:left])
    loose = _replaced(example, start, np.concatenate(parts), *_NO_CONTACT)
    return replace(loose, verdict="unreadable" if count > 0.7 * len(loose.samples) else None)


def with_overload(example: Example, rng: np.random.Generator) -> Example:
    """A jolt throws the amplifier to a rail, and no beat shows until it has crept back."""
    if not (span := _between_beats(example, log_uniform(rng, 1.8, 12), rng)):
        return example
    time = np.arange(span[1] - span[0]) / example.fs
    rise_s, stay_s = log_uniform(rng, 0.01, 0.6), rng.choice([0, rng.uniform(0, 1.5)])
    wave = np.minimum(time / rise_s, 1) * np.exp(
        -(time - rise_s - stay_s).clip(0) / log_uniform(rng, 0.6, 5)
    )
    wave *= rng.choice([-1, 1]) * log_uniform(rng, 0.7, 4)
    wave += rng.standard_normal(len(time)) * log_uniform(rng, 0.0005, 0.005)
    return _replaced(example, span[0], wave, *_NO_CONTACT)


def with_fibrillation(
    example: Example, recorded: Sequence[Wave], rng: np.random.Generator
) -> Example:
    """Recorded VF, at NOISE_HZ; or flutter so regular that it looks like identical beats."""
    if not (span := _between_beats(example, log_uniform(rng, 1.5, 20), rng)):
        return example
    time = np.arange(span[1] - span[0]) / example.fs
    if recorded and rng.random() < 0.75:
        source = recorded[int(rng.integers(len(recorded)))]
        at = rng.integers(len(source)) + (time * NOISE_HZ).astype(int)
        wave = looped(source, at)
    else:
        phase = 2 * np.pi * rng.uniform(3, 7) * time
        wave = np.sin(phase) + rng.uniform(0, 0.15) * np.sin(2 * phase + rng.uniform(0, 6))
        wave += log_uniform(rng, 0.003, 0.1) * rng.standard_normal(len(phase))
    wave = (wave - wave.mean()) / max(np.ptp(wave), 1e-9) * log_uniform(rng, 0.4, 2.5)
    marks = (*never("standstill", "unreadable"), Mark("vt", UNCLEAR), Mark("vf", YES))
    fibrillating = _replaced(example, span[0], wave, *marks)
    return replace(fibrillating, unknown=np.vstack([fibrillating.unknown, span]))
