"""Checks a target against the reference, bit for bit. May import: link."""

from beatwire.host.parity.checks import verify, verify_golden, verify_telemetry
from beatwire.host.parity.compare import STAGES, Difference, first_difference
from beatwire.host.parity.verdict import Check, Verdict

__all__ = [
    "STAGES",
    "Check",
    "Difference",
    "Verdict",
    "first_difference",
    "verify",
    "verify_golden",
    "verify_telemetry",
]
