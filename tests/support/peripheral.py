"""A wearable's Bluetooth stack: Bumble, on a virtual controller, driven by lines on two pipes."""

import asyncio
import json
import os
import zlib
from collections import deque
from contextlib import suppress

from bumble.controller import Controller
from bumble.core import UUID
from bumble.device import Device
from bumble.gatt import Characteristic, CharacteristicValue, Service
from bumble.hci import Address
from bumble.host import Host
from bumble.keys import KeyStore, PairingKeys
from bumble.pairing import PairingConfig, PairingDelegate
from bumble.transport.common import AsyncPipeSink

ONLY_AUTHENTICATED = 0x2000


def new_device(link, address):
    controller = Controller(address, link=link)
    host = Host(controller, AsyncPipeSink(controller))
    return Device(address=Address(address), host=host)


class Peripheral:
    """Notifications leave `per_event` at a time, at each connection event."""

    def __init__(self, link, folder, address, interval_s, per_event):
        self.address, self.interval_s, self.per_event = address, interval_s, per_event
        self.device = new_device(link, address)
        self.device.keystore = _Secrets(self)
        self.settings, self.advert, self.answer = {}, None, b""
        self.connection, self.in_range = None, True
        self.queue, self.most_queued = deque(), 0
        self.sent, self.written = [], []  # the size of each packet
        self.drops, self.lookup = 0, None
        self._answers, self._changing = asyncio.Queue(), asyncio.Lock()
        for name in ("calls", "events"):
            os.mkfifo(folder / name)
        self._calls, self._events = (os.open(folder / n, os.O_RDWR) for n in ("calls", "events"))

    async def start(self):
        await self.device.power_on()
        self.device.on("connection", self._on_connection)
        self._tasks = [asyncio.create_task(work) for work in (self._obey(), self._transmit())]

    async def stop(self):
        await self.leave(0)
        if self.lookup:
            self.lookup.cancel()
        for task in self._tasks:
            if task.done():
                task.result()
            task.cancel()
        os.close(self._events)

    def tell(self, *words):
        os.write(self._events, " ".join(map(str, words)).encode() + b"\n")

    async def ask(self, *words):
        self.tell(*words)
        return await self._answers.get()

    async def leave(self, supervision_s):
        """Nothing gets through, but both sides notice only after the supervision timeout."""
        self.in_range = False
        await self._advertise()
        await asyncio.sleep(supervision_s)
        await self._hang_up()

    async def come_back(self):
        self.in_range = True
        await self._advertise()

    async def _hang_up(self):
        if self.connection:
            self.drops += 1
            with suppress(Exception):
                await asyncio.wait_for(self.connection.disconnect(), 1)

    async def _advertise(self):
        """Or stops, whichever is due."""
        async with self._changing:
            await self.device.stop_advertising()
            if self.advert and self.in_range and not self.connection:
                await self.device.start_advertising(
                    advertising_data=self.advert,
                    scan_response_data=self.answer,
                    advertising_interval_min=20,
                    advertising_interval_max=20,
                )

    async def _obey(self):
        lines = asyncio.StreamReader()
        transport, _ = await asyncio.get_running_loop().connect_read_pipe(
            lambda: asyncio.StreamReaderProtocol(lines),
            open(self._calls, "rb", 0),  # noqa: SIM115
        )
        try:
            async for line in lines:
                await self._carry_out(*line.decode().split())
        finally:
            transport.close()

    async def _carry_out(self, verb, *words):
        if verb == "notify" and self.connection:
            self.queue.append(bytes.fromhex(words[0]))
            self.most_queued = max(self.most_queued, len(self.queue))
        elif verb == "config":
            self.settings[words[0]] = words[1]
        elif verb == "service" and not hasattr(self, "outlet"):
            self._add_service(*words)
        elif verb == "advertise":
            self.advert, self.answer = (bytes.fromhex(word.strip("-")) for word in words)
            await self._advertise()
        elif verb in ("on", "off"):
            self.advert = None
            await self._advertise()
            await self._hang_up()
        elif verb == "disconnect":
            await self._hang_up()
        elif verb in ("passkey", "kept", "secret"):
            self._answers.put_nowait(words[0])

    def _add_service(self, service, inlet, inlet_flags, outlet, outlet_flags):
        def characteristic(uuid, flags, **more):
            allowed = Characteristic.Permissions.WRITEABLE
            if int(flags) & ONLY_AUTHENTICATED:
                allowed |= Characteristic.Permissions.WRITE_REQUIRES_AUTHENTICATION
            properties = Characteristic.Properties(int(flags) & 0x7F)
            return Characteristic(UUID.from_bytes(bytes.fromhex(uuid)), properties, allowed, **more)

        self.outlet = characteristic(outlet, outlet_flags)
        inlet = characteristic(inlet, inlet_flags, value=CharacteristicValue(write=self._on_write))
        self.device.add_service(
            Service(UUID.from_bytes(bytes.fromhex(service)), [inlet, self.outlet])
        )
        self.device.gatt_server.max_mtu = int(self.settings["mtu"])
        sc, mitm, bond = (self.settings.get(n) == "True" for n in ("le_secure", "mitm", "bond"))
        self.device.pairing_config_factory = lambda _: PairingConfig(sc, mitm, bond, _Display(self))

    def _on_write(self, connection, value):
        if self.in_range:
            self.written.append(len(value))
            self.tell("written", value.hex())

    def _on_connection(self, connection):
        self.connection, self.advert, self.is_authentic = connection, None, False
        self.tell("connected")
        if self.settings.get("bond"):  # Bumble's controller encrypts without asking for the key
            self.lookup = asyncio.create_task(
                self.device.keystore.get(str(connection.peer_address))
            )

        def on_end(_):
            self.connection = None
            self.queue.clear()
            self.tell("disconnected")

        def on_encryption(*_):
            # Bumble calls any encryption authenticated; NimBLE only that with a passkey.
            connection.authenticated = self.is_authentic
            self.tell("encrypted", int(self.is_authentic))

        connection.on("disconnection", on_end)
        connection.on("connection_att_mtu_update", lambda: self.tell("mtu", connection.att_mtu))
        connection.on("connection_encryption_change", on_encryption)
        connection.on("pairing", on_encryption)

    async def _transmit(self):
        while True:
            await asyncio.sleep(self.interval_s)
            for _ in range(self.per_event):
                if self.queue and self.in_range and (connection := self.connection):
                    self.sent.append(len(packet := self.queue.popleft()))
                    self.tell("sent")
                    # MicroPython notifies whether or not the central has subscribed.
                    await self.device.notify_subscriber(connection, self.outlet, packet, force=True)


class _Display(PairingDelegate):
    def __init__(self, peripheral):
        super().__init__(PairingDelegate.IoCapability(int(peripheral.settings.get("io", 3))))
        self.peripheral = peripheral

    async def generate_passkey(self):
        self.peripheral.is_authentic = True  # unless the pairing fails, and nothing is encrypted
        return int(await self.peripheral.ask("passkey"))


class _Secrets(KeyStore):
    """Keys are kept by the device's own program."""

    def __init__(self, peripheral):
        self.peripheral = peripheral

    async def update(self, name, keys):
        value = zlib.compress(json.dumps([keys.to_dict(), self.peripheral.is_authentic]).encode())
        await self.peripheral.ask("secret", name.encode().hex(), value.hex())

    async def get(self, name):
        if (value := await self.peripheral.ask("secret?", name.encode().hex())) == "-":
            return None
        keys, self.peripheral.is_authentic = json.loads(zlib.decompress(bytes.fromhex(value)))
        return PairingKeys.from_dict(keys)
