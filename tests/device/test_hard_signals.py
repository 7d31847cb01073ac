"""Signals that break QRS detectors in the field."""

import numpy as np
import pytest
from scipy import signal

from beatwire.device import load_model, run
from beatwire.recordings import Annotations, read_annotations, read_recording, simulate
from beatwire.recordings.simulate import Noise, Shape
from beatwire.train.scoring.beats import BeatScore, score_beats
from beatwire.train.scoring.matching import match_beats

MODEL = load_model()
RATES = [128, 130, 250, 360, 500, 512.4, 1000]
WEARERS = range(6)


def counts(wave):
    return np.rint(wave).clip(-32767, 32767).astype(np.int16)


def found_in(wave, fs, model=MODEL):
    results = run(counts(wave), fs, model)
    return Annotations(fs, results.samples, results.labels)


def error_times(wave, truth, model=MODEL):
    """When beats were missed or false, from the second second on."""
    pairs = match_beats(truth, found_in(wave, truth.fs, model), 1, len(wave) / truth.fs - 0.2)
    assert pairs.matched.sum() > 5
    return pairs.times[~pairs.matched].tolist()


@pytest.mark.parametrize("level", [0, 512, 32767, -32767])
def test_a_flat_or_saturated_line_has_no_beats(level):
    assert not len(found_in(np.full(100_000, level), 360))


@pytest.mark.parametrize("hz", [0.2, 0.5, 1, 2])
def test_swings_from_rail_to_rail_have_no_beats(hz):
    assert not len(found_in(32767 * signal.square(2 * np.pi * hz * np.arange(21600) / 360), 360))


@pytest.mark.parametrize("fs", RATES)
@pytest.mark.parametrize("size", [1, 100, 10000])
def test_pure_noise_has_no_beats(fs, size):
    noise = np.random.default_rng(size).normal(0, size, round(120 * fs))
    assert not len(found_in(noise, fs))


@pytest.mark.parametrize("fs", RATES)
@pytest.mark.parametrize("hz", [50, 50.2, 59.9, 60])
def test_pure_hum_has_no_beats(fs, hz):
    hum = np.sin(2 * np.pi * hz * np.arange(round(60 * fs)) / fs + 1)
    assert [len(found_in(size * hum, fs)) for size in (200, 30000)] == [0, 0]


@pytest.mark.parametrize(
    "how",
    [
        {"shape": Shape(t_size=1.2)},
        {"shape": Shape(spike_mv=3)},
        {"shape": Shape(paced=True)},
        {"shape": Shape(paced=True, spike_mv=5)},
        {"shape": Shape(v_size=4), "episodes": [(3, 27, "bigeminy")]},
        {"shape": Shape(v_size=-0.35), "episodes": [(3, 27, "bigeminy")]},
        {"noise": Noise(hum=1, mains_hz=50)},
        {"noise": Noise(hum=1, mains_hz=60)},
        *({"heart_rate": rate} for rate in (25, 40, 72, 120, 180, 220, 250)),
    ],
    ids=str,
)
def test_every_beat_from_the_second_second_on(how):
    dropped = []
    for seed in WEARERS:
        ecg = simulate(30, seed=seed, **how)
        wave, truth = ecg.recording.samples, ecg.annotations
        assert error_times(wave, truth, MODEL.for_beats_only()) == [], seed
        dropped += error_times(wave, truth)
    # The beat network can take an early beat among paced ones for a wave of no beat.
    assert len(dropped) <= how.get("shape", Shape()).paced


@pytest.mark.parametrize("seed", WEARERS)
def test_beats_follow_a_flat_start_at_once(seed):
    ecg = simulate(30, seed=seed)
    wave = np.append(np.zeros(3600), ecg.recording.samples)
    beats = ecg.annotations.beats()
    errors = error_times(wave, Annotations(360, beats.samples + 3600, beats.symbols))
    assert [time for time in errors if not 9.9 < time < 11] == []


def dropped(wave, at):
    return np.append(wave[:at], wave[at] + (wave[at:] - wave[at]) / 5)


def struck(wave, at):
    wave = wave.copy()
    wave[at : at + 108] += 30 * np.ptp(wave) * np.sin(np.linspace(0, 3 * np.pi, 108))
    return wave


@pytest.mark.parametrize("upset", [dropped, struck])
@pytest.mark.parametrize("at_s", [1, 15])
def test_recovery_within_five_seconds(upset, at_s):
    for seed in WEARERS:
        ecg = simulate(40, seed=seed)
        errors = error_times(upset(ecg.recording.samples / 4, at_s * 360), ecg.annotations)
        assert [time for time in errors if not at_s - 1 < time < at_s + 5] == [], seed


@pytest.fixture(scope="module")
def real(data):
    """Training records with many V beats, less their offsets."""
    records = [f"mitdb/{name}" for name in (106, 116, 119, 208, 215, 223)]
    return [(read_recording(r).samples - 1024.0, read_annotations(r)) for r in records]


@pytest.mark.parametrize(
    ("gain", "fs"), [(-1, 360), (0.1, 360), (10, 360), *((1, fs) for fs in RATES if fs != 360)]
)
def test_polarity_gain_and_rate_change_little(real, gain, fs):
    plain, changed, agreement = [], [], []
    for wave, truth in real:
        other = signal.resample_poly(wave, round(fs * 10), 3600, padtype="line") * gain
        before, after = found_in(wave, 360), found_in(other, fs).at_rate(360)
        plain.append(score_beats(truth, before))
        changed.append(score_beats(truth, after))
        agreement.append(score_beats(before, after, 1))
    assert BeatScore.gross(agreement).qrs.f1 > 99.9
    before, after = BeatScore.gross(plain).of("V"), BeatScore.gross(changed).of("V")
    assert after.sensitivity == pytest.approx(before.sensitivity, abs=2)
    assert after.predictivity == pytest.approx(before.predictivity, abs=2)


@pytest.mark.parametrize("upset", [dropped, struck])
def test_recovery_on_a_real_recording(real, upset):
    wave, truth = real[2]
    errors = error_times(upset(wave[: 120 * 360], 60 * 360), truth)
    assert [time for time in errors if not 59 < time < 65] == []


def test_thirty_second_excerpts_have_their_beats_from_the_second_second_on(real):
    scores = []
    for wave, _ in real:
        # Against the whole record's beats, since some annotated ones cannot be seen in this lead.
        beats = found_in(wave, 360)
        for start in range(0, 640_000, 20_000):
            inside = (beats.samples >= start) & (beats.samples < start + 10800)
            own = Annotations(360, beats.samples[inside] - start, beats.symbols[inside])
            scores.append(score_beats(own, found_in(wave[start : start + 10800], 360), 1, 5))
    assert BeatScore.gross(scores).qrs.f1 > 99.5
