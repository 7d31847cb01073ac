"""`beatwire report`: a Holter-style report of one recording."""

import argparse
import json
import logging
from pathlib import Path

from beatwire.host.commands.common import DONE, add_json_flag, add_model_flag, add_reading_flags
from beatwire.host.commands.limits import add_limit_flags, limits_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", metavar="RECORDING", help="a file or a WFDB record")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the HTML file; without it, only figures are printed",
    )
    parser.add_argument(
        "--opinion",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="add the second opinion of a method from `method train`; may be repeated",
    )
    add_model_flag(parser)
    add_reading_flags(parser)
    add_json_flag(parser)
    add_limit_flags(parser)


def run(args: argparse.Namespace) -> int:
    from beatwire.device import load_model
    from beatwire.host.report import summarize, write_report
    from beatwire.host.report.drawing.pages import check_destination
    from beatwire.host.report.holter.text import format_summary
    from beatwire.recordings import RecordingError, open_recording
    from beatwire.recordings.formats.reader import open_other_leads
    from beatwire.train.methods import load_method

    if args.out:
        check_destination(args.out)
    elif args.opinion:
        raise ValueError("second opinions appear on the page; give --out FILE too")
    load_model(args.model)  # a bad one is refused before a long recording is read
    limits = limits_from(args)
    methods = [load_method(path) for path in args.opinion]
    reader = open_recording(args.recording, args.lead, args.fs)
    summary = summarize(reader.read(), args.model, limits)
    if args.out:
        try:
            leads = open_other_leads(reader, args.fs)
        except RecordingError as error:
            logging.getLogger(__name__).warning("only %s is shown: %s", reader.lead, error)
            leads = []
        write_report(summary, args.out, leads, methods)
    if args.json:
        print(json.dumps(summary.to_dict(), indent=2))
    else:
        print(f"{reader.name}: {reader.description}\n{format_summary(summary)}")
        print(f"Wrote {args.out}" if args.out else "For the whole report, add --out FILE.html")
    return DONE
