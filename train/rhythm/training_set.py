"""The recordings that the rhythm judges learn from. mitdb DS2 is never among them."""

import csv
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt

from beatwire.device import LABELS, Episode, Model
from beatwire.recordings import (
    Annotations,
    data_folder,
    find_recordings,
    read_annotations,
    read_leads,
    read_recording,
)
from beatwire.recordings.simulate import Noise, Scene, simulate
from beatwire.train.rhythm.replay import Case, Stream, observe
from beatwire.train.scoring.episodes import annotated_episodes
from beatwire.train.scoring.matching import match_beats

# In `truth`, a stretch that is neither plainly readable nor plainly not.
DOUBTFUL = "doubtful"
_NOISE_FS = 360
_NOISY_SECONDS = 120
_WINDOW_S = 5
# The simulator's scenes, with the range of their rates.
_SCENES = {
    "vf": (230, 420),
    "vt": (110, 190),
    "flutter": (70, 150),
    "af": (60, 150),
    "tachycardia": (105, 200),
    "bradycardia": (25, 55),
    "bigeminy": None,
    "trigeminy": None,
    "unreadable": None,
}


def annotated_cases(source: str, model: Model, every_lead: bool = False) -> Iterator[Case]:
    """A database or split. The first lead is the one that `read_recording` chooses."""
    for path in find_recordings(source):
        first = read_recording(path)
        others = [r for r in read_leads(path) if r.lead != first.lead] if every_lead else []
        truth = annotated_episodes(read_annotations(path), first.seconds)
        for lead in (first, *others):
            stream = observe(lead.samples, lead.fs, model)
            yield Case(source, path.name, stream, truth, lead is first)


def challenge_labels() -> dict[Path, str]:
    """cinc2017's one label a record: N, A for AF, O for other rhythms, or ~ for noise."""
    paths = find_recordings("cinc2017")
    with (data_folder() / "cinc2017" / "REFERENCE.csv").open(newline="") as file:
        labels = {name.rpartition("/")[2]: label for name, label in csv.reader(file)}
    return {path: labels[path.name] for path in paths}


def challenge_cases(model: Model) -> Iterator[Case]:
    for path, label in challenge_labels().items():
        recording = read_recording(path)
        kind = {"A": "af", "~": "unreadable"}.get(label)
        truth = [Episode(0, recording.seconds, kind)] if kind else []
        stream = observe(recording.samples, recording.fs, model)
        yield Case(f"cinc2017:{label}", path.name, stream, truth)


def _is_regular(record: str) -> bool:
    """svdb marks no rhythms, and some of it looks like AF; regular normal beats rule that out."""
    beats = read_annotations(f"svdb/{record}").beats()
    normal = beats.labels == "N"
    changes = np.abs(np.diff(np.log(np.diff(beats.times))))
    return bool(np.median(changes[normal[2:] & normal[1:-1] & normal[:-2]]) < 0.04)


def supraventricular_cases(model: Model) -> Iterator[Case]:
    for case in annotated_cases("svdb", model):
        yield case if _is_regular(case.record) else replace(case, source="svdb:irregular")


def _counts(values: NDArray[np.float64]) -> NDArray[np.int16]:
    return np.rint(values).clip(-32767, 32767).astype(np.int16)


def _noise(rng: np.random.Generator, recorded: list[NDArray[np.int16]]) -> NDArray[np.float64]:
    """Recorded wander or muscle noise, or white noise in a random band, with an RMS of 1."""
    count = _NOISY_SECONDS * _NOISE_FS
    if rng.random() < 0.4:
        source = recorded[rng.integers(len(recorded))]
        noise = source[rng.integers(len(source) - count) :][:count].astype(np.float64)
        noise = sosfilt(butter(1, 1, "highpass", fs=_NOISE_FS, output="sos"), noise - noise[0])
    else:
        band = np.exp(rng.uniform(np.log([0.1, 4]), np.log([1.5, 170])))
        sections = butter(1, band, "bandpass", fs=_NOISE_FS, output="sos")
        noise = sosfilt(sections, rng.normal(size=count))
    return np.asarray(noise / noise.std())


def _spoiled(reference: Annotations, stream: Stream) -> list[Episode]:
    """Unreadable is where noise makes the pipeline miss, invent or mislabel many beats."""
    labels = np.array(LABELS)[stream.beats["label"]]
    test = Annotations(600, stream.beats["position"], labels).at_rate(reference.fs)
    pairs = match_beats(reference, test, start_s=0, end_s=stream.seconds)
    wrong = ~pairs.matched | ((pairs.test_labels == "V") & (pairs.reference_labels == "N"))
    episodes = []
    for start in range(0, _NOISY_SECONDS, _WINDOW_S):
        inside = wrong[(start <= pairs.times) & (pairs.times < start + _WINDOW_S)]
        if inside.any():
            kind = "unreadable" if inside.mean() >= 0.3 else DOUBTFUL
            episodes.append(Episode(start, start + _WINDOW_S, kind))
    return episodes


def noisy_cases(model: Model, rng: np.random.Generator) -> Iterator[Case]:
    """Noise alone, and the start of each DS1 record under more and more of it."""
    leads = [read_leads(f"nstdb/{name}", ["noise1", "noise2"]) for name in ("bw", "ma")]
    recorded = [lead.samples for pair in leads for lead in pair]
    for index in range(40):
        samples = _counts(_noise(rng, recorded) * np.exp(rng.uniform(np.log(2), np.log(1000))))
        truth = [Episode(0, _NOISY_SECONDS, "unreadable")]
        yield Case("noise", f"noise-{index}", observe(samples, _NOISE_FS, model), truth)
    for path in find_recordings("mitdb:ds1"):
        clean = read_recording(path).samples[: _NOISY_SECONDS * _NOISE_FS].astype(np.float64)
        reference = read_annotations(path)
        rhythms = annotated_episodes(reference, _NOISY_SECONDS)
        for size in (0.3, 0.7, 1.5, 3):
            samples = _counts(clean + size * clean.std() * _noise(rng, recorded))
            stream = observe(samples, _NOISE_FS, model)
            yield Case("noisy", path.name, stream, rhythms + _spoiled(reference, stream))


def simulated_cases(model: Model, rng: np.random.Generator, count: int = 40) -> Iterator[Case]:
    """Rates and rhythms that the databases lack, atrial flutter above all."""
    for index in range(count):
        scenes = []
        for slot, kind in enumerate(rng.permutation(list(_SCENES)).tolist()):
            rates = _SCENES[kind]
            rate = rng.uniform(*rates) if rates else None
            scenes.append(Scene(20 + 50 * slot, 50 + 50 * slot, kind, rate))
        simulation = simulate(
            50 * len(scenes) + 20,
            fs=250,
            seed=int(rng.integers(2**20, 2**30)),
            heart_rate=rng.uniform(50, 100),
            episodes=scenes,
            noise=Noise(white=rng.uniform(0, 0.02), muscle=rng.uniform(0, 0.03)),
        )
        truth = [Episode(scene.start_s, scene.end_s, scene.kind) for scene in simulation.episodes]
        stream = observe(simulation.recording.samples, 250, model)
        yield Case("simulated", f"simulated-{index}", stream, truth)


def sine_cases(model: Model, rng: np.random.Generator) -> Iterator[Case]:
    """Ventricular flutter at its most regular, which the detector takes for identical beats."""
    for index in range(20):
        lead_in = simulate(20, fs=250, seed=int(rng.integers(2**20, 2**30))).recording.samples
        phase = 2 * np.pi * rng.uniform(3.6, 7) * np.arange(30 * 250) / 250
        waves = np.sin(phase) + rng.uniform(0, 0.15) * np.sin(2 * phase + rng.uniform(0, 6))
        waves = rng.uniform(200, 1000) * waves + rng.uniform(0, 15) * rng.normal(size=len(phase))
        stream = observe(np.append(lead_in, _counts(waves)), 250, model)
        yield Case("sine", f"sine-{index}", stream, [Episode(20, 50, "vf")])


def training_cases(model: Model, seed: int = 0) -> list[Case]:
    """Everything that the judges are fitted and cross-validated on."""
    for_noise, for_simulator, for_sines = np.random.default_rng(seed).spawn(3)
    return [
        *annotated_cases("cudb", model),
        *annotated_cases("vfdb", model, every_lead=True),
        *annotated_cases("mitdb:ds1", model, every_lead=True),
        *supraventricular_cases(model),
        *challenge_cases(model),
        *noisy_cases(model, for_noise),
        *simulated_cases(model, for_simulator),
        *sine_cases(model, for_sines),
    ]
