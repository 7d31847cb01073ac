"""What is trained is what a device runs."""

from dataclasses import replace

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
from beatwire.train.rhythm.network import Memory, answer
from beatwire.train.rhythm.windows import FRAME_KINDS, FRAMES, windows_of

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


@pytest.mark.parametrize("kind", ["af", "vf", "bigeminy", "unreadable"])
def test_the_float_networks_follow_the_devices(kind):
    one = example(22, episodes=[(6, 22, kind)], heart_rate=65)
    windows = fit.Windows.of([("one", 1, [one])], MODEL)
    (window,) = windows_of(one, MODEL)
    like = fit.fresh_networks(windows, np.random.default_rng(0))
    empty = Memory(*np.zeros((3, 1, 16)), np.zeros((1, 1)))
    floats = integers.from_device(MODEL.rhythm, like)
    answers = answer(floats, windows.stacked, (empty, empty), jax.random.key(0), 0)

    device, beat = Networks(MODEL.rhythm), 0
    for frame in range(window.frame_count):
        for inputs in window.beat_inputs[beat : window.beats_before[frame]].tolist():
            label = "S" if inputs[60] else "V" if inputs[61] else "N"
            device.beat([value // 16 for value in inputs[:60]], label, inputs[62:])
        beat = window.beats_before[frame]
        evidence = device.frame(window.frame_inputs[frame].tolist())
        for index, name in enumerate(FRAME_KINDS):
            logit = float(answers.frame[frame, 0, index]) + integers.LEANS.get(name, 0)
            assert evidence[name] / 16 == pytest.approx(np.clip(logit, -8, 8), abs=0.4), name
    if kind != "vf":
        assert VERDICTS[answers.verdict.argmax()] == run(one.samples, 250, MODEL).verdict


def test_a_student_takes_its_teachers_opinions_where_no_mark_speaks():
    whole = example(150, episodes=[(50, 100, "af")])
    unmarked = replace(whole, marks=())
    windows = fit.Windows.of([("one", 1, [unmarked])], MODEL)
    start = fit.fresh_networks(windows, np.random.default_rng(0))
    teacher = integers.from_device(MODEL.rhythm, start)
    student, _ = fit.fit_networks(windows, start, 150, 0, teachers=[teacher])
    live = np.arange(FRAMES) < windows.stacked.frame_count[:, None]
    told, learned = (
        fit.mean_opinions([one], windows).frame[live][:, FRAME_KINDS.index("af")] > 0
        for one in (teacher, student)
    )
    assert 0.2 < told.mean() < 0.45
    assert (told == learned).mean() > 0.9
