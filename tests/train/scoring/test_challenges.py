import pytest

from beatwire.device import Episode
from beatwire.recordings import RecordingError
from beatwire.train.scoring.beats import Counts
from beatwire.train.scoring.challenges import (
    Alarm,
    AlarmScore,
    read_alarm,
    read_diagnoses,
    read_record_labels,
    score_alarms,
    score_verdicts,
)


def header(folder, *comments):
    (folder / "a.hea").write_text("\n".join(["a 1 250 75000", "a.dat 16", *comments]))
    return folder / "a"


def test_labels_are_letters_or_words(tmp_path):
    rows = "name,label\r\nA00/a,N\r\nb, A\r\n\r\nc,~\r\nd,Other\r\n"
    (tmp_path / "REFERENCE.csv").write_text(rows, "utf-8-sig")
    labels = read_record_labels(tmp_path)
    assert labels == {"a": "normal", "b": "af", "c": "unreadable", "d": "other"}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,N\nb,X", "line 2: there is no label 'X'"),
        ("a;N", "line 1: give a record's name"),
        ("a,N\na,A", "line 2: a already has another label"),
    ],
)
def test_a_bad_row_is_named(tmp_path, rows, message):
    (tmp_path / "REFERENCE.csv").write_text(rows)
    with pytest.raises(RecordingError, match=message):
        read_record_labels(tmp_path)


def test_alarms_and_diagnoses_are_read_from_comments(tmp_path):
    record = header(tmp_path, "#Ventricular_Tachycardia", "# False alarm")
    assert (read_alarm(record), read_diagnoses(record)) == (Alarm("vt", False), set())
    record = header(tmp_path, "# Bradycardia", "# Dx: 164889003,59118001")
    assert (read_alarm(record), read_diagnoses(record)) == (None, {"164889003", "59118001"})
    with pytest.raises(RecordingError, match="Ventricular_Flutter_Fib"):
        read_alarm(header(tmp_path, "# Apnoea", "# True alarm"))


@pytest.mark.parametrize(
    ("alarm", "episode", "kept"),
    [
        ("vt", Episode(280, 282.1, "vt"), True),
        ("vt", Episode(280, 282, "vt"), False),
        ("vt", Episode(300.9, None, "vf"), True),
        ("vt", Episode(301, 310, "vt"), False),
        ("vf", Episode(290, 300, "vt"), False),
        ("tachycardia", Episode(290, 300, "vt"), True),
        ("bradycardia", Episode(290, 300, "asystole"), True),
        ("asystole", Episode(290, 300, "bradycardia"), False),
    ],
)
def test_an_alarm_is_kept_by_a_fitting_event_in_its_window(alarm, episode, kept):
    assert Alarm(alarm, True).is_kept_by([episode]) is kept


def test_a_lost_alarm_costs_five_false_ones():
    true, false = Alarm("vt", True), Alarm("asystole", False)
    scores = score_alarms([(true, True), (true, False), (false, True), *[(false, False)] * 3])
    assert list(scores) == ["asystole", "vt", "gross"]
    assert scores["gross"] == AlarmScore(tp=1, fn=1, fp=1, tn=3)
    assert (scores["gross"].score, scores["asystole"].score) == (40, 75)


def test_noisy_records_count_against_the_three_verdicts_but_have_no_share_in_the_mean():
    pairs = [("normal", "normal"), ("af", "af"), ("other", "other"), ("other", "af")]
    pairs += [("unreadable", "normal")] * 2
    score = score_verdicts((true, given, []) for true, given in pairs)
    assert (score.of("af"), score.of("unreadable").f1) == (Counts(1, 0, 1), 0)
    assert score.mean_f1 == pytest.approx((50 + 200 / 3 + 200 / 3) / 3)
    assert score_verdicts([("normal", "normal", [])]).mean_f1 is None


def test_the_af_event_is_scored_without_verdicts():
    af = [Episode(0, 5, "af")]
    score = score_verdicts([("af", None, af), ("af", None, []), ("unreadable", None, af)])
    assert (score.confusion, score.mean_f1, score.af_event) == (None, None, Counts(1, 1, 1))
