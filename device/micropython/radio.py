"""The Nordic UART Service on MicroPython's `bluetooth`, for one central at a time.

It has never run on a real radio.
"""

import json
import os
from binascii import hexlify, unhexlify
from time import ticks_diff, ticks_ms

from micropython import const

_CONNECT = const(1)
_DISCONNECT = const(2)
_WRITTEN = const(3)
_MTU_EXCHANGED = const(21)
_ENCRYPTION = const(28)
_GET_SECRET = const(29)
_SET_SECRET = const(30)
_PASSKEY = const(31)
_DISPLAY_ONLY = const(0)
_SHOW_PASSKEY = const(3)
_WRITABLE = const(0x000C)
_NOTIFIES = const(0x0010)
_ONLY_AUTHENTICATED = const(0x2000)

_FIRST_PACKET = const(20)
_LARGEST_PACKET = const(244)
_ATT_HEADER = const(3)
_MOST_UNREAD = const(64)
_ADVERTISING_US = const(200000)
_ADVERTISING_BYTES = const(31)
# A passkey that never changes can be guessed bit by bit, so there are few chances to try.
_PAIRING_MS = const(120000)
_PAIRING_TRIES = const(3)
_MOST_SECRETS = const(24)
# Whoever connects and says nothing would keep the owner out.
_SILENCE_MS = const(60000)
_BONDS = "beatwire/bonds.json"


def _field(kind: int, content: bytes) -> bytes:
    return bytes((len(content) + 1, kind)) + content


class Radio:
    """Where the port can pair, only a central that knows `passkey` is heard or told anything.

    The stack's events only leave notes; `poll` acts on them. `calls` counts ended connections.
    """

    def __init__(self, name: str, passkey: int) -> None:
        from bluetooth import BLE, UUID  # only some boards have it

        self.ble = ble = BLE()
        self.pairs = hasattr(ble, "gap_passkey")
        self.passkey, self.tries = passkey, _PAIRING_TRIES
        self.started_ms = self.connected_ms = ticks_ms()
        self.peer, self.trusted, self.has_spoken = None, not self.pairs, False
        self.packet, self.calls, self.unread = _FIRST_PACKET, 0, []
        self.secrets, self.unsaved, self.advertising = _read_bonds(), False, False
        self.may_bond = True
        ble.irq(self._on_event)  # NimBLE asks for its own key as it starts
        ble.active(True)
        ble.config(gap_name=name, mtu=_LARGEST_PACKET + _ATT_HEADER)
        if self.pairs:
            ble.config(bond=True, mitm=True, le_secure=True, io=_DISPLAY_ONLY)
        uart, rx, tx = (UUID(f"6E40000{n}-B5A3-F393-E0A9-E50E24DCCA9E") for n in (1, 2, 3))
        incoming = (rx, _WRITABLE | (_ONLY_AUTHENTICATED if self.pairs else 0))
        service = (uart, (incoming, (tx, _NOTIFIES)))
        ((self.incoming, self.outgoing),) = ble.gatts_register_services((service,))
        ble.gatts_set_buffer(self.incoming, 2 * _LARGEST_PACKET, True)
        self.advert = _field(1, b"\6") + _field(9, name.encode())
        self.answer = _field(7, bytes(uart))
        if len(self.advert + self.answer) <= _ADVERTISING_BYTES:
            self.advert, self.answer = self.advert + self.answer, b""

    def _on_event(self, event: int, data: tuple) -> object:
        if event == _WRITTEN:
            # Here, since on an ESP32 the stack's own task may write while the main one reads.
            packet = self.ble.gatts_read(self.incoming)
            if self.trusted and packet and len(self.unread) < _MOST_UNREAD:
                self.has_spoken = True
                self.unread.append(packet)
        elif event == _CONNECT:
            # Nothing is reset here: the size and the encryption may be told of first.
            self.peer, self.connected_ms = data[0], ticks_ms()
        elif event == _DISCONNECT:
            self.peer, self.trusted, self.has_spoken = None, not self.pairs, False
            self.packet, self.advertising, self.unread = _FIRST_PACKET, False, []
            self.calls += 1
        elif event == _MTU_EXCHANGED:
            self.packet = min(data[1] - _ATT_HEADER, _LARGEST_PACKET)
        elif event == _ENCRYPTION and self.pairs:
            # Pairing without the passkey encrypts too, but does not authenticate.
            self.trusted = bool(data[1] and data[2])
        elif event == _PASSKEY and data[1] == _SHOW_PASSKEY:
            self.tries -= 1
            unguessable = int.from_bytes(os.urandom(3), "little") % 1000000
            is_open = self.may_bond and self.tries >= 0
            self.ble.gap_passkey(data[0], _SHOW_PASSKEY, self.passkey if is_open else unguessable)
        elif event == _GET_SECRET:
            return self._secret(*data)
        elif event == _SET_SECRET:
            return self._keep_secret(*data)
        return None

    def _secret(self, kind: int, index: int, key: object) -> bytes:
        if key is not None:
            return self.secrets.get((kind, bytes(key)))
        values = [self.secrets[name] for name in sorted(self.secrets) if name[0] == kind]
        return values[index] if index < len(values) else None

    def _keep_secret(self, kind: int, key: object, value: object) -> bool:
        name = (kind, bytes(key))
        is_known = name in self.secrets
        if not self.may_bond or not (is_known or (value and len(self.secrets) < _MOST_SECRETS)):
            return False
        if value is None:
            del self.secrets[name]
        else:
            self.secrets[name] = bytes(value)
        self.unsaved = True
        return True

    def poll(self) -> bytes:
        """The oldest unread packet, or None."""
        now = ticks_ms()
        self.may_bond = self.may_bond and ticks_diff(now, self.started_ms) < _PAIRING_MS
        try:
            if self.peer is None and not self.advertising:
                self.advertising = True
                self.ble.gap_advertise(_ADVERTISING_US, self.advert, resp_data=self.answer)
            is_mute = self.peer is not None and not self.has_spoken
            if is_mute and ticks_diff(now, self.connected_ms) > _SILENCE_MS:
                self.connected_ms = now
                self.ble.gap_disconnect(self.peer)
            if self.unsaved:
                self.unsaved = False
                _write_bonds(self.secrets)
        except (OSError, TypeError):  # the peer may go at any moment, which leaves None
            self.advertising = False
        unread = self.unread
        return unread.pop(0) if unread else None

    def send(self, packet: memoryview) -> bool:
        """Whether the stack took it. NimBLE refuses when it is full; BTstack copies to the heap."""
        peer = self.peer
        if peer is None or not self.trusted:
            return False
        try:
            self.ble.gatts_notify(peer, self.outgoing, packet)
        except (OSError, MemoryError):
            return False
        return True

    def close(self) -> None:
        self.ble.active(False)


def _read_bonds() -> dict:
    try:
        with open(_BONDS) as file:
            rows = json.load(file)["secrets"]
        return {(kind, unhexlify(key)): unhexlify(value) for kind, key, value in rows}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _write_bonds(secrets: dict) -> None:
    rows = [(k[0], hexlify(k[1]).decode(), hexlify(v).decode()) for k, v in list(secrets.items())]
    with open(_BONDS + ".new", "w") as file:
        json.dump({"version": 1, "secrets": rows}, file)
    os.rename(_BONDS + ".new", _BONDS)
