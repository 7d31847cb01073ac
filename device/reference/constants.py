"""Every number that the runtimes share. `make tables` writes them out for C and MicroPython."""

# Stored in each model. It rises whenever the same samples would give other features.
PIPELINE_VERSION = 1

NO_SIGNAL = -32768
LOWEST_RATE_HZ = 100
HIGHEST_RATE_HZ = 2000

# One tick is one sample at the internal rate. The stages work on blocks of ticks.
TICK_HZ = 150
BLOCK_TICKS = 16
# The resampler measures time in 2**-15 ticks, so that it needs no division.
TICK_BITS = 15
SHORTEST_STEP = round(TICK_HZ * 2**TICK_BITS / HIGHEST_RATE_HZ)
LONGEST_STEP = round(TICK_HZ * 2**TICK_BITS / LOWEST_RATE_HZ)
# Results are placed in quarter ticks; devices count them modulo 2**30, and the host unwraps.
POSITION_HZ = 4 * TICK_HZ
POSITION_MASK = 2**30 - 1

LABELS = ("N", "S", "V", "F", "Q")
EVENT_KINDS = (
    "bradycardia",
    "tachycardia",
    "pause",
    "asystole",
    "bigeminy",
    "trigeminy",
    "couplet",
    "vt",
    "vf",
    "af",
    "flutter",
    "unreadable",
    "lead_off",
)

# --- filter ---
# Half of a symmetric 7-tap low-pass, outermost first: -3 dB at 26 Hz, nulls at 50 and 60 Hz.
LOWPASS_0 = -201
LOWPASS_1 = 253
LOWPASS_2 = 1112
LOWPASS_3 = 1768
LOWPASS_BITS = 12
LOWPASS_DELAY = 3
# The band-pass is a second difference over this many ticks; it peaks near 17 Hz.
BAND_LAG = 4
# The envelope has one value for two ticks, and trails the filtered signal by this many ticks.
ENVELOPE_DELAY = 10
SIGNAL_RING = 256
ENVELOPE_RING = 128
# Enough padding blocks at the end of a stream to bring its last beat before the detector.
FLUSH_BLOCKS = 8

# --- qrs --- Spans count envelope values; logarithms count 1/256 octave.
OCTAVE = 256
PEAK_SPAN = 9
LOOK_SPAN = 48
# About five counts of QRS height.
LOWEST_PEAK = 160
# What rounding alone leaves in the envelope.
ENVELOPE_FLOOR = 16
REFRACTORY = POSITION_HZ // 5
# Peaks this far below the beats are not shown to the gate, unless a beat is overdue.
IGNORED_BELOW = 3 * OCTAVE
OVERDUE = POSITION_HZ * 6 // 5
LONGEST_AGE = 10 * POSITION_HZ

# --- templates ---
TEMPLATE_COUNT = 4
# A shape is the QRS slope tick by tick, a coarser slope from P to T, and the DWT.
SLOPE_SIZE = 24
COARSE_SIZE = 38
DWT_SIZE = 16
SHAPE_SIZE = SLOPE_SIZE + COARSE_SIZE + DWT_SIZE
P_SIZE = 13
QRS_SIZE = 12
# Templates are tried at up to this many ticks to either side.
MAX_LAG = 3
# Correlations count 1/1024.
SAME_SHAPE = 940
ALIKE_SHAPE = 512

# --- features ---
# The db2 low-pass, in 1/4096.
DB2_0 = 1978
DB2_1 = 3426
DB2_2 = 918
DB2_3 = -530
RR_HISTORY = 8
SHORTEST_RR = REFRACTORY
LONGEST_RR = 3 * POSITION_HZ
# A beat waits this long for the next one, which keeps its report within 2.5 s.
LONGEST_WAIT = 1380
LONGEST_NEXT_RR = 840

CUE_NAMES = (
    "height_over_level",
    "height_over_last",
    "height_over_rejected",
    "height_over_far_behind",
    "height_over_behind",
    "height_over_near_behind",
    "height_over_near_ahead",
    "height_over_ahead",
    "height_over_far_ahead",
    "height_over_dip_behind",
    "height_over_dip_ahead",
    "height_over_mean",
    "height_over_floor",
    "since",
    "since_over_expected",
    "since_over_last_rr",
    "skip_over_expected",
    "expected_rr",
    "rr_scatter",
    "height_scatter",
    "beats_seen",
    "span_over_height",
    "span_over_level",
    "slope_over_height",
    "roughness",
    "step",
    "surroundings",
    "best_mismatch",
    "best_share",
    "height_over_best",
    "usual_correlation",
    "typical_mismatch",
)
FEATURE_GROUPS = {
    "dwt": tuple(f"dwt_{index}" for index in range(DWT_SIZE)),
    "timing": (
        "rr",
        "rr_over_median",
        "rr_over_mean",
        "rr_over_upper",
        "rr_over_lower",
        "rr_over_sinus",
        "last_rr_over_median",
        "older_rr_over_median",
        "next_rr_over_median",
        "next_rr_over_rr",
        "both_rr_over_median",
    ),
    "irregularity": ("rr_step", "rr_unrest", "rr_surprise"),
    "shape": (
        "slope_distance",
        "qrs_distance",
        "t_distance",
        "dwt_distance",
        "qrs_distance_over_typical",
        "usual_correlation",
        "height_over_usual",
        "span_over_usual",
        "width",
        "width_over_usual",
        "sharpness",
        "sharpness_over_usual",
    ),
    "templates": (
        "own_share",
        "own_earliness",
        "own_distance",
        "own_mismatch",
        "own_p_correlation",
        "usual_share",
    ),
    "neighbours": (
        "distance_to_last",
        "distance_to_next",
        "last_qrs_distance",
        "next_qrs_distance",
    ),
    "p_wave": (
        "p_correlation",
        "p_distance_over_typical",
        "p_size_over_usual",
        "usual_p_size",
        "typical_p_correlation",
        "last_p_correlation",
        "next_p_correlation",
        "p_correlation_to_last",
    ),
    "noise": ("contrast", "gate_score", "typical_qrs_distance", "beats_seen"),
}
FEATURE_NAMES = tuple(name for group in FEATURE_GROUPS.values() for name in group)
FEATURE_COUNT = len(FEATURE_NAMES)
CUE_COUNT = len(CUE_NAMES)

# --- model file ---
MODEL_MAGIC = b"BWMD"
MODEL_FORMAT = 1
MAX_LAYERS = 4
# With these two, every sum in a layer stays below 2**30.
MAX_WIDTH = 128
MAX_BIAS = 2**28
MAX_SHIFT = 24
MAX_NEIGHBOURS = 15
MAX_PROTOTYPES = 2**15 - 1
