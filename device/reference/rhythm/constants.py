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

# Evidence counts 1/16 of a logit.
EVIDENCE_BITS = 4
TOP_SCORE = 127
# Evidence that outweighs any sum but those of the rates, VF, AF and flutter.
DECISIVE = TOP_SCORE
# What a silent frame counts against it: little, since an amplifier is silent while it recovers.
SILENT_SCORE = 12
# In a steady rhythm no RR differs from the next by more, as a feature; the beat network then sees
# one beat in 2**STEADY_BITS.
STEADY_RR_CHANGE = 12
STEADY_BITS = 2

# The slopes are those over four ticks; the frame's last ones serve only to look ahead.
FRAME_SLOPES = 51
LONGEST_HALF_WAVE = 12
# The envelope values that span those slopes. A beat outside them must not make a frame look active.
TOP_FROM, TOP_TO = 8, 108
LARGEST_CUE = 2047
# The means move by 2**-pace of the way. The first beats count for more.
MISMATCH_PACE = 2
ATRIAL_PACE = 3
LARGEST_RR_CHANGE = 16
LARGEST_TOP_CHANGE = 24
# In pipeline 1 an active frame without a beat counts as a beat that is like no other.
IDLE_MISMATCH = 512

# The verdict's means forget no more slowly than by 2**-this.
SLOWEST_POOL_PACE = 7

# Devices keep times as ages, in one array: of the last beat reported, the last S, the last
# doubtful signal, the start of the last quiet frame, the recent beats (newest first), and for each
# kind where its sum left 0 and its last start or end.
AGE_REPORTED, AGE_EARLY, AGE_DOUBT, AGE_QUIET, AGE_BEATS = range(5)
AGE_SINCE = AGE_BEATS + RATE_INTERVALS + 1
AGE_EDGES = AGE_SINCE + len(EVENT_KINDS)
AGE_COUNT = AGE_EDGES + len(EVENT_KINDS)
# Ages stop after more than two days, so that no counter wraps into an event.
OLDEST_AGE = 2**27
