"""Devices, small models and faulty lines for the tests of the link and of parity."""

import os
import select
import socket
import threading
import time
import tty
from contextlib import contextmanager, suppress
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import serial
from serial.rfc2217 import PortManager

from beatwire.device import Model, load_model
from beatwire.device.reference.link.frames import Deframer
from beatwire.device.reference.model import Activation, Layer
from beatwire.host.link import open_port
from beatwire.host.link.processes import has_micropython
from beatwire.host.link.targets import EMULATED
from beatwire.recordings.simulate import simulate

PATIENCE_S = 90
NEEDS_MICROPYTHON = pytest.mark.skipif(not has_micropython(), reason="needs MicroPython")
MICROPYTHON = pytest.param("micropython", marks=NEEDS_MICROPYTHON)
NATIVE = pytest.param("micropython-native", marks=NEEDS_MICROPYTHON)
each_runtime = pytest.mark.parametrize("runtime", ["c", MICROPYTHON, NATIVE])
each_micropython = pytest.mark.parametrize("runtime", [MICROPYTHON, NATIVE])


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


@cache
def ecg(seconds=20, fs=360):
    return simulate(seconds, fs=fs, seed=5).recording


@cache
def shipped(name="mlp"):
    return load_model(name)


def tiny_model(bias=0):
    def layer(outputs):
        weights = np.ones((outputs, 4), np.int8)
        return Layer(weights, np.full(outputs, bias, np.int32), 0, Activation.LINEAR)

    return Model((layer(1),), (layer(5),))


def device(runtime, model=None, adc=None, **options):
    model = shipped() if model is None else model
    data = model if isinstance(model, bytes) else model.to_bytes(card=False)
    return EMULATED[runtime](data, adc, **options)


def same(left, right):
    names = ("beats", "events", "vitals")
    equal = all(np.array_equal(getattr(left, name), getattr(right, name)) for name in names)
    return equal and left.verdict == right.verdict


@contextmanager
def line(port=None, to_device=bytes, to_host=bytes):
    """A new port whose bytes pass through two functions, to `port` or else straight back."""
    near, host = os.openpty()
    tty.setraw(host)
    far = os.open(port, os.O_RDWR | os.O_NOCTTY) if port else near
    routes = {far: (near, to_host), near: (far, to_device)}
    stop = threading.Event()

    def relay():
        with suppress(OSError):
            while not stop.is_set():
                for source in select.select(list(routes), [], [], 0.02)[0]:
                    sink, change = routes[source]
                    data = change(os.read(source, 4096))
                    while data:
                        data = data[os.write(sink, data) :]

    thread = threading.Thread(target=relay, daemon=True)
    thread.start()
    try:
        yield os.ttyname(host)
    finally:
        stop.set()
        os.close(host)
        thread.join(5)
        for descriptor in routes:
            os.close(descriptor)


@contextmanager
def over_tcp(port, scheme="socket"):
    """A pyserial URL on loopback that leads to `port`, for one connection."""

    def relay(server):
        with suppress(OSError), server.accept()[0] as client, open_port(port) as far:
            unwrap = wrap = lambda data: [data]
            if scheme == "rfc2217":
                settings = serial.serial_for_url("loop://")  # a pty has no modem lines
                telnet = PortManager(settings, SimpleNamespace(write=client.sendall))
                unwrap, wrap = telnet.filter, telnet.escape
            while True:
                if client in select.select([client, far], [], [])[0]:
                    if not (data := client.recv(4096)):
                        return
                    far.write(b"".join(unwrap(data)))
                client.sendall(b"".join(wrap(far.read(4096))))

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=relay, args=(server,), daemon=True)
        thread.start()
        yield f"{scheme}://127.0.0.1:{server.getsockname()[1]}"
        thread.join(PATIENCE_S)


class Damage:
    """Drops, flips or inserts one byte in about every `spacing`."""

    def __init__(self, how, spacing, seed=0):
        self.how, self.spacing, self.count = how, spacing, 0
        self.random = np.random.default_rng(seed)
        self.next = self.random.geometric(1 / spacing)

    def __call__(self, data):
        result = bytearray()
        for byte in data:
            self.next -= 1
            if self.next:
                result.append(byte)
                continue
            self.next, self.count = self.random.geometric(1 / self.spacing), self.count + 1
            if self.how == "flip":
                result.append(byte ^ 1 << self.random.integers(8))
            elif self.how == "insert":
                result += bytes([self.random.integers(256), byte])
        return bytes(result)


def by_frame(change):
    """A line function that replaces each frame with `change(frame)`, or drops it for None."""
    deframer = Deframer()
    return lambda data: b"".join(f.encode() for f in map(change, deframer.feed(data)) if f)
