import json

import pytest

from beatwire.device import load_model, run
from beatwire.recordings import Annotations, simulate, write_annotations, write_recording


def slow_or_not(seed):
    """A house rule that no shipped model knows: 80 a minute is `other`, and 65 is normal."""
    rate, label = ((80, "O"), (65, "N"))[seed % 2]
    return simulate(20, 250, seed, heart_rate=rate, s_share=0, v_share=0).recording, label


def verdicts(model, seeds):
    return [run(slow_or_not(seed)[0].samples, 250, model).verdict for seed in seeds]


def test_a_model_learns_the_users_labels_and_keeps_its_alarms(cli, tmp_path):
    rows = []
    for seed in range(40):
        recording, label = slow_or_not(seed)
        write_recording(recording, tmp_path / f"r{seed}")
        rows.append(f"r{seed},{label}\n")
    (tmp_path / "REFERENCE.csv").write_text("".join(rows))
    marked = simulate(120, 250, 99, episodes=[(30, 90, "af")])
    write_recording(marked.recording, tmp_path / "marked")
    write_annotations(marked.annotations, tmp_path / "marked.atr")

    status, out, _ = cli(
        "train", tmp_path, "--rhythm", "knn", "--out", tmp_path / "m.bwm", "--json"
    )
    assert status == 0 and len(json.loads(out)["rhythm_tuned"]["records"]) == 41
    base, tuned = load_model("knn"), load_model(tmp_path / "m.bwm")
    new, wanted = range(100, 120), ["other", "normal"] * 10
    assert verdicts(base, new).count("other") < 4
    assert sum(map(str.__eq__, verdicts(tuned, new), wanted)) >= 18
    assert tuned.prototypes.points.tobytes() == base.prototypes.points.tobytes()
    for kind in ("vf", "vt", "asystole", "af"):
        ecg = simulate(80, 250, 7, episodes=[(30, 70, kind)]).recording
        assert kind in [episode.kind for episode in run(ecg.samples, 250, tuned).episodes]


@pytest.mark.parametrize(
    ("labels", "flags", "complaint"),
    [
        (None, [], "REFERENCE.csv"),
        ("beats", [], "mark no rhythm"),
        ("r,maybe\n", [], "no label 'maybe'"),
        ("r,N\n", ["mlp-1"], "pipeline 1"),
        ("r,N\n", ["--kind", "knn"], "not for --rhythm"),
    ],
)
def test_what_cannot_be_tuned_on_is_named(cli, tmp_path, labels, flags, complaint):
    write_recording(simulate(20).recording, tmp_path / "r")
    if labels == "beats":
        write_annotations(Annotations(360, [360, 720], ["N", "N"]), tmp_path / "r.atr")
    elif labels:
        (tmp_path / "REFERENCE.csv").write_text(labels)
    status, _, error = cli("train", tmp_path / "r", "--out", tmp_path / "m.bwm", "--rhythm", *flags)
    assert status == 2 and complaint in error
    assert not (tmp_path / "m.bwm").exists()
