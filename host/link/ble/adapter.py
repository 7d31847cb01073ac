"""This computer's Bluetooth adapter: what is in range, and what to say if it cannot be used."""

import asyncio
import sys
import threading
from collections.abc import Coroutine
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from bleak import BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError

from beatwire.host.link.errors import PortError

SERVICE, TO_DEVICE, FROM_DEVICE = (f"6e40000{n}-b5a3-f393-e0a9-e50e24dcca9e" for n in (1, 2, 3))
LISTING_S = 3.0
# Five of our boards' advertisements.
NAMESAKE_S = 1.0
_ADVICE = {
    "NO_BLUETOOTH": "this computer has no Bluetooth adapter: plug one in",
    "NO_BLE_CENTRAL_ROLE": "its adapter has no Low Energy: use one of Bluetooth 4 or later",
    "POWERED_OFF": "it is switched off: switch it on in the settings, or `bluetoothctl power on`",
}
_DENIED = {
    "linux": "run `sudo usermod -aG bluetooth $USER`, then log in again",
    "darwin": "allow your terminal under System Settings, Privacy & Security, Bluetooth",
}
_NO_SERVICE = (
    "its service is not running: install bluez, and run `sudo systemctl start bluetooth`. "
    "A container needs the host's /var/run/dbus"
)

T = TypeVar("T")
_starting = threading.Lock()
# BlueZ refuses a second scan or connection while one is under way.
one_at_a_time = asyncio.Lock()


@cache
def _loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="bluetooth", daemon=True).start()
    return loop


def in_background(work: Coroutine[Any, Any, T]) -> Future[T]:
    """All of Bluetooth runs on one event loop, in a thread of its own."""
    with _starting:
        return asyncio.run_coroutine_threadsafe(work, _loop())


@dataclass(frozen=True)
class InRange:
    device: BLEDevice
    name: str
    strength_dbm: int
    has_service: bool

    def is_called(self, wanted: str) -> bool:
        return wanted == self.name or wanted.casefold() == self.device.address.casefold()


async def scan(seconds: float, wanted: str | None = None) -> list[InRange]:
    """What advertises, the strongest first; or only what is `wanted`, soon after it is seen."""
    seen: dict[str, InRange] = {}
    found = asyncio.Event()

    def note(device: BLEDevice, advert: AdvertisementData) -> None:
        name = advert.local_name or device.name or ""
        each = InRange(device, name, advert.rssi, SERVICE in advert.service_uuids)
        if wanted is None or each.is_called(wanted):
            seen[device.address] = each
            if wanted is not None:
                found.set()

    try:
        async with one_at_a_time, BleakScanner(note):
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await found.wait()
            if any(each.name == wanted for each in seen.values()):
                await asyncio.sleep(NAMESAKE_S)
    except Exception as error:  # each system's backend has exceptions of its own
        raise PortError(f"Bluetooth cannot be used, as {_explain(error)}") from error
    return sorted(seen.values(), key=lambda each: -each.strength_dbm)


def _explain(error: Exception) -> str:
    reason = error.reason.name if isinstance(error, BleakBluetoothNotAvailableError) else ""
    if reason.startswith("DENIED") or isinstance(error, PermissionError) or "Denied" in str(error):
        remedy = _DENIED.get(sys.platform, "allow it in the system's privacy settings")
        return f"permission for it was denied: {remedy}"
    if isinstance(error, FileNotFoundError | ConnectionError) or "org.bluez" in str(error):
        return _NO_SERVICE if "org.bluez.Error" not in str(error) else f"BlueZ says: {error}"
    return _ADVICE.get(reason, f"the system says: {error or type(error).__name__}")


def devices_in_range() -> list[InRange]:
    """Those that offer the service, and that no other central is connected to."""
    return [each for each in in_background(scan(LISTING_S)).result() if each.has_service]
