"""Models of format 2 give the reference's results in C, however the stream is cut."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.firmware import harsh_recording
from support.link import ecg, same
from support.rhythm_models import equal_r_and_s, rhythm_models, steady_model, troubled_recording

from beatwire.device import EVENT_KINDS, Limits, Results, load_model, run
from beatwire.device.native import NativeStream


@cache
def expected(name):
    return run(troubled_recording().samples, 100, rhythm_models()[name], runtime="reference")


def test_the_models_reach_every_kind_and_every_rule():
    results = [expected(name) for name in rhythm_models()]
    assert {episode.kind for each in results for episode in each.episodes} == set(EVENT_KINDS)
    assert {each.verdict for each in results} >= {"af", "other", "unreadable"}
    beats = np.concatenate([each.beats for each in results])
    changes = set(zip(beats["scores"].argmax(1).tolist(), beats["label"].tolist(), strict=True))
    assert changes >= {(1, 1), (1, 0), (0, 4)}  # S stands, S is N in AF, N is held back
    detected = len(run(troubled_recording().samples, 100, load_model("mlp-1")).beats)
    assert len(expected("usual").beats) < detected


@given(st.sampled_from(list(rhythm_models())), st.lists(st.integers(0, 14_000), max_size=20))
def test_chunks_change_nothing(name, cuts):
    stream = NativeStream(100, rhythm_models()[name], Limits(), trace=False)
    pieces = [stream.push(part) for part in np.split(troubled_recording().samples, sorted(cuts))]
    assert same(Results.join([*pieces, stream.flush()]), expected(name))


@pytest.mark.parametrize("name", rhythm_models())
def test_harsh_signals(name):
    for fs in (100, 511.7):
        samples, model = harsh_recording(fs).samples, rhythm_models()[name]
        assert same(run(samples, fs, model), run(samples, fs, model, runtime="reference"))


@pytest.mark.parametrize("runtime", ["c", "reference"])
@pytest.mark.parametrize(
    ("seconds", "logits", "verdict"),
    [
        (20, {}, "normal"),
        (2, {}, "unreadable"),
        (20, {"vf": 256}, "other"),
        (20, {"verdict": "af", "vf": 256}, "af"),
    ],
)
def test_the_rules_of_the_verdict(runtime, seconds, logits, verdict):
    samples = ecg().samples[: 360 * seconds]
    assert run(samples, 360, steady_model(**logits), runtime=runtime).verdict == verdict


@pytest.mark.parametrize("runtime", ["c", "reference"])
def test_the_r_preference_keeps_marks_on_one_side(runtime):
    def spread(preference):
        model = steady_model(r_preference=preference)
        return np.ptp(np.diff(run(equal_r_and_s(), 360, model, runtime=runtime).samples))

    assert spread(100) <= 2 < 10 < spread(0)
