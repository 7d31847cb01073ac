"""Shape groups over whole recordings, and the two tests of a ten-second strip."""

import numpy as np
import pytest
from sklearn.metrics import silhouette_samples

from beatwire.recordings import NO_SIGNAL, Recording
from beatwire.train.methods import Strip, cut_strips, group_shapes, is_odd, read_labelled
from beatwire.train.methods.papers.clusters import choose_limit
from beatwire.train.methods.unsupervised import strips

TIMES = np.arange(-60, 140) / 250


def bump(at, width):
    return np.exp(-0.5 * ((TIMES - at) / width) ** 2)


BEATS = {
    "N": 1000 * bump(0, 0.01) - 300 * bump(0.03, 0.01) + 200 * bump(0.25, 0.04),
    "V": -1400 * bump(0, 0.035) + 400 * bump(0.28, 0.06),
    "W": 900 * bump(0, 0.04),
}


def train_of(kinds):
    """Beats 0.8 s apart at 250 Hz, in a little noise, and their positions."""
    signal = np.concatenate([BEATS[kind] for kind in kinds])
    signal += np.random.default_rng(0).normal(0, 10, len(signal))
    return signal.astype(np.int16), 60 + 200 * np.arange(len(kinds))


def test_each_shape_has_its_members_and_template_however_rare():
    kinds = np.array(list("NV" * 3000 + "N" * 2000))
    kinds[[7, 4000, 7001]] = "W"
    signal, marks = train_of(kinds)
    groups = group_shapes(signal, 250, marks)
    assert [shape.count for shape in groups.shapes] == [4998, 2999, 3]
    for index, (shape, kind) in enumerate(zip(groups.shapes, "NVW", strict=True)):
        assert shape.members.tolist() == np.flatnonzero(kinds == kind).tolist()
        assert set(groups.shape_of[shape.members]) == {index}
        assert np.abs(shape.template - np.interp(groups.times_s, TIMES, BEATS[kind])).max() < 60


def test_marks_on_s_instead_of_r_do_not_split_or_blur_a_shape():
    signal, marks = train_of("N" * 100)
    marks[::3] += 8
    (shape,) = group_shapes(signal, 250, marks).shapes
    assert shape.count == 100
    assert np.quantile(signal[marks[1::3]], 0.1) - 30 < shape.template.max()
    assert shape.template[np.argmax(shape.template) + 8] < -250


def test_gain_offset_and_polarity_change_nothing():
    signal, marks = train_of("NNVNW" * 20)
    expected = group_shapes(signal, 250, marks).shape_of
    assert group_shapes(3 - signal / 1e3, 250, marks).shape_of.tolist() == expected.tolist()


@pytest.mark.parametrize("gap", [np.int16(NO_SIGNAL), np.nan])
def test_a_beat_beside_a_gap_has_no_shape(gap):
    signal, marks = train_of("N" * 10)
    signal = signal.astype(type(gap))
    signal[marks[4] + 5 : marks[4] + 40] = gap
    signal[marks[7] + 90] = gap
    groups = group_shapes(signal, 250, marks)
    assert np.flatnonzero(groups.shape_of < 0).tolist() == [4]
    assert np.abs(groups.shapes[0].template).max() < 1100


@pytest.mark.parametrize("marks", [[], [5], [100, 300, 500]])
def test_a_flat_signal_has_no_shapes(marks):
    groups = group_shapes(np.zeros(1000, np.int16), 250, marks)
    assert (groups.shapes, groups.shape_of.tolist()) == ([], [-1] * len(marks))


@pytest.mark.parametrize(
    ("marks", "words"), [([9, 3], "rising order"), ([5, 1000], "1000 samples"), ([1.5], "whole")]
)
def test_bad_positions_are_named(marks, words):
    with pytest.raises(ValueError, match=words):
        group_shapes(np.zeros(1000), 250, marks)


def test_record_119_has_one_normal_and_one_ventricular_shape(data):
    record = read_labelled("mitdb/119", 1)
    groups = group_shapes(record.leads[0].samples, 360, record.positions)
    assert [set(record.symbols[shape.members]) for shape in groups.shapes] == [{"N"}, {"V"}]
    assert (groups.shape_of >= 0).all()


def test_cycle_features_by_hand():
    # The template is (2, 0, -2, 0). Spectra are 0 but for the middle bin: 1 and 3, so 2 on average.
    found = strips.cycle_features(np.array([[1.0, 0, -1, 0], [3, 0, -3, 0]]))
    np.testing.assert_allclose(found, [[0.5, 1, 1 / 3, 1, 1], [0.5, 1, 1 / 3, 1, 3]])


def test_silhouettes_equal_scikit_learn_but_for_a_beat_alone():
    rows, clusters = (
        np.random.default_rng(0).normal(size=(8, 3)),
        np.array([0, 0, 0, 1, 1, 1, 1, 2]),
    )
    expected = silhouette_samples(rows, clusters, metric="sqeuclidean")
    np.testing.assert_allclose(strips.silhouettes(rows, clusters), [*expected[:-1], 1])


@pytest.mark.parametrize(
    ("scores", "accepted"),
    [([1, 1, 1, 0.7], True), ([0.9, 0.75], True), ([0.96, 0.74], False), ([0.79, 0.79], False)],
)
def test_the_published_rule(scores, accepted):
    assert strips.is_accepted(np.array(scores)) is accepted


def test_of_two_like_peaks_the_usual_sign_is_marked():
    signal, marks = np.zeros(1000), np.array([100, 300, 500, 700, 900])
    signal[marks + 2], signal[marks + 8] = [1, 1, 1, 0.9, 0.3], [-0.2, -0.2, -0.2, -1, -1]
    assert (strips.align_marks(Strip(250, signal, marks)) - marks).tolist() == [2, 2, 2, 2, 8]


def test_the_published_method_isolates_an_ectopic_beat():
    signal, marks = train_of("NNNNNVNNNNNN")
    clusters = strips.split_strip(Strip.of(signal, 250, marks))
    assert clusters[0] == -1
    assert np.flatnonzero(clusters == clusters[5]).tolist() == [5]


def test_the_variant_finds_an_odd_shape_or_an_early_beat():
    signal, marks = train_of("N" * 12)
    assert not is_odd(Strip.of(signal, 250, marks))
    early = np.delete(signal, np.s_[marks[4] + 85 : marks[4] + 140])
    assert is_odd(Strip.of(early, 250, marks - 55 * (marks > marks[4])))
    assert is_odd(Strip.of(train_of("NNNNNVNNNNNN")[0], 250, marks))


def test_strips_with_a_gap_or_few_beats_are_left_out():
    signal, marks = train_of("N" * 55)
    signal[3000] = NO_SIGNAL
    marks = marks[(marks < 5200) | (marks > 7300)]
    assert [s.start_s for s in cut_strips(Recording("made", 250, signal), marks)] == [0, 30]


def test_a_last_strip_a_few_samples_short_counts():
    signal, marks = train_of("N" * 25)
    assert len(list(cut_strips(Recording("made", 250, signal[:-3]), marks))) == 2


def test_the_limit_is_chosen_between_the_classes():
    oddness = np.array([0.2, 0.9, 1.02, 1.07, 2.5])
    assert choose_limit(oddness, oddness > 1.05) == 1.05
