"""Whatever the stamps do, each sample must land at the time at which it was taken."""

import numpy as np
import pytest

from beatwire.recordings import NO_SIGNAL, open_recording
from beatwire.recordings.tables import timeline

SECONDS = 40


def wave(times):
    return np.sin(2 * np.pi * 3 * times)


@pytest.fixture(params=[timeline.BLOCK_ROWS, 3001])
def read(request, tmp_path, monkeypatch):
    """Reads `wave` taken at some times and stamped with others, in one block or in several."""
    monkeypatch.setattr(timeline, "BLOCK_ROWS", request.param)

    def load(times, stamps):
        np.savez(tmp_path / "a.npz", time_s=stamps, ecg_mV=wave(times))
        return open_recording(tmp_path / "a.npz")

    return load


def seconds_out(reader):
    """The worst error, as the shift in time that would cause it."""
    values = reader.read().millivolts()
    return np.nanmax(np.abs(values - wave(np.arange(len(values)) / reader.fs))) / (2 * np.pi * 3)


@pytest.mark.parametrize("fs", [128, 360, 512.414, 1000, 2000])
def test_stamps_rounded_to_milliseconds_are_not_resampled(read, fs):
    times = np.arange(int(SECONDS * fs)) / fs
    reader = read(times, np.round(times + 60, 3))
    assert reader.fs == pytest.approx(fs, rel=3e-5 * (fs != int(fs)))
    assert len(reader) == len(times)
    assert "resampled" not in reader.description


def test_uneven_steps_are_resampled(read):
    steps = np.random.default_rng(0).choice([3, 4, 5, 6], 9000) / 1000
    steps[4000:] *= 1.5
    times = np.cumsum(steps) - steps[0]
    reader = read(times, times + 81)
    assert "resampled" in reader.description
    assert seconds_out(reader) < 0.0003


def test_lost_rows_are_bridged_and_jumps_become_gaps(read):
    times = np.delete(np.arange(SECONDS * 250), [700, 900, 901, *range(2990, 3500)]) / 250
    reader = read(times, times)
    assert reader.fs == 250
    assert np.flatnonzero(reader.read().samples == NO_SIGNAL).tolist() == list(range(2990, 3500))
    assert seconds_out(reader) < 0.0005
    assert np.array_equal(np.concatenate(list(reader.pieces(333))), reader.read().samples)


@pytest.mark.parametrize("burst", [0.016, 0.05, 0.56])
def test_late_bursts_are_no_gaps_but_lost_ones_are(read, burst):
    times = np.arange(SECONDS * 200) / 200
    times = times[(times < 25) | (times >= 28)]
    lateness = np.random.default_rng(1).uniform(0, 0.01, len(times) + 1)
    packets = np.ceil(times / burst).astype(int)
    arrivals = packets * burst + lateness[packets] + np.arange(len(times)) % 4 * 1e-6
    arrivals[(arrivals > 10) & (arrivals < 11)] = 11
    reader = read(times, np.maximum.accumulate(arrivals))
    gap = np.flatnonzero(reader.read().samples == NO_SIGNAL) / reader.fs
    assert reader.fs == pytest.approx(200, rel=0.003)
    assert (gap.min(), gap.max()) == pytest.approx((25, 28), abs=max(0.03, burst))
    assert reader.seconds == pytest.approx(SECONDS, abs=0.06)


def test_bursts_from_a_loop_that_changes_pace(read):
    times = np.cumsum(np.repeat([0.005, 0.0052], 4000)) - 0.005
    reader = read(times, np.floor(times / 0.032) * 0.032)
    assert seconds_out(reader) < 0.07
    assert reader.seconds == pytest.approx(times[-1], abs=0.1)
    assert NO_SIGNAL not in reader.read().samples
