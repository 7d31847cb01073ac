"""The rhythm stage's numbers. Times count positions, of 1/600 s."""

from beatwire.device.reference.constants import BLOCK_TICKS, EVENT_KINDS, POSITION_HZ, SIGNAL_RING

# The signal is judged a frame at a time: 1.7 s, exactly what the filter's rings hold.
FRAME_BLOCKS = SIGNAL_RING // BLOCK_TICKS
FRAME_LENGTH = 4 * SIGNAL_RING
BLOCK_LENGTH = 4 * BLOCK_TICKS
VITALS_BLOCKS = 8
# Beats wait for their frame's verdict; the refractory time lets no more arrive in one.
QUEUE_SIZE = 12
# The heart rate spans this many intervals, which evens out bigeminy and trigeminy.
RATE_INTERVALS = 6
# To end its alarm, the rate has to clear a limit by this many beats a minute.
RATE_MARGIN = 3
LATEST_REPORT = POSITION_HZ * 5 // 2

# In pipeline 1 a frame is quiet, or flat, with its envelope this many octaves below the beats'.
QUIET_BITS = 3
FLAT_BITS = 4
# The envelope of a QRS is about 2**5 times its height.
HEIGHT_BITS = 5
# A quiet frame that drifts by half of that is an amplifier coming out of saturation.
DRIFT_BITS = HEIGHT_BITS + 1
# The drift is taken between these ticks, clear of the waves of beats outside the frame.
DRIFT_FROM, DRIFT_TO = 56, 192
# A rail with the ADC's noise on it: for this many blocks in a row, the envelope is this many
# octaves below the beats', and the signal has moved by under 1/64 of their height.
CALM_BLOCKS = 8
CALM_BITS = 5
CALM_DRIFT_BITS = HEIGHT_BITS + 6
# Where the envelope's dips between beats are above this, a constant signal is lost data.
RESTLESS_FLOOR = 32
# A frame that lacks this many blocks is not judged.
BROKEN_BLOCKS = 4
# So many active frames without a beat are noise, whatever they look like.
IDLE_FRAMES = 3
# A heart has shown itself once its beats add up to HEART_PROOF. Each counts 1, or FAMILIAR_PROOF
# if its `own_mismatch` is at most FAMILIAR_MISMATCH, a correlation of 0.92 with its template.
HEART_PROOF = 12
FAMILIAR_PROOF = 4
FAMILIAR_MISMATCH = -8

# Evidence counts 1/16 of a logit.
EVIDENCE_BITS = 4
TOP_SCORE = 127
# Evidence that outweighs any sum but those of the rates, VF, AF and flutter.
DECISIVE = TOP_SCORE
# From pipeline 2 on, only more noise than this puts a gap between beats in doubt.
DOUBTFUL_SCORE = 48
# The evidence that a run needs to start VT, where not all of its beats are labelled V.
SURE_RUN_SCORE = 24
# What a broken frame counts towards `unreadable`.
BROKEN_SCORE = 24
# What a silent frame counts against it: little, since an amplifier is silent while it recovers.
SILENT_SCORE = 12
# The summed evidence that starts and ends each kind that follows a rule; 0 is a user's limit.
# Patterns and VT end after so many beats that do not fit. For `lead_off` a block counts 2 without
# signal, 1 at a rail, and otherwise 2 against.
RULE_THRESHOLDS = {
    "bradycardia": (0, 0),
    "tachycardia": (0, 0),
    "asystole": (1, 1),
    "bigeminy": (1, 6),
    "trigeminy": (1, 6),
    "vt": (0, 3),
    "lead_off": (16, 16),
}

# The slopes are those over four ticks; the frame's last ones serve only to look ahead.
FRAME_SLOPES = 51
LONGEST_HALF_WAVE = 12
# The envelope values that span those slopes. A beat outside them must not make a frame look active.
TOP_FROM, TOP_TO = 8, 108
# Logarithms of sums over the frame, each against the sum of its slopes; then counts.
RATIO_CUES = ("short_slope", "long_slope", "wander", "leak")
COUNT_CUES = ("turns", "flutter_waves", "stillness", "envelope_calm")
WAVE_CUES = (*RATIO_CUES, *COUNT_CUES, "top_change")
# Running means of beat features. The first is over every beat; the rest are over those clear of
# V beats, and the last of them counts by its size.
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
# What else a frame holds. Sizes are logarithms, against the usual beat or the frame's own top.
SETTING_CUES = (
    "arrivals",
    "gaps",
    "top_over_usual",
    "shift_over_usual",
    "crowding",
    "floor_over_usual",
    "span_over_usual",
    "hiss_over_usual",
    "mean_over_top",
    "slope_over_top",
    "lopsidedness",
)
RHYTHM_CUES = (*WAVE_CUES, *BEAT_FEATURES, *SETTING_CUES)
LARGEST_CUE = 2047
RATIO_CUE_COUNT = len(RATIO_CUES)
WAVE_CUE_COUNT = len(WAVE_CUES)
BEAT_FEATURE_COUNT = len(BEAT_FEATURES)
# The means move by 2**-pace of the way. The first beats count for more.
MISMATCH_PACE = 2
ATRIAL_PACE = 3
LARGEST_RR_CHANGE = 16
LARGEST_TOP_CHANGE = 24
# In pipeline 1 an active frame without a beat counts as a beat that is like no other.
IDLE_MISMATCH = 512

# The verdict's means forget no more slowly than by 2**-this, and it needs this many beats.
SLOWEST_POOL_PACE = 7
FEWEST_VERDICT_BEATS = 4

# Devices keep times as ages, in one array: of the last beat reported, the last S, the last
# doubtful signal, the start of the last quiet frame, the recent beats (newest first), and for each
# kind where its sum left 0 and its last start or end.
AGE_REPORTED, AGE_EARLY, AGE_DOUBT, AGE_QUIET, AGE_BEATS = range(5)
AGE_SINCE = AGE_BEATS + RATE_INTERVALS + 1
AGE_EDGES = AGE_SINCE + len(EVENT_KINDS)
AGE_COUNT = AGE_EDGES + len(EVENT_KINDS)
# Ages stop after more than two days, so that no counter wraps into an event.
OLDEST_AGE = 2**27
