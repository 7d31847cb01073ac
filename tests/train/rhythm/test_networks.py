"""What is trained is what a device runs."""

import jax
import numpy as np
import pytest

from beatwire.device import load_model, run
from beatwire.device.reference.constants import VERDICTS
from beatwire.device.reference.rhythm.networks import Networks
from beatwire.recordings import simulate
from beatwire.train.examples.annotated import NO, YES, Example
from beatwire.train.examples.marks import with_rhythms
from beatwire.train.rhythm import fit, integers
from beatwire.train.rhythm.biases import biases_of, with_biases
from beatwire.train.rhythm.network import Memory, answer
from beatwire.train.rhythm.windows import FRAME_KINDS, stack_windows, windows_of

MODEL = load_model()


def example(seconds, seed=0, **options):
    simulation = simulate(seconds, 250, seed, **options)
    beats = Example.of(simulation.recording, simulation.annotations)
    return with_rhythms(beats, simulation.annotations)


def test_windows_hold_every_step_once_and_what_it_should_answer():
    one = example(200, episodes=[(60, 64, "vt"), (100, 130, "vf"), (160, 170, "asystole")])
    windows = list(windows_of(one, MODEL))
    assert [window.is_first for window in windows] == [True] + [False] * (len(windows) - 1)
    frames = np.concatenate([window.frame_targets[: window.frame_count] for window in windows])
    assert len(frames) == 200 * 150 // 256
    says = dict(zip(FRAME_KINDS, frames.T, strict=True))
    for kind, start_s, end_s in (("vf", 100, 130), ("standstill", 160, 170)):
        ends = (np.flatnonzero(says[kind] == YES) + 1) * 256 / 150
        assert ends[[0, -1]] == pytest.approx([start_s, end_s], abs=4)
        assert (says[kind] == NO).sum() > 70
    runs = sum((window.beat_targets[:, 1] == YES).sum() for window in windows)
    labels = "".join(map(str, one.labels))
    assert runs == sum(labels[at : at + 3] == "222" for at in range(len(labels))) > 3


@pytest.mark.parametrize("model", [MODEL, load_model("mlp-2")], ids=["format 3", "format 2"])
@pytest.mark.parametrize("kind", ["af", "vf", "bigeminy", "unreadable"])
def test_the_float_networks_follow_the_devices(kind, model):
    one = example(22, episodes=[(6, 22, kind)], heart_rate=65)
    windows = fit.Windows.of([(1, [stack_windows([one], model)])])
    (window,) = windows_of(one, model)
    layout = integers.layout_of(model.rhythm)
    like = fit.fresh_networks(windows, np.random.default_rng(0), layout, (1, 1, 1))
    empty = Memory(*np.zeros((3, 1, layout.state)), np.zeros((1, 1)))
    floats = integers.from_device(model.rhythm, like)
    answers = answer(floats, windows.stacked, (empty, empty), jax.random.key(0), 0)

    device, beat = Networks(model.rhythm), 0
    for frame in range(window.frame_count):
        runs, first = [], beat
        for inputs in window.beat_inputs[beat : window.beats_before[frame]].tolist():
            label = "S" if inputs[60] else "V" if inputs[61] else "N"
            device.offer_beat([value // 16 for value in inputs[:60]], label)
            runs.append(device.beat(inputs[62:])[layout.beat_sources[1]])
        beat = window.beats_before[frame]
        evidence = np.array(device.frame(window.frame_inputs[frame].tolist()))
        expected = np.clip(answers.frame[frame, 0], -8, 8)
        assert evidence[list(layout.frame_sources)] / 16 == pytest.approx(expected, abs=0.4)
        added = evidence[layout.run_source] if layout.run_source >= 0 else 0
        for index, run_evidence in enumerate(runs, first):
            if max(abs(run_evidence), abs(added)) < 127:
                logit = float(answers.beat[index, 0, 1])
                assert (run_evidence + added) / 16 == pytest.approx(logit, abs=0.6)
    if kind != "vf":
        assert VERDICTS[answers.verdict.argmax()] == run(one.samples, 250, model).verdict


def test_a_bias_moves_just_its_own_logit():
    cues, shifted = [100] * 28, with_biases(MODEL.rhythm, {"af": 1.5})
    before, after = (np.array(Networks(each).frame(cues)) for each in (MODEL.rhythm, shifted))
    assert (after - before).tolist() == [0, 24, 0, 0, 0]
    assert set(biases_of(MODEL)) >= {"vf", "af", "unreadable", "is_beat", "vt"}
