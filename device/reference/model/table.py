"""The numbers between a model's networks and what it reports. docs/model-format.md has them all.

Evidence counts 1/16 of a logit. The defaults are those of pipeline 2, and never change: a file
that holds fewer settings gets them for the rest.
"""

import struct
from dataclasses import astuple, dataclass, field, fields
from enum import IntFlag
from typing import Any, NamedTuple, Self

from beatwire.device.reference import constants as k
from beatwire.device.reference.model.inputs import INPUT_NAMES
from beatwire.device.reference.model.layers import ModelError, Reader, require

# As a source: the kind's own rule, or nothing. Any other is the number of a network's logit.
BY_RULE = 255
NO_SOURCE = 254
# As a setting that something has to exceed.
NEVER = 255
_COUNTS = struct.Struct("<4B")


class Flag(IntFlag):
    """What an episode of a kind does beside being reported."""

    # While it lasts, beats are labelled Q and raise nothing.
    HOLDS = 1
    # As it starts or ends, so does every other episode but those that hold.
    INTERRUPTS = 2
    # It interrupts those that hold as well.
    OVERRULES = 4
    # It starts and ends after the last beat reported, so it covers exactly those labelled Q.
    COVERS_HELD = 8
    # Its end is dated back, but the beats that it held since then were no silence.
    SPARES_HELD = 16
    # No beat is due in it, so none is early: S is labelled N, and it covers no S.
    HIDES_S = 32
    # Its evidence counts only in frames with readable beats, and dates from the oldest recent one.
    NEEDS_BEATS = 64
    # A stream that raised it does not get the verdict `normal`.
    NEVER_NORMAL = 128


class Kind(NamedTuple):
    """Where a kind's evidence comes from, and the sums that start and end an episode.

    The logit of `vt` is the beat network's, and any other the frame network's. A sum of 0 stands
    for the user's limit.
    """

    source: int
    start: int
    end: int
    flags: int = 0


def _up_to(highest: int, default: int) -> Any:
    return field(default=default, metadata={"highest": highest})


@dataclass(frozen=True)
class Settings:
    # Within EARLY_PEAK of a beat, peaks this many 1/32 octaves below the beats skip the gate.
    early_peak_drop: int = 96
    # An on-time peak skips it too, as a beat, if its correlation with the usual one lacks under
    # this many 1/1024.
    plain_mismatch: int = 0
    # A detection with a lower `gate_score` teaches nothing, and takes so much from `beats_seen`.
    trusted_score: int = 0
    doubt_cost: int = 0
    # A context from noise starts anew after two trusted beats in so many 1/32 octaves less; or 0.
    clearer_by: int = 0
    # To start a run of early beats, an RR must be this many 1/256 octaves below the last; or 0.
    abrupt_change: int = 0
    # The sinus RR moves 2**-this of the way to an RR that is not early.
    sinus_pace: int = _up_to(7, 3)
    # A beat within this many positions of the stream's end has lost its shape: it is N, or else Q.
    cut_short: int = 0
    # After more plain beats in a row than this, the beat network sees one in four.
    steady_beats: int = NEVER

    # The beat network's logit without whose evidence an S is taken for the sinus node's own N.
    early_source: int = NO_SOURCE
    # The frame network's logit that is added to each beat's evidence for a run.
    run_source: int = NO_SOURCE
    # No run counts in a frame with more evidence of noise.
    run_noise: int = 0
    # The evidence to exceed for a beat to end a run, by how many of its three beats are V; and to
    # keep a run up, as the beat is not V or is.
    run_with_no_v: int = NEVER
    run_with_one_v: int = 24
    run_with_two_v: int = 24
    run_with_three_v: int = 0
    run_on_without_v: int = 0
    run_on_with_v: int = 0
    # So many beats must end a run before VT starts, unless the last three are V.
    mixed_run_ends: int = 2
    # Whether S counts as V during VT, as a classifier gets used to the shape of a long one.
    s_keeps_vt: int = _up_to(1, 0)
    # Once it has begun, VT may slow until its RR is this many 1/32 of the limit's.
    slowest_vt: int = _up_to(64, 36)
    # To end its alarm, the rate has to clear a limit by this many beats a minute.
    rate_margin: int = 3

    # A frame that lacks this many blocks is not judged, and counts so much towards `unreadable`.
    broken_blocks: int = 4
    broken_score: int = _up_to(127, 24)
    # So many active frames without a beat are noise, whatever they look like.
    idle_frames: int = 3
    # Only more evidence of noise than this puts a gap between beats in doubt.
    doubtful_score: int = 48
    # Whether a gap that is not in doubt raises `asystole`, even without a quiet frame.
    gap_is_enough: int = _up_to(1, 1)
    # A heart has shown itself once its beats add up to `heart_proof`. With `beats_seen` at
    # `proof_seen` or more, each counts 1, or `familiar_proof` if its `own_mismatch` is at most
    # minus `familiar_match`; 8 is a correlation of 0.92.
    heart_proof: int = _up_to(127, 12)
    proof_seen: int = 0
    familiar_proof: int = _up_to(127, 4)
    familiar_match: int = 8
    # A rail with the ADC's noise on it: for this many blocks in a row, if not 0, the envelope is
    # `calm_bits` octaves below the beats', and the signal has moved by `calm_drift_bits` less.
    calm_blocks: int = _up_to(16, 8)
    calm_bits: int = _up_to(24, 5)
    calm_drift_bits: int = _up_to(24, 11)
    # With that rule, a constant signal is lost data where the envelope's dips were above this.
    restless_floor: int = 32
    # With fewer steps of the beat network, the verdict is `unreadable`.
    fewest_verdict_beats: int = _up_to(128, 4)


HIGHEST_SETTINGS = {each.name: each.metadata.get("highest", 255) for each in fields(Settings)}
# These are measured, and no network can stand in for that.
_MEASURED_KINDS = ("bradycardia", "tachycardia", "pause", "couplet", "lead_off")
# These change in the midst of following a beat, which must not be interrupted.
_BEAT_KINDS = ("bradycardia", "tachycardia", "pause", "bigeminy", "trigeminy", "couplet", "vt")
MEASURED_MASK, BEAT_KINDS_MASK = (
    sum(1 << k.EVENT_KINDS.index(kind) for kind in kinds)
    for kinds in (_MEASURED_KINDS, _BEAT_KINDS)
)


@dataclass(frozen=True)
class Table:
    """`inputs` has those of the frame, the beat and the verdict network; `states` the sizes of
    the first two's states. A network reads as many of its inputs as its first layer has."""

    kinds: dict[str, Kind]
    settings: Settings
    inputs: tuple[tuple[str, ...], ...]
    states: tuple[int, ...]

    def kinds_with(self, flag: Flag) -> set[str]:
        return {name for name, kind in self.kinds.items() if kind.flags & flag}

    def check(self) -> None:
        require(set(self.kinds) == set(k.EVENT_KINDS), "its table lacks a kind, or has an unknown")
        for name, kind in self.kinds.items():
            require(all(0 <= value < 256 for value in kind), f"its row for {name} is {kind}")
            require(name not in _MEASURED_KINDS or kind.source == BY_RULE, f"{name} needs its rule")
            require(
                not (name in _BEAT_KINDS and kind.flags & Flag.INTERRUPTS), f"{name} interrupts"
            )
        for name, highest in HIGHEST_SETTINGS.items():
            value = getattr(self.settings, name)
            require(0 <= value <= highest, f"its {name} is {value}")
        fitting = [size for size in self.states if 0 <= size <= k.STATE_SIZE]
        require(len(fitting) == len(self.states) == 2, f"its states have {self.states} values")

    def rows(self) -> bytes:
        """Each kind's row, and then the settings."""
        kinds = (value for name in k.EVENT_KINDS for value in self.kinds[name])
        return bytes([*kinds, *astuple(self.settings)])

    def to_bytes(self) -> bytes:
        """All but the inputs, which follow their networks."""
        return _COUNTS.pack(*self.states, len(self.kinds), len(HIGHEST_SETTINGS)) + self.rows()

    @classmethod
    def read(cls, reader: Reader) -> Self:
        *states, kind_count, setting_count = reader.unpack(_COUNTS)
        _require_known(kind_count <= len(k.EVENT_KINDS), "kinds of event")
        _require_known(setting_count <= len(HIGHEST_SETTINGS), "settings")
        require(kind_count == len(k.EVENT_KINDS), f"its table has {kind_count} kinds")
        kinds = {name: Kind(*reader.unpack(_COUNTS)) for name in k.EVENT_KINDS}
        table = cls(kinds, Settings(*reader.take(setting_count)), (), tuple(states))
        table.check()
        return table


def check_inputs(names: tuple[str, ...], has_features: bool) -> None:
    unknown = set(names).difference(INPUT_NAMES[0 if has_features else k.FEATURE_COUNT :])
    require(not unknown, f"a network cannot read {min(unknown, default=None)}")


def input_bytes(names: tuple[str, ...]) -> bytes:
    return bytes(map(INPUT_NAMES.index, names))


def read_inputs(reader: Reader, count: int) -> tuple[str, ...]:
    places = reader.take(count)
    _require_known(max(places, default=0) < len(INPUT_NAMES), "inputs")
    return tuple(INPUT_NAMES[place] for place in places)


def _require_known(known: bool, what: str) -> None:
    if not known:
        raise ModelError(
            f"the model is newer than this beatwire: it has {what} that this one lacks"
        )
