"""What the shipped models are given, rather than fitted: their sizes, inputs and rules."""

from dataclasses import replace

from beatwire.device.reference.constants import FEATURE_GROUPS
from beatwire.device.reference.model.inputs import RHYTHM_CUES
from beatwire.device.reference.model.released import SECOND_TABLE
from beatwire.device.reference.model.table import NO_SOURCE, Settings

# These change what the networks are shown, so each was chosen by refitting the folds.
CONTEXT = Settings(
    early_peak_drop=56,
    plain_mismatch=44,
    trusted_score=26,
    doubt_cost=1,
    clearer_by=32,
    abrupt_change=26,
    sinus_pace=2,
    cut_short=100,
    steady_beats=16,
)
# A run is judged by its score alone, but takes one more beat unless its labels are all V.
RULES = replace(
    CONTEXT,
    early_source=2,
    run_source=4,
    run_noise=127,
    run_with_one_v=0,
    run_with_two_v=0,
    run_on_without_v=32,
    mixed_run_ends=2,
    proof_seen=3,
)
# The frame network has no logit for flutter, which is learned as `af`.
_SOURCES = {"vf": 0, "af": 1, "unreadable": 2, "asystole": 3, "vt": 1, "flutter": NO_SOURCE}
KINDS = SECOND_TABLE.kinds | {
    name: SECOND_TABLE.kinds[name]._replace(source=source) for name, source in _SOURCES.items()
}

# Those that kept the most weight under a group lasso, less what others among them repeat.
FRAME_INPUTS = tuple(
    cue
    for cue in RHYTHM_CUES
    if cue
    not in (
        "mean_late_p_distance_over_typical",
        "slope_over_top",
        "mean_over_top",
        "mean_rr_surprise",
    )
)
BEAT_INPUTS = (
    *("dwt_1", "dwt_2", "dwt_5"),
    *FEATURE_GROUPS["timing"],
    *FEATURE_GROUPS["irregularity"],
    *("t_distance", "dwt_distance", "height_over_usual", "span_over_usual", "width", "sharpness"),
    *("own_share", "own_earliness", "own_qrs_distance", "own_mismatch", "own_p_correlation"),
    *("distance_to_last", "last_qrs_distance", "next_qrs_distance"),
    *("p_correlation", "p_size_over_usual", "next_p_correlation"),
    *("contrast", "gate_score", "beats_seen", "is_s", "is_v"),
    *("mean_rr", "mean_next_rr_over_rr", "stillness", "envelope_calm", "flutter_waves"),
    *("top_over_usual", "swing_over_usual", "hiss_over_usual"),
)
STATE = 12
# The hidden widths of the frame, the beat and the verdict network.
WIDTHS = (20, 24, 8)
