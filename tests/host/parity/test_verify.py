import json
import re
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from release.format_2 import format_2
from support.link import (
    MICROPYTHON,
    by_frame,
    device,
    each_runtime,
    ecg,
    line,
    over_tcp,
    shipped,
)

from beatwire.device import FEATURE_NAMES, LABELS, NO_SIGNAL, run, save_model
from beatwire.device.reference.link.frames import Kind
from beatwire.device.reference.results import EVENT
from beatwire.export.golden import write_golden
from beatwire.export.onnx import integer_graph
from beatwire.host.firmware.builds import DEVICE_FOLDER, build_c_device
from beatwire.host.link import Adc, connect
from beatwire.host.parity import Verdict, first_difference, verify, verify_telemetry
from beatwire.host.parity.compare import count_differences
from beatwire.recordings import Recording, simulate, write_recording

each_target = pytest.mark.parametrize("target", ["c", "onnx", MICROPYTHON])


def both_models():
    return {name: shipped(name) for name in ("mlp", "knn")}


def only(verdict):
    (check,) = verdict.checks
    return check


def failures(verdict):
    return [str(check) for check in verdict.checks if not check.passed]


@pytest.fixture
def record(tmp_path):
    write_recording(ecg(), tmp_path / "sim")
    return tmp_path / "sim"


@each_target
def test_part_of_mitdb_is_equal(target, data, cli):
    records = [f"mitdb/{name}" for name in (100, 108, 203, 207, 208, 217, 232)]
    models = ["--model", "mlp", "--model", "knn"]
    options = ["--seconds", 120, "--seed", 1, "--json"]
    status, out, _ = cli("verify", *records, "--target", target, *models, *options)
    report = json.loads(out)
    assert (status, report["differences"], len(report["checks"])) == (0, 0, 14)
    assert all(check["samples"] == 120 * 360 and check["beats"] > 60 for check in report["checks"])


@each_target
def test_other_rates_and_full_scale_input_are_equal(target):
    recordings = [ecg(15, fs) for fs in (100, 128, 257.3, 1000, 2000)]
    wild = np.random.default_rng(0).choice([-32767, 32767, NO_SIGNAL], 3000, p=[0.49, 0.49, 0.02])
    loud = np.clip((ecg().samples - np.median(ecg().samples)) * 400, -32767, 32767)
    recordings.append(Recording("loud", 360, np.concatenate([loud, wild, loud]).astype(np.int16)))
    verdict = verify(recordings, target, both_models(), seed=7)
    assert (failures(verdict), len(verdict.checks)) == ([], 12)


def with_one_weight_changed(model):
    """The first change by one count that shows in the scores."""
    before = run(ecg().samples, 360, model).beats
    *hidden, last = model.layers
    for index in range(last.weights.size):
        weights = last.weights.copy()
        weights.flat[index] += -1 if weights.flat[index] > 0 else 1
        changed = replace(model, layers=(*hidden, replace(last, weights=weights)))
        if not np.array_equal(run(ecg().samples, 360, changed).beats, before):
            return changed
    raise AssertionError("no weight matters")


@each_runtime
def test_one_weight_fails(runtime):
    with device(runtime, with_one_weight_changed(shipped())) as port:
        check = only(verify(ecg(), port))
    assert "wrong model" in check.problems[0]
    assert check.difference.stage == "scores"
    assert check.difference.sample in check.expected.samples
    assert check.difference.expected != check.difference.actual


def test_one_weight_fails_even_if_the_device_claims_the_right_model():
    def claim(frame):
        body = frame.body[:6] + shipped().hash.to_bytes(4, "little") + frame.body[10:]
        return frame._replace(body=body) if frame.kind == Kind.GREETING else frame

    with (
        device("c", with_one_weight_changed(shipped())) as far,
        line(far, to_host=by_frame(claim)) as port,
    ):
        check = only(verify(ecg(), port))
    assert (check.passed, check.problems, check.difference.stage) == (False, [], "scores")


def test_one_weight_fails_in_the_onnx_graph(monkeypatch):
    changed = integer_graph.to_integer_onnx(with_one_weight_changed(shipped()))
    monkeypatch.setattr(integer_graph, "to_integer_onnx", lambda _: changed)
    assert only(verify(ecg(), "onnx")).difference.stage == "scores"


def test_onnx_is_not_blamed_for_labels_that_the_rhythm_stage_changed(monkeypatch):
    def relabelling(*arguments, **options):
        results = run(*arguments, **options)
        results.beats["label"][3] = LABELS.index("Q")
        return results

    monkeypatch.setattr("beatwire.export.golden.run", relabelling)
    assert verify(ecg(), "onnx").passed


@pytest.mark.parametrize("kind", ["mlp", "knn"])
def test_onnx_is_not_blamed_for_early_beats_in_af_or_for_the_verdict(kind):
    recording, model = simulate(60, s_share=0.15).recording, format_2(kind, af=True)
    results = run(recording.samples, recording.fs, model)
    assert "N" in results.labels[results.beats["scores"].argmax(1) == LABELS.index("S")]
    assert verify(recording, "onnx", model).passed


def test_one_filter_coefficient_fails(tmp_path):
    shutil.copytree(DEVICE_FOLDER / "c", tmp_path / "c")
    tables = tmp_path / "c" / "tables.h"
    text, count = re.subn(r"(#define BW_LOWPASS_2 )(.+)", r"\1(\2 + 1)", tables.read_text())
    assert count == 1
    tables.write_text(text)
    with device("c", program=build_c_device(tmp_path / "c", ["-O0"])) as port:
        check = only(verify(ecg(), port))
    assert (check.passed, check.difference.stage) == (False, "filter")
    assert check.difference.expected != check.difference.actual
    assert len(check.actual.blocks) == len(check.expected.blocks)


def add_one_to_sample(index, streams):
    """A line that changes one sample of the first few streams, and mends the frame's checksum."""
    tags, seen, offset = [], {}, 0

    def change(frame):
        nonlocal offset
        if frame.kind == Kind.REPLAY and frame.stream not in tags:
            tags.append(frame.stream)
            offset = 0
        if frame.kind != Kind.SAMPLES or len(tags) > streams:
            return frame
        samples = np.frombuffer(frame.body, "<i2").copy()
        if frame.number not in seen:
            seen[frame.number], offset = offset, offset + len(samples)
        samples[np.arange(len(samples)) + seen[frame.number] == index] += 1
        return frame._replace(body=samples.tobytes())

    return by_frame(change)


@each_runtime
def test_one_sample_off_by_one_count_fails(runtime):
    with device(runtime) as far, line(far, add_one_to_sample(4321, streams=2)) as port:
        check = only(verify(ecg(), port))
    value = int(ecg().samples[4321])
    assert str(check.difference) == (
        "first difference at sample 4321, stage input: "
        f"the sample is {value} in the reference and {value + 1} on the target"
    )
    assert not check.passed


def test_a_fault_that_does_not_repeat_still_fails():
    with device("c") as far, line(far, add_one_to_sample(4321, streams=1)) as port:
        check = only(verify(ecg(), port))
    assert not check.passed
    assert "comes and goes" in check.problems[0]


@pytest.mark.parametrize(
    ("part", "field", "stage"),
    [
        ("blocks", "resampled", "resample"),
        ("blocks", "filtered", "filter"),
        ("blocks", "envelope", "envelope"),
        ("beats", "position", "qrs"),
        ("beats", "features", "features"),
        ("beats", "scores", "scores"),
        ("beats", "label", "label"),
        ("events", "active", "events"),
        ("vitals", "quality", "vitals"),
    ],
)
def test_every_stage_is_named(part, field, stage):
    expected = run(ecg().samples, 360, shipped(), trace=True)
    expected = replace(expected, events=np.array([(600 * n, 2, n % 2) for n in range(5)], EVENT))
    records = getattr(expected, part).copy()
    records[field][3:] ^= 1
    difference = first_difference(expected, replace(expected, **{part: records}))
    assert difference.stage == stage
    assert difference.expected != difference.actual
    if part == "blocks":
        assert difference.sample == 3 * 16 * 360 // 150
    if field == "features":
        assert difference.sample == expected.samples[3]
        assert FEATURE_NAMES[0] in difference.what
    assert first_difference(expected, expected) is None


@pytest.mark.parametrize("verdict", ["normal", None])
def test_the_verdict_is_the_last_stage(verdict):
    expected = run(ecg().samples, 360, format_2(verdict="af"))
    actual = replace(expected, verdict=verdict)
    assert str(first_difference(expected, actual)) == (
        "first difference, stage verdict: "
        f"the verdict is af in the reference and {verdict or 'none'} on the target"
    )
    assert count_differences(expected, actual) == 1
    assert first_difference(expected, replace(actual, vitals=actual.vitals[1:])).stage == "vitals"


def test_a_devices_verdict_is_compared():
    with device("c", format_2(verdict="af")) as port:
        assert only(verify(ecg(), port, format_2(verdict="af"))).passed
        difference = only(verify(ecg(), port, format_2(verdict="other"))).difference
    assert (difference.stage, difference.expected, difference.actual) == ("verdict", "other", "af")


def test_a_device_with_a_later_pipeline_runs_this_one():
    def later(frame):
        body = frame.body[:2] + b"\x09" + frame.body[3:]
        return frame._replace(body=body) if frame.kind == Kind.GREETING else frame

    with device("c", shipped("mlp-1")) as far, line(far, to_host=by_frame(later)) as port:
        check = only(verify(ecg(), port, "mlp-1"))
    assert (check.passed, check.device.pipeline_version) == (True, 9)


def test_a_missing_last_beat_is_a_difference():
    expected = run(ecg().samples, 360, shipped())
    difference = first_difference(expected, replace(expected, beats=expected.beats[:-1]))
    assert (difference.stage, difference.actual) == ("qrs", None)
    assert difference.sample == expected.samples[-1]


@each_target
def test_no_beats_to_compare_fails(target):
    check = only(verify(Recording("flat", 360, np.zeros(3600, np.int16)), target))
    assert check.failures == ["there were no beats to compare"]


def test_no_checks_is_no_pass():
    assert not Verdict(()).passed


def test_a_silent_device_fails_and_is_reported_as_junit(cli, record, tmp_path):
    junit = tmp_path / "reports" / "parity.xml"
    with line(to_device=lambda _: b"") as port:
        targets = ["--target", "onnx", "--target", port]
        status, out, _ = cli("verify", record, *targets, "--timeout", 0.5, "--junit", junit)
    assert status == 1
    assert "is silent" in out
    suite = ElementTree.parse(junit).find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert "is silent" in suite.find("testcase/failure").get("message")


def test_a_refused_model_fails():
    with device("c", shipped().to_bytes()[:-1]) as port:
        check = only(verify(ecg(), port))
    assert check.failures == ["the device refused its model: the model is truncated"]


def test_a_pyserial_url_is_a_target():
    with device("c") as port, over_tcp(port) as url:
        assert verify(ecg(), url).passed


@each_runtime
def test_telemetry_is_checked_on_the_samples_sent(runtime, cli, record):
    status, out, _ = cli("verify", record, "--target", runtime, "--telemetry", "--seconds", 8)
    assert status == 0, out


def test_telemetry_with_a_wrong_beat_fails_and_the_device_samples_on():
    def relabel(frame):
        body = frame.body[:14] + b"\4" + frame.body[15:]
        return frame._replace(body=body) if frame.kind == Kind.BEAT else frame

    with (
        device("c", adc=Adc(ecg().samples, 360, speed=8)) as far,
        line(far, to_host=by_frame(relabel)) as port,
    ):
        check = only(verify_telemetry([], port, seconds=8))
        with connect(port) as session:
            assert session.greeting.mode == "telemetry"
    assert (check.difference.stage, check.difference.actual) == ("label", "Q")


def test_a_gap_in_telemetry_is_reported():
    lose = by_frame(lambda f: None if f.kind >= Kind.SIGNAL and f.number == 9 else f)
    with (
        device("c", adc=Adc(ecg().samples, 360, speed=20)) as far,
        line(far, to_host=lose) as port,
    ):
        assert "had a gap" in only(verify_telemetry([], port, seconds=8)).failures[0]


def test_golden_vectors_pass_on_their_model_and_fail_on_another(cli, tmp_path):
    golden = tmp_path / "knn.golden"
    write_golden(shipped("knn"), golden)
    assert cli("verify", "--golden", golden, "--target", "c", "--target", "onnx")[0] == 0
    with device("c") as port:
        status, out, _ = cli("verify", "--golden", golden, "--target", port)
    assert (status, "wrong model" in out) == (1, True)
    assert cli("verify", "--golden", golden, "--target", "c", "--model", "mlp")[0] == 2


def test_without_a_recording_simulated_vectors_are_used(cli, tmp_path):
    save_model(shipped("knn"), tmp_path / "own.bwm")
    status, out, _ = cli("verify", "--target", "c", "--model", tmp_path / "own.bwm")
    assert (status, out.count("PASS  simulated")) == (0, 3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--target", "avr"], "there is no target 'avr'; choose onnx, c"),
        (["--target", "/no/such/port"], "there is no port"),
        (["--target", "onnx", "--telemetry"], "no telemetry mode"),
        (["--target", "c", "--golden", "x"], "takes no recordings"),
        (["--target", "c", "--seed", "-1"], "not a whole number"),
    ],
)
def test_unusable_input_exits_2(cli, record, words, message):
    status, _, err = cli("verify", record, *words)
    assert status == 2
    assert message in err
