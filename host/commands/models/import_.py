"""`beatwire import`: a model from a dense network in an ONNX file."""

import argparse
import logging
from functools import partial
from pathlib import Path

from beatwire.host.commands.common import add_reading_flags
from beatwire.host.commands.models.agreement import add_outcome_flags, conclude


def _names(text: str) -> list[str]:
    return text.replace(",", " ").split()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "onnx", type=Path, metavar="MODEL.onnx", help="a dense network on `beatwire features`"
    )
    parser.add_argument(
        "--classes",
        type=_names,
        metavar="N,V",
        help="the label of each output, in order; for a single output, the low and the high one",
    )
    parser.add_argument(
        "--features",
        type=_names,
        metavar="NAME,...",
        help="the feature or group of each input, in order (default: the file's own names; "
        "or all 60, or DWT-16)",
    )
    parser.add_argument(
        "--calibrate",
        nargs="+",
        action="extend",
        default=[],
        metavar="RECORDING",
        help="round and compare on these beats, which need no labels (default: simulated ones)",
    )
    add_reading_flags(parser)
    add_outcome_flags(parser, least=99)


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from beatwire.device.store import check_destination
    from beatwire.train.imported.onnx_import import from_onnx

    check_destination(args.out)
    model = from_onnx(
        args.onnx,
        args.calibrate,
        classes=args.classes,
        features=args.features,
        lead=args.lead,
        fs=args.fs,
        progress=partial(tqdm, disable=None, leave=False),
    )
    if not args.calibrate:
        logging.getLogger(__name__).warning(
            "the beats were simulated; to compare on real ones, give --calibrate RECORDING..."
        )
    if len(labels := list(model.card["agreement_by_label"])) == 1:
        logging.getLogger(__name__).warning(
            "it calls every beat %s, so agreement says little; "
            "does it scale its inputs itself, and do the beats hold its other classes?",
            *labels,
        )
    advice = "Calibrate on real beats" if not args.calibrate else "Train it with weight decay"
    return conclude(args, model, advice)
