"""Annotated signals, and what the pipeline makes of them: the rows that models are fitted on."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beatwire.device import LABELS, Limits, Model, Results, run
from beatwire.device.native import NativeStream
from beatwire.device.reference import constants as k
from beatwire.device.reference.model import Activation, Layer, RhythmModel
from beatwire.device.reference.model.inputs import RHYTHM_CUES
from beatwire.device.reference.model.released import SECOND_TABLE
from beatwire.device.reference.model.table import Settings, Table
from beatwire.recordings import Annotations, Recording, read_annotations, read_leads, read_recording
from beatwire.recordings.core.source import StrPath
from beatwire.recordings.formats.reader import Lead, for_device
from beatwire.train.scoring.matching import MATCH_WINDOW_S

# The class of a detection that is no beat, so that it is not called ectopic.
FALSE_DETECTION = LABELS.index("Q")
# What a mark says of its stretch. SOMEWHERE is all that an alarm or a record's label can tell.
UNCLEAR, NO, YES, SOMEWHERE = -1, 0, 1, 2
# Wider than any recording.
ALWAYS = (-(2**40), 2**40)
# About a fifth of a usual R wave, in the units of a beat's window.
R_PREFERENCE = 128


class Mark(NamedTuple):
    """Whether `vf`, `af`, `vt`, `unreadable` or `standstill` holds between two samples."""

    kind: str
    says: int
    start: int = ALWAYS[0]
    stop: int = ALWAYS[1]


def never(*kinds: str, start: int = ALWAYS[0], stop: int = ALWAYS[1]) -> tuple[Mark, ...]:
    return tuple(Mark(kind, NO, start, stop) for kind in kinds)


@dataclass(frozen=True, eq=False)
class Example:
    """One lead with its true beats, which are not known in the `unknown` stretches.

    Of its `marks`, a later one overrules an earlier. `verdict` speaks of the whole of it.
    """

    patient: str
    samples: NDArray[np.int16]
    fs: float
    beats: NDArray[np.int64]
    labels: NDArray[np.int64]
    unknown: NDArray[np.int64] = field(default_factory=lambda: np.empty((0, 2), np.int64))
    marks: tuple[Mark, ...] = ()
    verdict: str | None = None

    @classmethod
    def unlabelled(cls, recording: Recording) -> Self:
        none = np.empty(0, np.int64)
        return cls(recording.name, recording.samples, recording.fs, none, none, np.array([ALWAYS]))

    def marked(self, *marks: Mark) -> Self:
        return replace(self, marks=(*self.marks, *marks))

    def without_beats(self, start: int, stop: int) -> Self:
        """Known to hold no beat between two samples."""
        kept = (self.beats < start) | (self.beats >= stop)
        unknown = np.vstack([self.unknown.clip(max=start), self.unknown.clip(stop)])
        unknown = unknown[unknown[:, 0] < unknown[:, 1]]
        return replace(self, beats=self.beats[kept], labels=self.labels[kept], unknown=unknown)

    @classmethod
    def of(cls, recording: Lead, annotations: Annotations) -> Self:
        marks = annotations.at_rate(recording.fs)
        beats = marks.beats()
        inside = beats.samples < len(recording.samples)
        # A paced beat is its wearer's usual one, and above all no V.
        classes = np.where(np.isin(beats.symbols, ["/", "f"]), "N", beats.labels)
        labels = np.array([LABELS.index(label) for label in classes[inside]], np.int64)
        vf = [(s.start, s.stop) for s in marks.vf_stretches(len(recording.samples))]
        unknown = np.array(vf, np.int64).reshape(-1, 2)
        samples = cast(NDArray[np.int16], recording.samples)
        return cls(recording.name, samples, recording.fs, beats.samples[inside], labels, unknown)

    def annotations(self) -> Annotations:
        """The true beats, with the unknown stretches marked as scoring leaves them out."""
        samples = np.append(self.beats, self.unknown.clip(0))
        symbols = np.append(np.array(LABELS)[self.labels], ["[", "]"] * len(self.unknown))
        order = np.argsort(samples, kind="stable")
        return Annotations(self.fs, samples[order], symbols[order])

    def known(self, samples: NDArray[np.int64]) -> NDArray[np.bool_]:
        starts, ends = np.sort(self.unknown, axis=0).T
        return np.searchsorted(starts, samples, "right") <= np.searchsorted(ends, samples)

    def says(
        self, kind: str, samples: NDArray[np.int64], otherwise: ArrayLike = UNCLEAR
    ) -> NDArray[np.int64]:
        """What the marks of one kind say at each of `samples`."""
        says = np.broadcast_to(otherwise, samples.shape).copy()
        for mark in self.marks:
            if mark.kind == kind:
                says[(samples >= mark.start) & (samples < mark.stop)] = mark.says
        return says

    def match(self, found: NDArray[np.int64]) -> NDArray[np.int64]:
        """For each of `found`, the index of the true beat that it is nearest to, or -1."""
        matched = np.full(len(found), -1)
        if len(found) and len(self.beats):
            nearest = np.searchsorted((found[1:] + found[:-1]) / 2, self.beats)
            close = np.abs(found[nearest] - self.beats) <= MATCH_WINDOW_S * self.fs
            matched[nearest[close]] = np.flatnonzero(close)
        return matched


def read_examples(
    source: StrPath, lead: str | None = None, fs: float | None = None
) -> list[Example]:
    """A record's usual lead and one more of its leads; or only `lead`, where that is given."""
    main = read_recording(source, lead, fs)
    marks, main = read_annotations(source, fs=main.fs), for_device(main)
    others = [] if lead else [r for r in read_leads(source, fs=fs) if r.lead != main.lead]
    examples = [Example.of(for_device(recording), marks) for recording in (main, *others[:1])]
    if not len(examples[0].beats):
        raise ValueError(f"{source}: its annotations mark no beat within the recording")
    # Labels often cover only a part of a recording; the beats beyond are not false ones.
    margin = round(0.3 * main.fs)
    first, last = examples[0].beats[[0, -1]]
    ends = np.array([[0, first - margin], [last + margin, len(main.samples)]])
    unlabelled = ends[ends[:, 0] < ends[:, 1]]
    return [
        replace(e, unknown=np.vstack([e.unknown, np.rint(unlabelled * e.fs / main.fs).astype(int)]))
        for e in examples
    ]


def _silent(outputs: int) -> tuple[Layer, ...]:
    weights, bias = np.zeros((outputs, 4), np.int8), np.zeros(outputs, np.int32)
    return (Layer(weights, bias, 0, Activation.LINEAR),)


def bare_rhythm(settings: Settings) -> RhythmModel:
    """It keeps every detection and raises nothing that is learned, but its networks take steps."""
    table = Table(SECOND_TABLE.kinds, settings, (RHYTHM_CUES[:4],) * 3, (0, 0))
    return RhythmModel(_silent(1), _silent(1), _silent(len(k.VERDICTS)), (), R_PREFERENCE, table)


def detector(gate: tuple[Layer, ...], settings: Settings) -> Model:
    """A model that keeps every detection and computes its features, and calls them all N."""
    return Model(gate, _silent(len(LABELS)), rhythm=bare_rhythm(settings))


@dataclass(frozen=True, eq=False)
class Rows:
    """Inputs of a network, the right answer for each, and the patient that it came from."""

    inputs: NDArray[np.int8]
    targets: NDArray[np.int64]
    patients: NDArray[np.str_]
    weights: NDArray[np.float64]

    @classmethod
    def of(cls, patient: str, inputs: NDArray[np.int8], targets: NDArray[np.int64]) -> Self:
        return cls(inputs, targets, np.full(len(targets), patient), np.ones(len(targets)))

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        pieces = list(parts)
        return cls(*(np.concatenate([getattr(p, f.name) for p in pieces]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, chosen: NDArray[np.bool_]) -> Self:
        return type(self)(*(getattr(self, f.name)[chosen] for f in fields(self)))

    def weighted(self, factor: float | NDArray[np.float64]) -> Self:
        return replace(self, weights=self.weights * factor)

    def thin(self, easy: NDArray[np.bool_], keep: float, rng: np.random.Generator) -> Self:
        """Keep a share of the easy rows, weighted up to stand for the rest."""
        kept = ~easy | (rng.random(len(self)) < keep)
        return self.weighted(np.where(easy, 1 / keep, 1))[kept]


def beat_rows(example: Example, model: Model) -> Rows:
    """The features at the pipeline's own detections, each with the class of its true beat."""
    results = run(example.samples, example.fs, model)
    matched = example.match(results.samples)
    targets = np.append(example.labels, FALSE_DETECTION)[matched]
    # A true Q is an unclassifiable beat, which says nothing about the other classes.
    usable = example.known(results.samples) & ((matched < 0) | (targets != FALSE_DETECTION))
    return Rows.of(example.patient, results.beats["features"], targets)[usable]


def peak_rows(example: Example, model: Model) -> tuple[Rows, NDArray[np.int32]]:
    """The cues of every peak that the gate judged, with 1 for a true beat; and its scores."""
    stream = NativeStream(example.fs, model, Limits(), trace=False, keep_inputs=True)
    stream.push(example.samples)
    stream.flush()
    peaks = np.concatenate(stream.peaks)
    samples = Results(example.fs).sample_at(peaks["position"])
    targets = (example.match(samples) >= 0).astype(np.int64)
    usable = example.known(samples)
    return Rows.of(example.patient, peaks["cues"], targets)[usable], peaks["score"][usable]
