"""The device's features as a table, for fitting one's own scikit-learn estimator."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatwire.device import LABELS, load_model
from beatwire.train.beats.classifier import Sources, read_patients
from beatwire.train.examples.annotated import FALSE_DETECTION, Rows, beat_rows


class BeatFeatures(NamedTuple):
    """One row for each beat: columns as in `FEATURE_NAMES`, the AAMI class, the record's name."""

    features: NDArray[np.int8]
    labels: NDArray[np.str_]
    records: NDArray[np.str_]


def beat_features(
    recordings: Sources, *, lead: str | None = None, fs: float | None = None
) -> BeatFeatures:
    """The features at every detection that matches a labelled N, S, V or F beat."""
    model = load_model()
    rows = Rows.join(beat_rows(leads[0], model) for leads in read_patients(recordings, lead, fs))
    rows = rows[rows.targets != FALSE_DETECTION]
    return BeatFeatures(rows.inputs, np.array(LABELS)[rows.targets], rows.patients)
