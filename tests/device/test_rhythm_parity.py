"""Models of formats 2 and 3 give the reference's results in C, however the stream is cut."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.firmware import harsh_recording
from support.link import ecg, same
from support.rhythm_models import (
    equal_r_and_s,
    rhythm_models,
    steady_model,
    tabled_rhythm,
    troubled_recording,
    with_rhythm,
)

from beatwire.device import EVENT_KINDS, NO_SIGNAL, Limits, Results, load_model, run
from beatwire.device.native import NativeStream
from beatwire.device.reference.rhythm.events import Episodes
from beatwire.host.parity import verify
from beatwire.recordings import Recording, simulate
from beatwire.train.examples.annotated import Example
from beatwire.train.examples.motion import after_noise, in_motion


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


@cache
def moving_wearer():
    """A start in noise, a steady heart, motion, a long gap, and then another heart."""
    rng = np.random.default_rng(0)
    first, second = (simulate(40, 100, seed, s_share=0.1, v_share=0.1) for seed in (0, 1))
    heart = Example.of(first.recording, first.annotations)
    start = after_noise(in_motion(heart, (), rng, (0.3, 0.4)), (), (), rng).samples[-6000:]
    gap = np.full(1100, NO_SIGNAL, np.int16)
    samples = [start, gap, -second.recording.samples, troubled_recording().samples[:7000]]
    return Recording("moving", 100, np.concatenate(samples))


@pytest.mark.parametrize("seeds", np.arange(3, 15).reshape(3, -1).tolist())
def test_any_table_means_the_same_to_every_runtime(seeds):
    for seed in seeds:
        assert verify(
            moving_wearer(), ["c", "micropython"], with_rhythm(tabled_rhythm(seed))
        ).passed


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


@pytest.mark.parametrize(
    ("scene", "logit", "raised"),
    [
        ("vt", -256, False),
        ("vt", 256, True),
        ("bigeminy", 256, False),
        ("bigeminy", 512, True),
        ("tachycardia", 512, False),
    ],
)
def test_the_fewer_beats_are_labelled_v_the_surer_a_run_must_be(scene, logit, raised):
    scenes = [(12, 20, scene)]
    recording = simulate(24, heart_rate=115, s_share=0, v_share=0, episodes=scenes).recording
    model = steady_model(ends_run=logit)
    episodes = run(recording.samples, recording.fs, model).episodes
    assert any(episode.kind == "vt" for episode in episodes) == raised
    assert verify([recording], ["c", "micropython"], model).passed


@pytest.mark.parametrize(("last_held_s", "raised"), [(10, True), (15, False)])
def test_beats_held_back_after_the_end_of_vf_are_no_silence(last_held_s, raised):
    episodes = Episodes(Limits(), steady_model().rhythm.rules)
    episodes.weigh("vf", 127, 0)
    episodes.reported = 600 * last_held_s
    episodes.weigh("vf", -127, 600 * 10)
    episodes.quiet = 600 * 16
    episodes.check_silence(600 * 17)
    assert episodes.open == ({"asystole"} if raised else set())
