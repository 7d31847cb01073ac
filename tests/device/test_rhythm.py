import subprocess
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from support.firmware import runtime_sources

from beatwire.device import EVENT_KINDS, LABELS, NO_SIGNAL, Limits, Pipeline, load_model, run
from beatwire.device.reference.limits import RANGES
from beatwire.host.firmware.builds import include_flags
from beatwire.host.parity import verify
from beatwire.recordings import find_recordings, read_recording
from beatwire.recordings.simulate import Noise, Scene, Shape, simulate

FS = 250
LENGTHS = {"pause": 3, "asystole": 12}
# How far a start or an end may lie from the truth, in seconds, if more than a beat.
SLACK = {"bradycardia": 4, "tachycardia": 4, "vf": 4, "unreadable": 8, "af": 15}
EVERY_KIND = [
    (20, 40, "vf"),
    (60, 100, "af"),
    (115, 125, "asystole"),
    (135, 155, "unreadable"),
    (170, 180, "lead_off"),
    (195, 200, "vt"),
    (210, 230, "bigeminy"),
    (240, 260, "trigeminy"),
    (270, 272, "couplet"),
    (280, 283, "pause"),
    (290, 320, "bradycardia"),
    (330, 360, "tachycardia"),
    (370, 420, "flutter"),
]


@pytest.fixture(scope="module")
def model():
    return load_model()


def scripted(*episodes, seconds=100, seed=0, **options):
    return simulate(seconds, FS, seed, episodes=episodes, s_share=0, v_share=0, **options)


def signal(*episodes, **options):
    return scripted(*episodes, **options).recording.samples.copy()


def between(start_s, end_s):
    return slice(round(start_s * FS), round(end_s * FS))


def kinds(samples, model, limits=None):
    return [episode.kind for episode in run(samples, FS, model, limits).episodes]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [kind for kind in EVENT_KINDS if kind != "flutter"])
def test_each_kind_is_reported_once_with_its_start_and_end(model, kind, seed):
    simulation = scripted((30, 30 + LENGTHS.get(kind, 40), kind), seed=seed)
    episodes = run(simulation.recording.samples, FS, model).episodes
    (true,), slack = simulation.episodes, SLACK.get(kind, 1)
    assert {e.kind for e in episodes} - {"tachycardia" if kind == "vt" else ""} == {kind}
    (found,) = [episode for episode in episodes if episode.kind == kind]
    assert found.start_s == pytest.approx(true.start_s, abs=slack)
    assert found.end_s == pytest.approx(true.end_s, abs=slack)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rate", [100, 150])
def test_regular_flutter_is_af(rate, seed):
    model = load_model()
    episodes = run(signal((30, 70, "flutter", rate), seed=seed), FS, model).episodes
    (found,) = [episode for episode in episodes if episode.kind != "tachycardia"]
    assert (found.kind, found.start_s) == ("af", pytest.approx(30, abs=SLACK["af"]))
    assert found.end_s == pytest.approx(70, abs=SLACK["af"])


def test_only_the_first_models_name_flutter():
    assert kinds(signal((30, 70, "flutter")), load_model("mlp-1")) == ["flutter"]


@pytest.mark.parametrize("rate", [65, 80, 95])
def test_sinus_rhythm_with_single_ectopics_raises_nothing(model, rate):
    results = run(simulate(300, FS, rate, heart_rate=rate).recording.samples, FS, model)
    assert results.episodes == []
    assert len(results.vitals) == pytest.approx(300, rel=0.2)
    assert np.median(results.vitals["heart_rate"]) == pytest.approx(rate, abs=2)
    assert results.vitals["quality"][10:].min() > 50


@pytest.mark.parametrize("kind", ["vt", "vf", "asystole"])
@pytest.mark.parametrize("start_s", [30, 30.6, 31.2])
def test_lethal_rhythms_are_raised_within_ten_seconds(model, kind, start_s):
    simulation = scripted((start_s, 60, kind), seed=round(10 * start_s))
    so_far = simulation.recording.samples[between(0, simulation.episodes[0].start_s + 10)]
    assert kind in [e.kind for e in Pipeline(FS, model).push(so_far).episodes if e.end_s is None]


@pytest.mark.parametrize("hertz", [4, 5, 6.5])
def test_ventricular_flutter_is_vf_and_not_noise(model, hertz):
    samples = signal()
    samples[between(30, 60)] = 600 * np.sin(2 * np.pi * hertz * np.arange(30 * FS) / FS)
    assert [kind for kind in kinds(samples, model) if kind in ("vf", "unreadable")] == ["vf"]


def test_vf_is_found_at_the_very_start(model):
    assert kinds(signal((0, 30, "vf")), model)[0] == "vf"


def test_single_v_beats_do_not_keep_vt_going(model):
    simulation = scripted((30, 33, "vt"), (33, 90, "trigeminy"), heart_rate=100)
    episodes = run(simulation.recording.samples, FS, model).episodes
    assert [e.end_s < 36 for e in episodes if e.kind == "vt"] == [True]


@pytest.mark.parametrize(
    ("scene", "limits"),
    [
        (Scene(30, 60, "bradycardia", 48), Limits(bradycardia_bpm=40)),
        (Scene(30, 60, "bradycardia", 48), Limits(sustain_ms=45000)),
        (Scene(30, 60, "tachycardia", 120), Limits(tachycardia_bpm=140)),
        (Scene(30, 33, "pause"), Limits(pause_ms=3500)),
        (Scene(30, 38, "asystole"), Limits(asystole_ms=9000)),
        (Scene(30, 33, "vt", 150), Limits(vt_beats=15)),
        (Scene(30, 33, "vt", 150), Limits(vt_bpm=170)),
    ],
)
def test_each_limit_takes_effect(model, scene, limits):
    samples = signal(scene)
    assert scene.kind in kinds(samples, model)
    assert scene.kind not in kinds(samples, model, limits)


@pytest.mark.parametrize("name", RANGES)
def test_the_c_runtime_checks_limits_itself(model, name):
    for value in (RANGES[name][0] - 1, RANGES[name][1] + 1):
        limits = Limits()
        object.__setattr__(limits, name, value)
        with pytest.raises(ValueError, match="limit"):
            Pipeline(FS, model, limits)


def test_the_c_runtime_refuses_crossed_rate_limits(model):
    limits = Limits()
    object.__setattr__(limits, "bradycardia_bpm", asdict(limits)["tachycardia_bpm"])
    with pytest.raises(ValueError, match="limit"):
        Pipeline(FS, model, limits)


@pytest.mark.parametrize(("rate", "kind"), [(60, "bradycardia"), (100, "tachycardia")])
def test_a_rate_that_hovers_at_a_limit_does_not_chatter(model, rate, kind):
    results = run(signal(seconds=600, heart_rate=rate), FS, model)
    rates = results.vitals["heart_rate"][10:]
    beyond = rates < rate if kind == "bradycardia" else rates > rate
    assert np.count_nonzero(np.diff(beyond)) > 30
    assert [episode.kind for episode in results.episodes] in ([], [kind])


@pytest.mark.parametrize("seed", range(3))
def test_noise_holds_back_labels_and_alarms(model, seed):
    samples = signal((30, 70, "unreadable"), (45, 60, "bigeminy"), seed=seed)
    results = run(samples, FS, model)
    (episode,) = results.episodes
    times = results.samples / FS
    inside = (episode.start_s < times) & (times <= episode.end_s)
    doubted = results.beats["scores"].argmax(axis=1) == LABELS.index("Q")
    assert episode.kind == "unreadable"
    np.testing.assert_array_equal(results.labels == "Q", inside | doubted)
    during = results.vitals[abs(results.vitals["position"] / 600 - 52) < 12]
    assert not during["heart_rate"].any() and np.median(during["quality"]) < 50


@pytest.mark.parametrize("size", [3, 3000])
def test_noise_alone_is_unreadable(model, size):
    noise = np.random.default_rng(0).normal(0, size, 60 * FS).astype(np.int16)
    assert kinds(noise, model) == ["unreadable"]


@pytest.mark.parametrize("value", [NO_SIGNAL, 32767, -32767, 4095])
def test_a_gap_or_a_rail_is_lead_off(model, value):
    samples = signal()
    samples[between(30, 50)] = value
    results = run(samples, FS, model)
    (episode,) = [e for e in results.episodes if e.kind != "unreadable"]
    assert episode.kind == "lead_off"
    assert (episode.start_s, episode.end_s) == pytest.approx((30, 50), abs=1)
    assert not results.vitals[abs(results.vitals["position"] / 600 - 41) < 8]["quality"].any()


def test_a_constant_signal_is_lost_data(model):
    samples = signal()
    samples[between(30, 100)] = np.median(samples)
    assert set(kinds(samples, model)) - {"unreadable"} == {"lead_off"}
    assert kinds(samples[between(40, 100)], model) == ["lead_off"]


def test_beats_lost_in_a_short_gap_are_no_pause(model):
    samples = signal(heart_rate=65)
    for beat in run(samples, FS, model).samples[[40, 41]]:
        samples[beat - FS // 8 : beat + FS // 8] = NO_SIGNAL
    assert set(kinds(samples, model)) <= {"unreadable"}


def test_an_amplifier_that_recovers_from_saturation_is_no_asystole(model):
    samples = signal(noise=Noise(wander=0))
    samples[between(30, 36)] = 6000 * np.exp(-np.arange(6 * FS) / FS / 1.5)
    assert set(kinds(samples, model)) == {"unreadable"}


@pytest.mark.parametrize(("seconds", "kind"), [(2.5, "pause"), (3.5, "pause"), (6, "asystole")])
def test_a_standstill_is_found_wherever_the_frames_fall(model, seconds, kind):
    samples = signal((20, 20 + seconds, kind), seconds=40, shape=Shape(t_size=0.6))
    for step in range(17):
        assert kinds(samples[between(step / 10, 40)], model) == [kind]


@pytest.mark.parametrize("kind", ["asystole", "vf", "bradycardia", "lead_off"])
def test_the_end_of_the_stream_closes_open_events(model, kind):
    (episode,) = run(signal((70, 100, kind))[between(0, 95)], FS, model).episodes
    assert (episode.kind, episode.end_s) == (kind, pytest.approx(95, abs=0.02))


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (0.2, 512), (4, -3000)])
def test_gain_offset_and_polarity_do_not_matter(model, gain, offset):
    samples = signal(*EVERY_KIND, seconds=440)
    changed = np.where(samples == NO_SIGNAL, NO_SIGNAL, np.rint(samples * float(gain) + offset))
    plain, other = (run(x.astype(np.int16), FS, model).episodes for x in (samples, changed))
    assert {episode.kind for episode in plain} == set(EVENT_KINDS) - {"flutter"}
    assert [episode.kind for episode in other] == [episode.kind for episode in plain]
    assert [e.start_s for e in other] == pytest.approx([e.start_s for e in plain], abs=4)


def test_counters_wrap_without_an_event(model, tmp_path, need_tool):
    program = tmp_path / "late_start"
    harness = Path(__file__).with_name("late_start.c")
    subprocess.run(
        [need_tool("cc", "gcc"), *include_flags(), "-o", program, harness, *runtime_sources()],
        check=True,
    )
    samples = signal(*EVERY_KIND, seconds=440)
    (tmp_path / "model").write_bytes(model.to_bytes())
    expected = run(samples, FS, model).events.tolist()
    # Positions wrap at tick 2**28 and the ticks at 2**32: in VF, in asystole, and between events.
    for wrap in (2**28, 2**32):
        for frames_left in (18, 70, 110):
            start = wrap - 256 * frames_left
            command = [program, tmp_path / "model", str(FS), str(start)]
            text = subprocess.check_output(command, input=samples.tobytes()).decode()
            events = [tuple(map(int, line.split())) for line in text.splitlines()]
            assert events == [((at + 4 * start) % 2**30, *rest) for at, *rest in expected]


@pytest.mark.parametrize("limits", [Limits(), Limits(75, 76, 1000, 1000, 2000, 4, 40)])
def test_the_runtimes_agree_on_every_kind(limits):
    recording = simulate(440, FS, episodes=EVERY_KIND, noise=Noise(muscle=0.02)).recording
    assert verify(recording, ["c", "micropython"], limits=limits).passed


def test_the_runtimes_agree_on_real_fibrillation(data):
    recordings = map(read_recording, find_recordings(["cudb/cu21", "vfdb/424"]))
    assert verify(recordings, ["c", "micropython"]).passed
