"""The rhythm stage's indices and arrays, in the form that the devices use."""

from beatwire.device.reference.constants import EVENT_KINDS, FEATURE_NAMES
from beatwire.device.reference.limits import RANGES, Limits
from beatwire.device.reference.rhythm_constants import (
    BEAT_FEATURES,
    JUDGED_KINDS,
    RHYTHM_CUES,
    RULE_THRESHOLDS,
)
from beatwire.device.reference.rhythm_weights import JUDGES


def indices() -> dict[str, int]:
    """Each cue's and each limit's index, and where each judge starts in JUDGES."""
    table = {f"RHYTHM_CUE_{name.upper()}": index for index, name in enumerate(RHYTHM_CUES)}
    table["RHYTHM_CUE_COUNT"] = len(RHYTHM_CUES)
    table |= {f"LIMIT_{name.upper()}": index for index, name in enumerate(RANGES)}
    table["LIMIT_COUNT"] = len(RANGES)
    offset = 0
    for kind in JUDGED_KINDS:
        table[f"JUDGE_{kind.upper()}"] = offset
        offset += len(JUDGES[kind].packed())
    return table


def arrays() -> dict[str, list[int]]:
    """In THRESHOLDS, each kind has one to start and one to end; 0 stands for a user's limit."""
    thresholds = RULE_THRESHOLDS | {kind: (n.to_start, n.to_end) for kind, n in JUDGES.items()}
    bounds = [value for name in RANGES for value in (*RANGES[name], getattr(Limits(), name))]
    return {
        "LIMIT_BOUNDS": bounds,
        "LIMIT_BYTES": [byte for value in bounds for byte in value.to_bytes(2, "little")],
        "BEAT_FEATURES": [FEATURE_NAMES.index(name) for name in BEAT_FEATURES],
        "THRESHOLDS": list(bytes(v for kind in EVENT_KINDS for v in thresholds.get(kind, (0, 0)))),
        "JUDGES": [value for kind in JUDGED_KINDS for value in JUDGES[kind].packed()],
    }
