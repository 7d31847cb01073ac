"""`beatwire analyze`: the beats and rhythm events of recordings."""

import argparse
import json
import logging
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from beatwire.host.commands.common import (
    DONE,
    UNUSABLE_INPUT,
    add_json_flag,
    add_model_flag,
    add_reading_flags,
    add_recordings,
)
from beatwire.host.commands.limits import add_limit_flags, limits_from

if TYPE_CHECKING:
    from beatwire.host.analyze.batch import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recordings(parser)
    parser.add_argument(
        "--out",
        required=True,
        type=Path,
        metavar="DIR",
        help="the folder for <stem>.beats.csv, <stem>.events.csv and <stem>.bw",
    )
    add_model_flag(parser)
    add_reading_flags(parser, joins_leads=True)
    parser.add_argument(
        "--jobs", type=int, metavar="N", help="recordings to work on at once (default: one a core)"
    )
    add_json_flag(parser)
    add_limit_flags(parser)


def _summary(outcome: "Outcome") -> str:
    classes = ", ".join(f"{count} {label}" for label, count in outcome.beats.items() if count)
    events = ", ".join(f"{count} {kind}" for kind, count in outcome.events.items())
    beats = f"{sum(outcome.beats.values())} beats ({classes})" if classes else "no beats"
    verdict = f"\n  verdict: {outcome.verdict}" if outcome.verdict else ""
    joined = f", joined with {', '.join(outcome.joined_leads)}" if outcome.joined_leads else ""
    return (
        f"{outcome.recording}: {outcome.understood}{joined}\n"
        f"  {beats}; {f'events: {events}' if events else 'no events'} -> {outcome.files[0]}"
        f"{verdict}"
    )


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from beatwire.device import load_model
    from beatwire.host.analyze.batch import analyze_files

    if args.jobs is not None and args.jobs < 1:
        raise ValueError(f"--jobs is {args.jobs}; use 1 or more")
    model, limits = load_model(args.model), limits_from(args)
    outcomes = []
    layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    # The total is a hair over 1, so that rounding in the shares cannot overrun it.
    with tqdm(total=1 + 1e-6, bar_format=layout, disable=None, leave=False) as bar:
        for outcome in analyze_files(
            args.recordings,
            args.out,
            model,
            limits,
            lead=args.lead,
            fs=args.fs,
            jobs=args.jobs,
            progress=bar.update,
        ):
            outcomes.append(outcome)
            with tqdm.external_write_mode():
                for warning in outcome.warnings:
                    logging.getLogger(__name__).warning("%s", warning)
                if outcome.error:
                    print(f"beatwire: error: {outcome.error}", file=sys.stderr)
                elif not args.json:
                    print(_summary(outcome), flush=True)
    failed = sum(outcome.error is not None for outcome in outcomes)
    if args.json:
        print(json.dumps({"recordings": [asdict(outcome) for outcome in outcomes]}, indent=2))
    elif len(outcomes) > 1:
        print(f"{len(outcomes) - failed} of {len(outcomes)} recordings analysed")
    return UNUSABLE_INPUT if failed else DONE
