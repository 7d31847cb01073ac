"""A Bluetooth device as a serial port, which reconnects by itself."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

import serial
from bleak import BleakClient
from bleak.backends.characteristic import BleakGATTCharacteristic

from beatwire.device.reference.link import constants as k
from beatwire.device.reference.link.frames import Frame, Kind
from beatwire.host.link.ble import SCHEME
from beatwire.host.link.ble.adapter import (
    FROM_DEVICE,
    SERVICE,
    TO_DEVICE,
    InRange,
    in_background,
    one_at_a_time,
    scan,
)
from beatwire.host.link.errors import PortError

FIND_S = 10.0
# Short, since the search for one device holds up that for any other.
_FIND_AGAIN_S = 2.0
_CONNECT_S = 15.0
# The system may be waiting for someone to type the passkey.
_PAIR_S = 45.0
_WRITE_S = 10.0
_CLOSE_S = 5.0
_BREATH_S = 0.1
_FIRST_TRIES = 3
_RECEIPT_S = 1.0
_LARGEST_PACKET = 244
_MOST_UNSENT = 32
_MOST_UNREAD = 2**24
_UNPAIRED = ("authent", "encrypt", "pair", "not permitted", "notpermitted", "denied")


class _Refusal(PortError):
    """Trying again will not help."""


def _receipt(packets: int) -> bytes:
    """No byte before the count is zero, so a device finds it without decoding."""
    return Frame(Kind.RECEIPT, 0x80 | packets & k.LINK_RECEIPT_MASK, 0).encode()


class BlePort(serial.SerialBase):
    """While the device is away, reads give nothing and writes are lost, as on a bad line."""

    # A request and its answer each wait for a connection interval, or several.
    round_trip_s = 0.2

    def __init__(self, url: str) -> None:
        super().__init__(timeout=0)
        self.name = url
        self.connections = 0
        self.absence: str | None = None  # why it is not connected
        self._lock = threading.Lock()
        self._unread = bytearray()
        self._unsent: deque[bytes] = deque()
        self._wake: Callable[[], object] = lambda: None
        self._opened: Future[None] = Future()
        self._closed: Future[None] = Future()
        if not (wanted := url[len(SCHEME) :].strip("/ ")):
            raise PortError(f"{url} names no device: `beatwire monitor` lists those in range")
        self.is_open = True
        self._work = in_background(self._stay_connected(wanted))
        try:
            self._opened.result()
        except BaseException:
            self.close()
            raise

    @property
    def in_waiting(self) -> int:
        return len(self._unread)

    def read(self, size: int = 1) -> bytes:
        with self._lock:
            data, self._unread[:size] = bytes(self._unread[:size]), b""
        return data

    def write(self, data: Any) -> int:
        if not self.absence and len(self._unsent) < _MOST_UNSENT:
            self._unsent.append(bytes(data))
            self._wake()
        return len(data)

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._work.cancel()
            wait([self._closed], _CLOSE_S)

    def _reconfigure_port(self) -> None:
        """A radio has no baud rate."""

    async def _stay_connected(self, wanted: str) -> None:
        try:
            await self._connect_first(wanted)
            while self.is_open:  # a backend may swallow the cancelling
                await asyncio.sleep(_BREATH_S)
                try:
                    # By address, so that a namesake cannot take this wearer's place.
                    for each in await scan(_FIND_AGAIN_S, self._address):
                        await self._serve(each)
                except PortError as error:
                    self.absence = str(error)
                    await asyncio.sleep(_FIND_AGAIN_S)
        except Exception as error:
            if not self._opened.done():
                self._opened.set_exception(error)
            self.absence = str(error)
        finally:
            self._closed.set_result(None)

    async def _connect_first(self, wanted: str) -> None:
        for tries_left in reversed(range(_FIRST_TRIES)):
            found, deadline = list[InRange](), time.monotonic() + FIND_S
            while not found and time.monotonic() < deadline:
                found = await scan(min(FIND_S, _FIND_AGAIN_S), wanted)
            if not found:
                raise PortError(
                    f"{self.name} is not in range: is it powered, and is nothing else connected "
                    "to it? `beatwire monitor` lists the devices in range"
                )
            if len(found) > 1:
                urls = ", ".join(SCHEME + each.device.address for each in found)
                raise PortError(f"several devices are called {wanted}; choose among {urls}")
            self._address = found[0].device.address
            try:
                return await self._serve(found[0])
            except PortError as error:
                if isinstance(error, _Refusal) or not tries_left:
                    raise

    async def _serve(self, target: InRange) -> None:
        """One connection, to its end. Raises if it never came about."""
        stirred, calls = asyncio.Event(), self.connections
        client = BleakClient(target.device, lambda _: stirred.set(), [SERVICE], timeout=_CONNECT_S)
        try:
            async with one_at_a_time:
                await client.connect()
            await self._converse(client, stirred)
        except _Refusal:
            raise
        except Exception as error:  # each system's backend has exceptions of its own
            if calls == self.connections:
                reason = str(error) or "it did not answer"
                raise PortError(f"cannot connect to {self.name}: {reason}") from error
        finally:
            self.absence = f"the device on {self.name} is out of range, or switched off"
            with suppress(Exception):
                async with asyncio.timeout(_CLOSE_S):
                    await client.disconnect()

    async def _converse(self, client: BleakClient, stirred: asyncio.Event) -> None:
        inlet, outlet = map(client.services.get_characteristic, (TO_DEVICE, FROM_DEVICE))
        if not (inlet and outlet):
            raise _Refusal(f"{self.name} has no Nordic UART Service, so it does not run beatwire")
        packets = receipted = 0

        def receive(_: BleakGATTCharacteristic, packet: bytearray) -> None:
            nonlocal packets
            packets += 1
            with self._lock:
                self._unread += packet
                del self._unread[:-_MOST_UNREAD]
            if packets - receipted >= k.LINK_RECEIPT_PACKETS:
                stirred.set()

        async def send(data: bytes) -> None:
            size = min(inlet.max_write_without_response_size, _LARGEST_PACKET)
            is_answered = "write-without-response" not in inlet.properties
            for at in range(0, len(data), size):
                async with asyncio.timeout(_WRITE_S):
                    await client.write_gatt_char(inlet, data[at : at + size], is_answered)

        # On both sides, a zero ends the frame that the last connection cut.
        with self._lock:
            self._unread += b"\0" * bool(self.connections)
        try:
            async with asyncio.timeout(_PAIR_S):
                await client.start_notify(outlet, receive)
                # An answered write is what makes the system encrypt, or ask for the passkey.
                await client.write_gatt_char(
                    inlet, b"\0" + _receipt(0), "write" in inlet.properties
                )
        except Exception as error:
            if any(word in str(error).lower() for word in _UNPAIRED):
                raise _Refusal(
                    f"{self.name} must be paired first. Restart the board, and within two minutes "
                    f"pair it in the system's settings, or with `pair {client.address}` in "
                    "bluetoothctl, with the passkey that deploy printed. Remove any older pairing"
                ) from error
            raise

        loop = asyncio.get_running_loop()
        self._unsent.clear()
        self._wake, self.absence = lambda: loop.call_soon_threadsafe(stirred.set), None
        self.connections += 1
        if not self._opened.done():
            self._opened.set_result(None)
        due = loop.time() + _RECEIPT_S
        while client.is_connected and self.is_open:
            stirred.clear()
            if packets - receipted >= k.LINK_RECEIPT_PACKETS or loop.time() >= due:
                receipted, due = packets, loop.time() + _RECEIPT_S
                await send(_receipt(packets))
            elif self._unsent:
                await send(self._unsent.popleft())
            else:
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(due):
                        await stirred.wait()
