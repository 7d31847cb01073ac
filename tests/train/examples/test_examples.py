import numpy as np
import pytest

from beatwire.device import NO_SIGNAL
from beatwire.recordings.simulate import Shape, simulate
from beatwire.train.examples import emergencies
from beatwire.train.examples.annotated import NO, UNCLEAR, YES, Example, Mark
from beatwire.train.examples.augment import change_recorder, crop, join
from beatwire.train.examples.marks import with_rhythms
from beatwire.train.examples.model_labels import plain_share, with_plain_beats

FS = 250


def wearer(seconds=60, seed=0, **options):
    simulation = simulate(seconds, FS, seed, **options)
    example = Example.of(simulation.recording, simulation.annotations)
    return with_rhythms(example, simulation.annotations)


def says(example, kind, *seconds):
    return example.says(kind, np.array(seconds) * FS).tolist()


def test_marks_follow_the_signal_through_cropping_and_joining():
    example = wearer(episodes=[(20, 40, "af")])
    assert says(example, "af", 10, 30, 50) == [NO, YES, NO]
    late = crop(example, 25 * FS, 20 * FS)
    assert says(late, "af", 5, 18) == [YES, NO]
    assert says(join(late, example), "af", 5, 18, 30, 50, 70) == [YES, NO, NO, YES, NO]
    assert says(example, "standstill", 30) == [UNCLEAR]


def test_a_later_mark_overrules_an_earlier_one():
    example = wearer().marked(Mark("vf", YES, 0, 20 * FS), Mark("vf", UNCLEAR, 10 * FS))
    assert says(example, "vf", 5, 15, 30) == [YES, UNCLEAR, UNCLEAR]


def test_flutter_is_learned_as_af_and_paced_beats_as_normal():
    assert says(wearer(episodes=[(10, 50, "flutter")]), "af", 30) == [YES]
    assert set(wearer(shape=Shape(paced=True), s_share=0, v_share=0).labels) == {0}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("upset", "standstill"), [(emergencies.with_standstill, YES), (emergencies.with_loose_lead, NO)]
)
def test_an_emergency_has_no_beats_and_says_what_it_is(upset, standstill, seed):
    rng = np.random.default_rng(seed)
    example = upset(wearer(seed=seed), (), rng)
    (mark,) = [mark for mark in example.marks if mark.kind == "standstill"]
    assert mark.says == standstill and mark.stop - mark.start > FS
    assert not ((example.beats >= mark.start) & (example.beats < mark.stop)).any()
    assert example.known(np.arange(mark.start + FS + 1, mark.stop)).all()
    missing = example.samples == NO_SIGNAL
    np.testing.assert_array_equal(change_recorder(example, rng).samples == NO_SIGNAL, missing)


def test_model_labels_take_only_plain_beats():
    simulation = simulate(120, FS, v_share=0.1, episodes=[(50, 70, "unreadable")])
    truth = Example.of(simulation.recording, simulation.annotations)
    labelled = with_plain_beats(Example.unlabelled(simulation.recording))
    assert set(truth.labels[truth.match(labelled.beats)]) == {0}
    assert not labelled.known(truth.beats[truth.labels == 2]).any()
    assert 0.3 < plain_share(labelled) < 0.8
