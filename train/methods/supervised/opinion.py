"""Applies a trained method to beats that were found elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import find_objects, label

from beatwire.recordings import Recording
from beatwire.train.methods.measures.projection import QRS_REACH_S
from beatwire.train.methods.measures.signals import Floats, Indices
from beatwire.train.methods.measures.truth import BACKGROUND, CONTROL, ISCHEMIC, OTHER, Labels
from beatwire.train.methods.supervised.recipes import LEADS_USED_COLUMN
from beatwire.train.methods.supervised.store import load_method
from beatwire.train.methods.supervised.trained import TrainedMethod, leads_for

UNREADABLE = "unreadable"
LABEL_NAMES = {
    "N": "normal",
    "L": "left bundle branch block",
    "R": "right bundle branch block",
    "A": "atrial premature",
    "V": "ventricular premature",
    "!": "ventricular flutter wave",
    "E": "ventricular escape",
    BACKGROUND: "background rhythm",
    OTHER: "not the background rhythm",
    CONTROL: "no ST change",
    ISCHEMIC: "ischemic ST change",
    UNREADABLE: "unreadable",
}
# The device's labels that each answer agrees with, for the methods that speak of the same thing.
_AGREEING = {
    "wavelet": {"N": "NS", "V": "VF"},
    "ensemble": {"N": "N", "L": "N", "R": "N", "A": "S", "V": "VF", "!": "V", "E": "V"},
    "vectors": {BACKGROUND: "NQ", OTHER: "SVFQ"},
}
VOTE_S = 15.0
SHORTEST_STRETCH_S = 30.0  # as in the European ST-T database's definition of an episode
LONGEST_GAP_S = 10.0


@dataclass(frozen=True, eq=False)
class SecondOpinion:
    """One method's answer for each beat.

    `labels` are keys of `LABEL_NAMES`. `shares` is the classifier's share for its answer, from 0
    to 1; it is not a calibrated probability. `leads_used` is 0 for an unreadable beat: one beside
    a gap, on a flat line, or cut by the recording's end. `stretches` holds the start and end in
    seconds of each ischemic stretch (`ischemia` only).
    """

    method: str
    labels: Labels
    shares: Floats
    leads_used: Indices
    stretches: list[tuple[float, float]]

    def disagrees(self, device_labels: ArrayLike) -> NDArray[np.bool_]:
        """Where this opinion contradicts the device's N, S, V, F or Q. `ischemia` never does."""
        device = np.asarray(device_labels)
        if device.shape != self.labels.shape:
            raise ValueError(f"there are {device.size} labels for {len(self.labels)} beats")
        differs = np.zeros(len(device), bool)
        for answer, agreeing in _AGREEING.get(self.method, {}).items():
            differs |= (self.labels == answer) & ~np.isin(device, list(agreeing))
        return differs


def second_opinion(
    method: TrainedMethod | str | PathLike[str], leads: Sequence[Recording], positions: ArrayLike
) -> SecondOpinion:
    """What a trained method, or its file, says of each beat.

    `positions` are all the recording's R peaks, in order, counted at the first lead's rate.
    `wavelet` and `ensemble` read the first lead, `ischemia` two and `vectors` up to three.
    """
    if not isinstance(method, TrainedMethod):
        method = load_method(method)
    leads = leads_for(method.name, leads)
    rows = method.features(leads, positions)
    labels = np.full(len(rows), UNREADABLE, object)
    shares, leads_used = np.zeros(len(rows)), np.zeros(len(rows), np.int64)
    times_s = np.asarray(positions) / leads[0].fs
    whole = (times_s >= QRS_REACH_S) & (times_s <= leads[0].seconds - QRS_REACH_S)
    readable = whole & np.isfinite(rows).all(axis=1)
    if readable.any():
        outputs = method.classifier.predict_proba(rows[readable])
        labels[readable] = method.classifier.classes_[outputs.argmax(axis=1)]
        shares[readable] = outputs.max(axis=1)
        by_beat = method.name == "vectors"
        leads_used[readable] = rows[readable, LEADS_USED_COLUMN] if by_beat else len(leads)
    stretches = ischemic_stretches(times_s[readable], labels[readable] == ISCHEMIC)
    return SecondOpinion(method.name, labels.astype(np.str_), shares, leads_used, stretches)


def ischemic_stretches(times_s: Floats, ischemic: NDArray[np.bool_]) -> list[tuple[float, float]]:
    """Stretches of 30 s or more in which most beats of every 15 s are ischemic."""
    first = np.searchsorted(times_s, times_s - VOTE_S / 2)
    last = np.searchsorted(times_s, times_s + VOTE_S / 2, "right")
    so_far = np.r_[0, np.cumsum(ischemic)]
    mostly = 2 * (so_far[last] - so_far[first]) > last - first
    joined = mostly[:-1] & mostly[1:] & (np.diff(times_s) <= LONGEST_GAP_S)
    runs = find_objects(label(joined)[0]) if joined.any() else []
    spans = [(float(times_s[run.start]), float(times_s[run.stop])) for (run,) in runs]
    return [(start, end) for start, end in spans if end - start >= SHORTEST_STRETCH_S]
