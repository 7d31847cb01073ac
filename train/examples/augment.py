"""Seeded variations of annotated signals: what a wearable meets and a database seldom shows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from beatwire.device import NO_SIGNAL
from beatwire.train.examples.annotated import Example

Wave = NDArray[np.float64]
NOISE_HZ = 360


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def to_counts(wave: Wave) -> NDArray[np.int16]:
    return np.clip(np.rint(wave), -32767, 32767).astype(np.int16)


def qrs_height(example: Example) -> float:
    """The median peak-to-peak size of the beats, in counts."""
    reach = np.arange(-round(0.05 * example.fs), round(0.05 * example.fs) + 1)
    windows = example.samples.take(example.beats[:300, None] + reach, mode="clip").astype(float)
    return max(float(np.median(np.ptp(windows, axis=1))), 1.0) if len(windows) else 1.0


def crop(example: Example, start: int, length: int) -> Example:
    inside = (example.beats >= start) & (example.beats < start + length)
    return replace(
        example,
        samples=example.samples[start : start + length],
        beats=example.beats[inside] - start,
        labels=example.labels[inside],
        unknown=example.unknown - start,
    )


def random_crop(example: Example, seconds: float, rng: np.random.Generator) -> Example:
    length = min(round(seconds * example.fs), len(example.samples))
    return crop(example, int(rng.integers(len(example.samples) - length + 1)), length)


def noise(count: int, fs: float, recorded: Sequence[Wave], rng: np.random.Generator) -> Wave:
    """Noise with unit power above 1 Hz: recorded at 360 Hz, or made to resemble electrode motion.

    Recorded baseline wander is also played fast, which moves it into the band of the QRS.
    """
    if recorded and rng.random() < 0.55:
        source = recorded[int(rng.integers(len(recorded)))]
        speed = 1.0 if rng.random() < 0.5 else log_uniform(rng, 0.5, 8)
        at = rng.integers(len(source)) + np.arange(count) * (speed * NOISE_HZ / fs)
        # Played there and back, so that wrapping round leaves no step.
        wave = source[np.abs(at.astype(int) % (2 * len(source) - 2) - (len(source) - 1))]
    else:
        jolts = rng.standard_normal(count) * (rng.random(count) < log_uniform(rng, 1, 30) / fs)
        wave = jolts + rng.standard_normal(count) * jolts.std() * log_uniform(rng, 0.1, 2)
        wave = signal.lfilter(*signal.butter(1, log_uniform(rng, 0.7, 8), fs=fs), wave)
        wave = signal.lfilter(*signal.butter(2, log_uniform(rng, 6, 35), fs=fs), wave)
    above_1_hz = signal.lfilter(*signal.butter(2, 1, "high", fs=fs), wave - wave[0])
    return wave / max(above_1_hz.std(), 1e-12)


def add_noise(example: Example, recorded: Sequence[Wave], rng: np.random.Generator) -> Example:
    """Noise that comes and goes, at about 3 to 21 dB as the noise stress test counts it."""
    count, fs = len(example.samples), example.fs
    stretch = round(fs * log_uniform(rng, 3, 60))
    switches = np.repeat(rng.random(count // stretch + 2) < 0.7, 4)
    loudness = np.interp(np.arange(count) * (4 / stretch), np.arange(len(switches)), switches)
    size = qrs_height(example) * log_uniform(rng, 0.03, 0.25)
    added = size * loudness * noise(count, fs, recorded, rng)
    return replace(example, samples=to_counts(example.samples + added))


def change_recorder(example: Example, rng: np.random.Generator) -> Example:
    """Another gain, polarity and bandwidth, and a heart that runs faster or slower."""
    wave = example.samples - np.median(example.samples[::16])
    if rng.random() < 0.3:
        wave = signal.lfilter(*signal.butter(2, rng.uniform(20, 45), fs=example.fs), wave)
    if rng.random() < 0.3:
        wave = signal.lfilter(*signal.butter(1, rng.uniform(0.3, 1), "high", fs=example.fs), wave)
    gain = rng.choice([-1, 1]) * log_uniform(rng, 25, 2000) / qrs_height(example)
    fs = float(np.clip(example.fs * log_uniform(rng, 0.84, 1.2), 100, 2000))
    return replace(example, samples=to_counts(wave * gain), fs=fs)


def add_faults(example: Example, rng: np.random.Generator) -> Example:
    """Every 15 s or so: a jump in size, a huge artefact, a standstill or a loss of signal."""
    fs, height = example.fs, qrs_height(example)
    wave = example.samples - np.median(example.samples[::16])
    gain = np.ones(len(wave))
    lost = np.zeros(len(wave), bool)
    beating = np.ones(len(example.beats), bool)
    unknown = [example.unknown]
    for index in range(10, len(example.beats) - 12, 20):
        start, end = (
            int(0.4 * example.beats[at] + 0.6 * example.beats[at + 1])
            for at in (index, index + rng.integers(1, 10))
        )
        fault = rng.choice(["size", "size", "artefact", "standstill", "lost"])
        if fault == "size":
            gain[start:] = log_uniform(rng, 0.12, 0.5) if gain[start] == 1 else 1
        elif fault == "artefact":
            end = min(start + round(fs * rng.uniform(0.1, 1)), len(wave))
            swing = np.sin(np.linspace(0, np.pi * rng.integers(1, 6), end - start))
            wave[start:end] += swing * height * log_uniform(rng, 3, 40)
            unknown.append(np.array([[start - round(0.1 * fs), end + round(0.1 * fs)]]))
        else:
            rest = rng.standard_normal(end - start) * height * log_uniform(rng, 0.002, 0.04)
            wave[start:end] = np.linspace(wave[start], wave[end], end - start) + rest
            lost[start:end] = fault == "lost"
            beating &= (example.beats < start) | (example.beats >= end)
    samples = to_counts(wave * gain * (1000 / height))
    samples[lost] = NO_SIGNAL
    return replace(
        example,
        samples=samples,
        beats=example.beats[beating],
        labels=example.labels[beating],
        unknown=np.concatenate(unknown),
    )


def without_heart(seconds: float, rng: np.random.Generator) -> Example:
    """Steady noise, mains hum, or an amplifier thrown from rail to rail: no beats at all."""
    fs = float(rng.choice([128, 130, 250, 360, 500, 512.4, 1000]))
    time = np.arange(round(seconds * fs)) / fs
    white = rng.standard_normal(len(time))
    kind = rng.choice(["white", "coloured", "coloured", "hum", "rails"])
    if kind == "white":
        wave = white
    elif kind == "coloured":
        corner = log_uniform(rng, 0.1, 30)
        wave = signal.lfilter(*signal.butter(rng.integers(1, 3), corner, fs=fs), white)
    elif kind == "hum":
        phase = 2 * np.pi * (rng.choice([50, 60]) + rng.choice([0, rng.uniform(-0.3, 0.3)])) * time
        harmonics = rng.choice([0, 0.3]) * (np.sin(2 * phase + 1) + np.sin(3 * phase))
        wave = np.sin(phase) + harmonics + white * rng.choice([0, 0.003, 0.05])
    else:
        swings = np.sin(2 * np.pi * log_uniform(rng, 0.2, 3) * time)
        if rng.random() < 0.5:
            swings = signal.lfilter(*signal.butter(4, rng.uniform(0.3, 1.5), fs=fs), white)
        wave = np.clip(swings / swings.std() * log_uniform(rng, 2, 1000), -1, 1)
    none = np.empty(0, np.int64)
    size = log_uniform(rng, 1, 10000) / wave.std()
    return Example("no heart", to_counts(wave * size), fs, none, none)
