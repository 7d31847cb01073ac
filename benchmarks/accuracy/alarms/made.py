"""Figures for what the databases hardly hold, made from the patients' own beats."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from accuracy.alarms.outcomes import Figures, Runner, named, share
from accuracy.alarms.signals import Signal, records, with_samples
from beatwire.train.examples.annotated import Example
from beatwire.train.examples.augment import random_crop, seeded
from beatwire.train.examples.emergencies import (
    BRIEF_S,
    with_loose_lead,
    with_overload,
    with_standstill,
)
from beatwire.train.examples.splice import splice

Change = Callable[[Example, np.random.Generator], Example | None]

_SECONDS, _TURNS = 60, 3


def _retimed(rhythm: str, heart: Example, rng: np.random.Generator) -> Example | None:
    example = splice(heart, _SECONDS, rng, rhythm=rhythm)
    return None if example is None or example.labels.any() else example


def _overloaded(heart: Example, rng: np.random.Generator) -> Example:
    return with_overload(random_crop(heart, _SECONDS, rng), rng)


def _pausing(heart: Example, rng: np.random.Generator) -> Example:
    return with_standstill(random_crop(heart, _SECONDS, rng), (), rng, BRIEF_S)


def _loose(heart: Example, rng: np.random.Generator) -> Example:
    return with_loose_lead(random_crop(heart, _SECONDS, rng), (), rng)


_STOPS = {"overloads": _overloaded, "loose leads": _loose, "brief standstills": _pausing}
_RHYTHMS = {
    "deep breathing": partial(_retimed, "healthy"),
    "panting": partial(_retimed, "panting"),
    "exercise": partial(_retimed, "exercise"),
}


@cache
def _changed(change: Change) -> list[Signal]:
    made = []
    for signal in records("mitdb:ds1") + records("svdb"):
        name, heart = signal.recording.name, Example.of(signal.recording, signal.reference)
        for turn in range(_TURNS):
            if example := change(heart, seeded(turn, name, "scored")):
                labelled = replace(signal, reference=example.annotations())
                made.append(with_samples(labelled, example.samples, name))
    return made


def figures(run: Runner) -> Figures:
    figures: Figures = {
        f"{name} with pause or asystole, %": share(
            outcome.has("pause", "asystole") for outcome in run(_changed(change))
        )
        for name, change in _STOPS.items()
    }
    for name, change in _RHYTHMS.items():
        outcomes = run(_changed(change))
        labels = np.concatenate([outcome.results.labels for outcome in outcomes])
        with_af = share(outcome.has("af") for outcome in outcomes)
        figures |= named(name, {"false S, % of beats": share(labels == "S"), "with af, %": with_af})
    return figures
