"""The flags for the alarm limits, for every command that raises events."""

import argparse
from typing import TYPE_CHECKING

from beatwire.host.commands.common import positive_number

if TYPE_CHECKING:
    from beatwire.device import Limits

# Field of Limits: (flag, unit, meaning). Durations are seconds here and milliseconds there.
_FLAGS = {
    "bradycardia_bpm": ("--bradycardia", "BPM", "bradycardia is a rate under this"),
    "tachycardia_bpm": ("--tachycardia", "BPM", "tachycardia is a rate over this"),
    "sustain_ms": ("--sustain", "SECONDS", "how long a slow or fast rate must last"),
    "pause_ms": ("--pause", "SECONDS", "a pause is longer than this without a beat"),
    "asystole_ms": ("--asystole", "SECONDS", "asystole is longer than this without a beat"),
    "vt_beats": ("--vt-beats", "BEATS", "VT is at least this many V beats in a row"),
    "vt_bpm": ("--vt-rate", "BPM", "VT is faster than this"),
}
LIMIT_FIELDS = {flag.removeprefix("--"): field for field, (flag, _, _) in _FLAGS.items()}
_FACTORS = {"BPM": 1, "BEATS": 1, "SECONDS": 1000}


def add_limit_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("alarm limits")
    for field, (flag, unit, meaning) in _FLAGS.items():
        kind = positive_number if unit == "SECONDS" else int
        group.add_argument(flag, dest=field, type=kind, metavar=unit, help=meaning)


def given_limits(args: argparse.Namespace) -> dict[str, int]:
    """The fields of `Limits` that the flags set."""
    from beatwire.device.reference.limits import RANGES

    given = {}
    for field, (flag, unit, _) in _FLAGS.items():
        if (value := getattr(args, field)) is not None:
            low, high = (bound / _FACTORS[unit] for bound in RANGES[field])
            if not low <= value <= high:
                raise ValueError(f"{flag} is {value}; use {low:g} to {high:g} {unit.lower()}")
            given[field] = round(value * _FACTORS[unit])
    return given


def limits_from(args: argparse.Namespace) -> "Limits":
    """The limits that the flags give, with the defaults for the rest."""
    from beatwire.device.reference.limits import Limits

    given = given_limits(args)
    slow = given.get("bradycardia_bpm", Limits.bradycardia_bpm)
    fast = given.get("tachycardia_bpm", Limits.tachycardia_bpm)
    if slow >= fast:
        raise ValueError(f"--bradycardia ({slow}) must be below --tachycardia ({fast})")
    return Limits(**given)
