"""`beatwire train`: a model from annotated recordings."""

import argparse
import json
from functools import partial
from pathlib import Path

from beatwire.host.commands.common import DONE, add_json_flag, add_reading_flags, add_recordings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recordings(parser, "an annotated file")
    parser.add_argument("--kind", choices=["mlp", "knn"], default="mlp", help="default: mlp")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="the model to write"
    )
    parser.add_argument(
        "--dwt-only", action="store_true", help="use DWT-16 alone, without the context features"
    )
    parser.add_argument("--seed", type=int, default=0, help="one seed gives one model (default: 0)")
    parser.add_argument(
        "--noise",
        action="append",
        default=[],
        metavar="RECORDING",
        help="a recording of noise alone to mix in, such as nstdb/ma; may be repeated",
    )
    add_reading_flags(parser)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from beatwire.device import save_model
    from beatwire.device.store import check_destination
    from beatwire.train.beats.classifier import train

    check_destination(args.out)
    model = train(
        args.recordings,
        args.kind,
        dwt_only=args.dwt_only,
        seed=args.seed,
        noise=args.noise,
        lead=args.lead,
        fs=args.fs,
        progress=partial(tqdm, disable=None, leave=False),
    )
    save_model(model, args.out)
    size = len(model.to_bytes(card=False))
    if args.json:
        print(
            json.dumps({"hash": f"{model.hash:08x}", "device_bytes": size, **model.card}, indent=2)
        )
    else:
        print(f"{args.out}: {model.kind} model {model.hash:08x}, {size:,} bytes on a device")
        print(f"Se/+P on the training records: {model.card['scores_on_training_records']}")
        print("For a fair score, run `beatwire evaluate` on other patients.")
    return DONE
