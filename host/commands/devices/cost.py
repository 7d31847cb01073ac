"""`beatwire cost`."""

import argparse
import json
from dataclasses import asdict
from typing import TYPE_CHECKING

from beatwire.host.commands.common import (
    CHECK_FAILED,
    DONE,
    add_beats_only_flag,
    add_json_flag,
    add_model_flag,
    add_reading_flags,
    positive_number,
)

if TYPE_CHECKING:
    from beatwire.host.firmware.cost import Cost

_JSON_VERSION = 1
# Each budget's flag, the figure that it bounds, and its unit.
_BUDGETS = {
    "max_flash": ("flash_bytes", "bytes of flash"),
    "max_ram": ("ram_bytes", "bytes of RAM"),
    "max_instructions": ("instructions_per_ecg_second", "instructions per ECG second"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", metavar="RECORDING", help="a file, or a record: mitdb/100")
    parser.add_argument(
        "--cpu",
        choices=("cortex-m0", "cortex-m4"),
        default="cortex-m4",
        help="the processor to build for (default: %(default)s)",
    )
    add_model_flag(parser)
    add_beats_only_flag(parser)
    parser.add_argument(
        "--loader",
        action="store_true",
        help="link bw_model_load, and with it the code for every kind of model",
    )
    parser.add_argument(
        "--seconds",
        type=positive_number,
        default=120,
        metavar="N",
        help="use the first N seconds (default: %(default)s)",
    )
    parser.add_argument(
        "--samples-per-call",
        type=int,
        default=32,
        metavar="N",
        help="how many samples each bw_push gets, from 1 to 32 (default: %(default)s)",
    )
    parser.add_argument("--profile", action="store_true", help="list instructions by function")
    for name, (_, unit) in _BUDGETS.items():
        flag = f"--{name.replace('_', '-')}"
        parser.add_argument(flag, type=positive_number, metavar="N", help=f"fail above N {unit}")
    add_json_flag(parser)
    add_reading_flags(parser)


def run(args: argparse.Namespace) -> int:
    from beatwire.device import load_model
    from beatwire.host.firmware.cost import measure_cost
    from beatwire.recordings import open_recording
    from beatwire.recordings.formats.reader import for_device

    model = load_model(args.model)
    model = model.for_beats_only() if args.beats_only else model
    reader = open_recording(args.recording, args.lead, args.fs)
    recording = for_device(reader).head(args.seconds).read()
    cost = measure_cost(recording, args.cpu, model, args.samples_per_call, loader=args.loader)
    failures = [] if cost.equals_host else ["the image's results differ from the host's"]
    for name, (figure, unit) in _BUDGETS.items():
        budget, value = getattr(args, name), getattr(cost, figure)
        if budget and value > budget:
            failures.append(f"{value:,} {unit} is over the budget of {budget:,.0f}")
    if args.json:
        print(
            json.dumps({"version": _JSON_VERSION, **asdict(cost), "failures": failures}, indent=2)
        )
    else:
        print(f"{recording.name}, model {args.model}: {_describe(cost, args.profile)}")
        for failure in failures:
            print(f"FAIL  {failure}")
    return CHECK_FAILED if failures else DONE


def _describe(cost: "Cost", profile: bool) -> str:
    rows = [
        (cost.flash_bytes, f"bytes of flash, {cost.model_bytes:,} of them the model"),
        (cost.ram_bytes, f"bytes of RAM, {cost.stack_bytes:,} of them the peak stack"),
        (cost.instructions_per_ecg_second, "instructions per ECG second"),
        *((count, f"  {name}") for name, count in cost.profile.items() if profile and count),
        (cost.worst_call_instructions, f"in the worst call of {cost.samples_per_call} samples"),
        (cost.worst_second_instructions, "in the worst second"),
        (cost.start_instructions, "to start"),
        (cost.flush_instructions, "to flush"),
    ]
    title = f"{cost.seconds:g} s and {cost.beats} beats on an emulated {cost.cpu}"
    lines = [f"{value:>11,}  {text}" for value, text in rows]
    return "\n".join([f"{title}, built with {cost.optimisation}", *lines])
