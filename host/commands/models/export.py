"""`beatwire export`: a model in the forms that other tools and boards take."""

import argparse
from pathlib import Path

from beatwire.host.commands.common import DONE, add_beats_only_flag, add_model_flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_flag(parser)
    add_beats_only_flag(parser)
    parser.add_argument(
        "--out",
        required=True,
        metavar="DIR",
        help="the folder to write; an earlier export there is replaced, and other files stay",
    )
    parser.add_argument(
        "--force", action="store_true", help="also overwrite your own or edited files in the way"
    )


def run(args: argparse.Namespace) -> int:
    from beatwire.device import load_model
    from beatwire.export.bundle import PARTS, export_model
    from beatwire.export.micropython.compiling import describe_usual_runtimes

    model = load_model(args.model)
    model = model.for_beats_only() if args.beats_only else model
    export_model(model, args.out, force=args.force)
    size = len(model.to_bytes(card=False))
    print(f"{args.model}: {model.kind} model {model.hash:08x}, {size} bytes:")
    for part in PARTS:
        print(f"  {Path(args.out, part)}")
    for architecture, runtime in describe_usual_runtimes().items():
        print(f"MicroPython on {architecture} gets {runtime}")
    return DONE
