"""Serial ports, and what to say when one does not work."""

import errno
import io
import select
import time

import serial
import serial.rfc2217

from beatwire.host.link.errors import LinkError, PortError

DEFAULT_BAUD = 115200
_WRITE_TIMEOUT_S = 5
_POLL_S = 0.002
_MOSTLY = 0.9
_MOST_BYTES = 2**16


def open_port(url: str, baud: int = DEFAULT_BAUD) -> serial.Serial:
    """Open a port or pyserial URL for this process alone, with reads that never wait."""
    # pyserial's RFC 2217 client refuses a limit on writes; its socket has one of its own.
    write_timeout = None if url.lower().startswith("rfc2217:") else _WRITE_TIMEOUT_S
    try:
        return serial.serial_for_url(
            url, baudrate=baud, timeout=0, write_timeout=write_timeout, exclusive=True
        )
    except (OSError, ValueError, OverflowError) as error:
        raise PortError(_explain_refusal(url, error)) from None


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


def explain_no_greeting(port: serial.Serial, heard: bytes, waited_s: float) -> str:
    """The likely cause, given the bytes that came instead of a greeting."""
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
