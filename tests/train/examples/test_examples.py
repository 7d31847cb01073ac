from dataclasses import replace

import numpy as np
import pytest

from beatwire.device import NO_SIGNAL
from beatwire.recordings.simulate import Shape, simulate
from beatwire.train.examples import emergencies
from beatwire.train.examples.annotated import NO, UNCLEAR, YES, Example, Mark
from beatwire.train.examples.augment import NOISE_HZ, change_recorder, crop, join, qrs_height
from beatwire.train.examples.marks import with_rhythms
from beatwire.train.examples.model_labels import (
    plain_share,
    with_agreed_af,
    with_agreed_beats,
    with_plain_beats,
)
from beatwire.train.examples.splice import splice
from beatwire.train.shipped.artefacts import motion_in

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


def leads(*wearers):
    return [replace(one, beats=one.beats[:0], labels=one.labels[:0], marks=()) for one in wearers]


def test_two_leads_label_only_the_beats_that_they_share():
    truth, stranger = wearer(120, v_share=0.1), wearer(120, seed=1, heart_rate=95)
    labelled, _ = with_agreed_beats(
        leads(truth, change_recorder(truth, np.random.default_rng(0), 1))
    )
    assert (labelled.labels == 2).sum() > 5
    assert (truth.labels[truth.match(labelled.beats)] == labelled.labels).mean() > 0.97
    assert not len(with_agreed_beats(leads(truth, stranger))[0].beats)
    assert with_agreed_beats(leads(truth)) == []


def test_af_is_model_labelled_only_where_both_leads_agree():
    af, sinus = wearer(200, episodes=[(0, 200, "af")]), wearer(200, s_share=0, v_share=0)
    assert [says(lead, "af", 9) for lead in with_agreed_af(leads(af, af))] == [[YES]] * 2
    assert [says(lead, "af", 9) for lead in with_agreed_af(leads(sinus, sinus))] == [[NO]] * 2
    assert with_agreed_af(leads(af, sinus)) == []


def test_a_tape_of_motion_holds_the_bursts_and_not_the_heart():
    calm = wearer(v_share=0)
    samples = calm.samples.copy()
    burst = np.convolve(np.random.default_rng(0).normal(size=6 * FS), np.hanning(20), "same")
    samples[20 * FS : 26 * FS] += np.int16(burst / burst.std() * qrs_height(calm))
    tape = motion_in([calm, replace(calm, samples=samples)])
    assert len(tape) / NOISE_HZ == pytest.approx(7, abs=1)
    assert tape.std() == pytest.approx(1, abs=0.2)


def test_a_wearer_without_v_beats_can_borrow_them():
    plain, donor = wearer(v_share=0), wearer(seed=1, v_share=0.2)
    rng = np.random.default_rng(0)
    own, lent = (
        np.concatenate([splice(plain, 60, rng, rhythm="af", donor=one).labels for _ in range(6)])
        for one in (None, donor)
    )
    assert 2 not in own and 2 in lent
