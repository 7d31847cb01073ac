"""Watches, records and publishes live devices. May import: analyze, link, parity."""

from beatwire.host.monitor.outputs.mqtt import MqttPublisher
from beatwire.host.monitor.outputs.web import serve_page
from beatwire.host.monitor.sources.port import Port, likely_ports
from beatwire.host.monitor.sources.replay import Replay
from beatwire.host.monitor.station import Monitor

__all__ = ["Monitor", "MqttPublisher", "Port", "Replay", "likely_ports", "serve_page"]
