"""Bluetooth with no radio: Bumble's linked controllers, under bleak, with real runtimes behind.

with air(tmp_path) as room:
    url = room.wearable("btstack").url
"""

import asyncio
import json
import logging
import shutil
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakGATTProtocolError
from bumble.core import AdvertisingData, ProtocolError
from bumble.device import Peer
from bumble.gatt import Characteristic
from bumble.keys import MemoryKeyStore
from bumble.link import LocalLink
from bumble.pairing import PairingConfig, PairingDelegate
from support.boards import blank_board
from support.link import PATIENCE_S, shipped, until
from support.peripheral import Peripheral, new_device

from beatwire.export.cache import cached
from beatwire.host.firmware.builds import DEVICE_FOLDER, build_micropython, include_flags
from beatwire.host.link.ble import adapter
from beatwire.recordings import simulate

SOURCES = Path(__file__).parents[1] / "host" / "link" / "ble"
PASSKEY = 271828
_PROPERTIES = {0x04: "write-without-response", 0x08: "write", 0x10: "notify"}
logging.getLogger("bumble").setLevel(logging.CRITICAL)


def on_air(work):
    return adapter.in_background(work).result(PATIENCE_S)


def c_firmware():
    sources = [SOURCES / "wearable.c", *(DEVICE_FOLDER / "boards/nus").iterdir()]
    sources += sorted((DEVICE_FOLDER / "c").rglob("*.[ch]"))
    flags = ["-std=c99", "-O1", "-fsanitize=undefined", "-fno-sanitize-recover", *include_flags()]

    def build(folder):
        code = [path for path in sources if path.suffix == ".c"]
        include = f"-I{DEVICE_FOLDER}/boards/nus"
        subprocess.run(["cc", *flags, include, "-o", folder / "device", *code], check=True)

    return cached("nus", flags, sources, build) / "device"


class Room:
    """The air, and a computer in it. Its `passkey` is what its user would type; -1 for no keys."""

    def __init__(self, folder, stack, packet):
        self.folder, self.stack, self.packet = folder, stack, packet
        self.link, self.passkey, self.peripherals = LocalLink(), None, []
        self.new_computer()

    def new_computer(self):
        async def start():
            self.central = new_device(self.link, f"F0:00:00:00:00:{len(self.link.controllers):02X}")
            self.central.keystore = MemoryKeyStore()
            self.central.pairing_config_factory = lambda _: PairingConfig(
                mitm=self.passkey != -1, delegate=_Keyboard(self.passkey)
            )
            await self.central.power_on()

        on_air(start())

    def radio(self, kind, recording=None, speed=1, interval_s=0.0075, per_event=12):
        """A folder for a device's files, with a stack of `kind` on the pipes in it."""
        flash = self.folder / f"flash{len(self.peripherals)}"
        flash.mkdir()
        recording = recording or simulate(60, 250, seed=4).recording
        (flash / "adc.raw").write_bytes(recording.samples.astype("<i2").tobytes())
        (flash / "pace").write_text(str(round(250 * speed)))
        (flash / "stack.json").write_text(json.dumps(kind))
        shutil.copy(SOURCES / "bluetooth.py", flash)

        async def start():
            address = f"F1:00:00:00:00:{len(self.peripherals):02X}"
            self.peripherals.append(Peripheral(self.link, flash, address, interval_s, per_event))
            await self.peripherals[-1].start()

        on_air(start())
        peripheral = self.peripherals[-1]
        peripheral.flash = flash
        self.stack.callback(lambda: on_air(peripheral.stop()))
        return peripheral

    def wearable(self, kind, *, native=False, allow_changes=False, name="patch", **options):
        """`kind` is `c`, or MicroPython on `btstack` as on a Pico W or `nimble` as on an ESP32.

        `files` is a folder of settings and bonds that the board holds from before.
        """
        files = options.pop("files", None)
        peripheral = self.radio(kind, **options)
        flash, peripheral.url = peripheral.flash, f"ble://{name}"
        shutil.copytree(build_micropython("x64", native=native), flash / "beatwire")
        (flash / "beatwire/model.bwm").write_bytes(shipped().to_bytes(card=False))
        if kind == "c":
            process = self.stack.enter_context(subprocess.Popen([c_firmware()], cwd=flash))
            self.stack.callback(process.kill)
        else:
            settings = {"name": name, "passkey": PASSKEY, "allow_changes": allow_changes}
            (flash / "beatwire/radio.json").write_text(json.dumps(settings))
            if files:
                shutil.copytree(files, flash / "beatwire", dirs_exist_ok=True)
            shutil.copy(SOURCES / "wearable.py", flash)
            (flash / "main.py").write_text("import wearable; wearable.main()")
            peripheral.board = self.stack.enter_context(blank_board(flash, "256k"))
        until(lambda: peripheral.advert)
        return peripheral


class _Keyboard(PairingDelegate):
    def __init__(self, passkey):
        kinds = PairingDelegate.IoCapability
        super().__init__(kinds.NO_OUTPUT_NO_INPUT if passkey == -1 else kinds.KEYBOARD_INPUT_ONLY)
        self.passkey = passkey

    async def get_number(self):
        return self.passkey


def _uuid(uuid):
    text = uuid.to_hex_str().lower()
    return "-".join((text[:8], text[8:12], text[12:16], text[16:20], text[20:]))


class Scanner(BaseBleakScanner):
    room = None

    def __init__(self, callback, uuids, *_, **__):
        super().__init__(callback, uuids)

    async def start(self):
        self.room.central.on("advertisement", self._hear)
        await self.room.central.start_scanning()

    async def stop(self):
        self.room.central.remove_listener("advertisement", self._hear)
        await self.room.central.stop_scanning()

    def _hear(self, heard):
        address = heard.address.to_string(False)
        # Bumble's controller answers a scan with the advertisement again.
        answer = next(each.answer for each in self.room.peripherals if each.address == address)
        data = AdvertisingData.from_bytes(bytes(heard.data) + answer)
        name = data.get(AdvertisingData.COMPLETE_LOCAL_NAME)
        uuids = data.get(AdvertisingData.COMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS) or []
        advert = AdvertisementData(name, {}, {}, list(map(_uuid, uuids)), None, heard.rssi, ())
        device = self.create_or_update_device(address, address, name, heard.address, advert)
        self.call_detection_callbacks(device, advert)


class Client(BaseBleakClient):
    """Does what a system does: agrees a size, and encrypts or pairs when a write needs it."""

    room = connection = None

    def __init__(self, device, **options):
        super().__init__(device, **options)
        self.target = device.details

    @property
    def is_connected(self):
        return self.connection is not None

    @property
    def mtu_size(self):
        return self.peer.connection.att_mtu

    async def connect(self, pair, **_):
        # No limit, as Bumble's controller cannot call an attempt off.
        self.connection = await self.room.central.connect(self.target, timeout=None)
        self.connection.on("disconnection", self._on_end)
        self.peer, self.services = Peer(self.connection), BleakGATTServiceCollection()
        await self._while_connected(self._discover())

    async def _while_connected(self, work):
        """Bumble cancels what a disconnection cuts short, where a system reports an error."""
        task = asyncio.ensure_future(work)
        while not task.done() and self.connection:
            await asyncio.wait([task], timeout=0.05)
        if task.cancel() or task.cancelled():
            raise OSError("disconnected")
        return task.result()

    async def _discover(self):
        if self.room.packet > 20:
            await self.peer.request_mtu(self.room.packet + 3)
        for found in await self.peer.discover_services():
            service = BleakGATTService(found, found.handle, _uuid(found.uuid))
            self.services.add_service(service)
            for each in await found.discover_characteristics():
                names = [name for bit, name in _PROPERTIES.items() if each.properties & bit]
                self.services.add_characteristic(
                    BleakGATTCharacteristic(
                        each, each.handle, _uuid(each.uuid), names, self._packet, service
                    )
                )

    def _packet(self):
        return self.mtu_size - 3

    def _on_end(self, _):
        self.connection = None
        self._disconnected_callback()

    async def disconnect(self):
        if self.connection:
            await self._while_connected(self.connection.disconnect())

    async def start_notify(self, characteristic, callback, **_):
        assert characteristic.obj.properties & Characteristic.Properties.NOTIFY
        await self._while_connected(characteristic.obj.subscribe(callback))

    async def write_gatt_char(self, characteristic, data, response):
        assert len(data) <= self._packet()
        if not self.connection:
            raise OSError("not connected")
        if response:
            return await self._while_connected(self._write_securely(characteristic.obj, data))
        await characteristic.obj.write_value(data, False)

    async def _write_securely(self, attribute, data):
        with suppress(ProtocolError):
            return await attribute.write_value(data, True)
        with suppress(ProtocolError):
            await asyncio.wait([each.lookup for each in self.room.peripherals if each.lookup])
            if await self.room.central.keystore.get(str(self.connection.peer_address)):
                await self.connection.encrypt()
            elif self.room.passkey is not None:
                await self.connection.pair()
        try:
            await attribute.write_value(data, True)
        except ProtocolError as error:
            raise BleakGATTProtocolError(error.error_code) from error

    pair = unpair = read_gatt_char = read_gatt_descriptor = None
    write_gatt_descriptor = stop_notify = None


@contextmanager
def air(folder, packet=244):
    with ExitStack() as stack:
        room = Room(folder, stack, packet)
        for kind, name in ((Scanner, "scanner"), (Client, "client")):
            backend = type(name, (kind,), {"room": room}), name
            stack.enter_context(
                patch(f"bleak.get_platform_{name}_backend_type", lambda b=backend: b)
            )
        stack.enter_context(patch.multiple(adapter, NAMESAKE_S=0.2, LISTING_S=0.5))
        yield room
