"""Live telemetry: watch devices, record them, and show or publish what they find."""

from beatwire.host.monitor.mqtt import MqttPublisher
from beatwire.host.monitor.port import Port, likely_ports
from beatwire.host.monitor.replay import Replay
from beatwire.host.monitor.station import Monitor
from beatwire.host.monitor.web import serve_page

__all__ = ["Monitor", "MqttPublisher", "Port", "Replay", "likely_ports", "serve_page"]
