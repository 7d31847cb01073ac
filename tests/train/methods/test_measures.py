"""The feature formulas, against values worked by hand or by another route."""

from dataclasses import replace

import numpy as np
import pytest
import pywt
from scipy import signal
from sklearn.pipeline import make_pipeline

from beatwire.recordings import NO_SIGNAL, Annotations, Recording, simulate
from beatwire.train.methods import (
    CoherenceFeatures,
    CumulantFeatures,
    DwtFeatures,
    HermiteFeatures,
    LabelledRecording,
    NeighbourVote,
    SplineBaseline,
    VectorFeatures,
)
from beatwire.train.methods.measures import signals, truth
from beatwire.train.methods.measures.features import hermite_functions
from beatwire.train.methods.measures.projection import FEATURE_NAMES
from beatwire.train.methods.papers.dipole import simulate_three_leads
from beatwire.train.methods.supervised import recipes


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_haar_coefficients_are_scaled_sums_and_differences():
    # Two levels: (1+2+3+4)/2, (5+6+7+9)/2, then (1+2-3-4)/2, (5+6-7-9)/2.
    found = DwtFeatures("db1", 4).transform([[1, 2, 3, 4, 5, 6, 7, 9]])
    np.testing.assert_allclose(found, [[5, 13.5, -2, -2.5]])


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("wavelet", ["db1", "db2", "db3"])
@pytest.mark.parametrize(("count", "level"), [(4, 8), (8, 7), (16, 6), (32, 5)])
def test_dwt_keeps_the_coarsest_coefficients(wavelet, count, level):
    rows = noise(3, 512)
    expected = np.hstack(pywt.wavedec(rows, wavelet, "periodization", level)[:2])
    np.testing.assert_allclose(DwtFeatures(wavelet, count).transform(rows), expected)


def test_hermite_functions_by_hand():
    # At t = sigma = 1 the polynomials are 1, 2 and 2, over sqrt(1), sqrt(2) and sqrt(8).
    common = np.exp(-0.5) / np.pi**0.25
    expected = [[common, common * 2 / 2**0.5, common * 2 / 8**0.5]]
    np.testing.assert_allclose(hermite_functions(np.array([1.0]), 1, 3), expected)
    basis = hermite_functions(np.arange(-300, 301) / 1000, 0.02, 15)
    np.testing.assert_allclose(basis.T @ basis / 1000, np.eye(15), atol=1e-9)


def test_a_gaussian_on_an_offset_is_the_first_hermite_function_alone():
    bump = np.exp(-0.5 * (np.arange(-45, 46) / 360 / 0.02) ** 2)
    expected = np.r_[3 * np.sqrt(0.02 * np.sqrt(np.pi)), np.zeros(14)]
    np.testing.assert_allclose(HermiteFeatures().transform([3 * bump + 7])[0], expected, atol=1e-6)


def test_cumulants_by_hand():
    # Less its mean the row is -2 -1 0 3, with variance 3.5. At lag 1 only the first pair counts.
    found = CumulantFeatures(lags=(0, 1)).transform([[1, 2, 3, 6]])
    expected = [3.5, 0.5, 4.5, -0.5, 24.5 - 3 * 3.5 * 3.5, 0.5 - 3 * 0.5 * 3.5]
    np.testing.assert_allclose(found, [expected])


def test_coherence_equals_scipy_at_the_published_rate():
    beats = noise(2, 2, 550)
    beats[:, 1] += beats[:, 0]
    level = beats - beats.mean(axis=2, keepdims=True)
    hertz, expected = signal.coherence(
        level[:, 0], level[:, 1], 2000, "hamming", 100, 90, nfft=400, detrend=False
    )
    assert hertz[[1, 20]].tolist() == [5, 100]
    np.testing.assert_allclose(CoherenceFeatures().transform(beats), expected[:, 1:21])


def test_coherence_is_one_for_a_copy_and_zero_for_a_flat_lead():
    lead = noise(550)
    found = CoherenceFeatures().transform([[lead, -2 * lead], [lead, 0 * lead]])
    np.testing.assert_allclose(found, [[1] * 20, [0] * 20])


def test_the_spline_removes_wander_and_keeps_the_qrs():
    times, marks = np.arange(5000) / 250, np.arange(100, 5000, 200)
    qrs = np.zeros(5000)
    qrs[marks] = 1
    wander = np.sin(2 * np.pi * 0.1 * times) + 0.2 * times
    clean = SplineBaseline(250, marks, band_hz=None).fit_transform((qrs + wander)[:, None])
    np.testing.assert_allclose(clean[100:4800, 0], qrs[100:4800], atol=0.01)


def test_vector_features_by_hand():
    pulse = np.maximum(0, 1 - abs(np.arange(-30, 31)) / 10)
    axes = np.array([[3, 4], [3, 4], [3, 4], [6, 8], [0, 5]])
    transformer = VectorFeatures().fit(axes[:, :, None] * pulse)
    found = dict(zip(FEATURE_NAMES, transformer.transform(axes[:, :, None] * pulse).T, strict=True))
    np.testing.assert_allclose(transformer.reference_, [0.6, 0.8])
    sizes = np.array([5, 5, 5, 10, 4]) / 5.8  # the last is (0, 5) · (0.6, 0.8)
    for name in ("size", "area", "3 Hz", "30 Hz"):
        np.testing.assert_allclose(found[name], sizes)
    np.testing.assert_allclose(found["offset"], sizes / 2)
    np.testing.assert_allclose(found["duration"], 1)
    np.testing.assert_allclose(found["angle"], [0, 0, 0, 0, np.arccos(0.8)], atol=1e-7)


@pytest.mark.parametrize("spoiled", ["flat", "noise", "gap"])
def test_vectors_carry_on_with_the_other_leads(spoiled):
    record = simulate_three_leads(40, seed=1)
    first, *rest = record.leads
    samples = first.samples.copy()
    samples[5000:] = {"flat": 17, "noise": 500 * noise(5000), "gap": NO_SIGNAL}[spoiled]
    rows = recipes.vector_rows([replace(first, samples=samples), *rest], record.positions)
    early, late = record.positions < 4500, record.positions > 5500
    assert set(rows[early, recipes.LEADS_USED_COLUMN]) == {3}
    assert set(rows[late, recipes.LEADS_USED_COLUMN]) == {2}
    without = recipes.vector_rows(rest, record.positions)
    np.testing.assert_allclose(rows[late], without[late], atol=1e-9)


def test_rr_intervals_by_hand():
    positions = np.cumsum([0] + [100] * 10 + [50, 150])
    found = signals.rr_intervals(positions, 100)
    np.testing.assert_allclose(found[[0, -2, -1]], [[1, 1], [0.5, 1], [1.5, 0.95]])


def test_windows_repeat_the_ends_of_the_signal():
    found = signals.cut(np.arange(6), np.array([0, 3, 5]), before=1, width=3)
    assert found.tolist() == [[0, 0, 1], [2, 3, 4], [4, 5, 5]]
    assert signals.cut(np.arange(2), np.array([1]), 2, 5).tolist() == [[0, 0, 1, 1, 1]]


def test_features_do_not_depend_on_the_rate_or_on_the_pieces(monkeypatch):
    made = simulate(30, 360, seed=2)
    lead, marks = made.recording, made.annotations.beats().samples[1:-1]
    expected = recipes.wavelet_rows([lead], marks)
    doubled = np.rint(signal.resample_poly(lead.samples.astype(float), 2, 1)).astype(np.int16)
    found = recipes.wavelet_rows([replace(lead, fs=720, samples=doubled)], 2 * marks)
    np.testing.assert_allclose(found, expected, atol=0.05)
    monkeypatch.setattr(signals, "PIECE_S", 7)
    np.testing.assert_allclose(recipes.wavelet_rows([lead], marks), expected, atol=1e-9)


def test_st_level_is_measured_against_the_pq_segment():
    marks = np.arange(500, 9500, 1000)
    samples = np.full(10000, 300, np.int16)
    samples[marks] = 1300
    samples[marks[2] + 50 : marks[2] + 250] -= 200
    leads = [Recording("st", 1000, sign * samples, counts_per_mv=1000) for sign in (1, -1)]
    rows = recipes.ischemia_rows(leads, marks)[:, recipes.COHERENCES :]
    np.testing.assert_allclose(rows[1:3], [[0] * 5, [-0.2, 0.2, 0.2, 0.2, 0.2]], atol=1e-9)


def test_st_episodes_may_overlap_and_be_open_at_either_end():
    notes = {5: "AST1+100", 15: "ST1+)", 35: "(ST1-", 45: "(ST2+", 55: "ST1-)", 65: "ST2+)"}
    notes[85] = "(ST2-"
    marks = Annotations(
        1, [*range(0, 100, 10), *notes], list("N" * 10 + "s" * 7), [""] * 10 + [*notes.values()]
    )
    record = LabelledRecording([Recording("st", 1, np.zeros(100, np.int16))], marks)
    ischemic = truth.control_or_ischemic(record) == truth.ISCHEMIC
    assert record.positions[ischemic].tolist() == [0, 10, 40, 50, 60, 90]


def test_transformers_work_in_a_pipeline():
    rows = noise(20, 64) + np.repeat([0, 3], 10)[:, None]
    labels = np.repeat(["low", "high"], 10)
    assert make_pipeline(DwtFeatures(), NeighbourVote()).fit(rows, labels).score(rows, labels) == 1


@pytest.mark.parametrize(
    ("transformer", "shape", "words"),
    [
        (DwtFeatures("db9"), (1, 512), "no wavelet 'db9'"),
        (DwtFeatures(coefficients=12), (1, 512), "cannot keep 12"),
        (DwtFeatures(), (1, 500), "power of two"),
        (CumulantFeatures(), (1, 50), "do not fit"),
        (CoherenceFeatures(), (1, 3, 550), "shape"),
        (CoherenceFeatures(128), (1, 2, 550), "200 Hz or more"),
        (VectorFeatures(), (1, 4, 61), "1 to 3 leads"),
    ],
)
def test_transformers_name_what_is_wrong(transformer, shape, words):
    with pytest.raises(ValueError, match=words):
        transformer.fit_transform(noise(*shape))
