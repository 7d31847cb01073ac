"""Pipeline 1's rhythm model, which its files do not hold. These numbers never change."""

import numpy as np

from beatwire.device.reference.model import Activation, Layer, RhythmModel
from beatwire.device.reference.rhythm.constants import RHYTHM_CUES

# Four logistic regressions, with a column for each of LEARNED_KINDS.
_WEIGHTS = {
    "short_slope": (-32, 0, -14, -8),
    "long_slope": (59, 0, -27, -29),
    "wander": (-4, 0, -3, 19),
    "leak": (-23, 0, 16, 18),
    "turns": (-1, 0, -29, 46),
    "flutter_waves": (18, 10, 25, -9),
    "stillness": (-6, 0, -60, -3),
    "envelope_calm": (-15, 0, 23, -5),
    "top_change": (9, 0, -6, 11),
    "own_mismatch": (18, 2, -15, 25),
    "rr": (0, -29, -19, 0),
    "rr_surprise": (0, 15, 0, 0),
    "p_correlation": (0, -16, 0, 0),
    "late_p_distance_over_typical": (0, -10, 0, 0),
    "distance_to_next": (0, -11, 0, 0),
    "beats_seen": (0, -39, 0, 0),
    "next_rr_over_rr": (0, 19, -7, 0),
}
_BIASES = (-30, -17, -14, -23)
_THRESHOLDS = (20, 120, 128, 96, 240, 128, 48, 48)
_INPUTS = 20

_LAYER = Layer(
    np.array([_WEIGHTS.get(cue, (0, 0, 0, 0)) for cue in RHYTHM_CUES[:_INPUTS]], np.int8).T.copy(),
    2048 * np.array(_BIASES, np.int32),
    5,
    Activation.LINEAR,
)
FIRST_RHYTHM = RhythmModel((_LAYER,), (), (), _THRESHOLDS, 0)
