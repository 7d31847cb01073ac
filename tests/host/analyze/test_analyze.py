import argparse
import csv
import json
from pathlib import Path

import numpy as np
import pytest
import wfdb
from release.format_2 import format_2, saved

from beatwire.device import EVENT_KINDS, Episode, Limits, load_model, run
from beatwire.host.analyze import analysis as analyze
from beatwire.host.analyze.analysis import RHYTHM_NOTES, Analysis, analyze_recording, write_analysis
from beatwire.host.analyze.batch import output_stems
from beatwire.host.commands.limits import add_limit_flags, limits_from
from beatwire.recordings import open_recording, simulate, write_recording

ECG = simulate(30, 250, seed=2).recording
NEEDS_RATE = {"arduino-250hz.log": 250, "counts-360hz.csv": 360}


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_three_files_hold_what_the_pipeline_found(cli, tmp_path):
    record = write_recording(ECG, tmp_path / "é 1.2")
    status, out, _ = cli("analyze", record, "--out", tmp_path / "new" / "out")
    expected = run(ECG.samples, 250, load_model())
    beats = rows(tmp_path / "new/out/é 1.2.beats.csv")
    assert (status, list(beats[0])) == (0, ["time_s", "sample", "label"])
    assert "ECG at 250 Hz, 30.0 s" in out
    assert [int(beat["sample"]) for beat in beats] == expected.samples.tolist()
    assert [float(beat["time_s"]) for beat in beats] == pytest.approx(expected.samples / 250)
    assert [beat["label"] for beat in beats] == expected.labels.tolist()
    marks = wfdb.rdann(str(tmp_path / "new/out/é 1.2"), "bw")
    assert marks.sample[np.array(marks.symbol) != "+"].tolist() == expected.samples.tolist()
    assert (tmp_path / "new/out/é 1.2.events.csv").read_text().startswith("start_s,end_s,kind\n")


def test_pieces_give_the_same_as_the_whole_with_or_without_the_compiled_stream(
    tmp_path, monkeypatch
):
    long = simulate(300, 2000, episodes=[(250, 280, "vt")]).recording
    reader, shares = open_recording(write_recording(long, tmp_path / "a")), []
    whole = run(long.samples, long.fs, load_model())
    streamed = analyze_recording(reader, load_model(), progress=shares.append)
    assert (len(shares), sum(shares)) == (2, pytest.approx(1))
    monkeypatch.setattr("beatwire.device.brief.extension", lambda: None)
    monkeypatch.setattr("beatwire.device.brief.Pipeline", None)
    for analysis in (streamed, analyze_recording(reader, load_model())):
        assert analysis.samples.tolist() == whole.samples.tolist()
        assert analysis.episodes == whole.episodes


@pytest.mark.parametrize(
    ("seconds", "is_released", "verdict"),
    [(120, False, "af"), (121, False, None), (30, True, None)],
)
def test_a_short_recording_gets_the_verdict(cli, tmp_path, seconds, is_released, verdict):
    model = "mlp-1" if is_released else saved(format_2(verdict="af"), tmp_path / "own.bwm")
    recording = simulate(seconds, 250).recording
    words = ["analyze", write_recording(recording, tmp_path / "a"), "--model", model]
    words += ["--out", tmp_path / "out"]
    assert cli(*words)[1].splitlines()[2:] == ([f"  verdict: {verdict}"] if verdict else [])
    assert json.loads(cli(*words, "--json")[1])["recordings"][0]["verdict"] == verdict
    assert analyze_recording(recording, load_model(model)).verdict == verdict


def test_overlapping_episodes_become_one_rhythm_at_a_time(tmp_path):
    episodes = [Episode(1, 6, "af"), Episode(2, 7, "tachycardia"), Episode(3, 4, "vt")]
    analysis = Analysis(
        100, 1000, np.array([100]), np.array(["N"]), [*episodes, Episode(8, None, "vf")]
    )
    _, events, _ = write_analysis(analysis, tmp_path, "a")
    marks = wfdb.rdann(str(tmp_path / "a"), "bw")
    written = zip(marks.sample, marks.symbol, marks.aux_note, strict=True)
    assert " ".join(f"{at}{symbol}{note}" for at, symbol, note in written) == (
        "0+(N 100+(AFIB 100N 300+(VT 400+(AFIB 600+(TACHY 700+(N 800+(VF 800[ 999]"
    )
    assert rows(events)[-1] == {"start_s": "8.000", "end_s": "10.000", "kind": "vf"}
    assert set(RHYTHM_NOTES) == set(EVENT_KINDS)


def test_a_failed_write_leaves_the_old_files_alone(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    (tmp_path / "a.beats.csv").write_text("old")
    monkeypatch.setattr(analyze, "encode_annotations", full_disk)
    with pytest.raises(OSError, match="no space"):
        write_analysis(analyze_recording(ECG, load_model()), tmp_path, "a")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("a.beats.csv", "old")
    ]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_folder_with_namesakes_and_a_bad_file(cli, tmp_path, jobs):
    for folder, seconds in ("mon", 10), ("tue", 20):
        (tmp_path / folder).mkdir()
        np.savez(tmp_path / folder / "ecg.npz", ecg=ECG.samples[: seconds * 250], fs=250)
    (tmp_path / "bad.csv").write_text("1\n2\n1\n")
    out = tmp_path / "out"
    for _ in range(3 - jobs):
        status, text, error = cli("analyze", "no", tmp_path, "--out", out, "--jobs", jobs, "--json")
        seconds = [outcome["seconds"] for outcome in json.loads(text)["recordings"]]
        assert (status, seconds) == (2, [None, None, 10, 20])
    assert "bad.csv: it gives no sampling rate" in error
    assert 0 < len(rows(out / "mon-ecg.beats.csv")) < len(rows(out / "tue-ecg.beats.csv"))
    assert len(list(out.iterdir())) == 6


@pytest.mark.parametrize(
    ("paths", "stems"),
    [
        ("x/a.csv x/a.edf x/b.csv", "a.csv a.edf b"),
        ("x/A.csv y/a.csv x-a.csv", "x-A-2 y-a x-a"),
        ("p/x/a.csv q/x/a.csv", "a a-2"),
    ],
)
def test_output_names_never_collide(paths, stems):
    assert output_stems(list(map(Path, paths.split()))) == stems.split()


def test_a_rate_that_the_device_cannot_take_says_how_the_file_was_read(cli, tmp_path):
    (tmp_path / "a.csv").write_text(
        "t (s),ecg\n" + "".join(f"{n / 50},{n % 9}\n" for n in range(99))
    )
    status, _, error = cli("analyze", tmp_path / "a.csv", "--out", tmp_path / "out")
    assert (status, "50 Hz" in error, "timed by t in s" in error) == (2, True, True)
    assert not (tmp_path / "out").exists()


def test_limit_flags():
    parser = argparse.ArgumentParser()
    add_limit_flags(parser)

    def limits(words):
        return limits_from(parser.parse_args(words.split()))

    assert limits("") == Limits()
    assert limits("--pause 2.5 --vt-rate 120") == Limits(pause_ms=2500, vt_bpm=120)
    with pytest.raises(ValueError, match=r"--pause is 2500.* 30 seconds"):
        limits("--pause 2500")
    with pytest.raises(ValueError, match="below --tachycardia"):
        limits("--bradycardia 110")


def test_every_layout_of_one_real_recording_gives_its_beats(cli, shared_inputs, tmp_path):
    expected = [
        (float(b["time_s"]), b["label"]) for b in rows(shared_inputs / "expected-beats.csv")
    ]
    paths = [p for p in shared_inputs.iterdir() if p.stem not in ("README", "expected-beats")]
    assert len(paths) >= 12
    for path in paths:
        words = ["analyze", path, "--out", tmp_path]
        if path.name in NEEDS_RATE:
            assert "--fs" in cli(*words)[2]
            words += ["--fs", NEEDS_RATE[path.name]]
        assert cli(*words)[0] == 0
        off = (14, 17) if path.suffix == ".log" else (0, 0)
        wanted = [(t, label) for t, label in expected if 5 < t < 29 and not off[0] < t < off[1]]
        found = [
            (float(b["time_s"]), b["label"]) for b in rows(tmp_path / f"{path.stem}.beats.csv")
        ]
        found = [(t, label) for t, label in found if 5 < t < 29]
        assert found == [(pytest.approx(t, abs=0.15), label) for t, label in wanted], path.name
        assert "asystole" not in (tmp_path / f"{path.stem}.events.csv").read_text()


def test_every_sample_record_is_analysed_or_refused_for_a_true_reason(cli, data, tmp_path):
    _, text, _ = cli("analyze", "formats", "--out", tmp_path, "--jobs", 1, "--json")
    outcomes = {Path(o["recording"]).name: o for o in json.loads(text)["recordings"]}
    assert "only annotations" in outcomes.pop("test_edfann.edf")["error"]
    assert (outcomes["03700181"]["fs"], outcomes["mixedsignals"]["fs"]) == (500, 249.89)
    assert [name for name, outcome in outcomes.items() if not sum(outcome["beats"].values())] == []
