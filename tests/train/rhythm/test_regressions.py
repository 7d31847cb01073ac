import numpy as np
from accuracy.rhythm import figures, shipped_outcomes, vf_delays

from beatwire.device import load_model, run
from beatwire.device.reference.rhythm.weights import JUDGES
from beatwire.recordings import read_recording
from beatwire.train.rhythm.regressions import assign_folds, fit_judges, label_frames, weights_source
from beatwire.train.rhythm.replay import observe
from beatwire.train.rhythm.training_set import simulated_cases
from beatwire.train.scoring.episodes import EpisodeScore, score_episodes

# A little below what `python benchmarks/accuracy/rhythm.py --shipped` gives.
FLOORS = {
    "vf episodes found, %": 82,
    "vf episodes of 4 s or more found, %": 95,
    "vf segments Se": 91,
    "vf segments Sp": 91,
    "vf segments Sp, VT left out": 98,
    "vf raised within 10 s, %": 92,
    "af cinc2017 Se": 89,
    "af cinc2017 Sp": 95,
    "af mitdb duration Se": 95,
    "af mitdb duration +P": 80,
    "unreadable in ~ records, %": 60,
    "vt mitdb episode Se": 68,
    "vt mitdb episode +P": 82,
    "bigeminy mitdb duration Se": 88,
    "bigeminy mitdb duration +P": 80,
    "trigeminy mitdb duration Se": 85,
    "trigeminy mitdb duration +P": 60,
}
CEILINGS = {
    "false vf or asystole in 24 h": 1,
    "unreadable time in N records, %": 3,
    "vf time called unreadable, %": 2,
}


def test_the_figures_have_not_fallen(data):
    model = load_model()
    measured = figures(shipped_outcomes(model)) | vf_delays(model)
    assert {name: measured[name] for name in FLOORS if measured[name] < FLOORS[name]} == {}
    assert {name: measured[name] for name in CEILINGS if measured[name] > CEILINGS[name]} == {}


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
