"""`beatwire evaluate`: scores against reference annotations, or one label a record."""

import argparse
import json
from functools import partial
from pathlib import Path

from beatwire.host.commands.common import (
    DONE,
    add_json_flag,
    add_model_flag,
    add_reading_flags,
    add_recordings,
)
from beatwire.host.commands.limits import add_limit_flags, given_limits


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recordings(parser, "a labelled file")
    add_model_flag(parser)
    parser.set_defaults(model=None)
    parser.add_argument(
        "--test", metavar="EXT", help="score the annotation files <record>.EXT instead of a model"
    )
    parser.add_argument(
        "--test-dir",
        type=Path,
        metavar="DIR",
        help="where those files are (default: beside each recording); alone, it means --test bw",
    )
    parser.add_argument(
        "--reference",
        default="atr",
        metavar="EXT",
        help="the extension of the true annotations (default: atr, or <record>.labels.csv)",
    )
    parser.add_argument(
        "--start",
        type=float,
        default=300.0,
        metavar="SECONDS",
        help="how much of each recording to leave out for learning (default: 300, as in EC57)",
    )
    parser.add_argument(
        "--html",
        type=Path,
        metavar="FILE",
        help="also write a page with the confusion matrix, the worst records and example errors",
    )
    add_reading_flags(parser, joins_leads=True)
    add_json_flag(parser)
    add_limit_flags(parser)


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from beatwire.device import load_model
    from beatwire.host.display.evaluation_text import format_evaluation
    from beatwire.train.scoring.evaluation import AnnotationFiles, evaluate

    if args.html:
        from beatwire.host.report import write_evaluation_page
        from beatwire.host.report.drawing import pages

        pages.check_destination(args.html)
    files = None
    if args.test is not None or args.test_dir is not None:
        if args.model is not None:
            raise ValueError("give either --model, or annotation files with --test, not both")
        files = AnnotationFiles((args.test or "bw").lstrip("."), args.test_dir)
    evaluation = evaluate(
        args.recordings,
        files or load_model("mlp" if args.model is None else args.model),
        start_s=args.start,
        reference=args.reference.lstrip("."),
        lead=args.lead,
        fs=args.fs,
        limits=given_limits(args),
        progress=partial(tqdm, unit="record", disable=None, leave=False),
    )
    print(
        json.dumps(evaluation.to_dict(), indent=2) if args.json else format_evaluation(evaluation)
    )
    if args.html:
        write_evaluation_page(evaluation, args.html, args.lead, args.fs)
    return DONE
