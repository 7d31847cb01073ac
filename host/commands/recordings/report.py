"""`beatwire report`: a Holter-style report of one recording."""

import argparse
import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from beatwire.host.commands.common import DONE, add_json_flag, add_model_flag, add_reading_flags
from beatwire.host.commands.limits import add_limit_flags, limits_from

if TYPE_CHECKING:
    from beatwire.host.report import Summary
    from beatwire.recordings import RecordingReader

# About two days. A longer lead is read again wherever it is needed.
_MOST_HELD_SAMPLES = 2**26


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
    parser.add_argument(
        "--labels",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="count again from the file that the page saves, or from beat annotations; "
        "one of each may be given",
    )
    parser.add_argument(
        "--clock",
        action="store_true",
        help="show the time of day from the file, day and night figures, and the file's notes",
    )
    add_model_flag(parser)
    add_reading_flags(parser, joins_leads=True)
    add_json_flag(parser)
    add_limit_flags(parser)


def run(args: argparse.Namespace) -> int:
    from beatwire.device import load_model
    from beatwire.host.report import write_report
    from beatwire.host.report.drawing.pages import check_destination
    from beatwire.host.report.holter.text import format_summary
    from beatwire.recordings import RecordingError
    from beatwire.recordings.formats.all_leads import open_other_leads
    from beatwire.train.methods import load_method

    if args.out:
        check_destination(args.out)
    elif args.opinion:
        raise ValueError("second opinions appear on the page; give --out FILE too")
    load_model(args.model)  # a bad one is refused before a long recording is read
    methods = [load_method(path) for path in args.opinion]
    reader, summary = _summarize(args)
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
        joined = f", joined with {', '.join(summary.joined_leads)}" if summary.joined_leads else ""
        print(f"{reader.name}: {reader.description}{joined}\n{format_summary(summary)}")
        print(f"Wrote {args.out}" if args.out else "For the whole report, add --out FILE.html")
    return DONE


def _summarize(args: argparse.Namespace) -> "tuple[RecordingReader, Summary]":
    from beatwire.host.report import summarize
    from beatwire.host.report.holter.daytime import read_daytime
    from beatwire.host.report.holter.review import with_annotations, with_choices
    from beatwire.recordings import read_label_file
    from beatwire.recordings.formats.all_leads import ALL, open_leads
    from beatwire.recordings.formats.reader import for_device
    from beatwire.train.wearer.label_file import is_label_file, open_as_labelled

    limits = limits_from(args)
    saved = [path for path in args.labels if is_label_file(path)]
    annotated = [path for path in args.labels if path not in saved]
    if len(saved) > 1 or len(annotated) > 1:
        raise ValueError("--labels takes one file from the page, and one of annotations")
    if saved and str(args.lead).casefold() != ALL:
        reader, others = open_as_labelled(args.recording, saved[0], args.lead, args.fs), []
    else:
        reader, *others = open_leads(args.recording, args.lead, args.fs)
    marks = {path: read_label_file(path, reader.path, reader.fs) for path in annotated}
    daytime = read_daytime(reader, args.fs, marks.values()) if args.clock else None
    lead = for_device(reader)
    held = lead.read() if len(lead) <= _MOST_HELD_SAMPLES else lead
    summary = replace(summarize(held, args.model, limits, others), daytime=daytime)
    for path, annotations in marks.items():
        # A file of nothing but notes is welcome with --clock.
        if len(annotations.beats()) or not args.clock:
            summary = with_annotations(summary, annotations, path)
    return reader, with_choices(summary, saved[0]) if saved else summary
