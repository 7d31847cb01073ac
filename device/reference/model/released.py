"""Pipelines 1 and 2 as the tables that their files do not hold. These numbers never change."""

from beatwire.device.reference.constants import FEATURE_NAMES, STATE_SIZE
from beatwire.device.reference.model.inputs import LABEL_INPUTS, RHYTHM_CUES, memory_names
from beatwire.device.reference.model.table import BY_RULE, Flag, Kind, Settings, Table

_HOLDS = Flag.HOLDS | Flag.INTERRUPTS
_BEAT_STATE, _FRAME_STATE = (memory_names(network, "state") for network in ("beat", "frame"))
_POOLED = tuple(
    name
    for part in ("mean", "highest")
    for network in ("beat", "frame")
    for name in memory_names(network, part)
)

FIRST_TABLE = Table(
    {
        "bradycardia": Kind(BY_RULE, 0, 0),
        "tachycardia": Kind(BY_RULE, 0, 0),
        "pause": Kind(BY_RULE, 0, 0),
        "asystole": Kind(BY_RULE, 1, 1, Flag.INTERRUPTS | Flag.NEVER_NORMAL),
        # Patterns and VT end after so many beats that do not fit.
        "bigeminy": Kind(BY_RULE, 1, 6),
        "trigeminy": Kind(BY_RULE, 1, 6),
        "couplet": Kind(BY_RULE, 0, 0),
        "vt": Kind(BY_RULE, 0, 3, Flag.NEVER_NORMAL),
        "vf": Kind(0, 20, 120, _HOLDS | Flag.NEVER_NORMAL),
        "af": Kind(1, 128, 96, Flag.NEEDS_BEATS),
        "flutter": Kind(2, 240, 128, Flag.NEEDS_BEATS),
        "unreadable": Kind(3, 48, 48, _HOLDS | Flag.COVERS_HELD),
        # A block counts 2 without signal, 1 at a rail, and otherwise 2 against.
        "lead_off": Kind(BY_RULE, 16, 16, _HOLDS | Flag.OVERRULES | Flag.COVERS_HELD),
    },
    Settings(s_keeps_vt=1, doubtful_score=0, gap_is_enough=0, calm_blocks=0),
    (RHYTHM_CUES[:20], (), ()),
    (0, 0),
)

_FIRST = FIRST_TABLE.kinds
# A file of format 2 gives the sums that start and end each of LEARNED_KINDS.
SECOND_TABLE = Table(
    _FIRST
    | {
        "asystole": _FIRST["asystole"]._replace(source=4),
        "vt": _FIRST["vt"]._replace(source=1),
        "vf": _FIRST["vf"]._replace(flags=_FIRST["vf"].flags | Flag.SPARES_HELD),
        "af": _FIRST["af"]._replace(flags=Flag.NEEDS_BEATS | Flag.HIDES_S),
    },
    Settings(),
    (
        (*RHYTHM_CUES[:28], *_BEAT_STATE, *_FRAME_STATE),
        (*FEATURE_NAMES[:60], *LABEL_INPUTS, *RHYTHM_CUES[22:28], *_BEAT_STATE),
        _POOLED,
    ),
    (STATE_SIZE, STATE_SIZE),
)
