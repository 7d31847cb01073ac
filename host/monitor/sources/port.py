"""A serial port: finds out what is on it, and follows that."""

import re
import time
from dataclasses import dataclass
from typing import ClassVar

import serial
from serial.tools import list_ports

from beatwire.device import Limits
from beatwire.device.names import ModelSource
from beatwire.device.reference.link.frames import Deframer, Kind
from beatwire.device.reference.results import sample_step
from beatwire.host.link import LinkError, Session, open_port
from beatwire.host.link.ble import SCHEME, is_ble
from beatwire.host.link.ports import DEFAULT_BAUD, explain_no_greeting, read_some
from beatwire.host.monitor.sources.firmware import BREATH_S, follow_telemetry, overhear
from beatwire.host.monitor.sources.printed import PrintingBoard, looks_printed
from beatwire.host.monitor.sources.source import Watch

# Longer than a board takes to boot after the port's opening has reset it.
LISTEN_S = 3.0
GREET_S = 3.0
_HEARD_BYTES = 4096


def likely_ports() -> list[tuple[str, str]]:
    """The serial ports that have hardware behind them, USB first, each with its description."""
    found = [port for port in list_ports.comports() if port.vid or port.description != "n/a"]
    found.sort(key=lambda port: (port.vid is None, port.device))
    return [(port.device, port.description) for port in found]


def likely_radios() -> list[tuple[str, str]]:
    """As `likely_ports`, for Bluetooth. Raises `PortError` if that cannot be used."""
    from beatwire.host.link.ble.adapter import devices_in_range

    found = devices_in_range()
    names = [each.name for each in found]
    radios = []
    for each in found:
        handle, other = each.name, each.device.address
        if names.count(each.name) > 1 or not re.fullmatch(r"[\w.-]+", each.name):
            handle, other = other, handle
        radios.append((SCHEME + handle, f"Bluetooth, {other}, {each.strength_dbm} dBm"))
    return radios


@dataclass(frozen=True)
class Port:
    """A port or URL with beatwire firmware on it, or a board that prints numbers.

    `signal` tells firmware whether to send its samples; None leaves it as it is. `fs` and `gain`
    (printed units for one mV) are for a board that prints; without `fs` the rate is measured.
    `model` and `limits` are this wearer's, in place of the monitor's.
    """

    url: str
    label: str | None = None
    baud: int = DEFAULT_BAUD
    signal: bool | None = None
    fs: float | None = None
    gain: float | None = None
    model: ModelSource | None = None
    limits: Limits | None = None
    reconnects: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.fs is not None:
            sample_step(self.fs)

    @property
    def name(self) -> str:
        path = self.url.removeprefix("/dev/").removeprefix("serial/by-id/")
        return self.label or path.removeprefix(SCHEME)

    @property
    def is_named(self) -> bool:
        return bool(self.label)

    def run(self, watch: Watch) -> None:
        # The port stays open between tries, since opening it resets many boards.
        with open_port(self.url, self.baud) as port:
            if is_ble(self.url):
                return follow_telemetry(Session(port), watch, self.signal)
            booting, quoted = True, False
            while not watch.over:
                heard, has_frames = _listen(port, watch)
                if watch.over:
                    return
                if not has_frames and looks_printed(heard):
                    return PrintingBoard(port, watch, self.fs, self.gain).follow()
                if not has_frames and heard.isascii() and b"\n" in heard:
                    # A greeting may hold a Ctrl-C, which would stop a script that is printing.
                    if not booting and not quoted:  # each new line would be a new alarm
                        problem = explain_no_greeting(port, heard, LISTEN_S)
                        watch.channel.set_link("lost", _for_the_monitor(problem))
                        quoted = True
                elif session := self._greet(port, watch, heard, has_frames):
                    return follow_telemetry(session, watch, self.signal)
                elif has_frames and _listen(port, watch)[1]:
                    return overhear(port, watch)
                booting = False

    @staticmethod
    def _greet(port: serial.Serial, watch: Watch, heard: bytes, has_frames: bool) -> Session | None:
        try:
            return Session(port, 3 * GREET_S if has_frames else GREET_S)
        except LinkError as error:
            if has_frames and "does not hear" in str(error):
                return None
            if has_frames:
                raise
            problem = str(error)
            if heard and "is silent" in problem:
                problem = explain_no_greeting(port, heard, LISTEN_S)
            watch.channel.set_link("lost", _for_the_monitor(problem))
            return None


def _listen(port: serial.Serial, watch: Watch) -> tuple[bytes, bool]:
    """Send nothing until it is plain what is there. Gives the last bytes, and if frames came."""
    deframer, heard = Deframer(), b""
    deadline = time.monotonic() + LISTEN_S
    while time.monotonic() < deadline and not watch.over and not looks_printed(heard):
        data = read_some(port, 0.1)
        heard = (heard + data)[-_HEARD_BYTES:]
        if any(frame.kind >= Kind.GREETING for frame in deframer.feed(data)):
            return heard, True
        watch.pause(BREATH_S)
    return heard, False


def _for_the_monitor(problem: str) -> str:
    """The link's explanation, widened to boards that print."""
    if problem.endswith("baud rate?"):
        return f"{problem} Set it with --baud; AD8232 sketches often use 9600"
    return problem.replace("not beatwire frames", "neither beatwire frames nor one number a line")
