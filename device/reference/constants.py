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
FEATURE_COUNT = 64
CUE_COUNT = 32

MODEL_MAGIC = b"BWMD"
MODEL_FORMAT = 1
MAX_LAYERS = 4
# With these two, every sum in a layer stays below 2**30.
MAX_WIDTH = 128
MAX_BIAS = 2**28
MAX_SHIFT = 24
MAX_NEIGHBOURS = 15
MAX_PROTOTYPES = 2**15 - 1
