import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beatwire.recordings import Annotations, open_recording, read_annotations
from beatwire.train.scoring.beats import BeatScore, Counts, score_beats
from beatwire.train.scoring.matching import match_beats


def marks(samples, symbols=None, fs=1000):
    return Annotations(fs, samples, list(symbols or "N" * len(samples)))


def bxb_lines(path):
    header, *lines = (line.replace("'", "").split() for line in path.read_text().splitlines())
    return {
        words[0]: dict(zip(header[1:20], map(int, words[1:20]), strict=True)) for words in lines
    }


def counts_of_bxb(cells):
    missed = sum(count for name, count in cells.items() if name[1] == "o")
    false = sum(count for name, count in cells.items() if name[0] == "O")
    v_missed = cells["Vn"] + cells["Vs"] + cells["Vo"]
    return (
        Counts(sum(cells.values()) - missed - false, missed, false),
        Counts(cells["Vv"], v_missed, cells["Nv"] + cells["Sv"] + cells["Ov"]),
    )


@pytest.mark.parametrize(("database", "records"), [("mitdb", 48), ("svdb", 39), ("nstdb", 4)])
def test_counts_equal_those_of_bxb(data, database, records):
    scores = []
    for name, cells in bxb_lines(data / "osea" / database / "bxb.txt").items():
        reference = read_annotations(data / database / name)
        test = read_annotations(data / "osea" / database / name, "osea", fs=reference.fs)
        score = score_beats(reference, test, end_s=open_recording(data / database / name).seconds)
        assert (score.qrs, score.of("V")) == counts_of_bxb(cells), name
        scores.append(score)
    assert len(scores) == records
    if database == "mitdb":
        gross = BeatScore.gross(scores)
        assert (str(gross.qrs), str(gross.of("V"))) == ("99.77/99.80", "93.56/95.85")


@pytest.mark.parametrize(("offset", "found"), [(150, 1), (-150, 1), (151, 0), (-151, 0)])
def test_the_window_is_150_ms_inclusive(offset, found):
    score = score_beats(marks([1000]), marks([1000 + offset]), start_s=0)
    assert score.qrs == Counts(found, 1 - found, 1 - found)


def test_the_nearer_of_two_candidates_is_paired():
    pairs = match_beats(marks([1000]), marks([900, 1020]), start_s=0)
    assert pairs.reference_index.tolist() == [-1, 0]
    assert pairs.test_index.tolist() == [0, 1]
    assert pairs.times.tolist() == [0.9, 1.0]
    assert pairs.offsets_ms.tolist() == [20]


def test_a_steady_delay_at_a_fast_rate_loses_no_beat():
    assert score_beats(marks([1000, 1240]), marks([1120, 1340]), start_s=0).qrs == Counts(2, 0, 0)


def test_a_pair_across_the_start_counts_only_if_its_reference_beat_does():
    before, after = marks([1000, 299_990, 301_000]), marks([5000, 300_010, 301_000])
    assert score_beats(before, after).qrs == Counts(1, 0, 0)
    assert score_beats(after, before).qrs == Counts(2, 0, 0)


def test_fibrillation_is_left_out_even_if_it_never_ends():
    reference = marks([1000, 1500, 2000, 3000, 4000, 4500], "N[N]N[")
    test = marks([1000, 1700, 2500, 3500, 4000, 9000])
    assert score_beats(reference, test, start_s=0).qrs == Counts(2, 0, 1)


def test_marking_fibrillation_does_not_excuse_missed_beats():
    score = score_beats(marks([1000, 2000]), marks([500, 1000, 2500], "[N]"), start_s=0)
    assert score.qrs == Counts(0, 2, 0)


def test_classes_follow_ec57_with_escape_beats_as_normal():
    times = np.arange(1, 10) * 1000
    score = score_beats(marks(times, "VF/NejAFQ"), marks(times, "VVVVNSSSS"), start_s=0)
    assert score.of("V") == Counts(1, 0, 1)
    assert score.of("S") == Counts(1, 0, 2)
    assert score.of("N") == Counts(1, 2, 0)


def test_lists_at_different_rates_are_compared_in_time():
    score = score_beats(marks([1000, 2000]), marks([251, 501], fs=250), start_s=0)
    assert (score.qrs, score.median_offset_ms) == (Counts(2, 0, 0), 4)


def test_no_beats_give_no_percentages():
    score = score_beats(marks([]), marks([]))
    assert str(score) == "QRS -/-  V -/-  S -/-"
    assert score.median_offset_ms is None


beat_times = st.lists(st.integers(0, 4000), unique=True, max_size=25)


@given(beat_times, beat_times)
def test_every_beat_is_counted_once(reference, test):
    pairs = match_beats(marks(reference), marks(test), start_s=0)
    assert [i for i in pairs.reference_index if i >= 0] == list(range(len(reference)))
    assert [i for i in pairs.test_index if i >= 0] == list(range(len(test)))
    assert (np.abs(pairs.offsets_ms) <= 150).all()
