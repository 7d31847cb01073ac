"""Every number that the runtimes share. `make tables` writes them out for C and MicroPython."""

# The newest pipeline. Each model names its own, and keeps that one's results for good.
PIPELINE_VERSION = 3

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
# The one answer for a short stream.
VERDICTS = ("normal", "af", "other", "unreadable")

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

# --- qrs --- Spans count envelope values, times count positions, logarithms 1/256 octave.
OCTAVE = 256
LOG_SECOND = 2363
# A peak is the highest value within PEAK_SPAN; three stretches to each side are its setting.
PEAK_SPAN = 9
STRETCH_SPAN = 13
LOOK_SPAN = PEAK_SPAN + 3 * STRETCH_SPAN
DIP_SPAN = 6
# About five counts of QRS height.
LOWEST_PEAK = 160
# What rounding alone leaves in the envelope.
ENVELOPE_FLOOR = 16
# The peaks being examined lie 6 and 7 blocks back. A gap there or beside them hides them.
GAP_BLOCKS = 0b1111 << 5
CENTRE_TICKS = 10
REFRACTORY = POSITION_HZ // 5
# Peaks this far below the beats are not shown to the gate, unless a beat is overdue.
IGNORED_BELOW = 3 * OCTAVE
OVERDUE = POSITION_HZ * 6 // 5
# So soon after a beat, a small peak is its T wave.
EARLY_PEAK = POSITION_HZ * 2 // 5
# A plain beat is this close to the expected RR and height, and its `gate_score` is the highest.
PLAIN_RR = OCTAVE // 4
PLAIN_HEIGHT = OCTAVE // 2
PLAIN_SCORE = 127
GATE_SCORE_BITS = 5
# After LONGEST_RR without a beat, the next needs this `height_over_floor`: about 7.5 times the
# envelope's dips, which steady noise reaches less than once an hour.
FIRST_CONTRAST = 10
LONGEST_AGE = 10 * POSITION_HZ
# Running means follow quickly until this many beats have been seen.
FIRST_BEATS = 4
MOST_BEATS_SEEN = 32
# With fewer, the context has nothing to lose, and learns from any detection.
SETTLED_BEATS = 8
# The noise that a context was learned in is a logarithm of the envelope's floor, times 16. It falls
# soon and rises slowly. Beats that stand CLEAR_CONTRAST above it were learned well. It is the
# highest after LONGEST_AGE without a beat, once the signal is missing or constant, since the
# electrodes may have been moved.
NOISE_FALL_PACE = 4
NOISE_RISE_PACE = 8
HIGHEST_NOISE = 16 * 30 * OCTAVE
CLEAR_CONTRAST = 3 * OCTAVE // 2

# --- shape --- The QRS slope tick by tick, a coarser slope from P to T, and the DWT.
SLOPE_SIZE = 24
P_SIZE = 13
LATE_P_SIZE = 7
QRS_SIZE = 12
T_SIZE = 13
COARSE_SIZE = P_SIZE + QRS_SIZE + T_SIZE
DWT_SIZE = 16
SHAPE_SIZE = SLOPE_SIZE + COARSE_SIZE + DWT_SIZE
SHAPE_LIMIT = 2047
# The beat's window in ticks; the DWT takes its end, from 160 ms before the centre.
WINDOW_TICKS = 80
DWT_TICKS = 64
R_SEARCH_TICKS = 8
# The db2 low-pass, in 1/4096.
DB2_0 = 1978
DB2_1 = 3426
DB2_2 = 918
DB2_3 = -530

# --- templates --- Correlations count 1/1024.
TEMPLATE_COUNT = 4
MAX_LAG = 3
SURELY_USUAL = 980
SAME_SHAPE = 940
NEARLY_USUAL = 800
ALIKE_SHAPE = 512
# Each beat adds this to its template's share, and takes 1/256 from every share.
SHARE_STEP = 120
# A doubted detection adds less; and in a context that is not settled it takes an eighth.
DOUBTED_SHARE_STEP = 16
SHARE_PACE = 8
DOUBTED_SHARE_PACE = 3
# How much more usual another template must be to take over.
USUAL_MARGIN = OCTAVE // 4

# --- features ---
RR_HISTORY = 8
ASSUMED_RR = POSITION_HZ * 4 // 5
LONGEST_RR = 3 * POSITION_HZ
# A beat is early when its RR is this far (12%) below the sinus RR.
EARLY_BY = 48
# One long RR counts as at most this much towards the sinus RR, the unrest and the surprise.
SINUS_STEP_LIMIT = 64
UNREST_LIMIT = 64
SURPRISE_LIMIT = 32
# Centres the logarithm of a squared distance.
MID_DISTANCE = 17 * OCTAVE
LOWEST_DISTANCE = -8 * OCTAVE
LOWEST_OWN_QRS_DISTANCE = -2 * OCTAVE
LOWEST_OWN_T_DISTANCE = -6 * OCTAVE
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
        "rr_over_sinus",
        "run_length",
        "last_rr_over_median",
        "next_rr_over_median",
        "next_rr_over_rr",
        "both_rr_over_median",
    ),
    "irregularity": ("rr_unrest", "rr_surprise"),
    "shape": (
        "slope_distance",
        "qrs_distance",
        "t_distance",
        "dwt_distance",
        "qrs_distance_over_typical",
        "height_over_usual",
        "span_over_usual",
        "width_over_usual",
        "sharpness_over_usual",
        "width",
        "sharpness",
    ),
    "templates": (
        "own_share",
        "own_earliness",
        "own_qrs_distance",
        "own_t_distance",
        "own_width_over_usual",
        "own_mismatch",
        "own_p_correlation",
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
        "late_p_distance_over_typical",
        "p_size_over_usual",
        "typical_p_correlation",
        "last_p_correlation",
        "next_p_correlation",
    ),
    "noise": ("contrast", "gate_score", "typical_qrs_distance", "beats_seen"),
}
FEATURE_NAMES = tuple(name for group in FEATURE_GROUPS.values() for name in group)
FEATURE_COUNT = len(FEATURE_NAMES)
CUE_COUNT = len(CUE_NAMES)

# --- rhythm networks --- Their inputs and states count 1/2048, and their outputs 1/256.
# The most values in a state. A network gives up to MAX_LOGITS logits, then where each value of its
# state is to go, then how far.
STATE_SIZE = 16
MAX_LOGITS = 8
FEATURE_SCALE = 16
# The logits of format 2. Only `is_beat` has its place in every format.
BEAT_OUTPUTS = ("is_beat", "ends_run")
LEARNED_KINDS = ("vf", "af", "flutter", "unreadable")
FRAME_OUTPUTS = (*LEARNED_KINDS, "standstill")

# --- model file ---
MODEL_MAGIC = b"BWMD"
MODEL_FORMAT = 3
MAX_LAYERS = 4
# With these two, every sum in a layer stays below 2**30.
MAX_WIDTH = 128
MAX_BIAS = 2**28
MAX_SHIFT = 24
MAX_NEIGHBOURS = 15
MAX_PROTOTYPES = 2**15 - 1
