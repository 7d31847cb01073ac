"""`beatwire monitor`: watch live devices."""

import argparse
import json
import math
import os
import re
import sys
from contextlib import ExitStack
from typing import TYPE_CHECKING

from beatwire.host.commands.common import (
    CHECK_FAILED,
    DONE,
    UNUSABLE_INPUT,
    add_model_flag,
    positive_number,
)
from beatwire.host.commands.devices.wearers import read_wearers
from beatwire.host.commands.limits import add_limit_flags, limits_from

if TYPE_CHECKING:
    from beatwire.device import Limits
    from beatwire.host.monitor import MqttPublisher
    from beatwire.host.monitor.sources.source import Source

_NAMED_PORT = re.compile(r"(?:([^=/\\]+)=)?(.*)", re.DOTALL)


def _speed(text: str) -> float:
    return math.inf if text == "max" else positive_number(text)


def _baud(text: str) -> int:
    return math.ceil(positive_number(text))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("ports", nargs="*", metavar="[NAME=]PORT", help="serial ports, pyserial URLs or ble://NAME")
    add("--config", metavar="FILE", help="a TOML file with each wearer's port, model and limits")
    add("--record", metavar="DIR", help="write signal and events to WFDB records in this folder")
    add("--seconds", type=positive_number, metavar="N", help="stop after this much of each ECG")
    add("--json", action="store_true", help="print every message, as JSON Lines")
    add_model_flag(parser)

    add = parser.add_argument_group("ports").add_argument
    add("--baud", type=_baud, default=115200, help="the baud rate (default: 115200)")
    add("--wait", action="store_true", help="keep trying even if no port works at the start")
    add("--send", choices=("signal", "events"), help="set the firmware's mode (default: its own)")
    add(
        "--fs",
        type=positive_number,
        metavar="HZ",
        help="the rate of a board that prints numbers (default: measured), or of a file with none",
    )
    add("--gain", type=positive_number, help="how much a printed number changes for 1 mV")

    add = parser.add_argument_group("replay").add_argument
    add(
        "--replay",
        action="append",
        default=[],
        metavar="RECORDING",
        help="play a recording through an emulated device; may be repeated",
    )
    add("--lead", help="the signal or column to play, by name")
    add("--speed", type=_speed, default=1.0, metavar="N", help="times real time, or max")
    add("--loop", action="store_true", help="begin again at the end, rather than stop")
    add(
        "--target",
        help="what to play it through: c (default), micropython, qemu-*, a port, or host",
    )

    add = parser.add_argument_group("page").add_argument
    add(
        "--host",
        default="127.0.0.1",
        help="the address to serve on (default: 127.0.0.1); off loopback the page needs a token, "
        "which is $BEATWIRE_MONITOR_TOKEN or else random",
    )
    add("--http-port", type=int, metavar="N", help="the page's port (default: 8750, or any free)")
    add("--no-page", action="store_true", help="serve no page")

    add = parser.add_argument_group("MQTT").add_argument
    add(
        "--mqtt",
        metavar="URL",
        help="publish to mqtt[s]://[USER@]HOST[:PORT][/PREFIX]; the password is "
        "$BEATWIRE_MQTT_PASSWORD",
    )
    add("--gateway", metavar="NAME", help="this machine's name in topics (default: its host name)")
    add("--mqtt-ca", metavar="FILE", help="the authority to trust (default: the system's)")
    add("--mqtt-cert", metavar="FILE", help="a client certificate")
    add("--mqtt-key", metavar="FILE", help="its private key, if that is a separate file")
    add_limit_flags(parser)


def _list_ports(as_json: bool) -> int:
    from beatwire.host.link import PortError
    from beatwire.host.monitor import likely_ports
    from beatwire.host.monitor.names import printable
    from beatwire.host.monitor.sources.port import likely_radios

    ports = likely_ports()
    try:
        ports += likely_radios()
    except PortError as error:
        print(f"{error}.", file=sys.stderr)
    for port, description in ports:
        entry = {"version": 1, "type": "port", "port": port, "description": description}
        print(json.dumps(entry) if as_json else printable(f"{port}  {description}"))
    if ports:
        print(f"To watch one: beatwire monitor {printable(ports[0][0])}", file=sys.stderr)
        return DONE
    print(
        "No serial port looks like a device, and none is in range. Plug one in, "
        "or try without one: beatwire monitor --replay RECORDING",
        file=sys.stderr,
    )
    return UNUSABLE_INPUT


def _sources(args: argparse.Namespace) -> "list[Source]":
    from beatwire.host.link.targets import EMULATED, is_port
    from beatwire.host.monitor.sources.replay import ON_HOST

    wearers = read_wearers(args.config, args) if args.config else {}

    def settings(name: str | None, **source: str) -> argparse.Namespace:
        own = vars(wearers[name]) if name in wearers else vars(args) | {"model": None}
        return argparse.Namespace(**own | {"name": name, "port": None, "replay": None} | source)

    named = [match.groups() for match in map(_NAMED_PORT.match, args.ports) if match]
    wanted = [settings(name, port=url) for name, url in named]
    wanted += [settings(None, replay=path) for path in args.replay]
    for name, own in wearers.items():
        if all(name != given for given, _ in named):
            if not (own.port or own.replay):
                raise ValueError(
                    f"{args.config}, wearer {name!r}: it has no port, here or as NAME=PORT"
                )
            wanted.append(settings(name, port=own.port, replay=own.replay))
    if not any(each.replay for each in wanted) and (
        args.speed != 1 or args.loop or args.target or args.lead
    ):
        raise ValueError("--speed, --loop, --target and --lead are for --replay")
    if args.target and args.target not in (*EMULATED, ON_HOST) and not is_port(args.target):
        raise ValueError(
            f"there is no device {args.target!r}; give a port, or {', '.join(EMULATED)}, {ON_HOST}"
        )
    urls = [each.port for each in wanted if each.port]
    if twice := next((url for url in urls if urls.count(url) > 1), None):
        raise ValueError(f"{twice} is given twice")
    sources = []
    for each in wanted:
        try:
            sources.append(_source(each))
        except ValueError as error:
            if each.name not in wearers:
                raise
            problem = str(error).replace("--", "")
            raise ValueError(f"{args.config}, wearer {each.name!r}: {problem}") from None
    return sources


def _source(own: argparse.Namespace) -> "Source":
    from beatwire.device import load_model
    from beatwire.host.monitor import Port, Replay
    from beatwire.host.monitor.names import printable
    from beatwire.recordings import open_recording
    from beatwire.recordings.formats.reader import for_device

    if own.model:
        load_model(own.model)  # here its error can name the wearer
    if own.replay is None:
        signal = None if own.send is None else own.send == "signal"
        return Port(own.port, own.name, own.baud, signal, own.fs, own.gain, own.model, _limits(own))
    recording = for_device(open_recording(own.replay, own.lead, own.fs))
    print(printable(f"{own.replay}: {recording.description}"), file=sys.stderr)
    return Replay(
        recording, own.speed, own.loop, own.target, own.baud, own.name, own.model, _limits(own)
    )


def _limits(args: argparse.Namespace) -> "Limits | None":
    """None unless one is given, so that each device keeps its own."""
    limits = limits_from(args)
    return limits if any(getattr(args, field) is not None for field in vars(limits)) else None


def _publisher(args: argparse.Namespace) -> "MqttPublisher | None":
    from beatwire.host.monitor import MqttPublisher

    files = {"ca": args.mqtt_ca, "certificate": args.mqtt_cert, "key": args.mqtt_key}
    if args.mqtt is None:
        if args.gateway or any(files.values()):
            raise ValueError("--gateway and the certificate flags are for --mqtt")
        return None
    password = os.environ.get("BEATWIRE_MQTT_PASSWORD")
    return MqttPublisher(args.mqtt, args.gateway, password=password, **files)


def run(args: argparse.Namespace) -> int:
    if not (args.ports or args.replay or args.config):
        return _list_ports(args.json)

    from beatwire.host.monitor import Monitor, Port, serve_page
    from beatwire.host.monitor.cores import on_one_core
    from beatwire.host.monitor.outputs.console import Console

    publisher, sources = _publisher(args), _sources(args)
    console = Console(args.json, only_output=not (args.record or publisher))
    monitor = Monitor(
        sources,
        args.model,
        record=args.record,
        seconds=args.seconds or math.inf,
        listeners=[console.mailbox, publisher] if publisher else [console.mailbox],
    )

    def notice() -> str | None:
        return publisher.problem if publisher else None

    with on_one_core(sum(isinstance(source, Port) for source in sources)), ExitStack() as stack:
        page = None
        if not args.no_page:
            token = os.environ.get("BEATWIRE_MONITOR_TOKEN") or None
            served = serve_page(monitor, args.host, args.http_port, token=token, notice=notice)
            page = f"The page is at {stack.enter_context(served)}"
            print(page, file=sys.stderr, flush=True)
        if publisher:
            stack.enter_context(publisher)
        console.attend(monitor, lambda: list(filter(None, (page, notice()))), args.wait)
    channels = monitor.channels.values()
    if any(channel.has_disagreed for channel in channels):
        return CHECK_FAILED
    return UNUSABLE_INPUT if any(c.state == "ended" and c.detail for c in channels) else DONE
