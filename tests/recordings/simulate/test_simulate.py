import numpy as np
import pytest
from sleepecg import detect_heartbeats

from beatwire.device import EVENT_KINDS, NO_SIGNAL
from beatwire.recordings import Annotations, read_annotations, write_annotations
from beatwire.recordings.simulate import Noise, Scene, Shape, simulate
from beatwire.train.scoring.beats import score_beats

CLEAN = Noise(white=0, wander=0)
STEADY = {"s_share": 0, "v_share": 0}


def beats_of(kind, end=40, **options):
    """The times and the labels of the beats in one scripted episode."""
    simulation = simulate(60, episodes=[(10, end, kind)], **options)
    (episode,) = simulation.episodes
    beats = simulation.annotations.beats()
    inside = (beats.times > episode.start_s - 0.01) & (beats.times < episode.end_s + 0.01)
    return beats.times[inside], "".join(beats.labels[inside])


def test_a_seed_gives_one_recording_and_the_same_beats_at_any_rate():
    first, again, other = simulate(20), simulate(20), simulate(20, seed=1)
    assert np.array_equal(first.recording.samples, again.recording.samples)
    assert not np.array_equal(first.recording.samples, other.recording.samples)
    assert simulate(20, 512.4).annotations.times == pytest.approx(
        first.annotations.times, abs=0.003
    )


@pytest.mark.parametrize("seed", range(4))
def test_marks_sit_on_the_largest_deflection(seed):
    simulation = simulate(30, 1000, seed, shape=Shape(paced=seed == 3), noise=CLEAN)
    size = np.abs(simulation.recording.samples)
    for mark in simulation.annotations.beats().samples[:-1]:
        assert abs(size[mark - 80 : mark + 80].argmax() - 80) <= 2


def test_another_detector_finds_the_marked_beats():
    simulation = simulate(120, seed=5)
    found = detect_heartbeats(simulation.recording.millivolts(), 360)
    score = score_beats(simulation.annotations, Annotations(360, found, ["N"] * len(found)), 2)
    assert score.qrs.f1 > 99


@pytest.mark.parametrize("rate", [25, 72, 250])
def test_the_heart_keeps_its_rate(rate):
    beats = simulate(60, heart_rate=rate, **STEADY).annotations.beats()
    assert 60 / np.diff(beats.times).mean() == pytest.approx(rate, rel=0.02)


def test_ectopic_beats_are_early_and_as_common_as_asked():
    beats = simulate(1200, 100, s_share=0.05, v_share=0.15).annotations.beats()
    assert np.mean(beats.labels == "S") == pytest.approx(0.05, abs=0.015)
    assert np.mean(beats.labels == "V") == pytest.approx(0.15, abs=0.015)
    intervals, labels = np.diff(beats.times), beats.labels[1:]
    assert intervals[labels != "N"].max() < 0.8 * intervals[labels == "N"].min()


def test_the_t_wave_comes_sooner_at_a_fast_rate():
    def t_delay(rate):
        simulation = simulate(10, 1000, heart_rate=rate, noise=CLEAN, **STEADY)
        mark = simulation.annotations.beats().samples[3]
        return 60 + simulation.recording.samples[mark + 60 : mark + 350].argmax()

    assert t_delay(140) < 0.75 * t_delay(60)


def test_shapes_have_the_sizes_asked():
    simulation = simulate(60, shape=Shape(qrs_mv=0.5, v_size=-3, t_size=1.2), noise=CLEAN)
    beats, millivolts = simulation.annotations.beats(), simulation.recording.millivolts()
    assert np.median(millivolts[beats.samples[beats.labels == "N"]]) == pytest.approx(0.5, rel=0.1)
    assert np.median(millivolts[beats.samples[beats.labels == "V"]]) == pytest.approx(-1.5, rel=0.1)
    assert millivolts[beats.samples[0] + 30 : beats.samples[0] + 150].max() == pytest.approx(
        0.6, 0.1
    )
    paced = simulate(10, shape=Shape(paced=True, spike_mv=5), **STEADY)
    assert set(paced.annotations.beats().symbols) == {"/"}
    assert paced.recording.millivolts().max() > 4


@pytest.mark.parametrize("kind", ["white", "muscle", "wander", "hum"])
def test_noise_has_the_size_asked(kind):
    noisy = simulate(120, noise=Noise(**{"white": 0, "wander": 0, kind: 0.2})).recording
    added = noisy.millivolts() - simulate(120, noise=CLEAN).recording.millivolts()
    assert added.std() == pytest.approx(0.2, rel=0.15)


@pytest.mark.parametrize("start", [0, 10])
@pytest.mark.parametrize("kind", EVENT_KINDS)
def test_every_event_kind_can_be_scripted_and_saved(kind, start, tmp_path):
    simulation = simulate(30, episodes=[(start, start + 12, kind)])
    write_annotations(simulation.annotations, tmp_path / "a.atr")
    (stretch,) = [s for s in read_annotations(tmp_path / "a").rhythms() if s.name != "N"]
    (episode,) = simulation.episodes
    assert episode.kind == kind
    assert episode.start_s == pytest.approx(start, abs=1.5)
    assert (stretch.start / 360, stretch.stop / 360) == pytest.approx(episode[:2], abs=0.01)


def test_ventricular_patterns():
    assert beats_of("couplet")[1] == "VV"
    assert beats_of("bigeminy")[1].startswith("VN" * 15)
    assert beats_of("trigeminy")[1].startswith("VNN" * 10)
    times, labels = beats_of("vt")
    assert set(labels) == {"V"}
    assert np.diff(times).max() < 0.4


def test_rates_and_regularity():
    assert np.diff(beats_of("bradycardia")[0]).min() > 1.2
    assert np.diff(beats_of("tachycardia")[0]).max() < 0.5
    assert np.diff(beats_of("af")[0]).std() > 0.1
    assert np.diff(beats_of("flutter")[0]).std() < 0.01
    slow = simulate(30, episodes=[Scene(0, 30, "bradycardia", rate=30)]).annotations.beats()
    assert np.median(np.diff(slow.times)) == pytest.approx(2, rel=0.05)


def test_stretches_without_beats():
    assert np.diff(beats_of("pause", end=12.5)[0]) == pytest.approx([2.5], abs=0.01)
    assert np.diff(beats_of("asystole")[0]) == pytest.approx([30], abs=0.01)
    assert beats_of("vf")[1] == beats_of("lead_off")[1] == ""
    simulation = simulate(30, episodes=[(5, 15, "vf"), (20, 25, "lead_off")])
    (vf,) = simulation.annotations.vf_stretches()
    assert simulation.recording.millivolts()[vf.start : vf.stop].std() > 0.15
    assert np.flatnonzero(simulation.recording.samples == NO_SIGNAL).tolist() == [
        *range(7200, 9000)
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fs": 0}, "cannot simulate"),
        ({"heart_rate": 300}, "25 to 250"),
        ({"v_share": 0.5}, "bigeminy"),
        ({"episodes": [(1, 2, "hiccup")]}, "choose from"),
        ({"episodes": [(5, 20, "af")]}, "does not fit"),
        ({"episodes": [(1, 5, "af"), (4, 8, "vt")]}, "overlap"),
        ({"episodes": [Scene(1, 5, "vt", 0)]}, "rate of vt"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(10, **options)
