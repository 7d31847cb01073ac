"""Each integer stage against its floating-point counterpart."""

import math

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from sklearn.neighbors import KNeighborsClassifier

from beatwire.device import NO_SIGNAL, load_model, run
from beatwire.device.reference import constants as k
from beatwire.device.reference import fixed
from beatwire.device.reference.beats import filter, shape
from beatwire.device.reference.model import Prototypes
from beatwire.device.reference.model.classify import VOTE, forward, vote
from beatwire.device.reference.results import sample_step
from beatwire.recordings import simulate
from beatwire.train.examples.annotated import Rows
from beatwire.train.learners.mlp import fit_network
from beatwire.train.learners.quantise import LOGIT_UNIT


@pytest.mark.parametrize("fs", [100, 128, 250, 360, 512.4, 1000, 2000])
def test_resampling_follows_scipys_band_limited_resampling(fs):
    time = (np.arange(round(20 * fs)) + 0.5) / fs
    waves = ((4000, 1), (2000, 5), (500, 12))
    samples = np.rint(sum(size * np.sin(2 * np.pi * hz * time) for size, hz in waves))
    step = sample_step(fs)
    ticks = filter.resample(samples.astype(np.int64), step)
    dense = signal.resample(samples, 64 * len(samples))
    middles = (np.arange(len(ticks)) + 0.5) * 2**15 / step - 0.5
    expected = np.interp(middles, np.arange(len(dense)) / 64, dense)
    assert len(ticks) == pytest.approx(20 * k.TICK_HZ, abs=2)
    assert np.abs(ticks - expected)[10:-10].max() < (0.04 if fs < 200 else 0.005) * 6500


def test_the_low_pass_and_the_envelope_equal_scipys_filters():
    ticks = np.random.default_rng(0).integers(-20000, 20000, 4000)
    smooth = filter.low_pass(ticks, 0)
    assert np.abs(smooth - signal.lfilter(filter.LOWPASS / 4096, 1, ticks)).max() <= 0.5
    band = np.abs(signal.lfilter([-1, 0, 0, 0, 2, 0, 0, 0, -1.0], 1, smooth))
    window = np.repeat([1, 2, 3, 4, 4, 3, 2, 1], 2)
    assert np.array_equal(filter.envelope(smooth, 0), signal.lfilter(window, 1.0, band)[1::2])


def test_the_low_pass_keeps_the_qrs_band_and_removes_both_mains():
    gains = np.abs(signal.freqz(filter.LOWPASS / 4096, worN=[0, 10, 50, 60], fs=k.TICK_HZ)[1])
    assert gains[0] == 1
    assert gains[1] > 0.97
    assert gains[2:].max() < 0.001


@given(st.integers(0, 2**32 - 1))
def test_dwt16_equals_pywavelets_up_to_rounding(seed):
    window = np.random.default_rng(seed).integers(-8192, 8193, k.DWT_TICKS)
    expected = np.concatenate(pywt.wavedec(window, "db2", "periodization", level=3)[:2])
    assert np.abs(shape.dwt16(window) - expected).max() < 6


def test_the_dwt_features_of_a_beat_are_pywavelets_of_its_window():
    recording = simulate(20, 150, s_share=0, v_share=0).recording
    results = run(recording.samples, 150, load_model(), trace=True)
    filtered = results.blocks["filtered"].ravel().astype(float)
    beat = results.beats[10]
    features = beat["features"][: k.DWT_SIZE]
    likeness = []
    for centre in beat["position"] / 4 + k.LOWPASS_DELAY + np.arange(-4, 4, 0.25):
        window = np.interp(centre + np.arange(-24, 40), np.arange(len(filtered)), filtered)
        levels = pywt.wavedec(window - window.mean(), "db2", "periodization", level=3)
        likeness.append(abs(np.corrcoef(features, np.concatenate(levels[:2]))[0, 1]))
    assert max(likeness) > 0.999


def test_the_qrs_positions_are_scipys_peaks_on_a_clean_signal():
    recording = simulate(60, s_share=0, v_share=0).recording
    size = np.abs(recording.samples - np.median(recording.samples))
    peaks = signal.find_peaks(size, height=0.7 * size.max(), distance=100)[0]
    found = run(recording.samples, 360, load_model(), runtime="reference").samples
    assert len(found) == len(peaks)
    assert np.abs(found - peaks).max() <= 2


@given(st.integers(1, 2**30 - 1))
def test_log2_is_within_four_steps(value):
    assert abs(fixed.log2(value) - 256 * math.log2(value)) <= 4


@given(st.integers(0, 2**32 - 1))
def test_correlation_equals_the_cosine(seed):
    a, b = np.random.default_rng(seed).integers(-2047, 2048, (2, 24))
    found = fixed.correlation(int(a @ b), math.isqrt(a @ a), math.isqrt(b @ b))
    assert found == pytest.approx(1024 * (a @ b) / np.linalg.norm(a) / np.linalg.norm(b), abs=2)


def test_an_intermediate_too_wide_for_a_board_is_caught():
    with pytest.raises(OverflowError, match="30 bits"):
        fixed.within(np.array([0, -(2**30)]))


def test_missing_samples_hold_the_last_value():
    samples = np.array([NO_SIGNAL, 5, NO_SIGNAL, NO_SIGNAL, -7], np.int16)
    assert filter.hold(samples).tolist() == [0, 5, 5, 5, -7]


def test_the_integer_network_gives_scikit_learns_probabilities():
    rng = np.random.default_rng(0)
    inputs = rng.integers(-100, 100, (2000, 16)).astype(np.int8)
    rows = Rows.of("made up", inputs, inputs[:, :5].argmax(1))
    network = fit_network(rows, (16,), steps=300, penalty=0.1, seed=0)
    odds = np.exp(forward(network.quantised(inputs), inputs) / LOGIT_UNIT)
    expected = network.estimator.predict_proba(network.standardised(inputs))
    assert np.abs(odds / odds.sum(1, keepdims=True) - expected).max() < 0.03


def test_the_votes_are_scikit_learns():
    rng = np.random.default_rng(0)
    points, queries = rng.integers(-127, 128, (2, 200, 16))
    labels = np.arange(200) % 5
    scores = vote(Prototypes(points.astype(np.int8), labels.astype(np.uint8), 5), queries)
    shares = KNeighborsClassifier(5).fit(points, labels).predict_proba(queries)
    assert np.array_equal(scores // VOTE, np.rint(5 * shares))


def test_ties_go_to_the_earlier_prototype_and_then_the_nearer_class():
    points = np.array([[2, 0, 0, 0], [-2, 0, 0, 0], [0, 2, 0, 0]], np.int8)
    knn = Prototypes(points, np.array([2, 1, 0], np.uint8), 2)
    assert vote(knn, np.zeros((1, 4), np.int64)).tolist() == [[0, VOTE + 1, VOTE + 2, 0, 0]]
