"""`beatwire method`: train, apply and export the published methods."""

import argparse
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from beatwire.host.commands.common import (
    CHECK_FAILED,
    DONE,
    UNUSABLE_INPUT,
    add_json_flag,
    add_model_flag,
    add_rate_flag,
    add_recordings,
)

if TYPE_CHECKING:
    from beatwire.host.analyze.batch import Outcome

SUPERVISED = ("wavelet", "ensemble", "vectors", "ischemia")
OPTIONS = {
    "classifier": "for wavelet: 5-nn (default), 7-nn, bayes or lq",
    "wavelet": "for wavelet: db2 (default), db1 or db3",
    "coefficients": "for wavelet: 16 (default), 4, 8 or 32",
    "rule": "for ensemble: weighted (default), majority, kullback-leibler or bayes",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)

    def action(name: str, summary: str, perform: Callable[..., int]) -> argparse.ArgumentParser:
        command = actions.add_parser(name, help=summary, description=summary)
        command.set_defaults(perform=perform)
        add_json_flag(command)
        return command

    train = action("train", "fit a method to labelled recordings", _train)
    train.add_argument("name", choices=SUPERVISED, metavar="NAME", help=", ".join(SUPERVISED))
    _add_recordings(train)
    train.add_argument("--out", required=True, type=Path, metavar="FILE", help="the method file")
    train.add_argument("--seed", type=int, default=0, help="for the random choices (default: 0)")
    for option, text in OPTIONS.items():
        train.add_argument(f"--{option}", help=text)

    apply = action("apply", "give a trained method's opinion beside the device's label", _apply)
    cluster = action("cluster", "sort beats by shape and judge ten-second strips", _cluster)
    export = action("export", "write a trained method's classifier as ONNX, and check it", _export)
    for command in (apply, export):
        command.add_argument("file", type=Path, metavar="FILE", help="a file from `method train`")
    for command in (apply, cluster):
        _add_recordings(command)
        command.add_argument(
            "--out", required=True, type=Path, metavar="DIR", help="the folder for the CSV files"
        )
        add_model_flag(command)
    cluster.add_argument(
        "--as-published",
        action="store_true",
        help="judge strips by the paper's silhouette rule, not by our variant",
    )
    export.add_argument("--out", required=True, type=Path, metavar="X.onnx", help="the ONNX file")


def _add_recordings(parser: argparse.ArgumentParser) -> None:
    add_recordings(parser)
    parser.add_argument(
        "--lead",
        action="append",
        help="a signal or column to use, by name; repeat it for vectors and ischemia",
    )
    add_rate_flag(parser)


def run(args: argparse.Namespace) -> int:
    from threadpoolctl import threadpool_limits

    import beatwire.train.methods  # noqa: F401  (threads can be limited only in loaded libraries)

    with threadpool_limits(1):  # the matrices are so small that threads only slow them
        return int(args.perform(args))


def _words(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{count} {name}" for name, count in value.items()]
    return (", ".join(map(str, value)) or "none") if isinstance(value, list) else str(value)


def _require_lead_count(args: argparse.Namespace, name: str, most: int) -> None:
    if len(args.lead or ()) > most:
        raise ValueError(f"--lead is given {len(args.lead)} times, but {name} uses at most {most}")


def _train(args: argparse.Namespace) -> int:
    from beatwire.recordings import find_labelled
    from beatwire.train.methods import read_labelled, save_method, train_method
    from beatwire.train.methods.supervised.recipes import recipe_of
    from beatwire.train.methods.supervised.store import check_destination

    most = max(recipe_of(args.name).lead_counts)
    _require_lead_count(args, args.name, most)
    check_destination(args.out)
    paths = find_labelled(args.recordings)
    records = (read_labelled(path, most, args.lead, args.fs) for path in paths)
    options = {key: vars(args)[key] for key in OPTIONS if vars(args)[key] is not None}
    method = train_method(args.name, records, options, args.seed)
    save_method(method, args.out)
    if args.json:
        summary = {"method": method.name, "options": method.options, **method.card}
        print(json.dumps(summary | {"file": str(args.out)}, indent=2))
    else:
        beats = _words(method.card["beats"])
        print(f"{method.name} learned from {len(paths)} recording(s): {beats} -> {args.out}")
    return DONE


def _each_recording(args: argparse.Namespace, write: Callable[[Path, str], dict[str, Any]]) -> int:
    """A recording that cannot be used is reported, and does not stop the rest."""
    from beatwire.host.analyze.batch import failure, find_each, output_stems
    from beatwire.recordings.core.atomic import check_folder

    def reported(outcome: "Outcome") -> dict[str, Any]:
        print(f"beatwire: error: {outcome.error}", file=sys.stderr)
        return {"recording": outcome.recording, "error": outcome.error}

    check_folder(args.out)
    paths, missing = find_each(args.recordings)
    outcomes = list(map(reported, missing))
    for path, stem in zip(paths, output_stems(paths), strict=True):
        try:
            summary = write(path, stem)
        except (ValueError, OSError) as error:
            summary = reported(failure(path, error))
        else:
            if not args.json:
                lines = (f"  {key.replace('_', ' ')}: {_words(v)}" for key, v in summary.items())
                print(path, *lines, sep="\n", flush=True)
        outcomes.append({"recording": str(path), **summary})
    if args.json:
        print(json.dumps({"recordings": outcomes}, indent=2))
    return UNUSABLE_INPUT if any("error" in outcome for outcome in outcomes) else DONE


def _apply(args: argparse.Namespace) -> int:
    from beatwire.device import load_model
    from beatwire.host.analyze.opinions import write_opinion
    from beatwire.train.methods import choose_leads, load_method

    method, model = load_method(args.file), load_model(args.model)
    _require_lead_count(args, method.name, method.most_leads)

    def write(path: Path, stem: str) -> dict[str, Any]:
        leads = choose_leads(path, method.most_leads, args.lead, args.fs)
        return write_opinion(method, leads, model, args.out, stem)

    return _each_recording(args, write)


def _cluster(args: argparse.Namespace) -> int:
    from beatwire.device import load_model
    from beatwire.host.analyze.opinions import write_clusters
    from beatwire.train.methods import choose_leads

    model = load_model(args.model)
    _require_lead_count(args, "clusters", 1)

    def write(path: Path, stem: str) -> dict[str, Any]:
        (lead,) = choose_leads(path, 1, args.lead, args.fs)
        return write_clusters(lead, model, args.out, stem, as_published=args.as_published)

    return _each_recording(args, write)


def _export(args: argparse.Namespace) -> int:
    from beatwire.export.onnx.method_graph import export_method
    from beatwire.train.methods import load_method

    method = load_method(args.file)
    check = export_method(method, args.out)
    if args.json:
        print(json.dumps({"passed": check.passed, **vars(check)}, indent=2))
    else:
        print(
            f"{method.name} under ONNX Runtime: {check.rows - check.other_labels} of {check.rows} "
            f"labels equal, shares within {check.largest_difference:.0e} "
            + (f"-> {args.out}" if check.passed else "- FAILED, so nothing was written")
        )
    return DONE if check.passed else CHECK_FAILED
