"""Keeps a large fleet's threads on one core."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

FLEET = 16


@contextmanager
def on_one_core(port_count: int) -> Iterator[None]:
    """Confine this thread, and the threads that it starts, where the system allows it.

    Only one thread runs Python at a time. With many of them, handing that turn from core to core
    costs a fifth more CPU time, and lengthens the worst delays.
    """
    if port_count < FLEET or not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, [allowed[os.getpid() % len(allowed)]])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)
