import json

import numpy as np
import pytest

from beatwire.device import EVENT_KINDS, Episode, Limits
from beatwire.recordings import Annotations, simulate, write_annotations, write_recording
from beatwire.train.scoring.false_alarms import FalseAlarms, count_false_alarms, kinds_told_by


def marks(symbols, step_s=0.8, notes=None):
    """One mark a step, and none for a space."""
    places = [place for place, symbol in enumerate(symbols) if symbol != " "]
    kept = [symbols[place] for place in places]
    texts = [notes if symbol == "+" else "" for symbol in kept]
    return Annotations(100, np.rint(np.array(places) * step_s * 100), kept, texts)


def count(reference, found, start_s=0, **limits):
    return count_false_alarms(reference, found, start_s, 3600, Limits(**limits), EVENT_KINDS)


@pytest.mark.parametrize(
    ("kind", "bears_it_out", "does_not"),
    [
        ("vt", marks("NVVVN"), marks("NVVNVV")),
        ("couplet", marks("NVVN"), marks("NVNV")),
        ("bigeminy", marks("NVNVNV"), marks("NVNVNN")),
        ("trigeminy", marks("VNNVNNV"), marks("VNVNVNV")),
        ("pause", marks("NN  NN"), marks("NN NN")),
        ("asystole", marks("N     N"), marks("N[   ]N")),
        ("bradycardia", marks("N" * 9, 1.1), marks("N" * 9, 0.9)),
        ("tachycardia", marks("N" * 9, 0.5), marks("N" * 9, 0.7)),
        ("vf", marks("N[   ]N"), marks("NVVVVVN")),
        ("af", marks("+NNN", notes="(AFL"), marks("+NNN", notes="(N")),
    ],
)
def test_an_event_is_judged_by_marks_and_beats(kind, bears_it_out, does_not):
    found = [Episode(0, 10, kind)]
    assert count(bears_it_out, found)[kind].false == 0
    assert count(does_not, found)[kind].per_day == 24


def test_the_limits_apply_to_the_reference_too():
    assert count(marks("NVVVN"), [Episode(0, 4, "vt")], vt_beats=4)["vt"].false == 1


def test_an_event_that_straddles_the_start_is_judged_whole():
    found = [Episode(0, 0.5, "vt"), Episode(1, 5, "vt")]
    assert count(marks("NVVVNNNN"), found, start_s=4)["vt"] == FalseAlarms(1, 1, 0, 3596)


def test_a_database_tells_only_of_what_its_authors_label():
    (all_normal,) = kinds_told_by([marks("NNN")])
    assert all_normal == {"bradycardia", "tachycardia", "pause", "asystole", "vf"}
    database = [marks("+NVN", notes="(AFIB"), marks("NNN"), marks("+", notes="(N")]
    both, beats_only, rhythms_only = kinds_told_by(database)
    assert {"af", "vt"} <= both
    assert (both - beats_only, rhythms_only) == ({"af"}, {"af"})


def test_evaluate_counts_false_alarms_and_says_what_it_cannot_judge(cli, tmp_path):
    simulation = simulate(120, episodes=[(20, 24, "vt"), (60, 70, "lead_off")], v_share=0)
    beats = simulation.annotations.beats()
    write_recording(simulation.recording, tmp_path / "a")
    without_vt = Annotations(beats.fs, beats.samples, np.char.replace(beats.labels, "V", "S"))
    write_annotations(without_vt, tmp_path / "a.atr")
    words = ("evaluate", tmp_path, "--start", 0)

    def false_alarms(*flags):
        return json.loads(cli(*words, "--json", *flags)[1])["gross"]["false_alarms"]

    counts = false_alarms()
    assert (counts["vt"]["false"], counts["vt"]["per_day"]) == (1, 720)
    assert (counts["lead_off"]["reported"], counts["lead_off"]["per_day"]) == (1, None)
    assert false_alarms("--vt-beats", 30)["vt"]["reported"] == 0
    assert false_alarms("--test", "atr") is None
    text = " ".join(cli(*words, "--html", tmp_path / "a.html")[1].split())
    assert "vt 1 1 0.03 720.00" in text
    for output in (text, (tmp_path / "a.html").read_text("utf-8")):
        assert "lead_off (1 reported)" in output.partition("cannot tell")[2]
