"""Talks to devices, real and emulated. May import: firmware."""

from beatwire.device.reference.link.frames import Greeting, Send
from beatwire.host.link.errors import DeviceReset, LinkError, PortError, Refused
from beatwire.host.link.ports import open_port
from beatwire.host.link.processes import Adc
from beatwire.host.link.replay import Capture, replay
from beatwire.host.link.session import Session, connect
from beatwire.host.link.stream import Ended, Gap, Recalled, Signal, Started, StreamReader
from beatwire.host.link.targets import launch
from beatwire.host.link.telemetry import capture_telemetry

__all__ = [
    "Adc",
    "Capture",
    "DeviceReset",
    "Ended",
    "Gap",
    "Greeting",
    "LinkError",
    "PortError",
    "Recalled",
    "Refused",
    "Send",
    "Session",
    "Signal",
    "Started",
    "StreamReader",
    "capture_telemetry",
    "connect",
    "launch",
    "open_port",
    "replay",
]
