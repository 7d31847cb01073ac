"""`beatwire verify`."""

import argparse
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from beatwire.host.commands.common import (
    CHECK_FAILED,
    DONE,
    MODEL_HELP,
    add_json_flag,
    add_link_flags,
    add_reading_flags,
    positive_number,
    whole_number,
)
from beatwire.host.commands.limits import add_limit_flags, limits_from

if TYPE_CHECKING:
    from beatwire.device import Model
    from beatwire.host.parity import Verdict
    from beatwire.recordings import RecordingReader
    from beatwire.recordings.formats.reader import Lead

_TELEMETRY_S = 30
# An emulated ADC runs on while the device starts.
_SPARE_S = 3600
_MOST_HELD_SAMPLES = 2**25


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recordings",
        nargs="*",
        metavar="RECORDING",
        help="files, folders or databases such as mitdb; with none, simulated vectors are used",
    )
    parser.add_argument(
        "--target",
        action="append",
        required=True,
        metavar="T",
        help="c, onnx, micropython, micropython-native, qemu-m0, qemu-m4, qemu-rv32, qemu-avr, "
        "simavr, a serial port, a pyserial URL or ble://NAME; may be repeated",
    )
    parser.add_argument(
        "--model",
        action="append",
        help=f"{MODEL_HELP}; may be repeated (default: the shipped model that a device holds, "
        "or else mlp)",
    )
    parser.add_argument(
        "--seconds", type=positive_number, metavar="N", help="use only the first N seconds of each"
    )
    parser.add_argument(
        "--seed", type=whole_number, help="send the samples in chunks of random size"
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--golden", metavar="FILE", help="compare with vectors saved by export, and their model"
    )
    mode.add_argument(
        "--telemetry",
        action="store_true",
        help=f"let the device sample for --seconds (default {_TELEMETRY_S}), and check it on the "
        "samples that it sent; recordings feed the ADC of an emulated one",
    )
    add_link_flags(parser)
    parser.add_argument("--junit", type=Path, metavar="FILE", help="also write JUnit XML")
    parser.add_argument(
        "--html",
        type=Path,
        metavar="FILE",
        help="also write a page that shows both sides around each first difference",
    )
    add_json_flag(parser)
    add_reading_flags(parser)
    add_limit_flags(parser)


def run(args: argparse.Namespace) -> int:
    from beatwire.recordings.core.atomic import check_file, whole_file

    if args.junit:
        check_file(args.junit, "an XML file", b"<")
    if args.html:
        from beatwire.host.report import write_parity_page
        from beatwire.host.report.drawing import pages

        pages.check_destination(args.html)
    verdict = _verify(args)
    print(json.dumps(verdict.to_json(), indent=2) if args.json else verdict)
    if args.junit:
        with whole_file(args.junit) as partial:
            partial.write_text(verdict.to_junit(), encoding="utf-8")
    if args.html:
        write_parity_page(verdict, args.html)
    return DONE if verdict.passed else CHECK_FAILED


def _verify(args: argparse.Namespace) -> "Verdict":
    from beatwire.device import Limits
    from beatwire.export.golden import golden_inputs, read_golden
    from beatwire.host import parity

    link: dict[str, Any] = {"baud": args.baud, "timeout_s": args.timeout}
    if not args.json:
        link["on_check"] = lambda check: print(check, flush=True)
    models = args.model and {name: name for name in args.model}
    limits = limits_from(args)
    if args.golden:
        if args.recordings or args.seconds or limits != Limits():
            raise ValueError("--golden takes no recordings, --seconds or limits")
        golden = read_golden(args.golden)
        for source in args.model or ():
            link["model_name"] = _golden_model_name(args.golden, golden.model, source)
        return parity.verify_golden(golden, args.target, seed=args.seed, **link)
    if args.telemetry:
        link["limits"] = None if limits == Limits() else limits
        seconds = args.seconds or _TELEMETRY_S
        fed = [reader.read() for reader in _open(args, seconds + _SPARE_S)]
        return parity.verify_telemetry(fed, args.target, models, seconds=seconds, **link)
    if args.seconds and not args.recordings:
        raise ValueError("--seconds needs a recording, or --telemetry")
    recordings = _inputs(args) if args.recordings else golden_inputs()
    return parity.verify(recordings, args.target, models, limits=limits, seed=args.seed, **link)


def _golden_model_name(path: str, model: "Model", source: str) -> str:
    """Vectors that an earlier release saved for `mlp` are those of `mlp-1` or `mlp-2`."""
    from beatwire.device.names import named_model

    named = named_model(source)
    for candidate in (named, *named.earlier_forms()):
        if candidate.model.hash == model.hash:
            return candidate.name
    raise ValueError(f"{path} was made for another model; leave out --model")


def _open(args: argparse.Namespace, seconds: float) -> "Iterator[RecordingReader]":
    from beatwire.recordings import find_recordings, open_recording
    from beatwire.recordings.formats.reader import for_device

    for path in find_recordings(args.recordings) if args.recordings else []:
        yield for_device(open_recording(path, args.lead, args.fs)).head(seconds)


def _inputs(args: argparse.Namespace) -> "list[Lead]":
    """Short recordings are read at once, as far as there is room, so that their files close."""
    from beatwire.host.parity.checks import PIECE_SAMPLES

    inputs: list[Lead] = []
    room = _MOST_HELD_SAMPLES
    for reader in _open(args, args.seconds or math.inf):
        is_held = len(reader) <= min(room, PIECE_SAMPLES)
        inputs.append(reader.read() if is_held else reader)
        room -= is_held * len(reader)
    return inputs
