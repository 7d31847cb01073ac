"""`beatwire features`: each beat's features, for training anywhere."""

import argparse
import json
from collections import Counter
from functools import partial
from pathlib import Path

from beatwire.host.commands.common import DONE, add_json_flag, add_reading_flags, add_recordings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recordings(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="the .csv or .npz to write"
    )
    parser.add_argument(
        "--unlabelled",
        action="store_true",
        help="read no labels, and give every beat; for another model to label",
    )
    add_reading_flags(parser)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from beatwire.host.display.words import counted
    from beatwire.train.beats.feature_file import check_destination, write_features
    from beatwire.train.beats.feature_table import feature_table

    check_destination(args.out)
    progress = partial(tqdm, disable=None, leave=False)
    table = feature_table(args.recordings, args.lead, args.fs, progress, not args.unlabelled)
    write_features(table, args.out)
    (beats, width), records = table.features.shape, len(set(table.records))
    counts = dict(Counter(label or "unlabelled" for label in table.labels.tolist()).most_common())
    if args.json:
        print(json.dumps({"beats": beats, "records": records, "labels": counts}, indent=2))
    else:
        each = ", ".join(f"{count:,} {label}" for label, count in counts.items())
        source = counted(records, "recording")
        print(f"{args.out}: {width} features of {beats:,} beats from {source} ({each})")
    return DONE
