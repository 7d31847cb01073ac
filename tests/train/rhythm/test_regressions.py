import numpy as np

from beatwire.device import load_model, run
from beatwire.device.reference.rhythm.weights import JUDGES
from beatwire.recordings import read_recording
from beatwire.train.rhythm.regressions import assign_folds, fit_judges, label_frames, weights_source
from beatwire.train.rhythm.replay import observe
from beatwire.train.rhythm.training_set import simulated_cases
from beatwire.train.scoring.episodes import EpisodeScore, score_episodes


def test_the_trainer_sees_what_the_device_sees(data):
    recording, model = read_recording("cudb/cu21"), load_model()
    expected = run(recording.samples, recording.fs, model)
    results, _ = observe(recording.samples, recording.fs, model).follow(JUDGES)
    np.testing.assert_array_equal(results.events, expected.events)
    np.testing.assert_array_equal(results.vitals, expected.vitals)


def test_fitted_judges_find_the_rhythms_of_other_wearers_and_can_be_written():
    cases = list(simulated_cases(load_model(), np.random.default_rng(1), count=12))
    folds = assign_folds(cases, 4)
    judges = fit_judges([label_frames(case) for case in cases if folds[case.record]])
    scores = [
        score_episodes(case.truth, case.stream.follow(judges)[0].episodes, 0, case.stream.seconds)
        for case in cases
        if not folds[case.record]
    ]
    for kind in ("vf", "unreadable"):
        score = sum((one[kind] for one in scores), EpisodeScore())
        assert min(score.duration_sensitivity, score.duration_predictivity) > 70
    written = {}
    exec(weights_source(judges), written)
    assert written["JUDGES"] == judges
