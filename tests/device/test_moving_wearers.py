"""What movement does to real recordings, and to the context that is learned from them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from accuracy.alarms import motion, signals
from beatwire.device import NO_SIGNAL, load_model, run
from beatwire.host.parity import verify
from beatwire.recordings import Recording, read_annotations, read_recording, simulate
from beatwire.train.examples.annotated import Example
from beatwire.train.examples.motion import in_motion
from beatwire.train.scoring.episodes import covered, spans_of

FS = 360
EMERGENCIES = {"vt", "vf", "asystole"}
# No shipped model has seen these, and their first two minutes hold N beats alone.
CALM = ["mitdb/103", "mitdb/117", "mitdb/121", "mitdb/212"]
each_calm = pytest.mark.parametrize("name", CALM)


def calm(name, seconds=120):
    samples = read_recording(name).samples[: seconds * FS].astype(float)
    return samples - np.median(samples)


def results(wave):
    return run(np.rint(wave).astype(np.int16), FS)


def kinds(found):
    return {episode.kind for episode in found.episodes}


def labels_from(found, seconds):
    return "".join(found.labels[found.samples > seconds * FS])


def electrode_motion(seconds):
    moving, still = (read_recording(name).samples for name in ("nstdb/118e06", "mitdb/118"))
    return (moving.astype(float) - still)[300 * FS :][: seconds * FS]


def knocks(seconds, height):
    rng = np.random.default_rng(0)
    spikes = (rng.random(seconds * FS) < 0.5 / FS) * rng.uniform(1, 2.5, seconds * FS)
    return height * (np.convolve(spikes, np.hanning(16), "same") + rng.normal(0, 0.2, len(spikes)))


@each_calm
@pytest.mark.parametrize("noise", ["motion", "knocks"])
def test_a_minute_of_noise_is_not_learned_as_the_wearer(data, name, noise):
    heart = calm(name, 60)
    before = electrode_motion(60) if noise == "motion" else knocks(60, np.ptp(heart))
    found = results(np.append(before - before[-1], heart))
    assert labels_from(found, 70) == labels_from(results(heart), 10)
    assert not kinds(found) & EMERGENCIES


@pytest.mark.parametrize("still", [NO_SIGNAL, 3000])
def test_electrodes_that_are_put_on_elsewhere_start_a_new_context(data, still):
    first, second = calm(CALM[0]), calm(CALM[1], 60)
    found = results(np.concatenate([first, np.full(15 * FS, still), -second]))
    assert labels_from(found, 141) == labels_from(results(-second), 6)


def test_large_v_beats_do_not_start_a_new_context():
    wearer = simulate(60, FS, s_share=0, v_share=0, episodes=[(30, 40, "vt")])
    wave = wearer.recording.samples.astype(float)
    wave[: 30 * FS] /= 4
    found = results(wave + np.random.default_rng(0).normal(0, 8, len(wave)))
    assert set(found.labels[(found.samples > 31 * FS) & (found.samples < 36 * FS)]) == {"V"}


_TROUBLES = st.tuples(st.sampled_from(["motion", "knocks", "gap", "heart"]), st.integers(2, 25))


@settings(max_examples=25)
@given(st.lists(_TROUBLES, min_size=1, max_size=4), st.integers(0, 3))
def test_whatever_came_before_a_clean_heart_is_soon_read_as_from_a_clean_start(troubles, seed):
    simulated = simulate(80, FS, seed, s_share=0, v_share=0).recording.samples
    heart, height = simulated - np.median(simulated), np.ptp(simulated)
    rng = np.random.default_rng(seed)
    makers = {
        "motion": lambda s: (
            in_motion(_example(simulated[: s * FS]), (), rng).samples * height / 1e3
        ),
        "knocks": lambda s: knocks(s, height),
        "gap": lambda s: np.full(s * FS, NO_SIGNAL),
        "heart": lambda s: heart[: s * FS],
    }
    before = np.concatenate([makers[kind](seconds) for kind, seconds in troubles])
    found = results(np.append(before.clip(-32768, 32767), heart[: 40 * FS]))
    assert labels_from(found, len(before) / FS + 15) == labels_from(results(heart[: 40 * FS]), 15)


def _example(samples):
    return Example.unlabelled(Recording("simulated", FS, samples))


@pytest.mark.parametrize("name", ["sel301", "sel306", "sel308", "sel16539"])
def test_exercise_and_deep_breathing_give_hardly_any_s_and_no_af(data, name):
    ecg, truth = read_recording(f"qtdb-sinus/{name}"), read_annotations(f"qtdb-sinus/{name}")
    found = run(ecg.samples, ecg.fs)
    assert np.sum(found.labels == "S") - np.sum(truth.labels == "S") < 0.025 * len(found.beats)
    assert "af" not in kinds(found)


@each_calm
def test_a_sinus_rate_that_rises_by_half_in_ten_seconds_gives_no_s(data, name):
    heart, beats = calm(name), read_annotations(name).beats().samples
    beats = beats[(beats > FS) & (beats < len(heart) - FS)]
    rr = np.median(np.diff(beats))
    before, after = round(0.22 * FS), round(min(0.4 * FS, rr / 1.5 - 0.22 * FS))
    wave, at = np.zeros(len(heart)), FS
    for beat in beats:
        cut = heart[beat - before : beat + after]
        wave[at - before : at + after] += cut - np.linspace(cut[0], cut[-1], len(cut))
        at += round(rr / np.interp(at / FS, [40, 50], [1, 1.5]))
    found = results(wave[:at] + np.random.default_rng(0).normal(0, 1, at))
    assert set(labels_from(found, 5)) == {"N"} and "af" not in kinds(found)


@each_calm
def test_an_electrodes_pops_are_no_v(data, name):
    wave, steps = calm(name), np.zeros(120 * FS)
    steps[30 * FS :: round(10.3 * FS)] = 1200
    pops = np.convolve(steps, np.exp(-np.arange(2 * FS) / (0.15 * FS)))[: len(wave)]
    assert "V" not in results(wave + pops).labels


@each_calm
def test_coarse_and_uneven_sampling_in_motion_raises_no_alarm(data, name):
    wave = calm(name) + electrode_motion(120) * np.ptp(calm(name, 3)) / 4000
    taken = np.cumsum(np.random.default_rng(0).uniform(0.6, 1.4, 120 * 34)) * FS / 34
    time = np.arange(len(wave))
    found = results(np.interp(time, taken, np.interp(taken, time, wave)))
    assert not kinds(found) & {*EMERGENCIES, "pause", "af"}


@pytest.mark.parametrize(
    ("name", "at_s"), [("mitdb/116", 1356), ("mitdb/116", 1393), ("mitdb/208", 1386)]
)
def test_an_amplifiers_recovery_is_unreadable_and_no_pause(data, name, at_s):
    found = results(read_recording(name).samples[(at_s - 60) * FS : (at_s + 15) * FS])
    assert not kinds(found) & {"pause", "asystole"}
    assert covered(np.array([[59, 63]]), spans_of(found.episodes, "unreadable")) > 1


def test_a_run_ends_at_its_last_ventricular_beat(data):
    ecg, beats = read_recording("mitdb/203"), read_annotations("mitdb/203").beats()
    runs = spans_of(run(ecg.samples, ecg.fs).episodes, "vt")
    ends = beats.labels[np.abs(beats.times[:, None] - runs[:, 1]).argmin(0)]
    assert len(runs) >= 10 and np.mean(ends == "V") > 0.85


@pytest.mark.parametrize(
    "target", ["c", "micropython", "qemu-m0", "qemu-m4", "qemu-rv32", "qemu-avr"]
)
def test_parity_holds_in_motion(data, target, need_target):
    need_target(target)
    _, late = motion.starts(motion.nstdb_noise)[0]
    moving = signals.records("nstdb/119e06")[0].recording
    recordings = [
        replace(late.recording, samples=late.recording.samples[45 * 128 : 75 * 128]),
        replace(moving, samples=moving.samples[285 * FS : 315 * FS]),
    ]
    assert verify(recordings, target, load_model()).passed
