"""What real wearers and their electrodes do, each on a few simulated wearers."""

from dataclasses import replace

import numpy as np
import pytest

from beatwire.device import NO_SIGNAL, Limits, run
from beatwire.host.parity import verify
from beatwire.recordings import read_recording, simulate
from beatwire.recordings.simulate import Noise, Shape

FS = 250
each_wearer = pytest.mark.parametrize("seed", range(4))


def ecg(seed, seconds=70, **options):
    options = {"s_share": 0, "v_share": 0} | options
    return simulate(seconds, FS, seed, **options).recording.samples.astype(float)


def results(wave):
    return run(np.rint(wave).astype(np.int16), FS)


def kinds(wave):
    return {episode.kind for episode in results(wave).episodes}


def noise(seed, seconds, size):
    return np.random.default_rng(seed).normal(0, size, seconds * FS)


def hum(seconds, hz=50):
    return np.sin(2 * np.pi * hz * np.arange(seconds * FS) / FS + 0.3)


@each_wearer
@pytest.mark.parametrize("rail", [-1.2, 1.2, 5])
def test_a_rail_with_noise_on_it_is_lead_off(seed, rail):
    wave = ecg(seed, 30)
    found = kinds(np.append(wave, rail * np.ptp(wave) + noise(seed, 20, 1)))
    assert found - {"unreadable"} == {"lead_off"}


@each_wearer
@pytest.mark.parametrize("withheld", [0, 0.3])
def test_hum_from_rail_to_rail_is_no_asystole(seed, withheld):
    wave = ecg(seed, 30)
    loose = 2 * np.ptp(wave) * np.clip(4 * hum(20), -1, 1) + noise(seed, 20, 1)
    loose[np.arange(len(loose)) * 50 / FS % 1 < withheld] = NO_SIGNAL
    assert set() < kinds(np.append(wave, loose)) <= {"unreadable", "lead_off"}


@each_wearer
def test_lost_data_stored_as_zeros_is_lead_off(seed):
    wave = ecg(seed)
    wave[20 * FS : 30 * FS] = 0
    assert kinds(wave) - {"unreadable"} == {"lead_off"}


@each_wearer
def test_electrodes_put_on_late_raise_no_alarm(seed):
    fumbling = np.convolve(noise(seed, 12, 900), np.hanning(25), "same") + 3000 * hum(12)
    waiting = 300 * hum(25) + noise(seed, 25, 3)
    found = results(np.concatenate([fumbling, waiting, ecg(seed, 40)]))
    assert {episode.kind for episode in found.episodes} <= {"unreadable", "lead_off"}
    assert set(found.labels[-25:]) == {"N"}


@each_wearer
def test_a_jolt_before_any_heart_is_no_asystole(seed):
    wave = noise(seed, 20, 2)
    wave[FS : FS + 15] += 2000 * np.hanning(15)
    found = results(wave)
    assert len(found.beats) and {episode.kind for episode in found.episodes} == {"unreadable"}


@each_wearer
def test_a_few_like_beats_are_heart_enough_for_asystole(seed):
    assert kinds(ecg(seed, 20, heart_rate=70, episodes=[(5, 20, "asystole")])) == {"asystole"}


@pytest.mark.parametrize("record", ["A01259", "A03623", "A06457", "A07136", "A07138"])
def test_real_fingers_meeting_the_electrodes_are_no_asystole(data, record):
    recording = read_recording(f"cinc2017/{record}")
    assert "asystole" not in {e.kind for e in run(recording.samples, recording.fs).episodes}


@each_wearer
@pytest.mark.parametrize("p_wave", [0, 0.12])
def test_a_standstill_stays_asystole_for_as_long_as_it_lasts(seed, p_wave):
    wave = ecg(seed, 330, episodes=[(30, 330, "asystole")], noise=Noise(white=0.01, wander=0.05))
    time = np.arange(len(wave)) / FS
    bumps = np.exp(-(((time % 0.8 - 0.4) / 0.022) ** 2) / 2) * (time > 31)
    (episode,) = results(wave + p_wave * np.ptp(wave[: 20 * FS]) * bumps).episodes
    assert episode.kind == "asystole"
    assert (episode.start_s, episode.end_s) == pytest.approx((30, 330), abs=2)


@each_wearer
def test_marks_keep_to_one_side_of_a_qrs_with_equal_peaks(seed):
    # The slope of an R wave is a QRS whose two peaks are alike.
    upright = ecg(seed, 120)
    biphasic = 4 * np.gradient(upright) + noise(seed, 120, 15)
    steps = [np.diff(results(wave).samples[5:-1], 2) for wave in (upright, biphasic)]
    control, rmssd = (np.sqrt(np.mean(step**2)) for step in steps)
    assert rmssd == pytest.approx(control, rel=0.1)


@each_wearer
def test_no_beat_inside_af_is_s(seed):
    found = results(ecg(seed, 200, s_share=0.1, episodes=[(60, 140, "af")]))
    (af,) = [episode for episode in found.episodes if episode.kind == "af"]
    early = found.samples[found.labels == "S"] / FS
    assert len(early) > 5 and not ((early >= af.start_s) & (early <= af.end_s)).any()


@each_wearer
def test_paced_beats_are_not_v(seed):
    assert "V" not in results(ecg(seed, shape=Shape(paced=True, spike_mv=1))).labels


@each_wearer
@pytest.mark.parametrize(
    ("verdict", "options"),
    [
        ("normal", {}),
        ("af", {"episodes": [(0, 30, "af")]}),
        ("other", {"episodes": [(5, 25, "bigeminy")]}),
        ("other", {"episodes": [(15, 22, "asystole")]}),
    ],
)
def test_half_a_minute_gets_its_verdict(seed, verdict, options):
    assert results(ecg(seed, 30, **options)).verdict == verdict


@pytest.mark.parametrize("wave", [[], np.zeros(30 * FS), noise(0, 30, 300), ecg(0, 2)])
def test_no_ecg_is_unreadable(wave):
    assert results(wave).verdict == "unreadable"


@pytest.mark.parametrize(
    ("record", "kind"), [("a754s", "asystole"), ("a776s", "asystole"), ("v199l", "vt")]
)
def test_real_emergencies_that_pipeline_1_misses(data, record, kind):
    recording, limits = read_recording(f"cinc2015/{record}"), Limits(asystole_ms=3500, vt_beats=4)

    def raised(model):
        episodes = run(recording.samples, recording.fs, model, limits).episodes
        return any(e.kind == kind and e.end_s > 290 for e in episodes)

    assert raised("mlp") and not raised("mlp-1")


@pytest.mark.parametrize("target", ["c", "onnx", "micropython", "qemu-m0", "qemu-m4", "qemu-rv32"])
def test_parity_in_intensive_care(data, need_tool, target):
    if target.startswith("qemu"):
        need_tool("qemu-system-arm", "qemu-system-arm")
    whole = [read_recording(f"cinc2015/{name}") for name in ("a670s", "a306s", "v648s", "v188s")]
    ends = [replace(one, samples=one.samples[260 * FS :]) for one in whole]
    verdict = verify(ends, [target])
    assert verdict.passed, [str(check) for check in verdict.checks]
