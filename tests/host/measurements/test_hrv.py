import numpy as np
import pytest

from beatwire.device import Episode
from beatwire.host.measurements.hrv import heart_rate_variability, tachogram

FS = 1000


def beats(rr_ms, labels=None, episodes=()):
    samples = np.rint(np.cumsum([0, *rr_ms])).astype(int)
    return tachogram(samples, list(labels or "N" * len(samples)), FS, episodes)


def swaying(hertz, size_ms, seconds=1500):
    rr_ms, time_s = [], 0
    while time_s < seconds:
        rr_ms.append(800 + size_ms * np.sin(2 * np.pi * hertz * time_s))
        time_s += rr_ms[-1] / 1000
    return rr_ms


def test_time_figures_follow_their_definitions():
    hrv = heart_rate_variability(beats([770, 830] * 50))
    assert (hrv.nn_count, hrv.nn_percent, hrv.mean_nn_ms) == (100, 100, 800)
    assert hrv.sdnn_ms == pytest.approx(30 * np.sqrt(100 / 99))
    assert (hrv.rmssd_ms, hrv.pnn50_percent) == (60, 100)
    assert hrv.sd1_ms == pytest.approx(60 / np.sqrt(2), rel=0.01)
    assert hrv.sd2_ms == 0
    assert hrv.lf_ms2 is hrv.sdann_ms is hrv.triangular_index is None
    assert heart_rate_variability(beats([775, 825] * 50)).pnn50_percent == 0


@pytest.mark.parametrize(("hertz", "band", "other"), [(0.1, "lf", "hf"), (0.25, "hf", "lf")])
def test_a_sine_has_its_power_in_its_band(hertz, band, other):
    hrv = vars(heart_rate_variability(beats(swaying(hertz, 40))))
    assert hrv[f"{band}_ms2"] == pytest.approx(40**2 / 2, rel=0.05)
    assert hrv[f"{other}_ms2"] < 10


def test_slow_change_is_in_sdann_not_in_the_index():
    hrv = heart_rate_variability(beats([750] * 400 + [800] * 375 + [857] * 350 + [800] * 374))
    assert hrv.sdann_ms == pytest.approx(np.std([750, 800, 857, 800], ddof=1), rel=0.02)
    assert hrv.sdnn_index_ms < 3


def test_ectopic_and_missed_beats_add_no_variability():
    rr_ms = [800] * 20 + [700, 900] + [800] * 20 + [1600] + [800] * 20
    hrv = heart_rate_variability(beats(rr_ms, "N" * 21 + "V" + "N" * 42))
    assert (hrv.nn_count, hrv.sdnn_ms, hrv.rmssd_ms) == (60, 0, 0)


def test_differences_are_not_taken_across_a_left_out_beat():
    rr_ms = [800] * 20 + [500, 1100] + [900] * 20
    assert heart_rate_variability(beats(rr_ms, "N" * 21 + "S" + "N" * 21)).rmssd_ms == 0


def test_episodes_are_left_out():
    episodes = [Episode(10.2, 10.4, "lead_off"), Episode(40.5, None, "af")]
    result = beats([1000] * 60, episodes=episodes)
    assert result.times_s[~result.readable].tolist() == [11]
    assert result.times_s[result.normal].tolist() == [t for t in range(1, 41) if t != 11]


@pytest.mark.parametrize("count", [0, 1, 2, 10])
def test_too_few_beats_give_no_figures(count):
    hrv = heart_rate_variability(tachogram(np.arange(count) * FS, ["N"] * count, FS))
    assert (hrv.nn_count, hrv.sdnn_ms) == (max(count - 1, 0), None)


@pytest.mark.parametrize(
    ("samples", "fs", "message"),
    [
        ([1, 2, 3], FS, "3 beats and 2 labels"),
        ([0.5, 1.5], FS, "whole sample numbers"),
        ([9, 1], FS, "time order"),
        ([1, 9], 0, "impossible"),
    ],
)
def test_bad_beats_are_named(samples, fs, message):
    with pytest.raises(ValueError, match=message):
        tachogram(samples, ["N", "N"], fs)
