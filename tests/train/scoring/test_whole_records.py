import json
from dataclasses import replace

import pytest
from release.pins import MODELS

from beatwire.device import Limits
from beatwire.recordings import simulate, write_annotations, write_recording
from beatwire.train import evaluate
from beatwire.train.scoring.findings import find_in


def save_alarm(folder, name, kind, truth, seconds=300, episodes=()):
    write_recording(simulate(seconds, 125, episodes=episodes).recording, folder / name)
    with (folder / f"{name}.hea").open("a") as header:
        print(f"#{kind}\n#{truth} alarm", file=header)


@pytest.fixture
def alarms(tmp_path):
    save_alarm(tmp_path, "still", "Asystole", "True", episodes=[(285, 293, "asystole")])
    save_alarm(tmp_path, "hidden", "Asystole", "True")
    save_alarm(
        tmp_path, "slowish", "Bradycardia", "False", episodes=[(250, 299, "bradycardia", 54)]
    )
    return tmp_path


@pytest.fixture
def strips(tmp_path):
    for name, episodes in (("a", []), ("b", [(0, 30, "af")]), ("c", [])):
        write_recording(simulate(30, episodes=episodes, s_share=0).recording, tmp_path / name)
    (tmp_path / "REFERENCE.csv").write_text("a,N\nb,A\nc,O\nabsent,N\n")
    return tmp_path


def rows(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_bedside_alarms_are_scored_by_kind(cli, alarms):
    status, out, _ = cli("evaluate", alarms, "--html", alarms / "page.html")
    assert status == 0
    assert {"asystole 1 1 0 0 16.67", "gross 1 1 0 1 28.57"} <= set(rows(out))
    assert "QRS" not in out
    page = (alarms / "page.html").read_text("utf-8")
    assert "28.57" in page and "Every record" not in page
    assert "True alarms lost: hidden." in out and "True alarms lost: hidden." in page


def test_a_flag_changes_only_its_own_limit(cli, alarms):
    report = json.loads(cli("evaluate", alarms / "slowish", "--bradycardia", 60, "--json")[1])
    (record,) = report["alarm_records"]
    assert (record["kept"], record["limits"]["tachycardia_bpm"]) == (True, 130)
    assert report["gross"]["alarms"]["bradycardia"]["fp"] == 1
    assert evaluate(alarms / "slowish", limits=Limits()).alarm_records[0].limits == Limits()


def test_a_record_that_ends_before_its_alarm_is_refused(cli, tmp_path):
    save_alarm(tmp_path, "cut", "Asystole", "False", seconds=20)
    status, _, err = cli("evaluate", tmp_path)
    assert (status, "cut lasts 20.0 s, but its alarm is at 300 s" in err) == (2, True)


def test_verdicts_are_scored_on_recordings_shorter_than_the_learning_time(cli, strips, monkeypatch):
    def with_verdict(*arguments):
        results = find_in(*arguments)
        has_af = any(episode.kind == "af" for episode in results.episodes)
        return replace(results, verdict="af" if has_af else "normal")

    monkeypatch.setattr("beatwire.train.scoring.evaluation.find_in", with_verdict)
    words = ("evaluate", strips, "--model", MODELS["mlp"])
    report = json.loads(cli(*words, "--json")[1])
    assert (report["records"], report["too_short"]) == ([], [])
    assert [record["verdict"] for record in report["verdict_records"]] == ["normal", "af", "normal"]
    assert report["gross"]["verdicts"]["confusion"]["other"]["normal"] == 1
    text = rows(cli(*words, "--html", strips / "page.html")[1])
    assert {"other 1 0 0 0 0.00", "Mean F1 of normal, af and other: 55.56"} <= set(text)
    assert "55.56" in (strips / "page.html").read_text("utf-8")


def test_a_model_without_verdicts_is_scored_by_its_af_event(cli, strips):
    out = cli("evaluate", strips, "--model", MODELS["mlp"], "--html", strips / "page.html")[1]
    assert "af event 1 0 0 100.00 100.00 100.00" in rows(out)
    assert "No verdicts" in out and "No verdicts" in (strips / "page.html").read_text("utf-8")


def test_annotations_come_before_a_whole_label_and_unlabelled_records_are_left_out(strips, caplog):
    write_annotations(simulate(30, s_share=0).annotations, strips / "a.atr")
    (strips / "REFERENCE.csv").write_text("a,N\nb,A\n")
    evaluation = evaluate(strips, start_s=0)
    assert [record.name for record in evaluation.records] == ["a"]
    assert [record.name for record in evaluation.verdict_records] == ["b"]
    assert "want of labels: c" in caplog.text
    assert evaluate(strips).too_short == ["a"]


def test_a_table_is_not_read_for_annotated_recordings(strips):
    write_annotations(simulate(30, s_share=0).annotations, strips / "a.atr")
    (strips / "REFERENCE.csv").write_text("a,-1\n")
    assert evaluate(strips / "a", start_s=0).verdicts is None
    with pytest.raises(ValueError, match="there is no label '-1'"):
        evaluate(strips / "b")


def test_a_table_one_folder_up_must_name_the_folder(tmp_path):
    for name in "ab":
        write_recording(simulate(10).recording, tmp_path / "A00" / name)
    (tmp_path / "REFERENCE.csv").write_text("A00/a,O\nb,N\n")
    assert [(r.name, r.label) for r in evaluate(tmp_path).verdict_records] == [("a", "other")]
