"""Simulated wearers, for the shapes, rates and rhythms that the databases lack."""

from collections.abc import Iterator

import numpy as np

from beatwire.recordings.simulate import Noise, Scene, Shape, simulate
from beatwire.train.examples.annotated import NO, YES, Example, Mark, never
from beatwire.train.examples.augment import log_uniform
from beatwire.train.examples.marks import with_rhythms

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
    "asystole": None,
}
# Keeps the simulated wearers apart from those that tests use.
_FIRST_WEARER = 2**20


def simulated_rhythms(count: int, rng: np.random.Generator) -> Iterator[Example]:
    for _ in range(count):
        kinds, scenes, at = rng.permutation(list(_SCENES)).tolist()[:4], [], rng.uniform(0, 30)
        for kind in kinds:
            rates, length = _SCENES[kind], rng.uniform(5 if kind in ("vt", "asystole") else 15, 40)
            scenes.append(
                Scene(
                    max(at, 8 * (kind != "vf")),
                    at + 8 + length,
                    kind,
                    rng.uniform(*rates) if rates else None,
                )
            )
            at += length + rng.uniform(18, 35)
        simulation = simulate(
            at,
            250,
            int(rng.integers(_FIRST_WEARER, 2**30)),
            heart_rate=rng.uniform(50, 100),
            s_share=rng.choice([0, 0.04]),
            v_share=rng.choice([0, 0.06]),
            episodes=scenes,
            noise=Noise(
                white=rng.uniform(0.002, 0.02), muscle=rng.choice([0, rng.uniform(0, 0.03)])
            ),
        )
        example = Example.of(simulation.recording, simulation.annotations).marked(*never("af"))
        noisy = [
            (round(s.start_s * 250), round(s.end_s * 250))
            for s in simulation.episodes
            if s.kind == "unreadable"
        ]
        marks = (
            m for span in noisy for m in (Mark("unreadable", YES, *span), Mark("vf", NO, *span))
        )
        yield with_rhythms(example, simulation.annotations).marked(*marks)


def simulated_wearer(rng: np.random.Generator) -> Example:
    """Pacing, and signals cleaner than any recorder gives: what the training patients lack."""
    paced = rng.random() < 0.3
    shape = Shape(
        v_size=rng.choice([-1, 1]) * log_uniform(rng, 0.25, 4),
        t_size=rng.choice([rng.uniform(-0.4, 0.4), rng.uniform(0.4, 1.5)]),
        paced=paced,
        spike_mv=log_uniform(rng, 0.5, 8) if rng.random() < (0.8 if paced else 0.15) else 0,
    )
    quiet = rng.random() < 0.3
    kind = rng.choice(["", "", "vt", "vt", "asystole", "flutter", "bigeminy"])
    episodes = [Scene(rng.uniform(3, 8), 20, kind, rng.uniform(120, 250) if kind == "vt" else None)]
    simulation = simulate(
        20,
        rng.choice([128, 250, 360, 500]),
        _FIRST_WEARER + int(rng.integers(2**30)),
        heart_rate=rng.uniform(50, 120) if paced else np.clip(log_uniform(rng, 22, 280), 25, 250),
        v_share=rng.choice([0, 0.2]),
        episodes=episodes if kind and not paced else (),
        shape=shape,
        noise=Noise(0, 0, 0) if quiet else Noise(log_uniform(rng, 0.002, 0.04), 0, 0.1),
    )
    return Example.of(simulation.recording, simulation.annotations)
