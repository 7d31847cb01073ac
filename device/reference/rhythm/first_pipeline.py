"""Pipeline 1's rhythm model, which its files do not hold. These numbers never change."""

import numpy as np

from beatwire.device.reference.model import Activation, Layer, RhythmModel
from beatwire.device.reference.model.released import FIRST_TABLE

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
    "mean_own_mismatch": (18, 2, -15, 25),
    "mean_rr": (0, -29, -19, 0),
    "mean_rr_surprise": (0, 15, 0, 0),
    "mean_p_correlation": (0, -16, 0, 0),
    "mean_late_p_distance_over_typical": (0, -10, 0, 0),
    "mean_distance_to_next": (0, -11, 0, 0),
    "mean_beats_seen": (0, -39, 0, 0),
    "mean_next_rr_over_rr": (0, 19, -7, 0),
}
_BIASES = (-30, -17, -14, -23)

_LAYER = Layer(
    np.array([_WEIGHTS.get(cue, (0, 0, 0, 0)) for cue in FIRST_TABLE.inputs[0]], np.int8).T.copy(),
    2048 * np.array(_BIASES, np.int32),
    5,
    Activation.LINEAR,
)
FIRST_RHYTHM = RhythmModel((_LAYER,), (), (), (), 0, FIRST_TABLE)
