"""The waves of a simulated ECG, in mV."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.recordings.simulate.rhythm import Beat, Scene, flutter_ratio

Signal = NDArray[np.float64]
# A bell curve's centre and width in seconds, and its height.
_Bell = tuple[float, float, float]


@dataclass(frozen=True)
class Shape:
    """The wearer's beats. The seed chooses whatever is not given here.

    `v_size` and `t_size` are heights over that of the normal QRS; a negative one points the other
    way. `paced` makes every sinus beat a wide paced one (symbol `/`). `spike_mv` puts a pacing
    spike before each paced QRS, or without `paced` before each sinus P wave.
    """

    qrs_mv: float | None = None
    v_size: float | None = None
    t_size: float | None = None
    paced: bool = False
    spike_mv: float = 0.0


@dataclass(frozen=True)
class Noise:
    """RMS amplitudes in mV. Muscle noise comes in bursts; wander is below 0.5 Hz."""

    white: float = 0.005
    muscle: float = 0.0
    wander: float = 0.03
    hum: float = 0.0
    mains_hz: float = 50.0


class _Complex(NamedTuple):
    """A QRS whose largest deflection is at time 0, and the T wave that goes with it."""

    bells: list[_Bell]
    onset_s: float
    t_mv: float
    qt_at_60: float


def _complex(bells: list[_Bell], height: float, t_mv: float, qt_at_60: float) -> _Complex:
    times = np.arange(-0.1, 0.1, 0.0005)
    wave = sum(h * np.exp(-0.5 * ((times - at) / width) ** 2) for at, width, h in bells)
    peak = np.abs(wave).argmax()
    scale = height / np.abs(wave).max()
    moved = [(at - times[peak], width, h * scale) for at, width, h in bells]
    return _Complex(moved, min(at - 2 * width for at, width, _ in moved), t_mv, qt_at_60)


def _wide_complex(rng: np.random.Generator, height: float) -> _Complex:
    stretch = rng.uniform(0.9, 1.15)
    bells = [
        (-0.038 * stretch, 0.017 * stretch, rng.uniform(-0.2, 0.25)),
        (0.0, 0.021 * stretch, 1.0),
        (0.052 * stretch, 0.02 * stretch, rng.uniform(-0.45, -0.1)),
    ]
    return _complex(bells, height, -height * rng.uniform(0.25, 0.4), 0.46)


class Wearer:
    """One seed's P waves and its normal, ventricular and paced complexes."""

    def __init__(self, rng: np.random.Generator, shape: Shape) -> None:
        def given(value: float | None, drawn: float) -> float:
            return drawn if value is None else value

        self._shape = shape
        self.qrs_mv = given(shape.qrs_mv, rng.uniform(0.8, 1.6))
        v_size = given(shape.v_size, rng.uniform(1.0, 1.7) * rng.choice([-1, 1]))
        t_mv = self.qrs_mv * given(shape.t_size, rng.uniform(0.15, 0.32))
        stretch = rng.uniform(0.85, 1.15)
        narrow = [
            (-0.024 * stretch, 0.007 * stretch, -rng.uniform(0.03, 0.16)),
            (0.0, 0.0095 * stretch, 1.0),
            (0.026 * stretch, 0.009 * stretch, -rng.uniform(0.1, 0.45)),
        ]
        normal = _complex(narrow, self.qrs_mv, t_mv, rng.uniform(0.38, 0.42))
        paced = _wide_complex(rng, -1.2 * self.qrs_mv)
        ventricular = _wide_complex(rng, v_size * self.qrs_mv)
        self._complexes = {"N": paced if shape.paced else normal, "S": normal, "V": ventricular}
        p_mv = self.qrs_mv * rng.uniform(0.08, 0.14)
        self._p_mv = {"N": p_mv, "S": p_mv * rng.uniform(-0.9, -0.4)}
        self._pr_s = rng.uniform(0.14, 0.19)

    def draw(self, signal: Signal, fs: float, beats: Sequence[Beat]) -> None:
        """Add the beats to `signal`."""
        for index, beat in enumerate(beats):
            qrs = self._complexes[beat.label]
            breathing = 1 + 0.04 * np.sin(1.5 * beat.time_s)
            for at, width, height in qrs.bells:
                _add_bell(signal, fs, beat.time_s + at, width, width, height * breathing)
            onset = beat.time_s + qrs.onset_s

            # Bazett's rule for fast hearts, Fridericia's for slow ones; T ends by the next QRS.
            qt = qrs.qt_at_60 * beat.pace_s ** (1 / 2 if beat.pace_s < 1 else 1 / 3)
            if index + 1 < len(beats):
                qt = min(qt, beats[index + 1].time_s - beat.time_s)
            _add_bell(signal, fs, onset + 0.8 * qt, 0.135 * qt, 0.09 * qt, qrs.t_mv)

            haste = min(beat.pace_s, 1) ** 0.35
            p_onset = onset - self._pr_s * haste * (0.85 if beat.label == "S" else 1)
            if beat.has_p_wave:
                width = 0.021 * haste
                _add_bell(signal, fs, p_onset + 2.2 * width, width, width, self._p_mv[beat.label])
            if beat.label == "N" and (self._shape.paced or beat.has_p_wave):
                # A spike is briefer than a sample; the recorder's filter spreads it to about one.
                at, width = onset if self._shape.paced else p_onset, max(0.0007, 0.5 / fs)
                _add_bell(signal, fs, at, width, width, self._shape.spike_mv)


def _add_bell(
    signal: Signal, fs: float, at: float, rise: float, fall: float, height: float
) -> None:
    start, stop = (
        min(max(int(t * fs) + 1, 0), len(signal)) for t in (at - 4 * rise, at + 4 * fall)
    )
    times = np.arange(start, stop) / fs - at
    signal[start:stop] += height * np.exp(-0.5 * (times / np.where(times < 0, rise, fall)) ** 2)


def _band_noise(rng: np.random.Generator, count: int, fs: float, low: float, high: float) -> Signal:
    """Noise between two frequencies, with an RMS of about 1."""
    # Long enough to hold the slowest band, and a power of two for speed.
    size = 1 << max(count, int(20 * fs)).bit_length()
    hertz = np.fft.rfftfreq(size, 1 / fs)
    inside = (low <= hertz) & (hertz <= high)
    spectrum = np.zeros(len(hertz), complex)
    spectrum[inside] = rng.normal(size=(inside.sum(), 2)) @ [1, 1j]
    noise = np.fft.irfft(spectrum, size)
    return noise[:count] / (noise.std() or 1)


def _fibrillation(rng: np.random.Generator, count: int, fs: float, hertz: float) -> Signal:
    """Waves whose pace, size and form all drift."""
    phase = 2 * np.pi * np.cumsum(hertz * (1 + 0.15 * _band_noise(rng, count, fs, 0.2, 3))) / fs
    size = np.exp(0.3 * _band_noise(rng, count, fs, 0.1, 1.2))
    overtone = 0.2 * np.sin(2 * phase + _band_noise(rng, count, fs, 0.1, 1))
    return size * (np.sin(phase) + overtone)


def scene_waves(
    rng: np.random.Generator, scene: Scene, count: int, fs: float, qrs_mv: float
) -> Signal:
    """What a scene adds besides its beats, over its `count` samples."""
    times = np.arange(count) / fs
    if scene.kind == "vf" and scene.rate:
        waves = 0.4 * _fibrillation(rng, count, fs, scene.rate / 60)
    elif scene.kind == "af":
        waves = 0.04 * _fibrillation(rng, count, fs, rng.uniform(5.5, 7.5))
    elif scene.kind == "flutter" and scene.rate:
        phase = 2 * np.pi * times * flutter_ratio(scene.rate) * scene.rate / 60
        waves = 0.11 * (np.sin(phase) + np.sin(2 * phase) / 3 + np.sin(3 * phase) / 9)
    elif scene.kind == "unreadable":
        bands = ((0.3, 3, 1.2), (3, 15, 0.7), (15, 100, 0.6))
        waves = np.sum([rms * _band_noise(rng, count, fs, lo, hi) for lo, hi, rms in bands], 0)
    else:
        return np.zeros(count)
    fade = np.minimum(1, np.minimum(times, times[::-1]) / 0.05)
    return qrs_mv * waves * fade


def noise_waves(rng: np.random.Generator, noise: Noise, count: int, fs: float) -> Signal:
    """The sum of all kinds of noise. Turning one on leaves the others as they were."""
    white, muscle, wander, hum = rng.spawn(4)
    waves = noise.white * white.normal(size=count)
    if noise.muscle:
        bursts = np.abs(_band_noise(muscle, count, fs, 0.05, 0.6))
        waves += noise.muscle * bursts * _band_noise(muscle, count, fs, 15, 150)
    if noise.wander:
        waves += noise.wander * _band_noise(wander, count, fs, 0.05, 0.5)
    if noise.hum:
        turns = noise.mains_hz * np.arange(count) / fs + hum.random()
        waves += noise.hum * np.sqrt(2) * np.sin(2 * np.pi * turns)
    return waves
