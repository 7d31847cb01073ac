import json
from dataclasses import replace
from datetime import time

import edfio
import numpy as np
import pytest
import support.browser

from beatwire.host.commands.recordings import report as report_command
from beatwire.recordings import Annotations, simulate, write_annotations, write_recording

browser, page = support.browser.browser, support.browser.page

WEARER = simulate(300, seed=3, v_share=0.08, episodes=[(100, 106, "vt"), (200, 203, "pause")])


@pytest.fixture
def record(tmp_path):
    write_recording(replace(WEARER.recording, lead="II"), tmp_path / "wearer")
    return tmp_path / "wearer"


@pytest.fixture
def figures(cli):
    def report(*words):
        status, out, error = cli("report", *words, "--json")
        assert status == 0, error
        return json.loads(out)

    return report


def labels_file(path, times, labels):
    path.write_text("time_s,label\n" + "".join(map("{},{}\n".format, times, labels)))
    return path


def saved_from(page, path):
    with page.expect_download() as download:
        page.click("#save-labels")
    download.value.save_as(path)
    return path


def test_everything_is_counted_again_from_annotations(figures, record, tmp_path):
    times = np.delete(np.arange(0.5, 300, 0.5), range(300, 305))
    labels = np.full(len(times), "N")
    labels[[20, 40, 41, 80, 81, 82, 83, 84]], labels[500] = "V", "S"
    before = figures(record)
    after = figures(record, "--labels", labels_file(tmp_path / "mine.csv", times, labels))
    assert after["beats"] == {"N": len(times) - 9, "S": 1, "V": 8, "F": 0, "Q": 0}
    assert [after["ectopy"]["V"][key] for key in ("singles", "pairs", "runs")] == [1, 1, 1]
    spans = {kind: each["spans"] for kind, each in after["episodes"].items()}
    assert np.allclose(spans["pause"], [[150, 153]], atol=0.01)
    assert np.allclose(spans["vt"], [[40.5, 42.5]], atol=0.01)
    assert len(spans["couplet"]) == 1 and "tachycardia" in spans
    assert after["heart_rate"]["mean"] == pytest.approx(119, abs=1)
    assert after["hrv"]["rmssd_ms"] != before["hrv"]["rmssd_ms"]
    review = after["review"]
    assert review["added"] - review["removed"] == len(times) - sum(before["beats"].values())
    assert "review" not in before


def test_annotations_of_a_part_leave_the_rest_alone(figures, record, tmp_path):
    times = WEARER.annotations.beats().times
    times = times[(times > 90) & (times < 120)]
    before = figures(record)["episodes"]
    after = figures(record, "--labels", labels_file(tmp_path / "a.csv", times, "N" * len(times)))
    assert "vt" in before and "vt" not in after["episodes"]
    assert after["episodes"]["pause"] == before["pause"]
    assert after["review"]["annotated_s"] == pytest.approx([90, 120], abs=1)


def test_labels_that_do_not_fit_are_refused(cli, record, tmp_path):
    late = labels_file(tmp_path / "late.csv", [1, 900], "NN")
    (tmp_path / "broken.json").write_text("{")
    for files, message in (
        ([late], "lasts 300.0 s"),
        ([late, late], "one of annotations"),
        ([tmp_path / "broken.json"], "broken.json"),
        ([tmp_path / "absent.atr"], "absent.atr"),
    ):
        status, _, error = cli("report", record, *(f"--labels={file}" for file in files))
        assert status == 2 and message in error


def test_a_review_in_a_browser_is_counted_shown_and_can_be_undone(page, figures, record, tmp_path):
    first, second = tmp_path / "first.html", tmp_path / "second.html"
    before = figures(record, "--out", first)
    page.goto(first.as_uri())
    assert "Not reviewed" in page.inner_text("#reviewed")
    page.check('.strip input[value^="pause"]')
    page.check('input[name="group-1"][value="S"]')
    saved = saved_from(page, tmp_path / "saved.json")
    after = figures(record, "--labels", saved, "--out", second)
    assert "pause" in before["episodes"] and "pause" not in after["episodes"]
    assert after["longest_rr_s"]["value"] < 2 < before["longest_rr_s"]["value"]
    assert after["beats"]["S"] - before["beats"]["S"] == after["review"]["changed"] > 200

    page.goto(second.as_uri())
    assert "1 episode rejected" in page.inner_text("#reviewed")
    assert saved_from(page, tmp_path / "again.json").read_text() == saved.read_text()
    page.uncheck("#rejected input")
    page.check('input[name="group-1"][value=""]')
    page.check('.strip input[value^="vt"]')
    undone = figures(record, "--labels", saved_from(page, tmp_path / "undone.json"))
    assert undone["episodes"]["pause"] == before["episodes"]["pause"]
    assert "vt" not in undone["episodes"]
    assert undone["ectopy"]["V"]["runs"] == before["ectopy"]["V"]["runs"] - 1


def test_the_clock_and_the_notes_appear_only_when_asked_for(figures, tmp_path):
    signal = edfio.EdfSignal(WEARER.recording.millivolts(), 360, label="ECG")
    notes = [edfio.EdfAnnotation(201, None, "Dizzy")]
    edfio.Edf([signal], starttime=time(21, 58), annotations=notes).write(tmp_path / "a.edf")
    assert "clock" not in figures(tmp_path / "a.edf", "--out", tmp_path / "plain.html")
    found = figures(tmp_path / "a.edf", "--clock", "--out", tmp_path / "clock.html")
    clock = found["clock"]
    assert (clock["began"], clock["notes"]) == ("21:58:00", [{"time_s": 201, "text": "Dizzy"}])
    assert (clock["day"]["pauses"], clock["night"]["pauses"]) == (0, 1)
    assert clock["day"]["beats"] + clock["night"]["beats"] == sum(found["beats"].values())
    plain, timed = ((tmp_path / f"{name}.html").read_text("utf-8") for name in ("plain", "clock"))
    for words in ("21:58:00", "22:01:21", "Dizzy"):
        assert words in timed and words not in plain


def test_notes_come_from_wfdb_annotations_too(figures, record, caplog):
    write_annotations(Annotations(360, [3600], ['"'], ["button"]), f"{record}.atr")
    clock = figures(record, "--clock")["clock"]
    assert clock == {"began": None, "date": None, "notes": [{"time_s": 10, "text": "button"}]}
    assert "no time of day" in caplog.text


def test_a_lead_read_in_pieces_gives_the_same_page(figures, record, tmp_path, monkeypatch):
    held = figures(record, "--out", tmp_path / "held.html")
    monkeypatch.setattr(report_command, "_MOST_HELD_SAMPLES", 0)
    assert figures(record, "--out", tmp_path / "pieces.html") == held
    assert (tmp_path / "pieces.html").read_bytes() == (tmp_path / "held.html").read_bytes()


def test_in_print_the_caution_leads_and_no_axis_leaves_its_chart(page, figures, record, tmp_path):
    figures(record, "--out", tmp_path / "a.html")
    page.goto((tmp_path / "a.html").as_uri())
    page.emulate_media(media="print")
    assert "not a medical device" in page.inner_text("header")
    # What hangs out of a chart's box is printed on the next sheet if the chart ends a page.
    overhangs = page.locator(".chart").evaluate_all(
        """charts => charts.map(chart => Math.max(...[...chart.querySelectorAll("text, span")]
            .map(label => label.getBoundingClientRect().bottom))
            - chart.getBoundingClientRect().bottom)"""
    )
    assert len(overhangs) > 3 and max(overhangs) <= 0
