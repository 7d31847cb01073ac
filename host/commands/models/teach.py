"""`beatwire teach`: a model that learns another model's labels."""

import argparse
from functools import partial
from pathlib import Path

from beatwire.host.commands.models.agreement import add_outcome_flags, conclude


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table",
        type=Path,
        metavar="TABLE",
        help="a file of `beatwire features`, with your model's answers as its labels",
    )
    parser.add_argument("--seed", type=int, default=0, help="one seed gives one model (default: 0)")
    add_outcome_flags(parser, least=90)


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from beatwire.device.store import check_destination
    from beatwire.train.imported.teaching import teach

    check_destination(args.out)
    model = teach(args.table, seed=args.seed, progress=partial(tqdm, disable=None, leave=False))
    return conclude(args, model, "Teach it on more wearers")
