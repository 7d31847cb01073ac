"""`beatwire personalize`: a model adapted to one wearer."""

import argparse
import json
from pathlib import Path

from beatwire.host.commands.common import (
    DONE,
    add_json_flag,
    add_model_flag,
    add_reading_flags,
    positive_number,
    whole_number,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", metavar="RECORDING", help="the wearer's recording")
    parser.add_argument(
        "--labels",
        type=Path,
        metavar="FILE",
        help="shape labels saved from the report, a WFDB annotation file, or a CSV of times and "
        "labels (default: the recording's own .atr or .labels.csv)",
    )
    add_model_flag(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="the model to write"
    )
    parser.add_argument(
        "--seconds",
        type=positive_number,
        metavar="N",
        help="adapt on the first N seconds only, and score the labelled beats after them",
    )
    parser.add_argument(
        "--seed", type=whole_number, default=0, help="one seed gives one model (default: 0)"
    )
    add_reading_flags(parser)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from beatwire.device import load_model, save_model
    from beatwire.device.store import check_destination
    from beatwire.train.wearer.personalize import personalize, read_wearer

    check_destination(args.out)
    base = load_model(args.model)
    recording, labels = read_wearer(args.recording, args.labels, args.lead, args.fs)
    result = personalize(recording, labels, base, seconds=args.seconds, seed=args.seed)
    save_model(result.model, args.out)
    changes = {"adapted_on": result.adapted_on, "held_out": result.held_out}
    if args.json:
        figures = {
            name: change and {"before": change.before.to_dict(), "after": change.after.to_dict()}
            for name, change in changes.items()
        }
        print(json.dumps({"hash": f"{result.model.hash:08x}", **figures}, indent=2))
        return DONE
    origin = f"{args.model} ({base.hash:08x})"
    print(f"{args.out}: {base.kind} model {result.model.hash:08x}, adapted from {origin}")
    for title, change in zip(("it was adapted on", "held out"), changes.values(), strict=True):
        if change:
            print(f"\nSe/+P in % on the labelled beats {title}\n{change}")
    print(f"\nTo send it to a device: beatwire deploy --port PORT --model {args.out}")
    return DONE
