"""Boards that misbehave on demand, and patient listeners, for the tests of the monitor."""

import os
import socket
import sys
import threading
import time
import tty
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache

from support.link import PATIENCE_S, device, until

from beatwire.host.link import Adc
from beatwire.host.monitor import Monitor
from beatwire.recordings import simulate


@cache
def eventful(name="sim"):
    """A minute with V beats, and VT from 30 s to 36 s."""
    recording = simulate(60, seed=3, v_share=0.1, episodes=[(30, 36, "vt")]).recording
    return replace(recording, name=name)


@cache
def calm():
    return simulate(60, seed=4, s_share=0, v_share=0).recording


@contextmanager
def reserved_port():
    """A loopback port that no other test is given, even while its server is down."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        if sys.platform != "linux":  # elsewhere the server could not share it
            holder.close()
        yield port


class Heard(list):
    """A listener that keeps every message."""

    __call__ = list.append

    def of(self, type, after=0, **fields):
        wanted = {"type": type, **fields}.items()
        return [message for message in self[after:] if wanted <= message.items()]

    def wait(self, type, after=0, **fields):
        return until(lambda: self.of(type, after, **fields))[0]

    def wait_for_beats(self, count=5, **fields):
        after = len(self)
        until(lambda: len(self.of("beat", after, **fields)) >= count)


@contextmanager
def watching(*sources, **options):
    heard = Heard()
    with Monitor(sources, listeners=[heard], **options) as monitor:
        yield monitor, heard


def play(source, **options):
    """Watch a source to its end; gives the monitor and the messages."""
    with watching(source, **options) as (monitor, heard):
        assert monitor.wait(PATIENCE_S)
    return monitor, heard


def sampling(recording, speed=5, runtime="c", model=None, **options):
    """An emulated device that samples the recording. Faster, a busy host loses frames sooner."""
    adc = Adc(recording.samples, recording.fs, recording.counts_per_mv, speed, **options)
    return device(runtime, model, adc)


@contextmanager
def talker(lines, rate):
    """A port that writes `lines` at `rate` a second. Gives its name, and what it was sent.

    While nobody reads it waits, so no line is cut or lost.
    """
    near, host = os.openpty()
    tty.setraw(host)
    os.set_blocking(near, False)
    stop, received = threading.Event(), bytearray()

    def talk():
        source, began, count = iter(lines), time.monotonic(), 0
        unsent = b""
        while not stop.wait(0.01):
            due = int((time.monotonic() - began) * rate) - count
            count += due
            unsent = unsent or b"".join(next(source, b"") for _ in range(due))
            with suppress(BlockingIOError):
                unsent = unsent[os.write(near, unsent) :]
            with suppress(BlockingIOError):
                received.extend(os.read(near, 4096))

    thread = threading.Thread(target=talk, daemon=True)
    thread.start()
    try:
        yield os.ttyname(host), received
    finally:
        stop.set()
        thread.join()
        os.close(near)
        os.close(host)
