"""Serial ports, and what to say when one does not work."""

import errno
import io
import os
import select
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import cast

import serial
import serial.rfc2217
from serial.tools import list_ports

from beatwire.host.link.ble import is_ble
from beatwire.host.link.errors import LinkError, PortError

DEFAULT_BAUD = 115200
_WRITE_TIMEOUT_S = 5
_POLL_S = 0.002
_MOSTLY = 0.9
_MOST_BYTES = 2**16
# A Mega 2560's boot loader listens for under a second, and for nine more after any byte.
BOOT_S = 2.0
# A USB bridge hands over what it still held from before the reset within this time.
_STALE_S = 0.15
_MORE_THAN_STALE = 1024
# Raspberry Pi, MicroPython, Adafruit, Espressif and PJRC: the chip itself is the port.
_NATIVE_USB = (0x2E8A, 0xF055, 0x239A, 0x303A, 0x16C0)
_SILICON_LABS = 0x10C4
_known_boots: dict[str, float] = {}


class _WindowsPort(serial.Serial):
    """An ESP32 board is reset whenever RTS is set and DTR is not, and Windows passes that state."""

    def open(self) -> None:
        if _vendor(self.port or "") != _SILICON_LABS:
            return super().open()
        self.dtr = self.rts = False
        super().open()
        self.dtr = True
        self.rts = True

    def close(self) -> None:
        if self.is_open:
            with suppress(OSError):
                self.rts = False
                self.dtr = False
        super().close()


def open_port(url: str, baud: int = DEFAULT_BAUD) -> serial.Serial:
    """Open a port, pyserial URL or `ble://` device for this process alone. Reads never wait."""
    if is_ble(url):
        from beatwire.host.link.ble.port import BlePort  # bleak is slow to load

        return cast(serial.Serial, BlePort(url))
    # pyserial's RFC 2217 client refuses a limit on writes; its socket has one of its own.
    write_timeout = None if url.lower().startswith("rfc2217:") else _WRITE_TIMEOUT_S
    opener = _WindowsPort if sys.platform == "win32" and "://" not in url else serial.serial_for_url
    try:
        return opener(url, baudrate=baud, timeout=0, write_timeout=write_timeout, exclusive=True)
    except (OSError, ValueError, OverflowError) as error:
        raise PortError(_explain_refusal(url, error)) from None


def _vendor(name: str) -> int | None:
    names = (name, os.path.realpath(name))
    return next((port.vid for port in list_ports.comports() if port.device in names), None)


@contextmanager
def known_boot(name: str, seconds: float = 0) -> Iterator[str]:
    """Tells `await_boot` how long an emulated device may take after its port is opened."""
    _known_boots[name] = seconds
    try:
        yield name
    finally:
        del _known_boots[name]


def await_boot(port: serial.Serial) -> None:
    """Opening a port resets many boards: keep quiet until this one speaks, or must have booted."""
    name, opened = port.name or "", time.monotonic()
    has_reset_line = "://" not in name or isinstance(port, serial.rfc2217.Serial)
    longest_s = _known_boots.get(name)
    if longest_s is None:
        longest_s = BOOT_S if has_reset_line and _vendor(name) not in _NATIVE_USB else 0
    stale = 0
    with suppress(OSError):  # the next read says what is wrong
        while (waited_s := time.monotonic() - opened) < longest_s:
            stale = port.in_waiting if waited_s < _STALE_S else stale
            if stale > _MORE_THAN_STALE or (waited_s >= _STALE_S and port.in_waiting > stale):
                return
            time.sleep(5 * _POLL_S)


def _explain_refusal(url: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    # On Windows pyserial keeps only the text of the cause.
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return f"{url} is busy: close the other program that has it open, such as a serial monitor"
    if code in (errno.EACCES, errno.EPERM):
        return (
            f"no permission to open {url}: join the group that owns it "
            "(often `sudo usermod -aG dialout $USER`), then log in again"
        )
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in str(error):
        return f"there is no port {url}: is the device plugged in?"
    if code == errno.EISDIR or "Could not configure port" in str(error):
        return f"{url} is not a serial port"
    return f"cannot open {url}: {error}"


def read_some(port: serial.Serial, wait_s: float) -> bytes:
    """Whatever has arrived, waiting up to `wait_s` for the first byte."""
    try:
        if wait_s > 0:
            _await_input(port, wait_s)
        data = bytearray(port.read(_MOST_BYTES))
        if isinstance(port, serial.rfc2217.Serial):  # it gives one byte a call if it may not wait
            while len(data) < _MOST_BYTES and port.in_waiting and (byte := port.read()):
                data += byte
        return bytes(data)
    except OSError as error:
        raise LinkError(f"the device on {port.name} is gone: unplugged or stopped") from error


def _await_input(port: serial.Serial, wait_s: float) -> None:
    try:
        select.select([port.fileno()], [], [], wait_s)
    except io.UnsupportedOperation:
        deadline = time.monotonic() + wait_s
        while not port.in_waiting and time.monotonic() < deadline:
            time.sleep(_POLL_S)


def write_all(port: serial.Serial, data: bytes) -> None:
    try:
        port.write(data)
    except serial.SerialTimeoutException as error:
        raise LinkError(f"the device on {port.name} has stopped reading") from error
    except OSError as error:
        raise LinkError(f"the device on {port.name} is gone: unplugged or stopped") from error


def absence(port: serial.Serial) -> str | None:
    """Why a port that reconnects by itself is not connected just now."""
    return getattr(port, "absence", None)


def explain_no_greeting(port: serial.Serial, heard: bytes, waited_s: float) -> str:
    """The likely cause, given the bytes that came instead of a greeting."""
    if is_ble(port.name):
        return absence(port) or f"{port.name} is connected, but does not answer as beatwire does"
    if not heard:
        return (
            f"the device on {port.name} is silent: nothing came in {waited_s:g} s. "
            f"Is it powered, and running beatwire at {port.baudrate} baud?"
        )
    text = bytes(byte for byte in heard if 32 <= byte < 127 or byte in b"\r\n\t")
    if b">>> " in heard:
        return (
            f"the device on {port.name} is at the MicroPython prompt, not running beatwire: "
            "reset it, or install beatwire with `beatwire deploy`"
        )
    if len(text) >= _MOSTLY * len(heard) and text.strip():
        last_line = text.decode().strip().splitlines()[-1][-80:]
        return f"the device on {port.name} sends text, not beatwire frames: {last_line!r}"
    return (
        f"the device on {port.name} sends bytes that make no frames: "
        f"is {port.baudrate} the right baud rate?"
    )
