import json

import numpy as np
import pytest

from beatwire.device import Episode
from beatwire.recordings import Annotations, write_annotations, write_recording
from beatwire.recordings.simulate import simulate
from beatwire.train.scoring.episodes import (
    EpisodeScore,
    annotated_episodes,
    covered,
    score_episodes,
    spans_of,
)


def test_episodes_match_by_any_overlap_and_durations_by_how_much():
    reference = [Episode(10, 20, "vt"), Episode(30, 40, "vt"), Episode(50, 60, "af")]
    test = [Episode(8, 12, "vt"), Episode(15, 17, "vt"), Episode(40, 44, "vt")]
    scores = score_episodes(reference, test, 0, 100)
    assert scores["vt"] == EpisodeScore(2, 1, 3, 2, 20, 10, 4)
    assert (scores["vt"].episode_sensitivity, scores["vt"].duration_sensitivity) == (50, 20)
    assert scores["vt"].duration_predictivity == 40
    assert (scores["af"].episode_sensitivity, scores["af"].episode_predictivity) == (0, None)
    assert scores["vt"] + scores["af"] == EpisodeScore(3, 1, 3, 2, 30, 10, 4)


def test_only_the_scored_time_counts():
    reference = [Episode(0, 20, "af"), Episode(40, 70, "af")]
    score = score_episodes(reference, [Episode(10, None, "af")], 50, 100)["af"]
    assert score == EpisodeScore(1, 1, 1, 1, 20, 50, 20)


def test_af_during_atrial_flutter_is_neither_right_nor_wrong():
    reference = [Episode(0, 10, "af"), Episode(10, 50, "flutter")]
    score = score_episodes(reference, [Episode(0, 20, "af"), Episode(30, 40, "af")], 0, 100)["af"]
    assert score == EpisodeScore(1, 1, 1, 1, 10, 10, 10)


def test_touching_episodes_stay_apart_and_overlapping_ones_merge():
    spans = spans_of([Episode(a, b, "pause") for a, b in [(5, 8), (2, 5), (7, 9)]], "pause")
    assert spans.tolist() == [[2, 5], [5, 9]]
    assert covered(np.array([[0, 3], [4, 6], [9, 20]]), spans).tolist() == [1, 2, 0]


def test_brackets_overrule_a_vf_mark_that_is_never_taken_back():
    notes = ["(AFIB", "(VF", "", ""]
    annotations = Annotations(100, [0, 1000, 1000, 2000], ["+", "+", "[", "]"], notes)
    assert annotated_episodes(annotations, 60) == [Episode(0, 10, "af"), Episode(10, 20, "vf")]


def test_evaluate_scores_the_episodes_of_a_model_and_of_analyze(cli, tmp_path):
    simulation = simulate(120, episodes=[(20, 50, "bigeminy"), (70, 100, "vf")], v_share=0)
    record = tmp_path / "me"
    write_recording(simulation.recording, record)
    write_annotations(simulation.annotations, tmp_path / "me.atr")
    assert cli("analyze", record, "--out", tmp_path / "out")[0] == 0
    for subject in ([], ["--test-dir", tmp_path / "out"]):
        status, out, _ = cli("evaluate", record, "--start", 0, "--json", *subject)
        rhythms = json.loads(out)["gross"]["rhythms"]
        assert (status, set(rhythms)) == (0, {"bigeminy", "vf"})
        for score in rhythms.values():
            assert score["episode_sensitivity"] == score["episode_predictivity"] == 100
            assert score["duration_sensitivity"] == pytest.approx(100, abs=15)
    assert "bigeminy" in cli("evaluate", record, "--start", 0)[1]
