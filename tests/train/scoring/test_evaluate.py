import json

import pytest

from beatwire.recordings import Annotations, write_annotations, write_recording
from beatwire.recordings.simulate import simulate


def save(folder, name, seconds, **options):
    simulation = simulate(seconds, 200, **options)
    write_recording(simulation.recording, folder / name)
    write_annotations(simulation.annotations, folder / f"{name}.atr")
    return simulation.annotations.beats()


def figures(cli, *words):
    status, out, _ = cli("evaluate", *words, "--json")
    assert status == 0
    return json.loads(out)


def test_a_model_is_scored_after_five_minutes(cli, tmp_path):
    truths = [save(tmp_path, name, 360, seed=seed) for seed, name in enumerate("ab")]
    report = figures(cli, tmp_path, "--model", "knn")
    qrs = report["gross"]["beats"]["qrs"]
    assert [record["name"] for record in report["records"]] == ["a", "b"]
    assert qrs["found"] + qrs["missed"] == sum((truth.times >= 300).sum() for truth in truths)
    assert min(qrs["sensitivity"], qrs["predictivity"]) > 95
    assert report["subject"].startswith("knn")


def test_annotation_files_are_scored(cli, tmp_path):
    truth = save(tmp_path, "a", 60, s_share=0, v_share=0)
    samples, symbols = [*truth.samples[2:] + 2, truth.samples[5] + 80], ["N"] * (len(truth) - 2)
    write_annotations(Annotations(200, samples, [*symbols, "V"]), tmp_path / "peer" / "a.qrs")
    words = (tmp_path / "a", "--test", "qrs", "--test-dir", tmp_path / "peer", "--start", 0)
    beats = figures(cli, *words)["gross"]["beats"]
    assert (beats["confusion"]["N"]["missed"], beats["confusion"]["false"]["V"]) == (2, 1)
    assert beats["median_offset_ms"] == 10
    text = cli("evaluate", *words)[1]
    assert "e and j count as N" in text
    assert "median offset +10.0 ms" in text
    assert ["gross", str(len(truth)), "2", "1"] in [line.split()[:4] for line in text.splitlines()]


@pytest.mark.parametrize("extension", ["bw", "beats"])
def test_the_files_of_analyze_score_as_the_model_does(cli, tmp_path, extension):
    save(tmp_path, "a", 60)
    assert cli("analyze", tmp_path / "a", "--out", tmp_path / "out")[0] == 0
    words = (tmp_path / "a", "--start", 0)
    files = figures(cli, *words, "--test-dir", tmp_path / "out", "--test", extension)
    assert files["gross"]["beats"] == figures(cli, *words)["gross"]["beats"]


def test_a_csv_recording_with_a_table_of_labels(cli, tmp_path):
    simulation = simulate(40, 250)
    beats = simulation.annotations.beats()
    (tmp_path / "me.csv").write_text("\n".join(map(str, simulation.recording.samples)))
    rows = "".join(
        f"{time},{label}\n" for time, label in zip(beats.times, beats.labels, strict=True)
    )
    (tmp_path / "me.labels.csv").write_text(f"time_s,label\n{rows}")
    report = figures(cli, tmp_path / "me.csv", "--fs", 250, "--start", 5)
    assert report["gross"]["beats"]["qrs"]["sensitivity"] > 95


def test_recordings_of_one_name_are_told_apart(cli, tmp_path):
    for folder in ("x", "y"):
        save(tmp_path / folder, "a", 10)
    assert len({record["name"] for record in figures(cli, tmp_path, "--start", 0)["records"]}) == 2
    status, _, err = cli("evaluate", tmp_path, "--test", "atr", "--test-dir", tmp_path / "x")
    assert status == 2
    assert "2 recordings are named a" in err


def test_short_recordings_are_explained(cli, tmp_path, caplog):
    save(tmp_path, "short", 30)
    status, _, err = cli("evaluate", tmp_path)
    assert status == 2
    assert "short lasts 30.0 s" in err
    assert "--start 0" in err
    save(tmp_path, "long", 310)
    assert figures(cli, tmp_path)["too_short"] == ["short"]
    assert "short lasts 30.0 s" in caplog.text


def test_a_reference_without_beats_does_not_make_every_beat_false(cli, tmp_path):
    save(tmp_path, "a", 30)
    write_annotations(Annotations(200, [0], ["+"], ["(N"]), tmp_path / "a.atr")
    report = figures(cli, tmp_path, "--start", 0)
    assert report["records"][0]["beats"] is None
    assert report["gross"]["beats"]["qrs"]["false"] == 0
    assert cli("evaluate", tmp_path, "--start", 0)[0] == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--start", "-1"], "cannot start"),
        (["--start", "nan"], "cannot start"),
        (["--reference", "ref"], "a.ref"),
        (["--start", "0", "--test", "qrs"], "a.qrs"),
        (["--start", "0", "--test-dir", "nowhere"], "a.bw"),
        (["--test", "qrs", "--model", "knn"], "not both"),
    ],
)
def test_unusable_input_is_refused(cli, tmp_path, words, message):
    save(tmp_path, "a", 10)
    status, out, err = cli("evaluate", tmp_path, *words)
    assert (status, out) == (2, "")
    assert message in err
