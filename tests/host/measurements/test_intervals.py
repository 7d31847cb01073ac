from dataclasses import replace

import numpy as np
import pytest

from beatwire.device import Episode, load_model, run
from beatwire.host.measurements.intervals import measure_intervals, typical_intervals
from beatwire.recordings import (
    NO_SIGNAL,
    Recording,
    find_recordings,
    read_annotations,
    read_recording,
)


def drawn(fs=360, rr=1.0, pr=0.16, qrs=0.09, qt=0.4, st=0.0, p=0.15, seconds=30):
    """Waves with exactly known ends, in noise, wander and hum, and their beats."""
    times = np.arange(round(seconds * fs)) / fs
    since = (times - 0.5 + 0.4 * rr) % rr - 0.4 * rr

    def hump(start, length, height):
        phase = ((since - start) / length).clip(0, 1)
        return height * np.sin(np.pi * phase) ** 1.5 * (phase < 1)

    mv = hump(-pr, 0.1, p) + hump(qt - 0.18, 0.18, 0.35)
    mv += hump(0, 0.6 * qrs, 1.2) + hump(0.6 * qrs, 0.4 * qrs, -0.3)
    mv += np.interp(since, [0.6 * qrs, qrs, qt - 0.15, qt], [0, st, st, 0])
    mv += 0.3 * np.sin(0.9 * times) + 0.1 * np.sin(2 * np.pi * 50 * times)
    mv += np.random.default_rng(0).normal(0, 0.02, len(times))
    beats = np.rint(np.arange(0.5 + 0.3 * qrs, seconds, rr) * fs).astype(int)
    return Recording("drawn", fs, np.rint(1000 * mv).astype(np.int16), "II", 1000), beats


def measure(recording, beats, episodes=(), **options):
    return measure_intervals(recording, beats, ["N"] * len(beats), episodes, **options)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"fs": 128},
        {"fs": 1000},
        {"pr": 0.32},
        {"qrs": 0.15},
        {"qt": 0.58},
        {"st": 0.2},
        {"st": -0.15},
        {"rr": 0.55, "qt": 0.3, "pr": 0.14},
        {"rr": 1.6, "qt": 0.48},
    ],
    ids=str,
)
def test_known_waves_are_measured(change):
    truth = {"rr": 1.0, "pr": 0.16, "qrs": 0.09, "qt": 0.4, "st": 0.0} | change
    (found,) = measure(*drawn(**truth))
    assert found.pr_ms == pytest.approx(1000 * truth["pr"], abs=20)
    # Edges as abrupt as these read wide; docs/intervals.md says so.
    assert 0 <= found.qrs_ms - 1000 * truth["qrs"] <= 30
    assert found.qt_ms == pytest.approx(1000 * truth["qt"], abs=25)
    if truth["qt"] > 0.35 and truth["qrs"] < 0.12:  # otherwise the ST point lies on the T wave
        assert found.st_mv == pytest.approx(truth["st"], abs=0.04)
    assert found.qtc_bazett_ms == pytest.approx(found.qt_ms / truth["rr"] ** (1 / 2), rel=0.01)
    assert found.qtc_fridericia_ms == pytest.approx(found.qt_ms / truth["rr"] ** (1 / 3), rel=0.01)


def test_gain_offset_and_polarity_change_no_limit():
    recording, beats = drawn()
    turned = replace(recording, samples=500 - 3 * recording.samples, counts_per_mv=None)
    (plain,), (other,) = measure(recording, beats), measure(turned, beats)
    assert other.limits == plain.limits
    assert other.st_mv is None


def test_no_pr_without_a_p_wave_or_in_af():
    assert measure(*drawn(p=0))[0].pr_ms is None
    (found,) = measure(*drawn(), [Episode(0, None, "af")])
    assert found.pr_ms is None
    assert found.qt_ms is not None


def test_no_qt_where_two_waves_could_be_t():
    early, beats = drawn(qt=0.28)
    late, _ = drawn(qt=0.44)
    (found,) = measure(replace(early, samples=early.samples + late.samples), beats)
    assert found.qt_ms is found.qtc_bazett_ms is None
    assert found.pr_ms is not None


def test_gaps_and_ectopic_beats_are_not_measured():
    recording, beats = drawn(seconds=90)
    recording.samples[30 * 360 : 60 * 360] = NO_SIGNAL
    assert [each.start_s for each in measure(recording, beats)] == [0, 60]
    assert measure_intervals(recording, beats, ["V"] * len(beats)) == []
    assert set(typical_intervals([]).values()) == {None}


def test_a_flat_line_and_noise_give_nothing():
    recording, beats = drawn()
    noise = np.random.default_rng(1).integers(-500, 500, len(recording.samples), np.int16)
    for samples in (0 * noise, noise):
        assert measure(replace(recording, samples=samples), beats) == []
    assert measure(recording, beats[:0]) == []
    with pytest.raises(ValueError, match="cannot last 0 s"):
        measure(recording, beats, window_s=0)


def test_qrs_width_agrees_with_the_cardiologists(data):
    errors, model = [], load_model()
    for path in find_recordings("ludb"):
        lead, marks = read_recording(path, "II"), read_annotations(path, "ii")
        at = np.flatnonzero(marks.symbols[1:-1] == "N") + 1
        true_ms = 1000 * np.median(marks.times[at + 1] - marks.times[at - 1])
        results = run(lead.samples, lead.fs, model)
        errors += [
            m.qrs_ms - true_ms for m in measure_intervals(lead, results.samples, results.labels)
        ]
    assert len(errors) >= 50
    assert abs(np.mean(errors)) < 10
    assert np.median(np.abs(errors)) < 15
