"""A clock that nobody sets, and that goes on while the computer sleeps."""

import sys
import time

# time.monotonic stands still in sleep, but for Windows.
_CLOCK = getattr(
    time, {"linux": "CLOCK_BOOTTIME", "darwin": "CLOCK_MONOTONIC"}.get(sys.platform, ""), None
)

# After this long without a read, what comes next may have waited in a buffer.
STALL_S = 1.0


def steady() -> float:
    return time.monotonic() if _CLOCK is None else time.clock_gettime(_CLOCK)
