"""Exit statuses and the flags that several commands share."""

import argparse
import math

DONE = 0
CHECK_FAILED = 1
UNUSABLE_INPUT = 2
MODEL_HELP = "a model file, or a shipped model: mlp, knn, or a released one, such as mlp-2"


def positive_number(text: str) -> float:
    """An argparse type for rates and durations."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
    return value


def whole_number(text: str) -> int:
    """An argparse type for seeds and counts."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0")
    return int(text)


def add_recordings(parser: argparse.ArgumentParser, file: str = "a file") -> None:
    parser.add_argument(
        "recordings",
        nargs="+",
        metavar="RECORDING",
        help=f"{file} or WFDB record, a folder, a database, or a split such as mitdb:ds1",
    )


def add_model_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", default="mlp", help=f"{MODEL_HELP} (default: mlp)")


def add_beats_only_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--beats-only",
        action="store_true",
        help="leave out the rhythm model, and so all events, the heart rate and the verdict",
    )


def add_reading_flags(parser: argparse.ArgumentParser, joins_leads: bool = False) -> None:
    every = "; or all, to join what every ECG lead shows" if joins_leads else ""
    parser.add_argument("--lead", help=f"the signal or column to use, by name or number{every}")
    add_rate_flag(parser)


def add_rate_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--fs", type=positive_number, metavar="HZ", help="the sampling rate, if the file has none"
    )


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def add_link_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--baud", type=whole_number, default=115200, help="of a serial port (default: %(default)s)"
    )
    parser.add_argument(
        "--timeout",
        type=positive_number,
        default=10,
        metavar="S",
        help="how long a device may be silent (default: %(default)s s)",
    )
