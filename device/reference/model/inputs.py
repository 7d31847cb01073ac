"""All that a rhythm network may read. A model file names each input by its place in INPUT_NAMES,
so new ones go at the end."""

from beatwire.device.reference.constants import FEATURE_NAMES, STATE_SIZE

# Logarithms of sums over the frame, each against the sum of its slopes; then counts.
RATIO_CUES = ("short_slope", "long_slope", "wander", "leak")
COUNT_CUES = ("turns", "flutter_waves", "stillness", "envelope_calm")
WAVE_CUES = (*RATIO_CUES, *COUNT_CUES, "top_change")
# Each has a running mean. The first is over every beat; the rest are over those clear of V beats,
# and the last of them counts by its size.
BEAT_FEATURES = (
    "own_mismatch",
    "rr",
    "rr_surprise",
    "p_correlation",
    "late_p_distance_over_typical",
    "distance_to_next",
    "beats_seen",
    "next_rr_over_rr",
)
MEAN_CUES = tuple(f"mean_{name}" for name in BEAT_FEATURES)
# What else a frame holds. Sizes are logarithms, against the usual beat or the frame's own top.
SETTING_CUES = (
    "arrivals",
    "gaps",
    "top_over_usual",
    "shift_over_usual",
    "crowding",
    "floor_over_usual",
    "swing_over_usual",
    "hiss_over_usual",
    "mean_over_top",
    "slope_over_top",
    "lopsidedness",
)
RHYTHM_CUES = (*WAVE_CUES, *MEAN_CUES, *SETTING_CUES)
LABEL_INPUTS = ("is_s", "is_v")


def memory_names(network: str, part: str, size: int = STATE_SIZE) -> tuple[str, ...]:
    """The `state` of the `beat` or the `frame` network, its `mean`, or its `highest` values."""
    return tuple(f"{network}_{part}_{index}" for index in range(size))


_MEMORY = tuple(
    name
    for part in ("state", "mean", "highest")
    for network in ("beat", "frame")
    for name in memory_names(network, part)
)
# Only the beat network has a beat's features to read.
INPUT_NAMES = (*FEATURE_NAMES, *LABEL_INPUTS, *_MEMORY, *RHYTHM_CUES)

RATIO_CUE_COUNT = len(RATIO_CUES)
WAVE_CUE_COUNT = len(WAVE_CUES)
BEAT_FEATURE_COUNT = len(BEAT_FEATURES)
INPUT_COUNT = len(INPUT_NAMES)
# Devices keep all but the features in one array.
KEPT_INPUTS = INPUT_COUNT - len(FEATURE_NAMES)
BEAT_STATE_AT = len(LABEL_INPUTS)
FRAME_STATE_AT = BEAT_STATE_AT + STATE_SIZE
CUES_AT = BEAT_STATE_AT + len(_MEMORY)
