"""From the four parts of the corpus to the shipped models, and to those of each fold.

A part's examples are run through the detector and the classifier of its own fold, which have not
seen it. So the later stages learn from what they will meet on new wearers, and one set of rows and
windows serves every fold.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

from beatwire.device import Model
from beatwire.device.reference.model import Layer, RhythmModel
from beatwire.train.beats import detector as gates
from beatwire.train.beats import training_set
from beatwire.train.beats.classifier import Kind, fit_classifier, quantise
from beatwire.train.examples.annotated import Rows, bare_rhythm, detector
from beatwire.train.examples.augment import seeded
from beatwire.train.rhythm.groups import GROUPS
from beatwire.train.rhythm.windows import stack_windows
from beatwire.train.shipped import settings
from beatwire.train.shipped.cache import kept
from beatwire.train.shipped.data import read_corpus
from beatwire.train.shipped.folds import ALL, FOLDS, parts_of
from beatwire.train.shipped.workers import Stage, run_stages

KINDS: tuple[Kind, ...] = ("mlp", "knn")
# Steps of the rhythm networks' fit.
FULL, QUICK = 16000, 5000
_LAST_ROUND = len(gates.STEPS) - 1

corpus = cache(read_corpus)


@kept()
def peaks(seed: int, round_: int, part: int) -> Rows:
    last = scout(seed, round_ - 1) if round_ else gates.threshold_gate()
    model = detector(last, settings.CONTEXT)
    return gates.peaks_met(corpus(part), model, seeded(seed, "peaks", round_, part))


def _gate_after(seed: int, round_: int, fold: int) -> tuple[Layer, ...]:
    # What the threshold met is little like what a fitted gate meets.
    met = product(range(min(round_, 1), round_ + 1), parts_of(fold))
    return gates.fit_gate(Rows.join(peaks(seed, *each) for each in met), gates.STEPS[round_], seed)


@kept()
def scout(seed: int, round_: int) -> tuple[Layer, ...]:
    """A gate that only decides which peaks the next round meets, so the folds share it."""
    return _gate_after(seed, round_, ALL)


@kept()
def gate(seed: int, fold: int) -> tuple[Layer, ...]:
    return _gate_after(seed, _LAST_ROUND, fold)


@dataclass(frozen=True)
class Named:
    """A group of examples. The cache goes by what makes them, and files them under their name."""

    name: str
    make: Any

    def __str__(self) -> str:
        return self.name


@kept()
def beats(seed: int, group: Named, part: int) -> Rows:
    model = detector(gate(seed, part), settings.CONTEXT)
    return Rows.join(group.make(corpus(part), model, seeded(seed, group, part)))


def _beat_groups() -> list[Named]:
    return [Named(*group) for group in training_set.GROUPS.items()]


def training_rows(seed: int, fold: int) -> Rows:
    made = (beats(seed, *each) for each in product(_beat_groups(), parts_of(fold)))
    return training_set.by_context(Rows.join(made))


@kept()
def beat_model(seed: int, kind: Kind, fold: int) -> Model:
    """It keeps every detection, and raises nothing that is learned."""
    rows = training_rows(seed, fold)
    model = quantise(fit_classifier(rows, kind, seed), gate(seed, fold), rows)
    return replace(model, rhythm=bare_rhythm(settings.CONTEXT))


@kept()
def windows(seed: int, group: Named, part: int) -> Any:
    (make, sift), model = group.make, beat_model(seed, "mlp", part)
    examples = make(corpus(part), seeded(seed, group, part))
    return stack_windows(sift(examples, model) if sift else examples, model)


def _rhythm_groups() -> dict[Named, float]:
    return {Named(name, (group.make, group.sift)): group.share for name, group in GROUPS.items()}


def windows_without(seed: int, fold: int) -> Iterator[tuple[float, list[Any]]]:
    for group, share in _rhythm_groups().items():
        yield share, [windows(seed, group, part) for part in parts_of(fold)]


@kept()
def rhythm(seed: int, steps: int, fold: int) -> RhythmModel:
    """At even odds. JAX is imported only here, since a process that has run it cannot fork."""
    from beatwire.train.rhythm import fit, integers
    from beatwire.train.rhythm.network import Layout

    shown = fit.Windows.of(windows_without(seed, fold))
    layout = Layout(settings.FRAME_INPUTS, settings.BEAT_INPUTS, settings.STATE)
    start = fit.fresh_networks(shown, seeded(seed, "rhythm"), layout, settings.WIDTHS)
    fitted = fit.fit_networks(shown, start, steps, seed)
    return integers.to_device(*fitted, bare_rhythm(settings.CONTEXT))


def _unbiased(seed: int, steps: int, kind: Kind, fold: int) -> Model:
    networks = rhythm(seed, steps, fold)
    table = replace(networks.rules, kinds=settings.KINDS, settings=settings.RULES)
    return replace(beat_model(seed, kind, fold), rhythm=replace(networks, table=table))


def stages(seed: int, steps: int, folds: range, kinds: Sequence[Kind]) -> Iterator[Stage]:
    """The steps of a stage do not depend on one another."""
    parts = range(FOLDS)
    yield read_corpus, product(parts)
    for round_ in range(_LAST_ROUND + 1):
        yield peaks, product([seed], [round_], parts)
        if round_ < _LAST_ROUND:
            yield scout, [(seed, round_)]
    yield gate, product([seed], folds)
    yield beats, product([seed], _beat_groups(), parts)
    yield beat_model, product([seed], kinds, folds)
    yield windows, product([seed], _rhythm_groups(), parts)
    yield rhythm, product([seed], [steps], reversed(folds))


def fit_folds(seed: int, steps: int, kind: Kind, folds: int) -> list[Model]:
    """The first folds' models, but for their thresholds. One more than FOLDS ends with ALL."""
    run_stages(stages(seed, steps, range(folds), KINDS[: KINDS.index(kind) + 1]))
    return [_unbiased(seed, steps, kind, fold) for fold in range(folds)]
