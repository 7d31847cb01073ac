"""Telemetry: a stretch of what a sampling device sends, from a known start and without a gap."""

import time
from contextlib import suppress

import numpy as np

from beatwire.device import Limits, Results
from beatwire.device.reference.link.frames import Send
from beatwire.host.link.errors import DeviceReset, LinkError
from beatwire.host.link.ports import absence
from beatwire.host.link.replay import Capture
from beatwire.host.link.session import Session
from beatwire.host.link.stream import Ended, Gap, Signal, Started, StreamReader, Update

_MOST_PASSES = 3
_FEWEST_ARRIVALS = 12
_SEND = Send.SIGNAL | Send.DETAIL | Send.CHECKS


def capture_telemetry(session: Session, seconds: float, limits: Limits | None = None) -> Capture:
    """Restart the device's sampling, take at least `seconds` of signal and results, and stop it.

    After a gap it begins again. Raises `LinkError` if every try has one.
    """
    for passes in range(1, _MOST_PASSES + 1):
        updates: list[Update] = []
        arrivals: list[tuple[int, float]] = []
        with suppress(DeviceReset):
            _listen(session, seconds, limits, updates, arrivals)
        signal = np.concatenate(
            [np.empty(0, np.int16), *(u.samples for u in updates if isinstance(u, Signal))]
        )
        if _unbroken(updates) and isinstance(ended := updates[-1], Ended):
            results = [
                Results(session.greeting.fs or 0, verdict=ended.verdict),
                *(u for u in updates if isinstance(u, Results)),
            ]
            return Capture(Results.join(results), signal, ended, passes, _rate_by_clock(arrivals))
        session.greet()
    raise LinkError(
        f"the device's stream had a gap in each of {_MOST_PASSES} tries, the last time near "
        f"sample {len(signal)}: the line is noisy or too slow, or the device was reset"
    )


def _unbroken(updates: list[Update]) -> bool:
    return (
        bool(updates)
        and isinstance(updates[0], Started)
        and updates[0].from_start
        and not any(isinstance(update, Gap | Started) for update in updates[1:])
    )


def _rate_by_clock(arrivals: list[tuple[int, float]]) -> float | None:
    """A frame can be late but never early, so the promptest near both ends tell the rate."""
    if len(arrivals) < _FEWEST_ARRIVALS:
        return None
    counts, times = np.array(arrivals).T
    delays = times - np.polyval(np.polyfit(counts, times, 1), counts)
    third = len(delays) // 3
    first, last = delays[:third].argmin(), len(delays) - third + delays[-third:].argmin()
    return float((counts[last] - counts[first]) / (times[last] - times[first]))


def _listen(
    session: Session,
    seconds: float,
    limits: Limits | None,
    updates: list[Update],
    arrivals: list[tuple[int, float]],
) -> None:
    reader = StreamReader()
    session.receive()
    session.start_telemetry(_SEND, limits)
    wanted = seconds * (session.greeting.fs or 0)
    count, heard_at = 0, time.monotonic()
    while count < wanted:
        frames = session.receive(0.1)
        own = [frame for frame in frames if frame.stream == session.stream]
        if updates and len(own) < len(frames):
            return
        news = reader.feed(own)
        if own and not _unbroken(updates[:1] + news):
            return
        updates += news
        if fresh := sum(len(update.samples) for update in news if isinstance(update, Signal)):
            count, heard_at = count + fresh, time.monotonic()
            arrivals.append((count, heard_at))
        elif time.monotonic() - heard_at > session.timeout_s:
            silence = f"the device on {session.port.name} fell silent at sample {count}"
            raise LinkError(absence(session.port) or silence)
    session.stop()
    updates += reader.feed(session.receive())
