"""Gives each beat of the first lead the label that all leads' class scores give together."""

import numpy as np
from numpy.typing import NDArray

from beatwire.device.recount import HOLDING_KINDS
from beatwire.device.reference.constants import LABELS, POSITION_HZ
from beatwire.device.reference.results import Results
from beatwire.device.reference.rhythm.constants import FRAME_LENGTH
from beatwire.device.spans import inside, spans_by_kind, union

_N, _S, _V, _Q = map(LABELS.index, "NSVQ")
_SAME_BEAT = round(0.15 * POSITION_HZ)
# Chosen on training patients. Another lead counts this much beside a first of the same quality,
# and e times as much for each _QUALITY_STEP that it is better.
_OTHER_WEIGHT, _QUALITY_STEP = 0.55, 15
# A V may show in one lead alone, so its odds are pooled by a soft maximum, of this width in scores.
_SOFTNESS = 512


def _weights(lead: Results) -> NDArray[np.float32]:
    """By the quality of the frame that each beat waited for; 0 where beats were held back."""
    positions, spans = lead.beats["position"], spans_by_kind(lead.events)
    judged = lead.vitals["position"].searchsorted(positions + FRAME_LENGTH)
    qualities = np.append(
        lead.vitals["quality"], lead.vitals["quality"][-1:] if len(lead.vitals) else 100
    )
    is_held = inside(positions, union(spans[kind] for kind in HOLDING_KINDS))
    return np.where(is_held, 0, np.exp(qualities[judged] / _QUALITY_STEP)).astype(np.float32)


def _over_n_and_s(scores: NDArray[np.float32]) -> NDArray[np.float32]:
    return scores[:, _V] - scores[:, [_N, _S]].max(1)


class Pool:
    """Keeps only sums, so that it needs no more memory for twelve leads than for two."""

    def __init__(self, first: Results) -> None:
        self._beats, own = first.beats, _weights(first)
        # What was held back or cut short stays so.
        self._is_open = (own > 0) & (
            (first.beats["label"] != _Q) | (first.beats["scores"].argmax(1) == _Q)
        )
        self._weight, self._odds = np.zeros((2, len(own)), np.float32)
        self._scores = np.zeros((len(own), len(LABELS)), np.float32)
        self._has_s = np.zeros(len(own), bool)
        self._add(first.beats, own)
        self._is_shared = np.zeros(len(own), bool)

    def _add(self, beats: NDArray[np.void], weights: NDArray[np.float32]) -> None:
        scores = beats["scores"].astype(np.float32)
        self._weight += weights
        self._scores += weights[:, None] * scores
        self._odds += weights * np.exp(_over_n_and_s(scores) / _SOFTNESS)
        self._has_s |= (beats["label"] == _S) & (weights > 0)

    def add(self, other: Results) -> None:
        if len(theirs := other.beats["position"]):
            ours = self._beats["position"]
            nearest = ((theirs[1:] + theirs[:-1]) // 2).searchsorted(ours)
            weights = _weights(other)[nearest] * (np.abs(theirs[nearest] - ours) <= _SAME_BEAT)
            weights *= other.beats["label"][nearest] != _Q
            self._add(other.beats[nearest], _OTHER_WEIGHT * weights)
            self._is_shared |= weights > 0

    def labels(self) -> NDArray[np.uint8]:
        """An S needs a lead whose rhythm stage let it stand."""
        labels, pooled = self._beats["label"].copy(), self._is_open & self._is_shared
        scores = self._scores[pooled] / self._weight[pooled, None]
        over = _SOFTNESS * np.log(self._odds[pooled] / self._weight[pooled])
        scores[:, _V] += over - _over_n_and_s(scores)
        labels[pooled] = scores.argmax(1)
        labels[pooled & (labels == _S) & ~self._has_s] = _N
        return labels
