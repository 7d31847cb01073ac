"""`beatwire deploy`."""

import argparse
import json

from beatwire.host.commands.common import (
    CHECK_FAILED,
    DONE,
    add_json_flag,
    add_link_flags,
    add_model_flag,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port", required=True, metavar="P", help="a serial port, a pyserial URL or ble://NAME"
    )
    add_model_flag(parser)
    parser.add_argument(
        "--board",
        metavar="B",
        help="install with this ADC and UART set-up: pico, esp32, console (no ADC) or a Python "
        "file of yours (default: the one on the board, or else by its chip)",
    )
    parser.add_argument(
        "--reinstall", action="store_true", help="install the runtime even if it is running"
    )
    parser.add_argument(
        "--link-port", metavar="P", help="where to check, if the set-up puts the link on a UART"
    )
    radio = parser.add_mutually_exclusive_group()
    radio.add_argument(
        "--bluetooth",
        nargs="?",
        const=True,
        metavar="NAME",
        help="put the link on the board's radio too, as ble://NAME (default: a random name)",
    )
    radio.add_argument(
        "--no-bluetooth",
        dest="bluetooth",
        action="store_const",
        const=False,
        help="take it off again, and forget the pairings",
    )
    parser.add_argument(
        "--allow-changes",
        action="store_true",
        help="on a board that cannot pair, let anyone in range replace the model and the limits",
    )
    add_link_flags(parser)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from beatwire.host.deploy.install import deploy

    steps: list[str] = []
    done = deploy(
        args.port,
        args.model,
        board=args.board,
        reinstall=args.reinstall,
        link_port=args.link_port,
        bluetooth=args.bluetooth,
        allow_changes=args.allow_changes,
        baud=args.baud,
        timeout_s=args.timeout,
        on_step=steps.append if args.json else lambda step: print(step, flush=True),
    )
    report = done.verdict.to_json() | {"installed": done.installed, "steps": steps}
    print(json.dumps(report, indent=2) if args.json else done.verdict)
    return DONE if done.verdict.passed else CHECK_FAILED
