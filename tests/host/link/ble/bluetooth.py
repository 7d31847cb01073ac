"""Runs under MicroPython, as a stand-in for its `bluetooth` module, which the PC build lacks.

It passes calls and events, as lines on two pipes, to the real stack of `support/peripheral.py`.
Like MicroPython's own, it is NimBLE as on an ESP32, or BTstack as on a Pico W.
"""

import json
from binascii import hexlify, unhexlify

with open("stack.json") as file:
    STACK = json.load(file)
NIMBLE_BUFFERS = 12
ENOMEM, ENOTCONN, ENODEV = 12, 107, 19
PEER, INCOMING, OUTGOING = 64, 16, 18


def UUID(text):
    return bytes(reversed(unhexlify(text.replace("-", ""))))


class Btstack:
    settings = ("gap_name", "mtu")

    def __init__(self):
        self.is_active = self.is_connected = False
        self.pending, self.value, self.room = 0, b"", 20

    def tell(self, *words):
        words = (hexlify(w).decode() if isinstance(w, bytes) else str(w) for w in words)
        self.calls.write(" ".join(words).encode() + b"\n")

    def need_active(self):
        if not self.is_active:
            raise OSError(ENODEV)

    def irq(self, handler):
        self.handler = handler

    def active(self, on):
        self.is_active = on
        if not on:
            return self.tell("off")
        import select

        from beatwire.console import Console

        self.calls, self.events = open("calls", "r+b"), open("events", "r+b")  # noqa: SIM115
        self.poller = select.poll()
        self.poller.register(self.events, select.POLLIN)
        self.tell("on")

        # A board runs its handlers between any two bytecodes; here, when it reads or waits.
        def with_events(method, wait_ms):
            def call(*arguments):
                self.run(wait_ms)
                return method(*arguments)

            return call

        Console.read = with_events(Console.read, 0)
        Console.wait = with_events(lambda _: None, 2)

    def run(self, wait_ms):
        while self.poller.poll(wait_ms):
            wait_ms, (verb, *words) = 0, self.events.readline().decode().split()
            if verb == "sent":
                self.pending -= 1
            elif verb == "written":
                self.value = (self.value + unhexlify(words[0]))[: self.room]
                self.handler(3, (PEER, INCOMING))
            elif verb in ("connected", "disconnected"):
                self.is_connected, self.pending = verb == "connected", 0
                self.handler(1 if self.is_connected else 2, (PEER, 0, memoryview(bytes(6))))
            elif verb == "later":
                self.skip(int(words[0]))
            elif verb == "mtu":
                self.handler(21, (PEER, int(words[0])))
            elif verb == "encrypted":
                self.handler(28, (PEER, 1, int(words[0]), 1, 16))
            elif verb == "passkey":
                self.handler(31, (PEER, 3, 0))
            elif verb == "secret":
                key, value = (memoryview(unhexlify(word)) for word in words)
                self.tell("kept", int(self.handler(30, (2, key, value))))
            elif verb == "secret?":
                self.tell(
                    "secret", self.handler(29, (2, 0, memoryview(unhexlify(words[0])))) or "-"
                )

    def skip(self, seconds):
        import time

        from beatwire import radio

        radio.ticks_ms = lambda: time.ticks_add(time.ticks_ms(), 1000 * seconds)

    def config(self, **settings):
        self.need_active()
        for name, value in settings.items():
            if name not in self.settings:
                raise ValueError("unknown config param")
            self.tell("config", name, value)

    def gatts_register_services(self, services):
        self.need_active()
        ((uuid, (incoming, outgoing)),) = services
        self.tell("service", uuid, *(incoming + outgoing))
        return ((INCOMING, OUTGOING),)

    def gatts_set_buffer(self, handle, size, append):
        assert append
        self.room = size

    def gatts_read(self, handle):
        value, self.value = self.value, b""
        return value

    def gap_advertise(self, interval_us, adv_data, *, resp_data):
        self.need_active()
        assert max(len(adv_data), len(resp_data)) <= 31
        self.tell("advertise", adv_data, resp_data or "-")

    def gap_disconnect(self, peer):
        self.tell("disconnect")

    def gatts_notify(self, peer, handle, data):
        if not self.is_connected:
            raise OSError(ENOTCONN)
        self.pending += 1
        self.tell("notify", bytes(data))


class Nimble(Btstack):
    settings = ("gap_name", "mtu", "bond", "mitm", "le_secure", "io")

    def gatts_notify(self, peer, handle, data):
        if self.pending >= NIMBLE_BUFFERS:
            raise OSError(ENOMEM)
        super().gatts_notify(peer, handle, data)

    def gap_passkey(self, peer, action, passkey):
        self.tell("passkey", passkey)


_THE_RADIO = Nimble() if STACK == "nimble" else Btstack()


def BLE():
    return _THE_RADIO
