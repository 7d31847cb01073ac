"""Runs the pipeline over a stream of any length, keeping little of each beat."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from beatwire.device.native import extension
from beatwire.device.pipeline import Pipeline, run
from beatwire.device.reference.constants import FEATURE_NAMES, LABELS
from beatwire.device.reference.limits import Limits
from beatwire.device.reference.model import Model
from beatwire.device.reference.results import Results

_EARLINESS = "rr_over_sinus"
# Weeks of features and scores would fill the memory.
BRIEF_BEAT = np.dtype([("position", "<i8"), ("label", "u1"), (_EARLINESS, "i1")])
# Leads are joined by their scores.
SCORED_BEAT = np.dtype([*BRIEF_BEAT.descr, ("scores", "<i2", len(LABELS))])


def earliness(beats: NDArray[np.void]) -> NDArray[np.int8]:
    """The one feature that brief beats keep."""
    if beats.dtype in (BRIEF_BEAT, SCORED_BEAT):
        return beats[_EARLINESS]
    return beats["features"][:, FEATURE_NAMES.index(_EARLINESS)]


def brief(results: Results, with_scores: bool = False) -> Results:
    beats = np.empty(len(results.beats), SCORED_BEAT if with_scores else BRIEF_BEAT)
    if with_scores:
        beats["scores"] = results.beats["scores"]
    beats["position"], beats["label"] = results.beats["position"], results.beats["label"]
    beats[_EARLINESS] = earliness(results.beats)
    return replace(results, beats=beats)


def run_pieces(
    pieces: Iterable[NDArray[np.int16]],
    fs: float,
    model: Model,
    limits: Limits | None,
    keep: Callable[[Results], Results] = brief,
) -> Results:
    """As `run` on all the pieces together, but with only what `keep` leaves of the results."""
    if extension() is None:
        return keep(run(np.concatenate([np.empty(0, np.int16), *pieces]), fs, model, limits))
    pipeline = Pipeline(fs, model, limits)
    parts = [keep(pipeline.push(piece)) for piece in pieces]
    return Results.join([*parts, keep(pipeline.flush())])
