"""`beatwire train`: a model from annotated recordings."""

import argparse
import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from beatwire.host.commands.common import DONE, add_json_flag, add_reading_flags, add_recordings

if TYPE_CHECKING:
    from beatwire.device import Model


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
    parser.add_argument(
        "--rhythm",
        nargs="?",
        const="mlp",
        metavar="MODEL",
        help="fit no beat classifier, but tune the rhythm networks of MODEL (default: mlp) on "
        "rhythm annotations or on the labels in REFERENCE.csv",
    )
    add_reading_flags(parser)
    add_json_flag(parser)


def _tune_rhythm(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from beatwire.device import save_model
    from beatwire.train.rhythm.tune import train_rhythm

    if args.kind != "mlp" or args.dwt_only or args.noise:
        raise ValueError(
            "--kind, --dwt-only and --noise are for beat classifiers, not for --rhythm"
        )
    progress = partial(tqdm, disable=None, leave=False)
    model = train_rhythm(
        args.recordings, args.rhythm, seed=args.seed, lead=args.lead, fs=args.fs, progress=progress
    )
    save_model(model, args.out)
    count = len(model.card["rhythm_tuned"]["records"])
    _say(args, model, f"Its rhythm networks were tuned on {count:,} recordings.")
    return DONE


def _say(args: argparse.Namespace, model: "Model", outcome: str) -> None:
    size = len(model.to_bytes(card=False))
    if args.json:
        print(
            json.dumps({"hash": f"{model.hash:08x}", "device_bytes": size, **model.card}, indent=2)
        )
    else:
        print(f"{args.out}: {model.kind} model {model.hash:08x}, {size:,} bytes on a device")
        print(outcome)
        print("For a fair score, run `beatwire evaluate` on other patients.")


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from beatwire.device import save_model
    from beatwire.device.store import check_destination
    from beatwire.train.beats.classifier import train

    check_destination(args.out)
    if args.rhythm:
        return _tune_rhythm(args)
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
    _say(args, model, f"Se/+P on the training records: {model.card['scores_on_training_records']}")
    return DONE
