"""The C runtime in the package against the reference, and the promises of a stream."""

import logging
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.firmware import harsh_recording

from beatwire.device import NO_SIGNAL, Limits, Pipeline, Results, load_model, pipeline, run
from beatwire.host.parity import first_difference
from beatwire.recordings import simulate
from beatwire.recordings.simulate import Noise

MODELS = {name: load_model(name) for name in ("mlp", "knn")}


def assert_equal(a, b):
    for part in ("blocks", "beats", "events", "vitals"):
        np.testing.assert_array_equal(getattr(a, part), getattr(b, part), part)


def troubled(rng, fs):
    """ECG at any gain up to clipping, broken by gaps, noise and swings from rail to rail."""
    noise = Noise(rng.uniform(0, 0.2), rng.uniform(0, 0.2), hum=rng.uniform(0, 1))
    ecg = simulate(30, fs, int(rng.integers(1000)), heart_rate=rng.uniform(25, 250), noise=noise)
    wave = (ecg.recording.samples * 10 ** rng.uniform(-2, 2)).clip(-32767, 32767)
    for _ in range(rng.integers(4)):
        stretch = wave[rng.integers(len(wave)) :][: int(fs * rng.uniform(0, 8))]
        rails = np.resize(np.repeat([-32767, 32767], rng.integers(1, fs // 4)), len(stretch))
        stretch[:] = [NO_SIGNAL, rails, rng.normal(0, 3000, len(stretch))][rng.integers(3)]
    return wave[: rng.integers(len(wave) // 2, len(wave))].astype(np.int16)


@given(st.integers(0, 2**32 - 1), st.floats(100, 2000), st.sampled_from(list(MODELS)))
def test_c_equals_the_reference_however_the_stream_is_cut(seed, fs, kind):
    rng = np.random.default_rng(seed)
    samples = troubled(rng, fs)
    stream = Pipeline(fs, MODELS[kind], trace=True)
    cuts = np.sort(np.append(rng.integers(len(samples), size=200), np.arange(40)))
    pieces = [stream.push(piece) for piece in np.split(samples, cuts)]
    expected = run(samples, fs, MODELS[kind], runtime="reference", trace=True)
    assert_equal(Results.join([*pieces, stream.flush()]), expected)
    assert (np.diff(expected.samples) > 0).all()
    assert ((expected.samples >= 0) & (expected.samples < len(samples))).all()


@pytest.mark.parametrize("count", [0, 1, 2, 38, 39, 400])
@pytest.mark.parametrize("fs", [100, 360])
def test_very_short_streams(count, fs):
    samples = simulate(5, fs).recording.samples[:count]
    found = [run(samples, fs, MODELS["mlp"], runtime=r, trace=True) for r in ("c", "reference")]
    assert_equal(*found)


@pytest.mark.parametrize("heart_rate", [25, 36, 41, 44, 72])
def test_a_beat_is_reported_within_two_and_a_half_seconds(heart_rate):
    samples = simulate(60, 100, heart_rate=heart_rate).recording.samples
    stream = Pipeline(100, MODELS["mlp"])
    delays = [at - stream.push(samples[at : at + 1]).samples for at in range(len(samples))]
    assert len(np.concatenate(delays)) >= heart_rate - 3
    assert np.concatenate(delays).max() < 250


def test_an_offset_changes_nothing():
    samples = simulate(60).recording.samples
    plain, raised = (run(samples + offset, 360, MODELS["mlp"]) for offset in (0, 20000))
    assert len(plain.beats) > 60
    assert_equal(plain, raised)


def test_without_the_extension_the_reference_runs_and_says_so(monkeypatch, caplog):
    samples = simulate(10).recording.samples
    expected = run(samples, 360, MODELS["mlp"])
    monkeypatch.setattr(pipeline, "extension", lambda: None)
    monkeypatch.setattr(pipeline, "NativeStream", None)
    pipeline._warn_of_fallback.cache_clear()
    with caplog.at_level(logging.WARNING):
        assert_equal(run(samples, 360, MODELS["mlp"]), expected)
    assert "C runtime is not built" in caplog.text


@pytest.mark.parametrize(
    ("samples", "fs", "cause"),
    [
        ([0.5, 1.5], 360, "16-bit integers"),
        ([0, 40000], 360, "over 16 bits"),
        ([[1, 2], [3, 4]], 360, "one lead"),
        ([1, 2], 99, "from 100 to 2000 Hz"),
        ([1, 2], float("nan"), "from 100 to 2000 Hz"),
    ],
)
@pytest.mark.parametrize("runtime", ["c", "reference"])
def test_unusable_input_names_its_cause(samples, fs, cause, runtime):
    with pytest.raises(ValueError, match=cause):
        run(samples, fs, MODELS["mlp"], runtime=runtime)


def test_a_flushed_stream_takes_no_more():
    stream = Pipeline(360, MODELS["mlp"])
    stream.flush()
    with pytest.raises(ValueError, match="flushed"):
        stream.push([0])


def test_limits_out_of_range_are_refused():
    with pytest.raises(ValueError, match="pause_ms is 5"):
        Limits(pause_ms=5)


def test_a_model_may_be_given_by_name():
    samples = simulate(10).recording.samples
    assert_equal(run(samples, 360, "knn"), run(samples, 360, MODELS["knn"]))
    assert_equal(run(samples, 360, runtime="reference"), run(samples, 360, MODELS["mlp"]))


@pytest.mark.parametrize("name", ["mlp", "knn", "mlp-1"])
def test_without_the_extension_a_stream_gives_the_same(monkeypatch, name):
    monkeypatch.setitem(sys.modules, "beatwire.device._native", None)
    samples, pipeline = harsh_recording(128).samples, Pipeline(128, name, trace=True)
    pieces = [*map(pipeline.push, np.array_split(samples, 7)), pipeline.flush()]
    expected = run(samples, 128, name, runtime="reference", trace=True)
    assert first_difference(expected, Results.join(pieces)) is None and len(expected.beats) > 10
