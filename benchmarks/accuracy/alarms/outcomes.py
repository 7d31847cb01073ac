"""Runs each signal through the model that is to score it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from accuracy.alarms.signals import Signal
from beatwire.device import Episode, Limits, Model, Results, run
from beatwire.recordings import Annotations
from beatwire.train.scoring.episodes import Spans, covered, spans_of
from beatwire.train.scoring.matching import LEARNING_S, Pairs, match_beats

EMERGENCIES = ("vt", "vf", "asystole")
Figures = dict[str, float | None]
# From the names of a database and of a record in it, such as "mitdb" and "208".
ModelFor = Callable[[str, str], Model]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a model reported for one signal."""

    signal: Signal
    model: Model
    results: Results

    @property
    def seconds(self) -> float:
        return self.signal.recording.seconds

    @cached_property
    def found(self) -> list[Episode]:
        return self.results.episodes

    @cached_property
    def pairs(self) -> Pairs:
        """The beats as `evaluate` matches them, after the learning time."""
        beats = Annotations(self.results.fs, self.results.samples, self.results.labels)
        return match_beats(self.signal.reference, beats, LEARNING_S, self.seconds)

    def has(self, *kinds: str) -> bool:
        return any(episode.kind in kinds for episode in self.found)


@dataclass(frozen=True)
class Runner:
    """Remembers its outcomes, since several parts of the table share records."""

    model_for: ModelFor
    _outcomes: dict[tuple[Signal, Limits | None], Outcome] = field(default_factory=dict)

    def __call__(self, signals: Iterable[Signal], limits: Limits | None = None) -> list[Outcome]:
        return [self._outcome(signal, limits) for signal in signals]

    def _outcome(self, signal: Signal, limits: Limits | None) -> Outcome:
        if (signal, limits) not in self._outcomes:
            ecg = signal.recording
            model = self.model_for(signal.database, ecg.name)
            results = run(ecg.samples, ecg.fs, model, limits)
            self._outcomes[signal, limits] = Outcome(signal, model, results)
        return self._outcomes[signal, limits]


def false_emergencies(outcome: Outcome, kind: str) -> Spans:
    """Those that neither marks nor beats bear out. VT and VF bear out each other."""
    found = spans_of(outcome.found, kind)
    for true in ("asystole",) if kind == "asystole" else ("vt", "vf"):
        found = found[covered(found, spans_of(outcome.signal.borne_out, true)) == 0]
    return found


def share(flags: Iterable[object]) -> float | None:
    """How many are true, in percent."""
    truths = [bool(flag) for flag in flags]
    return 100 * float(np.mean(truths)) if truths else None


def named(prefix: str, figures: Figures) -> Figures:
    return {f"{prefix} {name}": value for name, value in figures.items()}
