"""Parity: does a target give the reference's answers, bit for bit?"""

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
