import json
import re
from dataclasses import replace

import numpy as np
import pytest
import support.browser
from release.format_2 import format_2, saved

from beatwire.device import EVENT_KINDS, load_model, run
from beatwire.device.reference.constants import VERDICTS
from beatwire.host.display.words import KIND_NAMES, STANDARD_LEADS, VERDICT_NAMES, duration, share
from beatwire.host.parity import Check, Verdict, first_difference
from beatwire.host.report import summarize, write_parity_page, write_report
from beatwire.host.report.drawing.charts import polyline
from beatwire.host.report.drawing.strips import UNITS_PER_MM, strip
from beatwire.recordings import (
    NO_SIGNAL,
    Annotations,
    Recording,
    open_recording,
    simulate,
    write_annotations,
    write_recording,
)
from beatwire.recordings.formats.all_leads import open_other_leads
from beatwire.train.methods import read_labelled, save_method, train_method
from beatwire.train.wearer.beat_groups import beat_groups
from beatwire.train.wearer.label_file import read_shape_labels

browser, page = support.browser.browser, support.browser.page

MARKUP = '"}</style></script><img src=x onerror=alert(1)>&{{7*7}}'


@pytest.fixture(scope="module")
def wearer():
    scenes = [(200, 230, "lead_off"), (400, 430, "bigeminy")]
    return simulate(660, seed=3, s_share=0.05, v_share=0.08, episodes=scenes)


@pytest.fixture(scope="module")
def summary(wearer):
    return summarize(wearer.recording)


@pytest.fixture(scope="module")
def record(wearer, tmp_path_factory):
    path = tmp_path_factory.mktemp("records") / "wearer"
    first = replace(wearer.recording, lead="II")
    write_recording([first, replace(first, lead="V1", samples=first.samples[::-1].copy())], path)
    write_annotations(wearer.annotations, f"{path}.atr")
    return path


@pytest.fixture(scope="module")
def report(summary, tmp_path_factory):
    path = tmp_path_factory.mktemp("pages") / "report.html"
    write_report(summary, path)
    return path


def words_of(path):
    text = re.sub(r"<(style|script)\b.*?</\1>", "", path.read_text("utf-8"), flags=re.S)
    return " ".join(re.sub(r"<[^>]*>", " ", text).split())


def test_figures_match_the_simulation(cli, record, wearer):
    status, out, _ = cli("report", record, "--json")
    figures, truth = json.loads(out), wearer.annotations.beats()
    assert status == 0
    assert sum(figures["beats"].values()) == pytest.approx(len(truth), rel=0.02)
    assert figures["ectopy"]["V"]["percent"] == pytest.approx(
        100 * np.mean(truth.labels == "V"), 0.1
    )
    assert figures["unreadable_s"] == pytest.approx(30, abs=4)
    assert figures["heart_rate"]["mean"] == pytest.approx(60 * len(truth) / 630, abs=2)
    assert 1 < figures["longest_rr_s"]["value"] < 3, "the lost half minute is no RR interval"
    assert any(start < 415 < end for start, end in figures["episodes"]["bigeminy"]["spans"])
    assert 120 < figures["intervals"]["pr_ms"] < 210
    assert figures["hrv"]["rmssd_ms"] < 60
    assert len(figures["stretches"]) >= 19


@pytest.mark.parametrize(("seconds", "verdict"), [(30, "af"), (130, None)])
def test_a_short_recording_shows_the_verdict(cli, tmp_path, seconds, verdict):
    model = saved(format_2(verdict="af", af=True), tmp_path / "own.bwm")
    words = ["report", write_recording(simulate(seconds).recording, tmp_path / "a")]
    printed = cli(*words, "--model", model, "--out", tmp_path / "a.html")[1]
    page = words_of(tmp_path / "a.html")
    assert ("verdict     af" in printed) == bool(verdict)
    assert ("verdict on the whole recording Atrial fibrillation" in page) == bool(verdict)
    assert "Analysed by the model own.bwm" in page and "may also be flutter" in page
    assert json.loads(cli(*words, "--model", model, "--json")[1])["verdict"] == verdict


def test_every_verdict_has_its_words():
    assert tuple(VERDICT_NAMES) == VERDICTS


def test_runs_are_counted(summary):
    beats = summary.results.beats[:14].copy()
    beats["label"] = ["NSV".index(label) for label in "VNVVNVVVVNSVVV"]
    changed = replace(summary, results=replace(summary.results, beats=beats))
    runs = changed.runs("V")
    assert (runs.singles, runs.pairs, runs.runs, runs.longest) == (1, 1, 2, 4)
    assert runs.longest_at_s == changed.times_s[5]
    assert changed.runs("F").longest_at_s is None


def test_the_command_writes_every_part(cli, record, tmp_path):
    save_method(train_method("wavelet", [read_labelled(record, 1)]), tmp_path / "w.bwt")
    out = tmp_path / "new" / "report.html"
    status, printed, _ = cli("report", record, "--out", out, "--opinion", tmp_path / "w.bwt")
    assert status == 0
    assert "1 lead_off" in printed
    text = words_of(out)
    for part in (
        "Heart rate, beats a minute",
        "Ventricular beats in each 1 min",
        "Tachogram",
        "Poincaré",
        "RMSSD",
        "QTcF",
        "ST level, mV",
        "Bigeminy",
        "V1, 10 mm/mV",
        "wavelet, on II: disagrees on",
        "Shape 3",
    ):
        assert part in text


def test_every_event_kind_has_a_name():
    assert set(KIND_NAMES) == set(EVENT_KINDS)


@pytest.mark.parametrize(
    "change",
    [
        lambda samples: samples[:1],
        lambda samples: samples[:400],
        lambda samples: samples[:2000],
        lambda samples: 0 * samples[:40_000],
        lambda samples: 0 * samples[:40_000] + NO_SIGNAL,
        lambda samples: np.random.default_rng(0).integers(-32768, 32768, 40_000, np.int16),
    ],
    ids=["a sample", "a beat", "a few beats", "flat", "all lost", "noise"],
)
@pytest.mark.parametrize("gain", [1000, None])
@pytest.mark.filterwarnings("error")
def test_poor_recordings_still_get_a_page(wearer, tmp_path, change, gain):
    recording = replace(wearer.recording, samples=change(wearer.recording.samples))
    summary = summarize(replace(recording, counts_per_mv=gain))
    write_report(summary, tmp_path / "poor.html")
    json.dumps(summary.to_dict(), allow_nan=False)
    assert not re.search(r"\b(nan|inf|None)\b", (tmp_path / "poor.html").read_text("utf-8"))
    assert ("No beats were found" in words_of(tmp_path / "poor.html")) == (not len(summary.labels))


@pytest.mark.parametrize("fs", [100, 360, 1000])
def test_a_recording_without_signal_is_wholly_unreadable_and_shows_no_rhythm(tmp_path, fs):
    summary = summarize(Recording("lost", fs, np.full(70 * fs, NO_SIGNAL, np.int16)))
    write_report(summary, tmp_path / "lost.html")
    assert "Unreadable 100%" in words_of(tmp_path / "lost.html")
    assert "Usual rhythm" not in words_of(tmp_path / "lost.html")


def test_hours_add_up_and_the_file_stays_small(wearer, report, tmp_path):
    summary = summarize(replace(wearer.recording, samples=np.tile(wearer.recording.samples, 12)))
    write_report(summary, tmp_path / "long.html")
    table = (tmp_path / "long.html").read_text("utf-8").partition('id="hours"')[2]
    beats = re.findall(r"<th>\d h</th>\s*<td>([\d,]+)", table)
    assert len(beats) == 3
    assert sum(int(count.replace(",", "")) for count in beats) == len(summary.labels)
    assert (tmp_path / "long.html").stat().st_size < 3 * report.stat().st_size


def test_twelve_leads_stand_in_four_groups_of_three(cli, wearer, tmp_path):
    ten_seconds = replace(wearer.recording, samples=wearer.recording.samples[:3600])
    leads = [replace(ten_seconds, lead=name.lower()) for name in reversed(STANDARD_LEADS)]
    write_recording(leads, tmp_path / "rest")
    assert cli("report", tmp_path / "rest", "--out", tmp_path / "rest.html")[0] == 0
    section = re.search(
        'id="leads".*?</section>', (tmp_path / "rest.html").read_text("utf-8"), re.S
    )
    groups = [re.findall(r'"note">(\w+),', g) for g in section[0].split("<figure")[1:]]
    assert groups == [list(STANDARD_LEADS[at : at + 3]) for at in (0, 3, 6, 9)]


def test_a_lead_is_not_shown_twice_where_two_share_a_name(record, tmp_path):
    (tmp_path / "wearer.dat").write_bytes(record.with_suffix(".dat").read_bytes())
    header = record.with_suffix(".hea").read_text().replace(" V1", " II")
    (tmp_path / "wearer.hea").write_text(header)
    (other,) = open_other_leads(open_recording(tmp_path / "wearer", "2"))
    assert np.array_equal(other.read().samples, open_recording(record, "II").read().samples)


def test_names_and_birth_dates_stay_out(cli, wearer, tmp_path):
    header = 'Name,Erika Example\nDate of Birth,"Mar 4, 1961"\nSample Rate,360 hertz\nUnit,µV\n\n'
    values = "\n".join(map(str, wearer.recording.samples[:10800]))
    (tmp_path / "watch.csv").write_text(header + values, "utf-8")
    status, out, _ = cli("report", tmp_path / "watch.csv", "--out", tmp_path / "w.html", "--json")
    assert status == 0
    assert not re.search(
        f"Erika|Mar 4|{tmp_path.name}", out + (tmp_path / "w.html").read_text("utf-8")
    )
    assert "1961" not in words_of(tmp_path / "w.html")


def test_bad_destinations_are_refused_and_nothing_is_lost(cli, record, tmp_path):
    samples = record.with_suffix(".dat")
    before = samples.read_bytes()
    for command in (
        ("report", record, "--out"),
        ("evaluate", record, "--html"),
        ("verify", record, "--target", "c", "--html"),
    ):
        for out, message in (
            (samples, "not an HTML page"),
            (tmp_path, "is a folder"),
            (tmp_path / "a.pdf", "print one from a browser"),
        ):
            status, _, error = cli(*command, out)
            assert (status, message in error) == (2, True)
    assert samples.read_bytes() == before
    assert cli("report", tmp_path / "absent", "--out", tmp_path / "a.html")[0] == 2
    assert cli("report", record, "--opinion", "x.bwt")[0] == 2
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("fs", [125, 2000])
def test_a_strip_has_the_standard_scale_and_keeps_a_spike(fs):
    samples = np.zeros(8 * fs, np.int16)
    samples[2 * fs + 1] = 200
    (lane,) = strip("", "", [Recording("pulse", fs, samples, "II", 200)], 0, {}).lanes
    x, y = np.array(re.findall(r"-?\d+", lane.path), int).reshape(-1, 2).cumsum(0).T / UNITS_PER_MM
    assert np.ptp(y) == 10
    assert x[y.argmin()] == pytest.approx(50, abs=0.25)


def test_a_line_breaks_at_a_gap():
    assert polyline([0, 1, 2, 3, 4], [5, 4, np.nan, 7, 9]) == "M0 5l1-1M3 7l1 2"


def test_rounding_hides_nothing():
    assert [share(n, 100_000) for n in (0, 1, 99_999)] == ["0%", "<0.1%", ">99.9%"]
    assert [duration(s) for s in (2.04, 59.7, 3599.8)] == ["2.0 s", "1 min", "1 h"]


def test_the_evaluation_page_shows_the_errors(cli, record, wearer, tmp_path):
    beats = wearer.annotations.beats()
    symbols = beats.labels
    symbols[np.flatnonzero(symbols == "V")[:7]] = "N"
    kept = np.arange(len(beats)) != np.flatnonzero(symbols == "S")[0]
    write_annotations(Annotations(360, beats.samples[kept], symbols[kept]), tmp_path / "wearer.bw")
    out = tmp_path / "scores.html"
    assert cli("evaluate", record, "--test-dir", tmp_path, "--start", 0, "--html", out)[0] == 0
    text = words_of(out)
    assert "wearer 8 100% V called N (7), missed S (1)" in text
    assert "Missed S record wearer at" in text
    assert cli("evaluate", record, "--test", "atr", "--html", out)[0] == 0
    assert "There are no errors" in words_of(out)


def test_the_parity_page_of_a_pass(cli, record, tmp_path):
    out = tmp_path / "parity.html"
    assert cli("verify", record, "--target", "onnx", "--seconds", 20, "--html", out)[0] == 0
    assert "Parity PASSED" in words_of(out)
    assert "differs" not in words_of(out)


def test_the_parity_page_shows_both_sides_of_a_difference(wearer, tmp_path):
    samples, model = wearer.recording.samples[:10800], load_model()
    expected = run(samples, 360, model, trace=True)
    filtered, featured = (
        replace(expected, blocks=expected.blocks.copy()),
        replace(expected, beats=expected.beats.copy()),
    )
    filtered.blocks["filtered"][100, 3] += 1
    featured.beats["features"][20, 0] ^= 1
    checks = [
        Check("r", "c", "mlp", 1, samples, expected, s, difference=first_difference(expected, s))
        for s in (filtered, featured)
    ]
    checks.append(Check(MARKUP, "c", "mlp", 1, problems=[f"no answer {MARKUP}"]))
    write_parity_page(Verdict(tuple(checks)), tmp_path / "parity.html")
    text = words_of(tmp_path / "parity.html")
    assert "Parity FAILED: 3 of 3" in text
    assert "Output of the stage filter" in text
    assert re.findall(r"(\d+) differs", text) == [str(expected.samples[20])]
    assert (
        "dwt_0 {} → {}".format(*(s.beats["features"][20, 0] for s in (expected, featured))) in text
    )
    assert "<img" not in (tmp_path / "parity.html").read_text("utf-8")


def test_labels_chosen_in_a_browser_are_read_back(page, report, summary, tmp_path):
    groups = beat_groups(summary.recording, summary.results)
    page.goto(report.as_uri())
    assert page.is_disabled("#save-labels")
    for group, label in ((1, "N"), (2, "Q"), (3, "F"), (3, "")):
        page.check(f'input[name="group-{group}"][value="{label}"]')
    with page.expect_download() as download:
        page.click("#save-labels")
    assert download.value.suggested_filename == f"{summary.recording.name}.shapes.json"
    download.value.save_as(tmp_path / "labels.json")
    labels = read_shape_labels(tmp_path / "labels.json", summary.recording)
    assert set(labels.symbols) == {"N", "Q"}
    for group, label in zip(groups, "NQ", strict=False):
        assert (
            labels.samples[labels.symbols == label] == summary.results.samples[group.members]
        ).all()
    assert page.locator("#gallery output").all_inner_texts()[:3] == ["confirmed", "corrected", ""]
    assert [url for url in page.requested if not url.startswith("blob:")] == [report.as_uri()]


def test_the_page_fits_a_phone_and_prints_to_scale(page, report):
    page.set_viewport_size({"width": 340, "height": 700})
    page.goto(report.as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    page.emulate_media(media="print")
    width_px = page.locator("#strips .lane svg").first.bounding_box()["width"]
    assert width_px / 96 * 25.4 == pytest.approx(7.2 * 25, abs=0.2)
    assert not page.is_visible("#save-labels")


def test_text_from_files_stays_text(page, wearer, tmp_path):
    samples = wearer.recording.samples[:10800]
    recording = Recording(MARKUP + "\udcff", 360, samples, MARKUP)
    write_report(summarize(recording), tmp_path / "page.html", [recording])
    page.goto((tmp_path / "page.html").as_uri())
    assert page.inner_text("h1") == MARKUP + "?"
    assert page.locator("img").count() == 0
    assert page.inner_text("#progress").startswith("0 of")
