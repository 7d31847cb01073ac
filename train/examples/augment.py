"""Seeded variations of annotated signals: what a wearable meets and a database seldom shows."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from beatwire.device import NO_SIGNAL
from beatwire.device.reference.beats.filter import hold
from beatwire.train.examples.annotated import Example

Wave = NDArray[np.float64]
Item = TypeVar("Item")
NOISE_HZ = 360
_NARROW_SHARE = 0.05


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def some(items: Sequence[Item], count: int, rng: np.random.Generator) -> list[Item]:
    """`count` of them, each about equally often; none if there are none."""
    order = np.resize(rng.permutation(len(items)), count if items else 0)
    return [items[index] for index in order.tolist()]


def seeded(*names: object) -> np.random.Generator:
    """A generator of its own for each thing that is drawn, so that changing one moves no other."""
    return np.random.default_rng([zlib.crc32(str(name).encode()) for name in names])


def to_counts(wave: Wave) -> NDArray[np.int16]:
    return np.clip(np.rint(wave), -32767, 32767).astype(np.int16)


@cache
def _butterworth(order: int, steps: int, kind: str) -> tuple[Wave, Wave]:
    return signal.butter(order, min(2 ** (steps / 8), 0.95), kind)


def filtered(wave: Wave, fs: float, order: int, hz: float, kind: str = "low") -> Wave:
    """The corner is rounded to an eighth of an octave, since designing a filter is slow."""
    return signal.lfilter(*_butterworth(order, round(8 * np.log2(2 * hz / fs)), kind), wave)


def levelled(example: Example) -> Wave:
    """The samples about their median, with each missing one replaced by the last real one."""
    wave = hold(example.samples)
    return wave - np.median(wave[::16])


def qrs_height(example: Example) -> float:
    """The median peak-to-peak size of the beats, in counts; without beats, of each second."""
    if not len(example.beats):
        seconds = np.array_split(levelled(example), max(int(len(example.samples) // example.fs), 1))
        return max(float(np.median([np.ptp(second) for second in seconds[:100]])), 1.0)
    reach = np.arange(-round(0.05 * example.fs), round(0.05 * example.fs) + 1)
    windows = example.samples.take(example.beats[:300, None] + reach, mode="clip").astype(float)
    return max(float(np.median(np.ptp(windows, axis=1))), 1.0)


def crop(example: Example, start: int, length: int) -> Example:
    inside = (example.beats >= start) & (example.beats < start + length)
    return replace(
        example,
        samples=example.samples[start : start + length],
        beats=example.beats[inside] - start,
        labels=example.labels[inside],
        unknown=example.unknown - start,
        marks=tuple(m._replace(start=m.start - start, stop=m.stop - start) for m in example.marks),
        verdict=example.verdict if length >= len(example.samples) else None,
    )


def random_crop(example: Example, seconds: float, rng: np.random.Generator) -> Example:
    length = min(round(seconds * example.fs), len(example.samples))
    return crop(example, int(rng.integers(len(example.samples) - length + 1)), length)


def looped(source: Wave, at: NDArray[np.int64]) -> Wave:
    """Played there and back, so that wrapping round leaves no step."""
    return source[np.abs(at % (2 * len(source) - 2) - (len(source) - 1))]


def _one_noise(count: int, fs: float, recorded: Sequence[Wave], rng: np.random.Generator) -> Wave:
    if recorded and rng.random() < 0.7:
        source = recorded[int(rng.integers(len(recorded)))]
        speed = log_uniform(rng, 0.5, 8 if rng.random() < 0.3 else 1.5)
        at = rng.integers(len(source)) + np.arange(count) * (speed * NOISE_HZ / fs)
        wave = looped(source, at.astype(int)) * rng.choice([-1, 1])
        if rng.random() < 0.3:
            wave = filtered(wave - wave[0], fs, 1, log_uniform(rng, 2, 15))
    else:
        jolts = rng.standard_normal(count) * (rng.random(count) < log_uniform(rng, 1, 30) / fs)
        wave = jolts + rng.standard_normal(count) * jolts.std() * log_uniform(rng, 0.1, 2)
        wave = filtered(wave, fs, 1, log_uniform(rng, 0.7, 8))
        wave = filtered(wave, fs, 2, log_uniform(rng, 6, 35))
    above_1_hz = filtered(wave - wave[0], fs, 2, 1, "high")
    return wave / max(above_1_hz.std(), 1e-12)


def noise(count: int, fs: float, recorded: Sequence[Wave], rng: np.random.Generator) -> Wave:
    """Noise with unit power above 1 Hz: recorded at 360 Hz, or made to resemble electrode motion.

    Recordings are also played fast or muffled, which moves them into the band of the QRS.
    """
    sources = 1 + (rng.random() < 0.3)
    waves = [_one_noise(count, fs, recorded, rng) for _ in range(sources)]
    return np.sum(waves, axis=0) / np.sqrt(sources)


def add_noise(
    example: Example, recorded: Sequence[Wave], rng: np.random.Generator, most: float = 0.3
) -> Example:
    """Noise that comes and goes; by default about 1 to 21 dB in the noise stress test's terms."""
    count, fs = len(example.samples), example.fs
    stretch = round(fs * log_uniform(rng, 3, 60))
    switches = np.repeat(rng.random(count // stretch + 2) < 0.7, 4)
    loudness = np.interp(np.arange(count) * (4 / stretch), np.arange(len(switches)), switches)
    size = qrs_height(example) * log_uniform(rng, 0.03, most)
    added = size * loudness * noise(count, fs, recorded, rng)
    return replace(example, samples=to_counts(levelled(example) + added))


def change_recorder(example: Example, rng: np.random.Generator, pace: float = 1.2) -> Example:
    """Another gain, polarity and bandwidth, and a heart up to `pace` times faster or slower."""
    wave, fs = levelled(example), example.fs
    if rng.random() < _NARROW_SHARE:
        # AD8232 boards made for heart rate pass 7 to 24 Hz.
        wave = filtered(wave - wave[0], fs, 2, rng.uniform(2, 8), "high")
        wave = filtered(wave, fs, 2, rng.uniform(22, 40))
    else:
        if rng.random() < 0.3:
            wave = filtered(wave, fs, 2, rng.uniform(20, 45))
        if rng.random() < 0.3:
            wave = filtered(wave, fs, 1, rng.uniform(0.3, 1), "high")
    samples = to_counts(
        wave * rng.choice([-1, 1]) * log_uniform(rng, 25, 2000) / qrs_height(example)
    )
    samples[example.samples == NO_SIGNAL] = NO_SIGNAL
    fs = float(np.clip(fs * log_uniform(rng, 1 / pace, pace), 100, 2000))
    return replace(example, samples=samples, fs=fs)


def join(first: Example, second: Example) -> Example:
    """One after the other, at the first one's rate, size and level."""
    at, (wave, more) = (
        len(first.samples),
        (levelled(one) / qrs_height(one) for one in (first, second)),
    )
    return replace(
        first,
        samples=to_counts(1000 * np.append(wave, more - more[0] + wave[-1])),
        beats=np.append(first.beats, second.beats + at),
        labels=np.append(first.labels, second.labels),
        unknown=np.vstack([first.unknown.clip(max=at), second.unknown.clip(0) + at]),
        marks=(
            *(m._replace(stop=min(m.stop, at)) for m in first.marks),
            *(m._replace(start=max(m.start, 0) + at, stop=m.stop + at) for m in second.marks),
        ),
        verdict=None,
    )


def add_faults(example: Example, rng: np.random.Generator) -> Example:
    """Every 15 s or so: a jump in size, a huge artefact, a standstill or a loss of signal."""
    fs, height = example.fs, qrs_height(example)
    wave = levelled(example)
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


def with_first_jolt(example: Example, rng: np.random.Generator) -> Example:
    """Fingers meet the electrodes: the first thing seen is far larger than any beat."""
    start, length = (round(rng.uniform(*seconds) * example.fs) for seconds in ((0, 2), (0.1, 1.2)))
    jolt = noise(length, example.fs, (), rng) * np.hanning(length)
    wave = levelled(example) / qrs_height(example)
    wave[start : start + length] += jolt / (np.ptp(jolt) or 1) * log_uniform(rng, 3, 25)
    hidden = [start - length // 4, start + length * 5 // 4]
    return replace(
        example, samples=to_counts(wave * 500), unknown=np.vstack([example.unknown, hidden])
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
