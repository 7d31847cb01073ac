"""What each method should answer for a beat, read from a recording's annotations."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from beatwire.recordings import (
    Annotations,
    Recording,
    open_recording,
    read_annotations,
    read_leads,
)
from beatwire.train.methods.measures.signals import Indices

Labels = NDArray[np.str_]

FLUTTER_WAVE = "!"
BEAT_TYPES = ("N", "L", "R", "A", "V", FLUTTER_WAVE, "E")
BACKGROUND, OTHER = "background", "other"
CONTROL, ISCHEMIC = "control", "ischemic"
FRANK_LEADS = ("vx", "vy", "vz")
_ST_NOTE = re.compile(r"(?P<start>\()?(?P<peak>A)?ST(?P<episode>\d[+-])\d*(?P<end>\))?")


@dataclass(frozen=True, eq=False)
class LabelledRecording:
    """Leads, and all their annotations counted at the first lead's rate."""

    leads: Sequence[Recording]
    annotations: Annotations

    @property
    def is_beat(self) -> NDArray[np.bool_]:
        """Which annotations are beats. Flutter waves count, because the ensemble names them."""
        marks = self.annotations
        inside = (marks.samples >= 0) & (marks.samples < len(self.leads[0].samples))
        return inside & ((marks.labels != "") | (marks.symbols == FLUTTER_WAVE))

    @property
    def positions(self) -> Indices:
        """Where the beats are."""
        return self.annotations.samples[self.is_beat]

    @property
    def symbols(self) -> Labels:
        """Each beat's WFDB symbol."""
        return self.annotations.symbols[self.is_beat]


def choose_leads(
    source: str | PathLike[str],
    most: int,
    names: Sequence[str] | None = None,
    fs: float | None = None,
) -> list[Recording]:
    """The named leads; by default the device's own lead and the next in the file, up to `most`.

    Frank's orthogonal leads are preferred where three are wanted.
    """
    if names:
        return read_leads(source, names, fs)
    first = open_recording(source, fs=fs)
    if most == 1:
        return [first.read()]
    leads = read_leads(source, fs=fs)
    frank = [lead for lead in leads if lead.lead.lower() in FRANK_LEADS]
    if most == len(frank) == 3:
        return frank
    return sorted(leads, key=lambda lead: lead.lead != first.lead)[:most]


def read_labelled(
    source: str | PathLike[str],
    most_leads: int,
    names: Sequence[str] | None = None,
    fs: float | None = None,
) -> LabelledRecording:
    """A recording's leads, chosen as by `choose_leads`, with its reference annotations."""
    leads = choose_leads(source, most_leads, names, fs)
    return LabelledRecording(leads, read_annotations(source, fs=leads[0].fs).at_rate(leads[0].fs))


def normal_or_pvc(record: LabelledRecording) -> Labels:
    """N or V; "" for every other beat, which the wavelet method does not learn from."""
    return np.where(np.isin(record.symbols, ["N", "V"]), record.symbols, "")


def beat_types(record: LabelledRecording) -> Labels:
    """One of `BEAT_TYPES`, or ""."""
    return np.where(np.isin(record.symbols, BEAT_TYPES), record.symbols, "")


def background_or_other(record: LabelledRecording) -> Labels:
    """The background rhythm is the record's commonest beat type; every other type is "other"."""
    symbols = record.symbols
    if not len(symbols):
        return symbols
    kinds, counts = np.unique(symbols, return_counts=True)
    return np.where(symbols == kinds[counts.argmax()], BACKGROUND, OTHER)


def control_or_ischemic(record: LabelledRecording) -> Labels:
    """Ischemic inside an ST episode of any lead, from a note like `(ST1-` to one like `ST1-)`.

    An episode whose peak or end comes with no start began before the recording. Ventricular beats
    have no meaningful ST segment and get "".
    """
    marks, positions = record.annotations, record.positions
    ischemic = np.zeros(len(positions), bool)
    starts: dict[str, int] = {}
    for sample, text in zip(marks.samples.tolist(), marks.notes.tolist(), strict=True):
        if note := _ST_NOTE.fullmatch(text.strip("\0 ")):
            start = starts.setdefault(note["episode"], sample if note["start"] else 0)
            if note["end"]:
                ischemic |= (positions >= start) & (positions <= sample)
                del starts[note["episode"]]
    for start in starts.values():
        ischemic |= positions >= start
    ventricular = np.isin(record.symbols, ["V", "E", "F", "r", FLUTTER_WAVE])
    return np.where(ventricular, "", np.where(ischemic, ISCHEMIC, CONTROL))
